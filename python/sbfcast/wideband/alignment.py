# SPDX-License-Identifier: GPL-3.0-or-later
"""Taking out what a sounding cannot know: its common phase, and the phase slope of its timing.

Neither changes any |h w|^2, but soundings can be compared or averaged only without them. With
c_s = sum over antennas of conj(reference) estimate at frequency s, the least-squares slope a
maximises |C(a)|, where C(a) = sum over s of c_s exp(-j a s), and the phase is that of C there.
"""

import numpy as np

# The coarse search for the slope is this much finer than the main lobe's half width, which puts
# it where Newton's method converges. Two steps then leave under 1e-6 of that width.
_OVERSAMPLING = 8
_NEWTON_STEPS = 2


def aligned(estimate: np.ndarray, references: np.ndarray) -> np.ndarray:
    """The estimate, turned to lie closest to each of K references.

    `estimate` is N x S, on evenly spaced frequencies, and `references` and the result K x N x S.
    There may be K estimates too. A flat channel has S = 1, and so no slope.
    """
    products = (references.conj() * estimate).sum(axis=1)
    count = products.shape[1]
    places = np.arange(count) - (count - 1) / 2
    ramps = np.exp(-1j * np.outer(_slopes(products, places), places)) if count > 1 else 1.0
    phases = np.angle((products * ramps).sum(axis=1, keepdims=True))
    return np.asarray((ramps * np.exp(-1j * phases))[:, None, :] * estimate)


def _slopes(products: np.ndarray, places: np.ndarray) -> np.ndarray:
    """In radians from one frequency to the next."""
    size = _OVERSAMPLING * len(places)
    cell = 2 * np.pi / size
    slopes = cell * np.abs(np.fft.fft(products, size)).argmax(axis=1)
    for _ in range(_NEWTON_STEPS):
        terms = products * np.exp(-1j * np.outer(slopes, places))
        value, first, second = terms.sum(axis=1), terms @ (-1j * places), terms @ -(places**2)
        # Half the first and the second derivative of |C|^2.
        rise = (value.conj() * first).real
        bend = (value.conj() * second).real + np.abs(first) ** 2
        step = np.divide(-rise, bend, out=np.zeros_like(rise), where=bend < 0)
        slopes += np.minimum(np.maximum(step, -cell), cell)
    return np.asarray(slopes)
