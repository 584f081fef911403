# SPDX-License-Identifier: GPL-3.0-or-later
"""What the dashboard shows, worked out from a designer's statuses. No Qt, threads or clocks."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..control.policy.prediction import effective_snr
from ..control.status import MAPS
from ..control.wire.status_message import TOLERABLE_LOSS
from ..plots import OWN
from ..schemes import SCHEMES

# Packet rates are averaged over this long, or over three reports if those take longer.
WINDOW_SECONDS = 3.0
HISTORY_SECONDS = 60.0
# A user that reports no losses is compared with the best user. Reports are not simultaneous, so
# users that lose nothing still differ by a frame or two in a window.
KEEPING_UP = 0.75


class RatePoint(NamedTuple):
    time: float
    scheme: str
    rate_bits: float
    capacity_bits: float
    goodput_bits: float = 0.0


class Air(NamedTuple):
    """What a receiver met in one frame; the fields are those of its report."""

    bursts: int = 0
    tones: int = 0
    gain_steps: int = 0
    cause: str | None = None


def over_the_band_db(map_db: np.ndarray) -> np.ndarray:
    """For each user, the constant SNR that has the mean rate of its frequencies."""
    return 10 * np.log10(effective_snr(10 ** (map_db / 10)))


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Reading:
    """The group at one moment. Arrays follow `users`, with NaN for what is not known."""

    users: tuple[str, ...] = ()
    measured_snr_db: np.ndarray = field(default_factory=_nothing)
    predicted_snr_db: np.ndarray = field(default_factory=_nothing)
    packet_rate: np.ndarray = field(default_factory=_nothing)
    loss: np.ndarray = field(default_factory=_nothing)
    progress: np.ndarray = field(default_factory=_nothing)
    """The share of an erasure-coded file that each has."""
    air: Air = field(default_factory=Air)
    """Over the window, at the receivers in this flowgraph: the sums of bursts and steps, the most
    tones in a frame, and the commonest cause of a loss."""
    left_out: tuple[str, ...] = ()
    scheme: str | None = None
    mode: str | None = None
    rank: int = 0
    eigenvalues: np.ndarray = field(default_factory=_nothing)
    history: tuple[RatePoint, ...] = ()
    wrong_waveform: int = 0
    """How many reports the designer has dropped for that."""
    goodput: np.ndarray = field(default_factory=_nothing)
    """The bits a second in good packets."""
    frequencies: np.ndarray = field(default_factory=_nothing)
    """In sample rates. The two maps are users x frequencies."""
    snr_map_db: np.ndarray = field(default_factory=_nothing)
    open_loop_map_db: np.ndarray = field(default_factory=_nothing)
    moving: tuple[str, ...] = ()
    staleness: np.ndarray = field(default_factory=_nothing)
    """The share of each user's channel power that the designer cannot predict."""
    loop_delay: float | None = None
    """In symbols."""
    phase_drift: float | None = None
    """In degrees a second."""
    is_tallied: bool = False
    """Whether an experiment measured the losses. `packet_rate` is then the share that arrived."""
    is_emulated: bool = False
    """Whether the users are stand-ins, which the real receivers play in turn."""
    activity: str = ""
    warnings: tuple[str, ...] = ()
    is_attached: bool = True

    @property
    def noun(self) -> str:
        return "emulated user" if self.is_emulated else "user"

    @property
    def snr_db(self) -> np.ndarray:
        """As measured, or else as predicted."""
        return np.where(np.isnan(self.measured_snr_db), self.predicted_snr_db, self.measured_snr_db)

    @property
    def weakest(self) -> int | None:
        return None if np.isnan(self.snr_db).all() else int(np.nanargmin(self.snr_db))

    @property
    def best_rate(self) -> float:
        return float(np.nan_to_num(self.packet_rate).max(initial=0))

    @property
    def behind(self) -> np.ndarray:
        """Who is losing packets."""
        slow = self.packet_rate < KEEPING_UP * self.best_rate
        return np.where(np.isnan(self.loss), slow, self.loss > TOLERABLE_LOSS)

    @property
    def has_progress(self) -> bool:
        return bool(np.isfinite(self.progress).any())

    @property
    def has_goodput(self) -> bool:
        return not (np.isnan(self.goodput) & (self.packet_rate > 0)).any()

    @property
    def has_maps(self) -> bool:
        return len(self.frequencies) > 1

    def worst_of(self, map_db: np.ndarray) -> float:
        """The least SNR over the band, among the users served."""
        served = [user not in self.left_out for user in self.users]
        return float(over_the_band_db(map_db)[served if any(served) else slice(None)].min())

    def verdict(self) -> tuple[str, bool | None]:
        """A headline, and whether it is good news; None if it is neither."""
        count, behind = len(self.users), int(self.behind.sum())
        users, one = f"{count} {self.noun}s", f"The one {self.noun}"
        if not self.is_attached:
            return "Not attached to a designer", False
        if not count and self.wrong_waveform:
            return "The reports are of another waveform than the designer's", False
        if not count:
            return "Waiting for channel reports", None
        # Losses are mended, so only the file counts, unless it has stopped coming.
        if self.has_progress:
            done = int((self.progress == 1).sum())
            if done == count:
                return (f"{one} has" if count == 1 else f"All {users} have") + " the file", True
            stuck = ((self.progress != 1) & (self.packet_rate == 0)).any()
            return (
                f"{done} of {users} {'has' if done == 1 else 'have'} the file",
                False if stuck else None,
            )
        unknown = int(np.isnan(self.packet_rate).sum())
        if unknown and not behind:
            return f"Waiting for packet counts from {unknown} of {users}", None
        if not unknown and not self.best_rate:
            return f"No {self.noun} receives packets", False
        if behind:
            return f"{behind} of {users} {'is' if behind == 1 else 'are'} losing packets", False
        return (f"{one} is receiving" if count == 1 else f"All {users} keep up"), True


def _reported_loss(good: np.ndarray, shares: np.ndarray) -> float:
    """Over several reports, from each one's new good packets and the share that it lost.

    A report stands for good / (1 - share) packets, and the loss is the shares' mean by those. One
    that lost everything does not say of how many, so it stands for as many as the others.
    """
    if np.isnan(shares).all():
        return math.nan
    # The report after a total loss gives no share, since that loss is already told.
    shares = np.nan_to_num(shares)
    is_total = shares >= 1
    sent = good[~is_total] / (1 - shares[~is_total])
    usual = sent[sent > 0].mean() if sent.any() else 1.0
    lost = sent @ shares[~is_total] + usual * is_total.sum()
    return float(lost / (lost + good.sum())) if lost else 0.0


def _slope(times: np.ndarray, totals: np.ndarray) -> float:
    """By least squares, which one late report hardly moves."""
    times = times - times.mean()
    return float(times @ (totals - totals[0]) / (times @ times)) if times.any() else math.nan


def _for_each_user(status: Mapping[str, Any], key: str) -> np.ndarray:
    """NaN if the status lacks this key, as an experiment's or an older designer's may."""
    users = len(status["users"])
    return np.array(status.get(key, [math.nan] * users), float).reshape(users)


class _UserMeter:
    """One user's recent totals of good and lost packets and of bytes, and its SNR.

    A receiver elsewhere gives no total of lost packets, but the share lost since its last report.
    """

    def __init__(self) -> None:
        self._reports: deque[tuple[float, ...]] = deque()

    def add(
        self,
        now: float,
        packets: float,
        snr_db: float,
        payload_bytes: float,
        lost_share: float = math.nan,
        lost: float = math.nan,
        air_time: float | None = None,
    ) -> None:
        if math.isnan(packets + snr_db):
            return
        if self._reports:
            # A status repeats a user's last report until the next one comes.
            if self._reports[-1][1:3] == (packets, snr_db):
                return
            if packets < self._reports[-1][1]:
                self._reports.clear()
        air_time = now if air_time is None else air_time
        self._reports.append((now, packets, snr_db, lost, lost_share, payload_bytes, air_time))
        while len(self._reports) > 3 and self._reports[0][0] < now - WINDOW_SECONDS:
            self._reports.popleft()

    def is_live(self, now: float) -> bool:
        if not self._reports:
            return False
        first, last = self._reports[0][0], self._reports[-1][0]
        return now - last <= max(WINDOW_SECONDS, last - first)

    def read(self, now: float) -> tuple[float, float, float, float]:
        """Packets a second, bits a second, the SNR and the share lost.

        One who hears no frames has no SNR.
        """
        if not self.is_live(now):
            rate = 0.0 if self._reports else math.nan
            return rate, rate, math.nan, math.nan
        times, packets, snr_db, lost, shares, payload_bytes, air_times = np.array(self._reports).T
        if len(times) < 3 or times[0] == times[-1]:
            return math.nan, math.nan, snr_db[-1], math.nan
        good, bad = packets[-1] - packets[0], lost[-1] - lost[0]
        # A loss is counted only when a later packet arrives.
        loss = bad / (good + bad) if good else math.nan
        if math.isnan(bad):
            loss = _reported_loss(np.diff(packets), shares[1:])
        return _slope(times, packets), 8 * _slope(air_times, payload_bytes), snr_db[-1], loss


class Monitor:
    def __init__(self) -> None:
        self._status: Mapping[str, Any] = {}
        self._meters: dict[str, _UserMeter] = {}
        self._local: defaultdict[str, _UserMeter] = defaultdict(_UserMeter)
        self._tallies = np.empty((2, 0))
        self._history: deque[RatePoint] = deque()
        self._air: deque[tuple[float, Air]] = deque()

    def add_air(self, air: Air, now: float) -> None:
        if any(air):
            self._air.append((now, air))
        while self._air and self._air[0][0] < now - WINDOW_SECONDS:
            self._air.popleft()

    def _recent_air(self, now: float) -> Air:
        recent = [air for when, air in self._air if when >= now - WINDOW_SECONDS]
        causes = Counter(air.cause for air in recent if air.cause)
        return Air(
            sum(air.bursts for air in recent),
            max((air.tones for air in recent), default=0),
            sum(air.gain_steps for air in recent),
            max(causes, key=causes.__getitem__, default=None),
        )

    def add_frame(
        self,
        user: str,
        packets: int,
        lost: int,
        snr_db: float,
        now: float,
        payload_bytes: float = math.nan,
        air_time: float | None = None,
    ) -> None:
        """Take a receiver's own totals, which count for more than its reports while they come.

        In a simulation, goodput is reckoned by `air_time`.
        """
        self._local[user].add(now, packets, snr_db, payload_bytes, lost=lost, air_time=air_time)

    def add(self, status: Mapping[str, Any], now: float) -> None:
        """Take a designer's status, or an experiment's. All else raises and changes nothing."""
        users = [str(user) for user in status["users"]]
        keys = "packets", "measured_snr_db", "payload_bytes", "loss"
        columns = np.array([_for_each_user(status, key) for key in keys])
        reports = dict(zip(users, columns.T.tolist(), strict=True))
        if len(reports) < len(users):
            raise ValueError("two users have one name")
        frequencies = np.array(status.get("frequencies", ()), float)
        shape = len(users), len(frequencies)
        scheme, rate, capacity = map(status.get, ("scheme", "rate_bits", "capacity_bits"))
        drift = status.get("phase_drift")
        faults = [f"{each['user']} {each['fault']}" for each in status.get("faults", ())]
        fields = {
            "users": tuple(reports),
            "predicted_snr_db": _for_each_user(status, "snr_db"),
            "progress": _for_each_user(status, "progress"),
            "left_out": tuple(status.get("left_out", ())),
            "scheme": scheme and str(scheme),
            "mode": " ".join(filter(None, map(status.get, ("modulation", "fec")))) or None,
            "rank": int(status.get("rank") or 0),
            "eigenvalues": np.array(status.get("eigenvalues", ()), float).reshape(-1),
            "wrong_waveform": int(dict(status.get("counts", {})).get("wrong_waveform", 0)),
            "frequencies": frequencies,
            "moving": tuple(map(str, status.get("moving", ()))),
            "staleness": _for_each_user(status, "staleness"),
            "loop_delay": float(status.get("loop_delay") or 0) or None,
            "phase_drift": None if drift is None else float(drift),
            "is_tallied": "packets" not in status,
            "is_emulated": bool(status.get("emulated")),
            "activity": str(status.get("activity") or ""),
            "warnings": (*map(str, status.get("warnings", ())), *faults),
            **{name: np.array(status.get(name, ()), float).reshape(shape) for name in MAPS},
        }
        if scheme and "rate_bits" in status:
            # A design outlives its users, and has no rate once they are gone.
            bits = (0.0, 0.0) if rate is None else (float(rate), float(capacity or 0))
            name, goodput = scheme if scheme in SCHEMES else OWN, status.get("goodput_bits") or 0
            self._history.append(RatePoint(now, name, *bits, float(goodput)))
        while self._history and self._history[0].time < now - HISTORY_SECONDS:
            self._history.popleft()
        self._status, self._tallies = fields, columns[[1, 3]]
        self._meters = {user: self._meters.get(user) or _UserMeter() for user in users}
        for user, report in reports.items():
            self._meters[user].add(now, *report)

    def read(self, now: float) -> Reading:
        meters = [
            local if (local := self._local.get(user)) and local.is_live(now) else reported
            for user, reported in self._meters.items()
        ]
        rates, goodput, snr_db, loss = np.reshape([meter.read(now) for meter in meters], (-1, 4)).T
        if self._status.get("is_tallied"):
            snr_db, loss = self._tallies
            rates = 1 - loss
        return Reading(
            measured_snr_db=snr_db,
            packet_rate=rates,
            loss=loss,
            goodput=goodput,
            air=self._recent_air(now),
            history=tuple(point._replace(time=point.time - now) for point in self._history),
            **self._status,
        )
