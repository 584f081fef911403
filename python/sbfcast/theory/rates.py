# SPDX-License-Identifier: GPL-3.0-or-later
"""Each user's ergodic rate E log2(1 + P |h w|^2), for every scheme.

A codebook's rate is a mean over its pairs.

Every other stochastic scheme has P |h w|^2 = Q / V, with Q and V quadratic forms in one Gaussian
vector (V = 1 for the Gaussian schemes). Frullani's integral turns the rate into Laplace
transforms:

    E log(1 + Q / V) = integral over s > 0 of E[exp(-s V)] (1 - (1 + s q(s))^-m) ds / s

where m is the number of beams. The integrand is positive and has no difference of eigenvalues, so
it keeps its accuracy where the paper's closed forms cancel.
"""

import math

import numpy as np

from .. import inputs
from ..schemes import LAWS, MAX_ANTENNAS, OPEN_LOOP

# In log s the integrand is analytic within pi / 2 of the real axis, so the trapezoid rule's
# error is near exp(-pi^2 / STEP) = 2e-11. Each tail left out is of the order of TAIL.
STEP = 0.4
TAIL = 1e-11
USERS_AT_ONCE = 2048
# The schemes whose gap to capacity has a bound. A codebook's is small, but only measured.
STOCHASTIC = tuple(
    name
    for name, law in LAWS.items()
    if law.draw not in ("fixed", "codebook") and name != OPEN_LOOP
)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def gain_law(scheme: str, rank: int) -> tuple[int, float]:
    """(m, n): the gain over its mean is (n / m) Beta(m, n - m), which is constant if n <= m.

    The Bingham schemes have this law only when the eigenvalues are equal.
    """
    law = LAWS[scheme]
    if law.draw == "fixed":
        return 1, 1
    if law.draw == "orthogonal":
        return 2, rank
    return law.beams, math.inf if law.draw == "gaussian" else law.beams * rank


def fades_alike(scheme: str) -> bool:
    """Whether every user's gain over its mean has the same law."""
    return LAWS[scheme].draw not in ("bingham", "codebook")


def _nodes(largest_snr: float) -> np.ndarray:
    first = math.floor(math.log(TAIL / max(largest_snr, 1.0)) / STEP)
    return np.exp(STEP * np.arange(first, -math.log(TAIL) / STEP))


def _shares(factor: np.ndarray) -> np.ndarray:
    powers = squared(factor).sum(axis=0)
    return powers / powers.sum()


def codebook_rates(column_snrs: np.ndarray, beams: int = 2) -> np.ndarray:
    """The mean over k of log(1 + P |h B_k|^2), in nats, from P |h F|^2, which is M x (beams K)."""
    size = column_snrs.shape[1] // beams
    snrs = sum(column_snrs[:, beam::beams] for beam in range(beams))
    return np.log1p(size * snrs) @ np.full(size, 1 / size)


def _nats(scheme: str, factor: np.ndarray, column_snrs: np.ndarray) -> np.ndarray:
    """Rates from P |h F|^2, which is M x r."""
    if LAWS[scheme].draw == "codebook":
        return codebook_rates(column_snrs, LAWS[scheme].beams)
    snrs = column_snrs.sum(axis=1)
    beams, size = gain_law(scheme, factor.shape[1])
    if size <= beams:
        return np.log1p(snrs)
    s = _nodes(snrs.max())
    if LAWS[scheme].draw == "bingham":
        spread = np.outer(_shares(factor), s)
        log_laplace = -beams * np.log1p(spread).sum(axis=0)
        load = column_snrs @ (s / (1 + spread))
    else:
        log_laplace = -s if math.isinf(size) else -size * np.log1p(s / size)
        load = np.outer(snrs / beams, s / (1 + s / size))
    # 1 - (1 + load)^-m, without the subtraction.
    part = load / (1 + load)
    if beams == 2:
        part *= 2 - part
    return STEP * (part @ np.exp(log_laplace))


def scheme_rates(
    scheme: str, factor: np.ndarray, channels: np.ndarray, power_db: float
) -> np.ndarray:
    """`user_rates` for arguments that are already checked."""
    return rates_from_gains(scheme, factor, squared(channels @ factor), power_db)


def rates_from_gains(
    scheme: str, factor: np.ndarray, column_gains: np.ndarray, power_db: float
) -> np.ndarray:
    """The same from |h F|^2, which is M x r."""
    column_snrs = 10 ** (power_db / 10) * column_gains
    blocks = range(0, len(column_snrs), USERS_AT_ONCE)
    nats = [_nats(scheme, factor, column_snrs[at : at + USERS_AT_ONCE]) for at in blocks]
    return np.concatenate(nats) / math.log(2)


def worst_rate(scheme: str, factor: np.ndarray, channels: np.ndarray, power_db: float) -> float:
    if fades_alike(scheme):
        # The worst user is then the one with the least mean gain.
        channels = channels[[squared(channels @ factor).sum(axis=1).argmin()]]
    return float(scheme_rates(scheme, factor, channels, power_db).min())


def column_powers(scheme: str, factor: np.ndarray) -> np.ndarray:
    """The diagonal of E[a a^H], where w = F a. The rest of that matrix is zero."""
    if LAWS[scheme].draw != "bingham":
        return np.ones(factor.shape[1])
    beams, _ = gain_law(scheme, factor.shape[1])
    s = _nodes(1.0)
    damping = 1 / (1 + np.outer(_shares(factor), s))
    return STEP * beams * (damping @ (s * damping.prod(axis=0) ** beams))


def capacity(gain: float, power_db: float) -> float:
    """log2(1 + gain P). With gain = rho_min this is the multicast capacity."""
    return math.log1p(gain * 10 ** (power_db / 10)) / math.log(2)


def open_loop_bound(channels: np.ndarray, power_db: float) -> float:
    """The paper's open-loop rate: that of an ideal code with covariance I / N."""
    return capacity(squared(channels).mean(axis=1).min(), power_db)


def _log_loss(size: float) -> float:
    """-E log x for x the mean of `size` unit exponentials, which is log n - digamma(n)."""
    if math.isinf(size):
        return 0.0
    return math.log(size) + np.euler_gamma - math.fsum(1 / k for k in range(1, int(size)))


def gap_bound(scheme: str, rank: int | None = None) -> float:
    """The most that an SBF scheme falls below capacity, in bit/s/Hz, at any power and any M.

    `rank` is that of W*. Without it, the bound holds for every rank.
    """
    inputs.one_of("the scheme for a gap bound", scheme, STOCHASTIC)
    if rank is None:
        beams, size = gain_law(scheme, 1)[0], math.inf
    else:
        beams, size = gain_law(scheme, inputs.whole_number("the rank", rank, 1, MAX_ANTENNAS))
    return max(_log_loss(beams) - _log_loss(size), 0.0) / math.log(2)
