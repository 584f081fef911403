# SPDX-License-Identifier: GPL-3.0-or-later
"""Adding up the tasks' counts, and turning the sums into error rates with confidence intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, stdtrit

from .sweep import Sweep

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


@dataclass(frozen=True)
class Rate:
    errors: int
    value: float
    low: float
    high: float


def estimate(errors: int, squares: float, samples: int, size: float) -> Rate:
    """An error rate from `samples` independent groups of `size` items each.

    `errors` and `squares` are the sums of the groups' error counts and of their squares. Errors
    come in bursts, so the items are not independent. The interval is Clopper and Pearson's for
    the number of independent items that would give the variance seen between the groups.
    """
    value = errors / (samples * size)
    variance = (squares - errors**2 / samples) / max(samples - 1, 1) / (samples * size**2)
    items = float(samples)
    if size > 1 and variance > 0 and samples > 1:
        # The variance is itself an estimate, hence Student's quantile over the normal one.
        widening = (stdtrit(samples - 1, TAIL) / stdtrit(np.inf, TAIL)) ** 2
        items = np.clip(value * (1 - value) / variance / widening, samples, samples * size)
    hits, misses = value * items, (1 - value) * items
    low = betaincinv(hits, misses + 1, TAIL) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - TAIL) if misses else 1.0
    return Rate(errors, value, float(low), float(high))


class Tally:
    """The sums over the first `tasks_done` tasks.

    `sums` is curves x powers x 4: bit errors and their squares, frame errors and their squares.
    The squares are those of whole trials, or of frames when there is only one trial.
    `partial` holds the counts of the trial that is under way, as `run_task` gives them.
    """

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.tasks_done = 0
        shape = len(sweep.curves), len(sweep.powers_db)
        self.sums = np.zeros((*shape, 4), np.int64)
        self.partial = np.zeros((sweep.users if sweep.every_user else 1, *shape, 3), np.int64)

    def add(self, counts: np.ndarray) -> None:
        self.partial += counts
        self.tasks_done += 1
        if self.tasks_done % self.sweep.tasks_in_a_trial:
            return
        worst = self.partial[..., :1].argmax(axis=0)[np.newaxis]
        bits, bit_squares, frames = np.take_along_axis(self.partial, worst, 0)[0].transpose(2, 0, 1)
        if self.sweep.trials == 1:
            self.sums += np.stack([bits, bit_squares, frames, frames], axis=-1)
        else:
            self.sums += np.stack([bits, bits**2, frames, frames**2], axis=-1)
        self.partial[:] = 0

    def rates(self, curve: int, power: int) -> tuple[Rate, Rate]:
        """The bit and the frame error rate."""
        sweep = self.sweep
        samples = sweep.frames if sweep.trials == 1 else sweep.trials
        size = sweep.frames // samples
        bits, bit_squares, frames, frame_squares = self.sums[curve, power].tolist()
        return (
            estimate(bits, bit_squares, samples, size * sweep.info_bits),
            estimate(frames, frame_squares, samples, size),
        )


def crossing(powers_db: list[float], rates: list[float], target: float) -> list[float | None]:
    """The power above which the rate stays at or below `target`, as a pair of bounds.

    They are equal where the logarithm of the rate can be interpolated. If the next point saw no
    error they are the two points, and outside the sweep a bound is None.
    """
    above = [at for at, rate in enumerate(rates) if rate > target]
    if not above:
        return [None, powers_db[0]]
    last = above[-1]
    if last == len(rates) - 1:
        return [powers_db[-1], None]
    if rates[last + 1] == 0:
        return [powers_db[last], powers_db[last + 1]]
    share = np.log(rates[last] / target) / np.log(rates[last] / rates[last + 1])
    return [float(powers_db[last] + share * (powers_db[last + 1] - powers_db[last]))] * 2
