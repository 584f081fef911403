# SPDX-License-Identifier: GPL-3.0-or-later
"""What a designer publishes, and a transmitter and its receivers share."""

import struct
import sys
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import inputs, theory
from ..errors import InputError
from ..schemes import CODEBOOK, MAX_ANTENNAS, MAX_RANK, MAX_SEED, SCHEMES
from ..theory.rates import STOCHASTIC
from ..waveforms import OFDM, SINGLE_CARRIER
from ..wideband.layout import Layout
from . import checks
from .covariance import RANK_THRESHOLD
from .problem import checked_limit


class AllowedMode(NamedTuple):
    """The fastest that a design's channels allow at its power. Only OFDM has a layout."""

    modulation: str
    fec: str
    layout: Layout | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """Weights w = F a, where the scheme is the law of a and the seed fixes its draws.

    `make_design`, `Design.from_weights` and `Design.from_covariance` make one. However it is made,
    it is checked as a design file is, so any design can be saved and loaded.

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
        name: that of the user's own function, if one chose the weights. It is only ever shown.
        mode: what `sbfcast design` found for `tx --mod auto`.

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
    name: str | None = None
    mode: AllowedMode | None = None

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        # Threads share designs, and the id is cached, so the arrays are private and read-only.
        for name in ("factor", "covariance"):
            keep(name, checks.finite_array(name, getattr(self, name)))
            getattr(self, name).flags.writeable = False
        inputs.one_of("scheme", self.scheme, SCHEMES)
        checks.check_weights(self.scheme, self.factor, self.covariance)
        keep("seed", inputs.whole_number("seed", self.seed, 0, MAX_SEED))
        # Callers may give the number of F's columns, which for a codebook can exceed N.
        keep("rank", min(inputs.whole_number("rank", self.rank, 1, MAX_RANK), self.antennas))
        keep("power_db", inputs.decibels(self.power_db))
        bound = () if self.upper_bound is None else ("upper_bound",)
        for name in ("rho_min", "capacity_bits", "rate_bits", *bound):
            keep(name, inputs.number(name, getattr(self, name), 0, sys.float_info.max))
        if self.antenna_limit is not None:
            keep("antenna_limit", checked_limit(self.antenna_limit, self.antennas))
        keep("advances", checks.checked_advances(self.advances, self.antennas))
        if self.advances and not self.banded:
            raise InputError("advances are for OFDM; give factor and covariance an axis of bands")
        if self.name is not None and not checks.is_name(self.name):
            raise InputError(f"name must be 1 to {checks.MAX_NAME_LENGTH} printable characters")

    @classmethod
    def from_weights(cls, weights: Any, *, seed: int = 0, power_db: float = 3.0) -> "Design":
        """The design that sends these weights, scaled to unit power. A user hears H @ weights.

        N weights are a beam, N x 2 are an Alamouti pair, and N x 2K are K pairs side by side, of
        which `seed` picks one for each two symbols. B x N x columns gives each of OFDM's bands its
        own, each scaled by itself. The design has met no channel, so its rates are zero:
        `user_rates` gives them, by default at `power_db`.
        """
        factor = checks.finite_array("the weights", weights)
        factor = factor[:, None] if factor.ndim == 1 else factor
        checks.check_shape("the weights", factor)
        columns = factor.shape[-1]
        if columns > 1 and columns % 2:
            raise InputError(
                f"the shape of the weights is {factor.shape}; give a row for each antenna, and "
                "one column for a beam or two for each Alamouti pair"
            )
        factor = _at_unit_size("the weights", factor)
        factor /= np.linalg.norm(factor, axis=(-2, -1), keepdims=True)
        scheme = {1: "beamforming", 2: "alamouti"}.get(columns, CODEBOOK)
        return unrated(scheme, factor, seed, power_db)

    @classmethod
    def from_covariance(
        cls,
        covariance: Any,
        scheme: str = "sbf-alamouti-orthogonal",
        *,
        rank: int | None = None,
        seed: int = 0,
        power_db: float = 3.0,
    ) -> "Design":
        """The design that draws its weights from W, N x N or B x N x N, scaled to unit trace.

        `scheme` is one of the stochastic laws. The `rank` strongest eigenvectors are used: by
        default, those with more than 1e-4 of the largest eigenvalue. The rest is as for
        `from_weights`.
        """
        inputs.one_of("the law for a covariance", scheme, STOCHASTIC)
        W = checks.finite_array("the covariance", covariance)
        checks.check_shape("the covariance", W)
        if W.shape[-2] != W.shape[-1]:
            raise InputError(f"the shape of the covariance is {W.shape}; give antennas x antennas")
        W = _at_unit_size("the covariance", W)
        W /= np.linalg.norm(W, "nuc", axis=(-2, -1), keepdims=True)
        checks.check_covariances(W.reshape(-1, *W.shape[-2:]))
        values, vectors = np.linalg.eigh(W)
        if rank is None:
            rank = int(np.max(np.sum(values > RANK_THRESHOLD * values[..., -1:], axis=-1)))
        rank = inputs.whole_number("the rank", rank, 1, W.shape[-1])
        factor = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1][..., :rank]
        factor /= np.linalg.norm(factor, axis=(-2, -1), keepdims=True)
        return unrated(scheme, factor, seed, power_db)

    @property
    def label(self) -> str:
        """What tables and plots call it."""
        return self.name or self.scheme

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


def _at_unit_size(name: str, matrices: np.ndarray) -> np.ndarray:
    """Each matrix over its largest entry, so that its norm neither overflows nor underflows."""
    sizes = np.abs(matrices).max(axis=(-2, -1), keepdims=True)
    if not sizes.all():
        band = f" in band {sizes.argmin()}" if matrices.ndim == 3 else ""
        raise InputError(f"{name} must not be all zero{band}")
    return matrices / sizes


def unrated(scheme: str, factor: np.ndarray, seed: int = 0, power_db: float = 0.0) -> Design:
    """A design that has met no channel. It promises nothing, so its gain and rates are zero."""
    return Design(
        scheme=scheme,
        seed=inputs.whole_number("the seed", seed, 0, MAX_SEED),
        factor=factor,
        covariance=factor @ factor.conj().swapaxes(-2, -1),
        rank=int(np.max(np.linalg.matrix_rank(factor))),
        rho_min=0.0,
        power_db=power_db,
        capacity_bits=0.0,
        rate_bits=0.0,
    )


def open_loop_factor(antennas: int) -> np.ndarray:
    return np.eye(antennas, dtype=complex) / np.sqrt(antennas)


def open_loop_design(antennas: int, seed: int = 0) -> Design:
    """The design for unknown channels."""
    antennas = inputs.whole_number("the number of antennas", antennas, 1, MAX_ANTENNAS)
    return unrated("open-loop", open_loop_factor(antennas), seed)
