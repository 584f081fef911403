# SPDX-License-Identifier: GPL-3.0-or-later
"""Lowering the rank of a covariance without changing any user's gain.

For Hermitian D, F (I - D) F^H gives user h the same gain as F F^H if (h F) D (h F)^H = 0. D has r^2
real parameters, so such a D exists while r^2 exceeds the number of users. Scaled to a largest
eigenvalue of 1, it removes one column.
"""

import numpy as np

from ..theory.rates import squared


def _neutral_direction(seen: np.ndarray) -> np.ndarray:
    """A Hermitian D with g D g^H = 0 for each row g of `seen`."""
    size = seen.shape[1]
    outer = seen[:, :, None] * seen.conj()[:, None, :]
    # Any real matrix R stands for the Hermitian (R + R^T) / 2 + j (R - R^T) / 2.
    equations = (outer.real - outer.imag).reshape(len(seen), -1)
    equations /= np.maximum(np.abs(equations).max(axis=1, keepdims=True), 1e-300)
    real = np.linalg.svd(equations)[2][-1].reshape(size, size)
    return real + real.T + 1j * (real - real.T)


def reduce_rank(factor: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
    """A factor of at most `rank` columns with the same gain for each row, and no more power.

    There must be fewer than (rank + 1)^2 rows.
    """
    while factor.shape[1] > rank:
        rest, block = factor[:, : -rank - 1], factor[:, -rank - 1 :]
        values, vectors = np.linalg.eigh(_neutral_direction(rows @ block))
        block = block @ vectors
        # D and -D both keep the gains. One of them does not raise the power.
        if values @ squared(block).sum(axis=0) < 0:
            values, block = -values[::-1], block[:, ::-1]
        factor = np.hstack([rest, block[:, :-1] * np.sqrt(1 - values[:-1] / values[-1])])
    return factor
