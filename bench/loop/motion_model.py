# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop's policy under motion, on a model that has the real control code and no samples.

It is for tuning, and for rooms that are not Clarke's. bench/loop/motion.py confirms on the real
link.
"""

import argparse

import numpy as np
from gnuradio.sbfcast.apps.demo.setup import LOOP_DELAYS
from gnuradio.sbfcast.control.policy.modes import DEFAULT_MODE, MODES
from gnuradio.sbfcast.control.policy.motion.candidates import open_loop
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.design.kernels import single_threaded
from gnuradio.sbfcast.waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS

from tests.support.model_loop import ModelLoop, arriving
from tests.support.moving_room import ROOMS, Room

WARM_UP_FRAMES = 40


def run(args, doppler, moving, seed):
    """The worst user's goodput in the data frames over the rival's, and other figures."""
    rng, is_wide = np.random.default_rng(seed), args.waveform == OFDM
    dopplers = doppler * (np.arange(args.users) < moving)
    room = Room(dopplers, args.antennas, args.power_db, is_wide, rng, args.room)
    settings = Settings(scheme=args.scheme, rate_control=args.rate_control, waveform=args.waveform)
    delay = LOOP_DELAYS[args.waveform] if args.loop_delay is None else args.loop_delay
    loop = ModelLoop(room, settings, delay, rng)
    loop.is_carousel = args.endless
    loop.frames(WARM_UP_FRAMES)
    start = loop.now
    frames = loop.frames(args.frames)

    ours = np.mean([frame.bits * frame.arrived for frame in frames], axis=0).min()
    isotropic = open_loop(args.antennas, is_wide)
    modes = MODES if args.rate_control else [DEFAULT_MODE]
    blind = np.mean([arriving(isotropic, modes, room, frame.moment)[0] for frame in frames], axis=0)
    rival = max(mode.bits * shares.min() for mode, shares in zip(modes, blind, strict=True))
    return [
        ours / rival,
        100 * (1 - args.frames * loop.times.frame_symbols / (loop.now - start)),
        100 * (1 - np.mean([frame.arrived for frame in frames], axis=0).min()),
        100 * np.mean([frame.status["staleness"][0] for frame in frames]),
        100 * np.mean([frame.design.scheme != "open-loop" for frame in frames]),
        1e3 * np.median(loop.round_seconds),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--waveform", choices=WAVEFORMS, default=SINGLE_CARRIER)
    add("--room", choices=ROOMS, default="clarke")
    add("--scheme", default="auto")
    add("--antennas", type=int, default=4)
    add("--users", type=int, default=8)
    add("--power-db", type=float, default=10)
    add("--loop-delay", type=int, help="in symbols (default: the demo's)")
    add("--dopplers", type=float, nargs="+", default=[1e-6, 3e-6, 1e-5, 1e-4])
    add("--moving", type=int, nargs="+", default=[1, 8])
    add("--frames", type=int, default=300)
    add("--seeds", type=int, default=2)
    add("--rate-control", action="store_true")
    add("--endless", action="store_true", help="as under an endless carousel")
    args = parser.parse_args()
    print("The rival is open loop: with rate control at its best fixed mode, found with hindsight.")
    print("doppler moving  least  mean/rival sounding %  lost %  stale %  steered %  round ms")
    for doppler in args.dopplers:
        for moving in args.moving:
            rows = np.array([run(args, doppler, moving, seed) for seed in range(args.seeds)])
            cells = "".join(f"{value:10.1f}" for value in rows.mean(axis=0)[1:])
            ratios = f"{rows[:, 0].min():7.3f}{rows[:, 0].mean():10.3f}"
            print(f"{doppler:7.2g}{moving:7}{ratios}{cells}", flush=True)


if __name__ == "__main__":
    with single_threaded():
        main()
