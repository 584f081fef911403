# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that say what `sbfcast ber` simulates, and the paper's presets."""

import argparse
from typing import Any

from .. import inputs
from ..ber.sweep import CURVES, SISO_BOUND, Sweep
from ..design.choice import MAX_DRAWS
from ..design.codebook import checked_size
from ..design.problem import checked_limit
from ..errors import InputError
from ..native import native
from ..schemes import BITS_PER_SYMBOL, CODES, MAX_ANTENNAS, MAX_SEED
from ..wideband import OFDM
from . import channel_options, design_options, ranges, sweeps, wideband_options

MAX_FRAMES = 10**9
# The sums of squared error counts then fit in 64 bits.
MAX_BITS = 2**62
# A task holds a count for each user, curve, power and frame.
MAX_USER_POINTS = 200_000

_FIG2 = {
    "antennas": 8,
    "users": 32,
    "power_db": "-3:2:0.25,2.5:10:0.5",
    "frames": 1000,
    "mod": "qpsk",
    "fec": "ctc-1/3",
    "info_bits": 960,
}
PRESETS: dict[str, dict[str, Any]] = {
    "fig2a": _FIG2,
    "fig2b": _FIG2 | {"users": 16},
    "fig3": _FIG2
    | {"power_db": "4:20:0.5", "frames": 100, "mod": "16qam", "fec": "ctc-1/2", "info_bits": 288},
}
DEFAULTS = _FIG2 | {"power_db": "-3:8", "frames": 240}
# With a design for each band, the curves fall about this much earlier.
OFDM_GAIN_DB = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"A LIST is {ranges.SYNTAX}. A frame is one codeword."
    parser.add_argument(
        "--preset",
        choices=PRESETS,
        help="the paper's Fig. 2 with 32 or 16 users, or its Fig. 3; other options override it",
    )
    parser.add_argument(
        "--schemes",
        metavar="S,S",
        help=f"any of {', '.join(CURVES[1:])} (default: all); {SISO_BOUND} is always given",
    )

    def add(flag: str, what: str, **options: Any) -> None:
        default = DEFAULTS[flag[2:].replace("-", "_")]
        parser.add_argument(flag, help=f"{what} (default: {default})".strip(), **options)

    add("--antennas", "", type=int, metavar="N")
    add("--users", "", type=int, metavar="M")
    add(
        "--power-db",
        f"{OFDM_GAIN_DB} dB lower by default with ofdm",
        type=ranges.numbers,
        metavar="LIST",
    )
    add("--frames", "at each power, over all trials", type=int, metavar="F")
    parser.add_argument(
        "--trials",
        type=int,
        metavar="T",
        help="Rayleigh channel draws that share the frames "
        f"(default: one for each frame; up to {wideband_options.DRAWN_ROOMS} with ofdm; "
        "1 with the full receiver)",
    )
    add("--mod", "", choices=BITS_PER_SYMBOL)
    add("--fec", "", choices=[code for code in CODES if code.startswith("ctc")])
    add("--info-bits", "in a codeword", type=int, choices=native.ctc_block_sizes(), metavar="K")
    parser.add_argument("--iterations", type=int, default=10, metavar="I", help="(default: 10)")
    parser.add_argument(
        "--receiver",
        choices=("ideal", "full"),
        default="ideal",
        help="ideal is given the channel and timing, as in the paper; "
        "full is the receiver block, which gets only samples (default: ideal)",
    )
    parser.add_argument(
        "--impairments",
        choices=("none", "lab"),
        default="none",
        help="the simulated channel's preset, for the full receiver (default: none)",
    )
    parser.add_argument(
        "--every-user",
        action="store_true",
        help="decode all users and take each trial's most errors, not the lowest rate's",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="K", help="(default: 0)")
    channel_options.add_arguments(parser, flag="--channels")
    design_options.add_arguments(parser)
    sweeps.add_wideband_arguments(parser)


def _default_trials(args: argparse.Namespace, frames: int) -> int:
    if args.receiver == "full":
        return 1
    if args.waveform == OFDM:
        return max(n for n in range(1, wideband_options.DRAWN_ROOMS + 1) if frames % n == 0)
    return frames


def settle(args: argparse.Namespace) -> Sweep:
    """Fill in the preset or the defaults, and check everything that a worker would trip over."""
    if args.impairments != "none" and args.receiver != "full":
        raise InputError("the ideal receiver meets no impairments; add --receiver full")
    matrix = sweeps.given_channels(args)
    if matrix is not None:
        (args.users, args.antennas), args.trials = matrix.shape, 1
    defaults = PRESETS.get(args.preset, DEFAULTS)
    earlier_db = OFDM_GAIN_DB if args.waveform == OFDM else 0
    powers = [power - earlier_db for power in ranges.numbers(defaults["power_db"])]
    for name, value in (defaults | {"power_db": powers}).items():
        if getattr(args, name) is None:
            setattr(args, name, value)
    frames = inputs.whole_number("--frames", args.frames, 1, MAX_FRAMES)
    if args.trials is None:
        args.trials = _default_trials(args, frames)
    trials = inputs.whole_number("--trials", args.trials, 1, frames)
    if frames % trials:
        raise InputError(f"{trials} trials cannot share {frames} frames; make --frames a multiple")
    if trials > 1 and trials * (frames // trials * args.info_bits) ** 2 > MAX_BITS:
        raise InputError("so many frames in a trial overflow the counts; take more --trials")
    if args.draws is not None:
        inputs.whole_number("--draws", args.draws, 1, MAX_DRAWS)
    checked_size(args.codebook_size)
    sweep = Sweep(
        curves=tuple(sweeps.chosen_curves(args.schemes, CURVES)),
        powers_db=tuple(inputs.decibels(power) for power in args.power_db),
        antennas=inputs.whole_number("--antennas", args.antennas, 1, MAX_ANTENNAS),
        users=inputs.whole_number("--users", args.users, 1, inputs.MAX_USERS),
        frames=frames,
        trials=trials,
        modulation=args.mod,
        fec=args.fec,
        info_bits=args.info_bits,
        iterations=inputs.whole_number("--iterations", args.iterations, 1, 1000),
        receiver=args.receiver,
        impairments=args.impairments,
        every_user=args.every_user,
        seed=inputs.whole_number("--seed", args.seed, 0, MAX_SEED),
        refine=args.refine,
        matrix=matrix,
        waveform=args.waveform,
        bands=args.bands,
        delay_spread=args.delay_spread,
        **design_options.keywords(args),
    )
    checked_limit(sweep.antenna_limit, sweep.antennas)
    points = sweep.users * len(sweep.curves) * len(sweep.powers_db)
    if sweep.every_user and points > MAX_USER_POINTS:
        raise InputError("--every-user has too much to count; take fewer users, schemes or powers")
    return sweep
