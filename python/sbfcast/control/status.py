# SPDX-License-Identifier: GPL-3.0-or-later
"""A designer's state as plain values, for its status port and its command."""

import math
from typing import Any

import numpy as np

from ..design import Design, open_loop_design
from ..theory import capacity
from .policy.loss_model import snr_distribution
from .policy.modes import DEFAULT_MODE
from .policy.planner import Planner
from .policy.prediction import effective_snr_db, mean_snr_db, snr_map_db
from .settings import Settings
from .state.group import Group

# Each is users x frequencies.
MAPS = ("snr_map_db", "open_loop_map_db")


def describe(planner: Planner, group: Group | None, settings: Settings) -> dict[str, Any]:
    """Lists follow `users`. What is not known is NaN in a list, and None otherwise."""
    users, reports = (list(group.users), group.reports) if group else ([], ())
    unknown = [math.nan] * len(users)
    design, mode = planner.design, planner.mode
    control = planner.rate_control
    layout = control.layout if mode else None
    status = {
        "users": users,
        "left_out": [user for user in users if user in planner.left_out],
        "snr_db": unknown,
        "measured_snr_db": [_or_nan(report.snr_db) for report in reports] or unknown,
        "packets": [_or_nan(report.packets) for report in reports] or unknown,
        "loss": [_or_nan(report.loss) for report in reports] or unknown,
        "progress": [_or_nan(each.progress.share if each.progress else None) for each in reports]
        or unknown,
        "worst_snr_db": None,
        "design_id": design.id if design else None,
        "scheme": design.label if design else None,
        "law": design.scheme if design else None,
        "rank": design.rank if design else None,
        "eigenvalues": _eigenvalues(design) if design else [],
        "rate_bits": None,
        "capacity_bits": design.capacity_bits if design else None,
        "modulation": mode.modulation if mode else None,
        "fec": mode.fec if mode else None,
        "layout": layout._asdict() if layout else None,
        "held_back_by": control.held_back_by if mode else [],
        "margin_db": [control.margins_db.get(user, math.nan) for user in users],
        "payload_bytes": [_or_nan(report.payload_bytes) for report in reports] or unknown,
        "waveform": settings.waveform,
        "bands": design.bands if design else None,
        "effective_snr_db": unknown,
        "frequencies": [],
        **{name: [] for name in MAPS},
        "moving": [],
        "staleness": unknown if group is None or group.drift is None else group.drift.tolist(),
        "loop_delay": group.delay if group else None,
        "sounding_interval": None if settings.fixed_sounding else planner.pacing.interval,
    }
    if group and group.motion:
        forecast = group.motion.forecast
        status["moving"] = np.array(users)[forecast.moving].tolist()
        status["staleness"] = forecast.staleness.tolist()
    if design and group and design.antennas == group.antennas:
        (backoff_db,) = group.transmitter.backoffs_db(design, [mode or DEFAULT_MODE])
        power_db = group.received_db(settings) + backoff_db
        if backoff_db:
            # The design is for the full amplitude, and its rate is given at the level on the air.
            status["capacity_bits"] = capacity(design.rho_min, design.power_db + backoff_db)
        snr_db, effective_db = _expected_db(design, group, power_db)
        status["snr_db"], status["effective_snr_db"] = snr_db.tolist(), effective_db.tolist()
        if group.frequencies is not None:
            status["frequencies"] = group.frequencies.tolist()
            for name, each in zip(MAPS, (design, open_loop_design(group.antennas)), strict=True):
                status[name] = _map_db(each, group, power_db).round(1).tolist()
        served = np.array([user not in planner.left_out for user in users])
        if served.any():
            status["worst_snr_db"] = float(snr_db[served].min())
            if group.received_db(settings) != group.power_db(settings):
                # The rate stands beside the capacity, so it takes the design's own P.
                effective_db = effective_snr_db(design, group.of(), group.power_db(settings))
            status["rate_bits"] = float(np.log2(1 + 10 ** (effective_db[served].min() / 10)))
    return status


def _expected_db(design: Design, group: Group, power_db: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the effective SNR. For a user that moves, they are means over its error."""
    if group.motion:
        snrs = snr_distribution([design], group.motion.forecast)
        return snrs.mean_db[0] + power_db, snrs.effective_db[0] + power_db
    H = group.of()
    return mean_snr_db(design, H, power_db), effective_snr_db(design, H, power_db)


def _map_db(design: Design, group: Group, power_db: float) -> np.ndarray:
    if not group.motion:
        return snr_map_db(design, group.of(), power_db)
    forecast = group.motion.forecast
    known = 10 ** (snr_map_db(design, forecast.means, 0.0) / 10)
    return np.asarray(10 * np.log10(known + forecast.errors[:, None]) + power_db)


def _eigenvalues(design: Design) -> list[float]:
    """Those of W*, largest first, each averaged over the bands."""
    values = np.linalg.eigvalsh(design.covariance).reshape(-1, design.antennas)
    return list(values.mean(axis=0)[::-1].tolist())


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else float(value)
