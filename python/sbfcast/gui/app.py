# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast demo --gui`: the simulated system under the dashboard."""

import logging
from itertools import compress

import numpy as np
from gnuradio import blocks

from ..apps.demo.graph import DemoGraph
from ..apps.demo.setup import Demo
from ..blocks.erasure import file_encoder
from ..control.policy.pacing import WALK_HERTZ
from ..erasure.bundle import Bundle
from .display import loading_qt, open_application, run_window

with loading_qt():
    from .block import dashboard
    from .feed import symbol_ports

# Samples a second, summed over the receivers. This leaves most of two cores free.
_LOAD = 6.4e6
# With --repair: a file of this many bytes for each sample a second lasts about 20 s.
_FILE_SIZE = 0.6
_POWER_REACH_DB = (-10, 20)


def sample_rate_for(users: int) -> float:
    return min(1e6, _LOAD / users)


def build(demo: Demo) -> tuple[DemoGraph, dashboard]:
    """The demo's flowgraph with endless data, and a dashboard that steers it."""
    settings, waveform, sample_rate = demo.settings, demo.waveform, sample_rate_for(demo.users)
    graph = demo.graph(demo.scheme, sample_rate=sample_rate)
    low, high = np.clip(np.add(demo.power_db, _POWER_REACH_DB), -200, 200)
    doppler = settings.doppler or WALK_HERTZ / waveform.symbol_rate

    def set_walking(walking: list[str]) -> None:
        graph.channel.set_doppler([doppler * (user in walking) for user in graph.users])

    board = dashboard(
        # The wideband link is shown at its usual rate, though the simulation is far slower.
        waveform.symbol_rate if waveform.wideband else sample_rate,
        graph.users,
        scheme=demo.scheme,
        on_scheme=graph.designer.set_scheme,
        power_db=demo.power_db,
        on_power=graph.set_power_db,
        power_range=(low, high),
        simulated=waveform.wideband,
        walking=list(compress(graph.users, demo.dopplers)),
        on_walk=set_walking,
    )
    noise = np.random.default_rng(settings.seed).bytes
    if settings.repair is None:
        graph.connect(blocks.vector_source_b(list(noise(1 << 14)), repeat=True), graph.transmitter)
    else:
        bundle = Bundle.of_blocks("demo", [noise(int(_FILE_SIZE * sample_rate))])
        encoder = file_encoder(bundle, settings.repair, send_eof=False)
        graph.msg_connect(encoder, "packets", graph.transmitter, "repair")
        graph.msg_connect(graph.transmitter, "taken", encoder, "taken")
    graph.connect(graph.transmitter, board)
    graph.msg_connect(graph.designer, "status", board, "status")
    for receiver, port in zip(graph.receivers, symbol_ports(demo.users), strict=True):
        graph.msg_connect(receiver, "symbols", board, port)
    title = f"sbfcast demo: {demo.antennas} antennas, {demo.users} users, simulated channel"
    if waveform.wideband:
        title += f", OFDM at {waveform.symbol_rate / 1e6:g} MS/s in slow motion"
    board.widget().setWindowTitle(title)
    return graph, board


def run_dashboard(demo: Demo) -> int:
    """Run until the window is closed, or a signal asks for the end."""
    application = open_application("leave out --gui")
    # The window names the users, so the designer need not.
    logging.getLogger("gnuradio.sbfcast.control").setLevel(logging.WARNING)
    graph, board = build(demo)
    graph.start()
    try:
        run_window(application, board.widget())
    finally:
        graph.stop()
        graph.wait()
    return 0
