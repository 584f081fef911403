# SPDX-License-Identifier: GPL-3.0-or-later
"""Which design the next one starts from.

`make_design` gives up a start that slips from capacity in one step. Many small slips would pass
that test, so they are added up here, against the last design that was made from nothing.
"""

import numpy as np

from ...design import Design
from ...design.codebook import SLIP_DB, gap_db

# A given matrix within this share of the last one's norm has drifted. Any other is a new problem.
DRIFT = 0.2


def has_only_drifted(old: np.ndarray, new: np.ndarray) -> bool:
    return old.shape == new.shape and bool(
        0 < np.linalg.norm(new - old) <= DRIFT * np.linalg.norm(old)
    )


class WarmStart:
    def __init__(self) -> None:
        self.design: Design | None = None
        """The next start, or None if it is time for a cold design."""
        self._cold_gap_db = 0.0

    def record(self, made: Design, start: Design | None) -> None:
        made_gap_db = gap_db(made.capacity_bits, made.rate_bits)
        if start is None:
            self._cold_gap_db = made_gap_db
        self.design = made if made_gap_db <= self._cold_gap_db + SLIP_DB else None
