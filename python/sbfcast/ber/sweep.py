# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep simulates, and how it is cut into tasks.

A frame is one codeword, as in the paper, and a trial is one channel matrix. The cut depends on
the sweep alone, and each task seeds its own noise, so it does not matter who runs which task.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .. import __version__
from ..design.own import OwnScheme
from ..design.sweep import drawn_channels
from ..schemes import BITS_PER_SYMBOL, CODES_BY_NAME, SCHEMES
from ..waveforms import SINGLE_CARRIER
from ..wideband import Response

SISO_BOUND = "siso-bound"
# The paper's fixed schemes, from Gaussian randomisation alone.
UNREFINED = {"beamforming-unrefined": "beamforming", "alamouti-unrefined": "alamouti"}
CURVES = (SISO_BOUND, "auto", *UNREFINED, *SCHEMES)
FRAMES_IN_A_TASK = 120


@dataclass(frozen=True)
class Task:
    index: int
    channels: np.ndarray | Response
    frames: int


@dataclass(frozen=True)
class Sweep:
    """`frames` counts all trials. `matrix` is the one trial's H, or None for Rayleigh draws.

    `own` holds the user's schemes among `curves`, by name.
    """

    curves: tuple[str, ...]
    powers_db: tuple[float, ...]
    antennas: int
    users: int
    frames: int
    trials: int
    modulation: str
    fec: str
    info_bits: int
    iterations: int
    receiver: str
    impairments: str
    every_user: bool
    seed: int
    refine: bool
    draws: int | None
    antenna_limit: float | None
    solver: str
    matrix: np.ndarray | Response | None = field(default=None, compare=False)
    release: str = __version__
    codebook_size: int | None = None
    waveform: str = SINGLE_CARRIER
    bands: int | None = None
    delay_spread: float | None = None
    own: dict[str, OwnScheme] = field(default_factory=dict, compare=False)

    @property
    def coded_bits(self) -> int:
        return CODES_BY_NAME[self.fec].coded_bits(self.info_bits, self.bits_per_symbol)

    @property
    def bits_per_symbol(self) -> int:
        return BITS_PER_SYMBOL[self.modulation]

    @property
    def symbols(self) -> int:
        """In a frame. Alamouti's code needs an even number, so the last pair may be padded."""
        return 2 * -(-self.coded_bits // (2 * self.bits_per_symbol))

    @property
    def tasks_in_a_trial(self) -> int:
        return -(-self.frames // (self.trials * FRAMES_IN_A_TASK))

    def tasks(self) -> Iterator[Task]:
        drawn = drawn_channels(self.users, self.antennas, self.trials, self.seed, self.delay_spread)
        frames = self.frames // self.trials
        for trial, channels in enumerate(drawn if self.matrix is None else [self.matrix]):
            for part, first in enumerate(range(0, frames, FRAMES_IN_A_TASK)):
                index = trial * self.tasks_in_a_trial + part
                yield Task(index, channels, min(FRAMES_IN_A_TASK, frames - first))

    def frames_before(self, task_index: int) -> int:
        trials, parts = divmod(task_index, self.tasks_in_a_trial)
        return trials * (self.frames // self.trials) + parts * FRAMES_IN_A_TASK

    def random(self, task: Task, purpose: int) -> np.random.Generator:
        """Purpose 0 is the data, and 1 + i the noise of user i. Curves and powers share them."""
        key = (task.index, purpose)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
