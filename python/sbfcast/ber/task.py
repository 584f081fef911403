# SPDX-License-Identifier: GPL-3.0-or-later
"""What a worker does: design for a task's channels, pick the users, and count their errors."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from .. import __version__
from ..design import Design, open_loop_design
from ..design.kernels import single_threaded
from ..design.make import candidates_for
from ..errors import InputError
from ..schemes import CODEBOOK
from ..theory import user_rates
from ..theory.rates import fades_alike
from ..waveforms import waveform_named
from ..wideband import Response
from .full import FullLink
from .ideal import IdealLink
from .sweep import SISO_BOUND, UNREFINED, Sweep, Task


def worst_user(design: Design, channels: np.ndarray | Response, power_db: float) -> int:
    """The user with the lowest achievable rate.

    Where the users' gains have one law and differ only in their mean, the user with the least
    mean gain has the highest error probability.
    """
    if design.banded or not fades_alike(design.scheme):
        return int(user_rates(design, channels, power_db).argmin())
    return int(design.mean_gains(channels).argmin())


def run_task(sweep: Sweep, task: Task) -> np.ndarray:
    """Counts by user, curve and power: bit errors, their squares frame by frame, frame errors.

    The first axis has only the worst user, unless the sweep asks for every one.
    """
    if sweep.release != __version__:
        raise InputError(f"a worker has sbfcast {__version__}; install {sweep.release} there")
    with single_threaded():
        return _count(sweep, task)


def _count(sweep: Sweep, task: Task) -> np.ndarray:
    channels, powers = task.channels, sweep.powers_db
    room = Response.checked(channels)
    candidates = candidates_for(
        channels,
        sweep.seed,
        sweep.bands,
        antenna_limit=sweep.antenna_limit,
        draws=sweep.draws,
        solver=sweep.solver,
        codebook_size=sweep.codebook_size,
    )
    design_of = cache(candidates.design)
    ideal = IdealLink(sweep, task)
    link: IdealLink | FullLink = ideal
    if sweep.receiver == "full":
        link = FullLink(sweep, task)

    slots = sweep.users if sweep.every_user else 1
    errors = np.zeros((slots, len(sweep.curves), len(powers), task.frames), np.int64)
    # The powers at which a design is sent to a user, and the curves that show each result.
    wanted: dict[tuple[int, int], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    designs: dict[int, Design] = {}
    for column, curve in enumerate(sweep.curves):
        if curve == SISO_BOUND:
            one_antenna = replace(open_loop_design(1), scheme="beamforming")
            gains = [candidates.gain_and_rank(power_db)[0] for power_db in powers]
            for gain in set(gains):
                places = np.flatnonzero(np.equal(gains, gain))
                flat = Response(np.sqrt([[[complex(gain)]]]), np.zeros(1))
                asked = [powers[at] for at in places]
                errors[:, column, places] = ideal.bit_errors(one_antenna, flat, 0, asked)
            continue
        refine = sweep.refine and curve not in UNREFINED
        for at, power_db in enumerate(powers):
            scheme = sweep.own.get(curve) or UNREFINED.get(curve, curve)
            if scheme == "auto":
                scheme = candidates.best(power_db, refine)
            # Of the built-in schemes, only a codebook or one with bands changes with the power.
            is_wide = waveform_named(sweep.waveform).wideband
            changes = curve in sweep.own or scheme == CODEBOOK or is_wide
            design = design_of(scheme, power_db if changes else powers[0], refine)
            designs[design.id] = design
            if sweep.every_user:
                users = list(range(slots))
            else:
                users = [worst_user(design, channels, power_db)]
            for user in users:
                wanted[design.id, user][at].append(column)

    for (design_id, user), points in wanted.items():
        slot = user if sweep.every_user else 0
        design, asked = designs[design_id], [powers[at] for at in points]
        for at, found in zip(
            points, link.bit_errors(design, room.of_users([user]), slot, asked), strict=True
        ):
            errors[slot, points[at], at] = found
    return np.stack([errors.sum(-1), (errors**2).sum(-1), (errors > 0).sum(-1)], axis=-1)
