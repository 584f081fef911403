# SPDX-License-Identifier: GPL-3.0-or-later
"""What a dashboard sees of an experiment: every user at one point, whose scheme it may choose."""

import math
from typing import Any

import numpy as np

from ...control.policy.prediction import mean_snr_db
from ...control.wire.status_message import TOLERABLE_LOSS
from .audience import Designs
from .plan import Plan, Point
from .visits import Count


class View:
    """Its power is the lowest at which some scheme serves all, where schemes differ most."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.point = Point(plan.schemes[0], max(plan.powers_db), *plan.modes[0])
        self._latest: dict[tuple[Point, str], Count] = {}

    def note(self, count: Count) -> None:
        self._latest[count.point, count.user] = count

    def choose_power(self, rows: list[dict[str, Any]]) -> None:
        worst: dict[tuple[str, float], float] = {}
        for row in rows:
            if (row["modulation"], row["fec"]) == self._plan.modes[0]:
                key = row["scheme"], row["power_db"]
                worst[key] = max(worst.get(key, 0), row["fer"])
        enough = [power_db for (_, power_db), loss in worst.items() if loss <= TOLERABLE_LOSS]
        self.point = self.point._replace(power_db=min(enough, default=max(self._plan.powers_db)))

    def status(self, users: list[str], designs: Designs) -> dict[str, Any]:
        """With the keys of a designer's status. Each user's figures are of its last visit."""
        point, design = self.point, designs.of(self.point)
        losses, measured = [math.nan] * len(users), [math.nan] * len(users)
        for at, user in enumerate(users):
            if count := self._latest.get((point, user)):
                errors = count.errors
                losses[at] = errors.codeword_errors / errors.codewords
                if errors.snr:
                    measured[at] = 10 * math.log10(errors.snr / (errors.frames - count.missed))
        status = {"users": users, "loss": losses, "measured_snr_db": measured}
        if len(designs.channels) == len(users):
            power_db = point.power_db + self._plan.waveform.subcarrier_gain_db
            status["snr_db"] = mean_snr_db(design, designs.channels, power_db).tolist()
        figures = {name: getattr(design, name) for name in ("rank", "rate_bits", "capacity_bits")}
        values = np.linalg.eigvalsh(design.covariance).reshape(-1, design.antennas)
        figures["eigenvalues"] = values.mean(axis=0)[::-1].tolist()
        return {**status, **point._asdict(), **figures, "emulated": self._plan.is_emulated}
