# SPDX-License-Identifier: GPL-3.0-or-later
"""The CPU time that a designer takes to answer a round of reports, under rate control.

moving  eight users that walk, with each waveform
crowd   256 and 2,560 still users on OFDM, whose channels drift by -26 dB a round
"""

import argparse
import logging
import time

import numpy as np
from gnuradio.sbfcast.control.designer import Designer
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.state.rounds import Round
from gnuradio.sbfcast.control.wire.messages import HEADER_VERSION, Report
from gnuradio.sbfcast.control.wire.transmitter_report import TransmitterReport
from gnuradio.sbfcast.design.kernels import single_threaded
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES
from gnuradio.sbfcast.waveforms import OFDM, WAVEFORMS
from gnuradio.sbfcast.wideband.response import even_grid

from tests.support.moving_room import Room
from tests.support.oracle import complex_normal

TOLD = TransmitterReport(0, "open-loop", 1, dict.fromkeys(BITS_PER_SYMBOL, 1), list(CODES))
VARIANCE, DRIFT = 0.01, 0.05


def answers_ms(waveform, soundings):
    """For each (time, H): until the answer, and with the learning that may follow it."""
    settings, taken = Settings(waveform=waveform, rate_control=True), []
    designer, is_wide = Designer(settings), waveform == OFDM
    fields = {"spacing": 1 / 64 if is_wide else None, "header_version": HEADER_VERSION}
    for count, (symbol, H) in enumerate(soundings):
        rows = enumerate(H if is_wide else H[:, :, 0])
        reports = [Report(f"{m:05}", h, VARIANCE, time=symbol, **fields) for m, h in rows]
        began = time.thread_time()
        designer.answer(
            Round(1.1 * count, True, reports, reports, 0, (), False, {}, [TOLD]), settings, None
        )
        answered = time.thread_time()
        designer.catch_up()
        taken.append((answered - began, time.thread_time() - began))
    return 1e3 * np.array(taken), designer.planner


def moving(args):
    print("waveform         median ms: to the answer, in all")
    for waveform, times in WAVEFORMS.items():
        rng, gap = np.random.default_rng(0), times.frame_symbols + times.sounding_symbols
        room = Room([0.05 / gap] * 8, args.antennas, args.power_db, times.wideband, rng)
        soundings = [(k * gap, room.sounding(k * gap, VARIANCE, rng)) for k in range(200)]
        answer, whole = np.median(answers_ms(waveform, soundings)[0][50:], axis=0)
        print(f"{waveform:28}{answer:13.2f}{whole:8.2f}", flush=True)


def crowd(args):
    profile = np.exp(-np.arange(8) / args.delay_spread)
    profile *= 10 ** (args.power_db / 10) / profile.sum()
    paths = profile[:, None] ** 0.5 * np.exp(-2j * np.pi * np.outer(range(8), even_grid(52)))

    def soundings(users):
        rng, size = np.random.default_rng(0), (users, args.antennas, len(profile))
        taps = complex_normal(rng, *size)
        levels = 10 ** (args.shadowing_db * rng.normal(size=(users, 1, 1)) / 20)
        for _ in range(args.rounds + 1):
            taps = (1 - DRIFT**2) ** 0.5 * taps + DRIFT * complex_normal(rng, *size)
            yield None, levels * taps @ paths

    print("users  ms: first round  later: median    mean  left out  scheme")
    for users in (256, 2560):
        taken, planner = answers_ms(OFDM, soundings(users))
        first, *later = taken[:, 1]
        cells = f"{first:17.0f}{np.median(later):15.0f}{np.mean(later):8.0f}"
        print(f"{users:5}{cells}{len(planner.left_out):10}  {planner.design.scheme}", flush=True)


def main():
    tables = {each.__name__: each for each in (moving, crowd)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("table", choices=tables)
    add("--antennas", type=int, default=4)
    add("--power-db", type=float, default=5)
    add("--delay-spread", type=float, default=1.5, help="for crowd, in samples")
    add("--shadowing-db", type=float, default=4, help="for crowd: the users' spread")
    add("--rounds", type=int, default=8, help="for crowd")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with single_threaded():
        tables[args.table](args)


if __name__ == "__main__":
    main()
