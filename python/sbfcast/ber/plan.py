# SPDX-License-Identifier: GPL-3.0-or-later
"""From a caller's choices to a `Sweep`: the defaults, the paper's presets, and the checks."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import inputs
from ..design.choice import MAX_DRAWS
from ..design.codebook import checked_size
from ..design.covariance import DEFAULT_SOLVER, SOLVERS
from ..design.own import SchemeLike
from ..design.problem import checked_limit
from ..design.sweep import DRAWN_ROOMS, antennas_of, checked_powers, given_or_drawn
from ..errors import InputError
from ..native import native
from ..schemes import BITS_PER_SYMBOL, CODES_BY_NAME, LDPC_ITERATIONS, MAX_ANTENNAS, MAX_SEED, Code
from ..waveforms import WAVEFORMS
from .curves import chosen_curves
from .sweep import CURVES, Sweep

MAX_FRAMES = 10**9
# The sums of squared error counts then fit in 64 bits.
MAX_BITS = 2**62
# A task holds a count for each user, curve, power and frame.
MAX_USER_POINTS = 200_000
# The families that can be swept, with their usual iterations.
ITERATIONS = {"turbo": 10, "ldpc": LDPC_ITERATIONS}
SWEPT_CODES = tuple(name for name, code in CODES_BY_NAME.items() if code.family in ITERATIONS)
# What some code takes. Both ends are the LDPC code's.
INFO_BITS = range(40, 8449)
RECEIVERS, IMPAIRMENTS = ("ideal", "full"), ("none", "lab")

_FIG2: dict[str, Any] = {
    "antennas": 8,
    "users": 32,
    "power_db": (*np.arange(-3, 2, 0.25), *np.arange(2, 10.5, 0.5)),
    "frames": 1000,
    "modulation": "qpsk",
    "fec": "ctc-1/3",
    "info_bits": 960,
}
PRESETS: dict[str, dict[str, Any]] = {
    "fig2a": _FIG2,
    "fig2b": _FIG2 | {"users": 16},
    "fig3": _FIG2
    | {
        "power_db": np.arange(4, 20.5, 0.5),
        "frames": 100,
        "modulation": "16qam",
        "fec": "ctc-1/2",
        "info_bits": 288,
    },
}
DEFAULTS = _FIG2 | {"power_db": range(-3, 9), "frames": 240}
# With a design for each band, the curves fall about this much earlier.
OFDM_GAIN_DB = 3


def _default_trials(frames: int, receiver: str, waveform: str) -> int:
    if receiver == "full":
        return 1
    if WAVEFORMS[waveform].wideband:
        return max(n for n in range(1, DRAWN_ROOMS + 1) if frames % n == 0)
    return frames


def _checked_info_bits(code: Code, info_bits: int | None, usual: int) -> int:
    """An LDPC codeword is as long as it can be, unless a length is given."""
    if code.family == "ldpc":
        given = code.word_bits if info_bits is None else info_bits
        return inputs.whole_number("--info-bits", given, INFO_BITS[0], code.word_bits)
    given = inputs.whole_number(
        "--info-bits", usual if info_bits is None else info_bits, 1, MAX_BITS
    )
    if given not in (sizes := native.ctc_block_sizes()):
        raise InputError(f"--info-bits is {given}; use one of {', '.join(map(str, sizes))}")
    return given


def plan_sweep(
    schemes: Iterable[SchemeLike] | None = None,
    H: Any = None,
    *,
    preset: str | None = None,
    antennas: int | None = None,
    users: int | None = None,
    power_db: float | Sequence[float] | None = None,
    frames: int | None = None,
    trials: int | None = None,
    modulation: str | None = None,
    fec: str | None = None,
    info_bits: int | None = None,
    iterations: int | None = None,
    receiver: str = "ideal",
    impairments: str = "none",
    every_user: bool = False,
    seed: int = 0,
    refine: bool = True,
    antenna_limit: float | None = None,
    draws: int | None = None,
    solver: str = DEFAULT_SOLVER,
    codebook_size: int | None = None,
    waveform: str | None = None,
    bands: int | None = None,
    delay_spread: float | None = None,
) -> Sweep:
    """Fill in the preset or the defaults, and check everything that a worker would trip over."""
    if impairments != "none" and receiver != "full":
        raise InputError("the ideal receiver meets no impairments; add --receiver full")
    curves, own = chosen_curves(schemes, CURVES)
    matrix, waveform, delay_spread = given_or_drawn(
        H, waveform, delay_spread, bands, antennas, users, trials
    )
    if matrix is not None:
        (users, antennas), trials = matrix.shape, 1
    usual = PRESETS[inputs.one_of("the preset", preset, tuple(PRESETS))] if preset else DEFAULTS

    def count(name: str, value: int | None, default: int, most: int) -> int:
        return inputs.whole_number(name, default if value is None else value, 1, most)

    if power_db is None:
        gain_db = OFDM_GAIN_DB if WAVEFORMS[waveform].wideband else 0
        power_db = np.subtract(usual["power_db"], gain_db).tolist()
    frames = count("--frames", frames, usual["frames"], MAX_FRAMES)
    trials = count("--trials", trials, _default_trials(frames, receiver, waveform), frames)
    code = CODES_BY_NAME[inputs.one_of("--fec", fec or usual["fec"], SWEPT_CODES)]
    info_bits = _checked_info_bits(code, info_bits, usual["info_bits"])
    if frames % trials:
        raise InputError(f"{trials} trials cannot share {frames} frames; make --frames a multiple")
    if trials > 1 and trials * (frames // trials * info_bits) ** 2 > MAX_BITS:
        raise InputError("so many frames in a trial overflow the counts; take more --trials")
    seed = inputs.whole_number("--seed", seed, 0, MAX_SEED)
    sweep = Sweep(
        curves=curves,
        powers_db=checked_powers(power_db),
        antennas=count(
            "--antennas", antennas, antennas_of(own.values(), usual["antennas"]), MAX_ANTENNAS
        ),
        users=count("--users", users, usual["users"], inputs.MAX_USERS),
        frames=frames,
        trials=trials,
        modulation=inputs.one_of("--mod", modulation or usual["modulation"], [*BITS_PER_SYMBOL]),
        fec=code.name,
        info_bits=info_bits,
        iterations=count("--iterations", iterations, ITERATIONS[code.family], 1000),
        receiver=inputs.one_of("--receiver", receiver, RECEIVERS),
        impairments=inputs.one_of("--impairments", impairments, IMPAIRMENTS),
        every_user=bool(every_user),
        seed=seed,
        refine=bool(refine),
        draws=None if draws is None else inputs.whole_number("--draws", draws, 1, MAX_DRAWS),
        antenna_limit=antenna_limit,
        solver=inputs.one_of("--solver", solver, tuple(SOLVERS)),
        matrix=matrix,
        codebook_size=checked_size(codebook_size),
        waveform=waveform,
        bands=bands,
        delay_spread=delay_spread,
        own=own,
    )
    checked_limit(sweep.antenna_limit, sweep.antennas)
    points = sweep.users * len(sweep.curves) * len(sweep.powers_db)
    if sweep.every_user and points > MAX_USER_POINTS:
        raise InputError("--every-user has too much to count; take fewer users, schemes or powers")
    return sweep
