# SPDX-License-Identifier: GPL-3.0-or-later
"""A designer's state as plain values, for its status port and its command."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .messages import Report
from .planner import Group, Planner
from .prediction import effective_snr_db, mean_snr_db
from .settings import Settings


def describe(
    planner: Planner, group: Group | None, reports: Sequence[Report], settings: Settings
) -> dict[str, Any]:
    """Lists follow `users`. What is not known is NaN in a list, and None otherwise."""
    users = list(group.users) if group else []
    unknown = [math.nan] * len(users)
    design, mode = planner.design, planner.mode
    status = {
        "users": users,
        "left_out": [user for user in users if user in planner.left_out],
        "snr_db": unknown,
        "measured_snr_db": [_or_nan(report.snr_db) for report in reports] or unknown,
        "packets": [_or_nan(report.packets) for report in reports] or unknown,
        "progress": [_or_nan(each.progress and each.progress.share) for each in reports] or unknown,
        "worst_snr_db": None,
        "design_id": design.id if design else None,
        "scheme": design.scheme if design else None,
        "rank": design.rank if design else None,
        "eigenvalues": np.linalg.eigvalsh(design.covariance)[::-1].tolist() if design else [],
        "rate_bits": None,
        "capacity_bits": design.capacity_bits if design else None,
        "modulation": mode.modulation if mode else None,
        "fec": mode.fec if mode else None,
    }
    if design and group and design.antennas == group.channels.shape[1]:
        power_db = group.power_db(settings)
        snr_db = mean_snr_db(design, group.channels, power_db)
        status["snr_db"] = snr_db.tolist()
        served = np.array([user not in planner.left_out for user in users])
        if served.any():
            status["worst_snr_db"] = float(snr_db[served].min())
            effective_db = effective_snr_db(design, group.channels[served], power_db)
            status["rate_bits"] = float(np.log2(1 + 10 ** (effective_db.min() / 10)))
    return status


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else float(value)


def name_some(users: Sequence[str], most: int = 8) -> str:
    """Names for a log line, which stays short however many there are."""
    more = f" and {len(users) - most} more" if len(users) > most else ""
    return ", ".join(users[:most]) + more
