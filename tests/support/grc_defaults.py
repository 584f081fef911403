# SPDX-License-Identifier: GPL-3.0-or-later
"""Drops each of our blocks on a canvas, as a user does, and writes FOLDER/report.json.

The defaults name ports and radios, so this runs only in a network namespace of its own.
"""

import json
import logging
import runpy
import sys
from pathlib import Path

import pmt
from gnuradio import gr, sbfcast
from gnuradio.grc.core.platform import Platform
from PyQt5 import QtWidgets

SIZED = {
    "precoder": {"antennas": "5", "design": "sbfcast.make_design([[1, 2, 3, 4, 5]])"},
    "transmitter": {"antennas": "5", "pattern": "'endless'"},
    "usrp_sink": {"antennas": "5"},
    "usrp_source": {"channels": "[0, 1, 2]"},
    "channel": {"matrix": "[[1] * 5] * 3"},
    "dashboard": {"users": "['a', 'b', 'c']"},
}
BAD = {
    "carrier_finder": {"sample_rate": "1e5"},
    "channel": {"matrix": "[[1, 2], [3]]"},
    "combiner": {"channel": "[1, 2, 3]"},
    "ctc_decoder": {"iterations": "0"},
    "ctc_encoder": {"info_bits": "961"},
    "dashboard": {"users": "['a', 'a']"},
    "demapper": {"modulation": "8psk"},
    "design_subscriber": {"endpoint": "localhost"},
    "designer": {"expiry": "0"},
    "erasure_decoder": {"overwrite": "True"},
    "file_encoder": {"repair": "-1"},
    "frame_logger": {"path": ""},
    "mapper": {"modulation": "8psk"},
    "ldpc_decoder": {"iterations": "0"},
    "ldpc_encoder": {"rate": '"1/4"'},
    "ofdm_receiver": {"max_offset": "1"},
    "ofdm_transmitter": {"prefix": "7"},
    "precoder": {"antennas": "3"},
    "receiver": {"max_offset": "1"},
    "reporter": {"user": "two words"},
    "stream_encoder": {"delay": "0"},
    "transmitter": {"antennas": "0"},
    "udp_sink": {"address": "localhost"},
    "udp_source": {"address": "5000"},
    "usrp_sink": {"channels": "[0]"},
    "usrp_source": {"channels": "[0, 0]"},
}


def place(platform, key, settings):
    graph = platform.make_flow_graph()
    graph.options_block.params["id"].set_value(key)
    block = graph.new_block(key)
    for name, value in {"id": "subject", **settings}.items():
        block.params[name].set_value(value)
    for _ in range(2):
        graph.rewrite()
    graph.validate()
    return graph, block


def errors(block):
    return [text for _, text in block.iter_error_messages() if "not connected" not in text]


def streams(block):
    sides = (block.active_sinks, block.active_sources)
    return [sum(port.domain == "stream" for port in side) for side in sides]


def build(platform, graph, block, folder):
    """Generate the program and make its blocks. Returns what is wrong."""
    generator = platform.Generator(graph, str(folder))
    generator.write()
    try:
        made = runpy.run_path(generator.file_path)[block.key]().subject
    except sbfcast.InputError as error:
        return [str(error)]
    methods = [text.partition("(")[0] for text in block.templates.get("callbacks", [])]
    wrong = [f"no method {name}" for name in methods if not hasattr(made, name)]
    for port in block.active_ports():
        if port.domain == "message" and not has_port(made.to_basic_block(), port):
            wrong.append(f"no port {port.key}")
    return wrong


def has_port(basic, port):
    name = pmt.intern(port.key)
    if basic.message_port_is_hier(name):
        return True
    ports = basic.message_ports_in() if port.is_sink else basic.message_ports_out()
    return port.key in pmt.to_python(ports)


def describe(platform, key, folder):
    name = key.removeprefix("sbfcast_")
    graph, block = place(platform, key, {})
    found = {
        "category": block.category,
        "documentation": block.documentation.get("", ""),
        "faults": errors(block) + build(platform, graph, block, folder),
        "refusals": errors(place(platform, key, BAD[name])[1]),
    }
    if name in SIZED:
        graph, block = place(platform, key, SIZED[name])
        found["sized"] = streams(block)
        found["sized_faults"] = errors(block) + build(platform, graph, block, folder)
        found["sized_ports"] = [port.key for port in block.active_sinks]
    return found


if __name__ == "__main__":
    application = QtWidgets.QApplication(sys.argv)
    complaints = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: complaints.append(record.getMessage())
    logging.getLogger("gnuradio.grc").addHandler(handler)
    platform = Platform(version=gr.version(), prefs=gr.prefs())
    platform.build_library()
    ours = [text for text in complaints if "sbfcast" in text]
    keys = [key for key in platform.blocks if key.startswith("sbfcast_")]
    folder = Path(sys.argv[1])
    blocks = {key.removeprefix("sbfcast_"): describe(platform, key, folder) for key in keys}
    (folder / "report.json").write_text(json.dumps({"complaints": ours, "blocks": blocks}))
