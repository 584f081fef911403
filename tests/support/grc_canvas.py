# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws flowgraphs as GRC does, and prints what is untidy about each as JSON.

xvfb-run -a ./run python tests/support/grc_canvas.py FOLDER examples/*.grc
"""

import json
import sys
from itertools import combinations
from pathlib import Path

from gnuradio import gr

# isort: off
# GRC's modules import each other, and load only in this order.
import gi

gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
from gi.repository import Gtk  # noqa: E402
from gnuradio.grc.gui.Platform import Platform  # noqa: E402
from gnuradio.grc.gui import Actions, Utils, canvas  # noqa: E402


def editor():
    """GRC's block library, with the view settings of a first start."""
    platform = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
    platform.build_library()
    platform.application = Gtk.Application()
    platform.application.set_default()
    canvas.flowgraph._ContextMenu = lambda window: None  # there is no window to attach it to
    for action in vars(Actions).values():
        if isinstance(action, Actions.Action) and action.preference_name:
            action.set_active(bool(action.default))
    return platform


def draw(platform, path, picture):
    graph = platform.make_flow_graph(str(path))
    graph.update()
    # Labels are measured while drawing, so only the second picture has the right size.
    for _ in range(2):
        Utils.make_screenshot(graph, str(picture))
    return graph


def _boxes(block):
    x, y = block.coordinate
    return (x, y, x + block.width, y + block.height), block.get_extents_comment()


def _port_boxes(block):
    x, y = block.coordinate
    for port in block.active_ports():
        left, top = x + port.coordinate[0], y + port.coordinate[1]
        yield left, top, left + port.width, top + port.height


def _meet(a, b):
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def _points(wire):
    """Along the wire's straight ends and its curve."""
    p0, p5 = (complex(*port.connector_coordinate_absolute) for port in wire)
    p1, p2, p3, p4 = (
        end + complex(*step) for end, step in zip((p0, p0, p5, p5), wire._rel_points, strict=False)
    )
    for t in (step / 100 for step in range(101)):
        u = 1 - t
        curve = u**3 * p1 + 3 * u * u * t * p2 + 3 * u * t * t * p3 + t**3 * p4
        for point in (u * p0 + t * p1, curve, u * p4 + t * p5):
            yield point.real, point.imag


def faults(graph):
    found = [str(message) for message in graph.get_error_messages()]
    boxes = [(block.name, box) for block in graph.blocks for box in _boxes(block)]
    ports = [(block.name, box) for block in graph.blocks for box in _port_boxes(block)]
    for (name, box), (other, other_box) in combinations(boxes + ports, 2):
        if name != other and _meet(box, other_box):
            found.append(f"{name} overlaps {other}")
    for wire in graph.connections:
        for name, box in boxes:
            if any(_meet((x, y, x, y), box) for x, y in _points(wire)):
                found.append(f"{wire.source_block.name} to {wire.sink_block.name} crosses {name}")
    return found


if __name__ == "__main__":
    platform, (folder, *paths) = editor(), map(Path, sys.argv[1:])
    graphs = {path.stem: draw(platform, path, folder / f"{path.stem}.png") for path in paths}
    print(json.dumps({name: faults(graph) for name, graph in graphs.items()}))
