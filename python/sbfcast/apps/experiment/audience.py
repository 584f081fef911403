# SPDX-License-Identifier: GPL-3.0-or-later
"""Whom an experiment measures, and what must be sent for that: real users, or stand-ins."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...ber.sweep import UNREFINED
from ...control.policy.prediction import Channels, as_response
from ...control.wire.messages import Report
from ...design import Design
from ...design.kernels import single_threaded
from ...design.make import candidates_for
from ...design.model import unrated
from ...schemes import OPEN_LOOP
from ...wideband import MAX_BANDS, OCCUPIED, Response, band_of
from ...wideband.alignment import aligned
from ...wideband.response import even_grid
from .plan import Plan, Point

# A channel that is off by this share of its power costs the worst user about 0.1 dB.
_STALE = 1e-3
# A receiver plays a stand-in in bands so narrow that this share of its power lies along one
# direction in each.
_FLAT_ENOUGH = 0.97

Reports = dict[str, Report]


class Cast(NamedTuple):
    """The design is sent at `gain` times the full level. `roles` is each receiver's user."""

    design: Design
    gain: float
    roles: dict[str, str]


def measured(reports: Sequence[Report]) -> Channels:
    """H at the full level. A wideband report is over a subcarrier's noise, and H the band's."""
    H, frequencies = np.array([each.channel for each in reports]), reports[0].frequencies
    return H if frequencies is None else Response(H * OCCUPIED**0.5, frequencies)


def numbered(count: int, prefix: str = "") -> list[str]:
    """Names that sort as their numbers do."""
    return [f"{prefix}{number:0{len(str(count - 1))}}" for number in range(count)]


class Designs:
    """Each point's design for these channels, as `ber` makes it."""

    def __init__(self, plan: Plan, channels: Channels) -> None:
        self.channels, self._plan = channels, plan
        self._made: dict[tuple[str, float], Design] = {}

    @cached_property
    def _candidates(self) -> Any:
        plan = self._plan
        return candidates_for(self.channels, bands=plan.settings.bands, **plan.design_options)

    def of(self, point: Point) -> Design:
        name, power_db = key = point.scheme, point.power_db
        if key not in self._made:
            scheme = self._plan.own.get(name) or UNREFINED.get(name, name)
            refine = self._plan.settings.refine and name not in UNREFINED
            with single_threaded():
                self._made[key] = self._candidates.design(scheme, power_db, refine)
        return self._made[key]


class RealUsers:
    """Each receiver is a user, and one visit serves them all. `turns` are the groups to visit."""

    def __init__(self, plan: Plan, users: list[str], reports: Reports) -> None:
        self.users, self.turns, self._plan = users, [users], plan
        self.designs = Designs(plan, self._channels(reports))

    def follow(self, reports: Reports) -> None:
        """Design anew if the channels have moved."""
        channels = self._channels(reports)
        old, new = as_response(self.designs.channels).values, as_response(channels).values
        if old.shape == new.shape:
            change = np.linalg.norm(aligned(new, old) - old, axis=(1, 2))
            if np.all(change**2 <= _STALE * np.linalg.norm(old, axis=(1, 2)) ** 2):
                return
        self.designs = Designs(self._plan, channels)

    def cast(self, point: Point, users: list[str], present: list[str], _: Reports) -> Cast | None:
        roles = {user: user for user in users if user in present}
        return Cast(self.designs.of(point), 10 ** (point.power_db / 20), roles) if roles else None

    def _channels(self, reports: Reports) -> Channels:
        """One that has left keeps its place in the design. One that never heard has none."""
        return measured([reports[user] for user in self.users if user in reports])


class _Bands(NamedTuple):
    """One user's channel in each band: a unitary matrix whose first row is its direction, its
    norm, and the share of its power that lies along that direction."""

    bases: np.ndarray
    norms: np.ndarray
    flatness: float

    @classmethod
    def of(cls, user: Response, bands: int) -> "_Bands":
        bases, norms, shares = [], [], []
        for band, centre in enumerate(even_grid(bands)):
            inside = band_of(user.frequencies, bands) == band
            inside[np.abs(user.frequencies - centre).argmin()] = True
            _, values, basis = np.linalg.svd(user.values[0].T[inside] / np.sqrt(inside.sum()))
            bases.append(basis)
            norms.append(max(float(np.linalg.norm(values)), 1e-30))
            shares.append((values[0] / norms[-1]) ** 2)
        return cls(np.array(bases), np.array(norms), float(np.mean(shares)))


def stand_in(design: Design, user: Response, receiver: Response, P: float) -> tuple[Design, float]:
    """The design and the gain a under which a receiver hears what this user would at the power P.

    If the receiver's channel is h and the user's is t, a unitary U turns the one's direction into
    the other's, so that a h U = sqrt(P) t. Sending a U F then gives it sqrt(P) t F. Under OFDM
    each band has its own U and a, and how t varies within a band is left out.
    """
    bands = design.bands
    while (own := _Bands.of(receiver, bands)).flatness < _FLAT_ENOUGH and 2 * bands <= MAX_BANDS:
        bands *= 2
    played = _Bands.of(user.advanced(design.advances), bands)
    gains = np.sqrt(P) * played.norms / own.norms
    turned = own.bases.conj().swapaxes(1, 2) @ played.bases
    factors = turned @ np.repeat(design.factors, bands // design.bands, axis=0)
    factors *= (gains / gains.max())[:, None, None]
    # Open loop is this law with F = I / sqrt(N), and may have no other F.
    law = "sbf-alamouti-orthogonal" if design.scheme == OPEN_LOOP else design.scheme
    sent = unrated(law, factors if design.banded else factors[0])
    return replace(sent, name=design.name), float(gains.max())


class StandIns:
    """The designs are for an emulated crowd, and each visit is for one of it."""

    def __init__(self, plan: Plan, antennas: int) -> None:
        self.designs = Designs(plan, plan.crowd(antennas))
        self.users = numbered(len(self.designs.channels), "stand-in-")
        self.turns = [[user] for user in self.users]

    def follow(self, reports: Reports) -> None:
        """The crowd stands still."""

    def cast(
        self, point: Point, users: list[str], present: list[str], reports: Reports
    ) -> Cast | None:
        """Receivers take turns, and if one lacks the power the next steps in."""
        receivers = [name for name in present if name in reports]
        number, casts = self.users.index(users[0]), []
        user = as_response(self.designs.channels).of_users([number])
        for offset in range(len(receivers)):
            name = receivers[(number + offset) % len(receivers)]
            own, P = as_response(measured([reports[name]])), 10 ** (point.power_db / 10)
            casts.append(Cast(*stand_in(self.designs.of(point), user, own, P), {name: users[0]}))
            if casts[-1].gain <= 1:
                break
        return min(casts, key=lambda each: each.gain, default=None)


Audience = RealUsers | StandIns
