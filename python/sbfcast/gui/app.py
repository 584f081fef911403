# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast demo --gui`: the simulated system under the dashboard."""

import argparse
import logging
import signal
import sys

import numpy as np
from gnuradio import blocks

from ..apps.demo.clock import SYMBOL_RATES
from ..apps.demo.graph import DemoGraph
from ..blocks.erasure import file_encoder
from ..control.policy.motion.pacing import WALK_HERTZ
from ..erasure.bundle import Bundle
from ..errors import InputError
from ..wideband import OFDM
from .display import require_display

try:
    from PyQt5 import QtCore, QtWidgets

    from .block import dashboard
    from .feed import symbol_ports
except ImportError as error:
    raise InputError(
        f"the dashboard cannot load ({error}); install python3-pyqt5 and python3-pyqtgraph"
    ) from error

# Samples a second, summed over the receivers. This leaves most of two cores free.
_LOAD = 6.4e6
# With --repair: a file of this many bytes for each sample a second lasts about 20 s.
_FILE_SIZE = 0.6
_POWER_REACH_DB = (-10, 20)
# The wideband link is shown as it would run at this rate, though the simulation is far slower.
_WIDEBAND_RATE = SYMBOL_RATES[OFDM]


def sample_rate_for(users: int) -> float:
    return min(1e6, _LOAD / users)


def build(args: argparse.Namespace) -> tuple[DemoGraph, dashboard]:
    """The demo's flowgraph with endless data, and a dashboard that steers it."""
    sample_rate = sample_rate_for(args.users)
    graph = DemoGraph(
        args.room,
        args.power_db,
        seed=args.seed,
        impairments=args.impairments,
        sample_rate=sample_rate,
        repair=args.repair is not None,
        waveform=args.waveform,
        bands=args.bands,
        scheme=args.scheme,
        refine=args.refine,
        codebook_size=args.codebook_size,
        rate_control=args.rate_control,
        fixed_sounding=args.fixed_sounding,
        # The point is to watch the worst user, so the designer never gives up on it.
        min_snr_db=-100,
    )
    low, high = np.clip(np.add(args.power_db, _POWER_REACH_DB), -200, 200)
    is_wideband = args.waveform == OFDM
    doppler = args.doppler or WALK_HERTZ / SYMBOL_RATES[args.waveform]

    def set_walking(walking: list[str]) -> None:
        graph.channel.set_doppler([doppler * (user in walking) for user in graph.users])

    board = dashboard(
        _WIDEBAND_RATE if is_wideband else sample_rate,
        graph.users,
        scheme=args.scheme,
        on_scheme=graph.designer.set_scheme,
        power_db=args.power_db,
        on_power=graph.set_power_db,
        power_range=(low, high),
        simulated=is_wideband,
        walking=graph.users[: args.moving] if args.doppler else (),
        on_walk=set_walking,
    )
    noise = np.random.default_rng(args.seed).bytes
    if args.repair is None:
        graph.connect(blocks.vector_source_b(list(noise(1 << 14)), repeat=True), graph.transmitter)
    else:
        bundle = Bundle.of_blocks("demo", [noise(int(_FILE_SIZE * sample_rate))])
        encoder = file_encoder(bundle, args.repair, send_eof=False)
        graph.msg_connect(encoder, "packets", graph.transmitter, "repair")
        graph.msg_connect(graph.transmitter, "taken", encoder, "taken")
    graph.connect(graph.transmitter, board)
    graph.msg_connect(graph.designer, "status", board, "status")
    for receiver, port in zip(graph.receivers, symbol_ports(args.users), strict=True):
        graph.msg_connect(receiver, "symbols", board, port)
    title = f"sbfcast demo: {args.antennas} antennas, {args.users} users, simulated channel"
    if is_wideband:
        title += f", OFDM at {_WIDEBAND_RATE / 1e6:g} MS/s in slow motion"
    board.widget().setWindowTitle(title)
    return graph, board


def run_dashboard(args: argparse.Namespace) -> int:
    """Run until the window is closed, or a signal asks for the end."""
    application = QtWidgets.QApplication.instance()
    if application is None:
        require_display("the dashboard", "leave out --gui")
        application = QtWidgets.QApplication(sys.argv[:1])
    # The window names the users, so the designer need not.
    logging.getLogger("gnuradio.sbfcast.control").setLevel(logging.WARNING)
    graph, board = build(args)
    # Python runs these between two of the dashboard's redraws.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QtCore.QTimer.singleShot(0, application.quit))
    window = board.widget()
    window.resize(window.sizeHint().boundedTo(window.screen().availableSize()))
    window.show()
    graph.start()
    try:
        application.exec_()
    finally:
        graph.stop()
        graph.wait()
    return 0
