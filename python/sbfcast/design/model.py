# SPDX-License-Identifier: GPL-3.0-or-later
"""What a designer publishes, and a transmitter and its receivers share."""

import struct
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import inputs, theory
from ..schemes import MAX_ANTENNAS, MAX_SEED
from ..wideband import OFDM, SINGLE_CARRIER


@dataclass(frozen=True, eq=False)
class Design:
    """Weights w = F a, where the scheme is the law of a and the seed fixes its draws.

    Attributes:
        factor: F. It is w (N x 1) for `beamforming`, B (N x 2) for `alamouti` and I / sqrt(N) for
            `open-loop`. Otherwise it is N x r with F F^H = W*, in orthogonal columns, strongest
            first.
        covariance, rank, rho_min: W*, its rank, and the worst user's gain under it.
        capacity_bits, rate_bits: the multicast capacity, and this scheme's rate for its worst
            user, in bit/s/Hz at `power_db`.
        upper_bound: the dual bound on rho_min, if a solver ran.
        antenna_limit: the largest share of the power that one antenna may carry, if any.
        advances: with OFDM, the whole samples by which each antenna's symbols are shifted early, to
            undo skew between the transmit chains. It is empty where there is none.

    A design for OFDM is banded: `factor` is B x N x r and `covariance` is B x N x N, with the
    lowest band first, and `rank` is the largest of any band. Its rates are means over frequency.
    `rho_min` is then the gain of a flat channel with the same capacity.
    """

    scheme: str
    seed: int
    factor: np.ndarray = field(repr=False)
    covariance: np.ndarray = field(repr=False)
    rank: int
    rho_min: float
    power_db: float
    capacity_bits: float
    rate_bits: float
    upper_bound: float | None = None
    antenna_limit: float | None = None
    advances: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        # Threads share designs, and the id is cached, so the arrays are private and read-only.
        for name in ("factor", "covariance"):
            matrix = np.array(getattr(self, name), dtype=complex, order="C")
            matrix.flags.writeable = False
            object.__setattr__(self, name, matrix)

    @property
    def antennas(self) -> int:
        return self.factor.shape[-2]

    @property
    def banded(self) -> bool:
        return self.factor.ndim == 3

    @property
    def waveform(self) -> str:
        return OFDM if self.banded else SINGLE_CARRIER

    @property
    def factors(self) -> np.ndarray:
        """F for each band, B x N x r. A flat design is the case of one band."""
        return self.factor if self.banded else self.factor[None]

    @property
    def bands(self) -> int:
        return len(self.factors)

    @property
    def mean_covariance(self) -> np.ndarray:
        """F F^H, averaged over the bands."""
        return np.einsum("bnr,bkr->nk", self.factors, self.factors.conj()) / self.bands

    @cached_property
    def id(self) -> int:
        """A non-zero CRC-32 of everything that decides the weights."""
        head = self.scheme.encode() + struct.pack(
            f"<{1 + self.factor.ndim}I", self.seed, *self.factor.shape
        )
        # Adding zero turns -0 into 0, which some JSON writers do too.
        entries = (self.factor.astype("<c8") + 0).astype("<c8").tobytes()
        return zlib.crc32(head + entries + np.array(self.advances, "<i4").tobytes()) or 1

    def mean_gains(
        self, H: Any, *, spacing: float | None = None, frequencies: Any = None
    ) -> np.ndarray:
        """Each user's mean received power at P = 1. The arguments are those of `user_rates`."""
        return theory.mean_gains(self, H, spacing=spacing, frequencies=frequencies)


def open_loop_factor(antennas: int) -> np.ndarray:
    return np.eye(antennas, dtype=complex) / np.sqrt(antennas)


def open_loop_design(antennas: int, seed: int = 0) -> Design:
    """The design for unknown channels. It promises nothing, so its gain and rates are zero."""
    antennas = inputs.whole_number("the number of antennas", antennas, 1, MAX_ANTENNAS)
    return Design(
        scheme="open-loop",
        seed=inputs.whole_number("the seed", seed, 0, MAX_SEED),
        factor=open_loop_factor(antennas),
        covariance=np.eye(antennas) / antennas,
        rank=antennas,
        rho_min=0.0,
        power_db=0.0,
        capacity_bits=0.0,
        rate_bits=0.0,
    )
