# SPDX-License-Identifier: GPL-3.0-or-later
"""How late each transmit chain is, from a response.

A delay of d samples multiplies a channel by exp(-2 pi j f d). So between frequencies that are
`step` apart,

    c[m, n] = sum over f of h[m, n](f + step) conj(h[m, n](f))

has the phase -2 pi step (d[m] + d[n]): the user's own delay, and the antenna's. The user's cancels
in c[m]^T conj(c[m]). Summed over the users, that matrix has a leading eigenvector with the
antennas' phases.
"""

import numpy as np

from .response import Response

# In samples. More would not fit the standard prefix.
MAX_ADVANCE = 16
# The paths of a room spread the antennas' mean delays by a sample or two, which bands follow well.
LEAST_SKEW = 3
# Advances that are this near the estimate are kept, so that noise does not flip their rounding.
_KEPT_WITHIN = 1.0


def antenna_delays(response: Response) -> np.ndarray:
    """In samples, about their mean. They are zero if the frequencies are too far apart to tell."""
    steps = np.diff(response.frequencies)
    if not len(steps) or steps.min() * MAX_ADVANCE > 0.5:
        return np.zeros(response.antennas)
    step = steps.min()
    products = response.values[:, :, 1:] * response.values[:, :, :-1].conj()
    turns = products @ np.isclose(steps, step, rtol=0.01, atol=0)
    # Each user has one vote, however strong it is.
    sizes = np.linalg.norm(turns, axis=1, keepdims=True)
    votes = np.divide(turns, sizes, out=np.zeros_like(turns), where=sizes > 0)
    leading = np.linalg.eigh(votes.T @ votes.conj())[1][:, -1]
    delays = -np.angle(leading * leading.sum().conj()) / (2 * np.pi * step)
    return np.asarray(delays - delays.mean())


def undoing_skew(response: Response, before: tuple[int, ...] = ()) -> tuple[int, ...]:
    """A design's `advances`. It has none unless the antennas are skewed."""
    delays = np.clip(antenna_delays(response), -MAX_ADVANCE, MAX_ADVANCE)
    if before and np.abs(delays - before).max() <= _KEPT_WITHIN:
        return before
    return tuple(map(round, delays.tolist())) if np.ptp(delays) >= LEAST_SKEW else ()
