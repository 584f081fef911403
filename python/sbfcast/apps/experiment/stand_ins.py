# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-ins: a few real receivers play an emulated crowd, one user at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...control.policy.prediction import as_response
from ...design import Design
from ...design.model import unrated
from ...schemes import OPEN_LOOP
from ...wideband import MAX_BANDS, Response, band_of
from ...wideband.response import even_grid
from .audience import Cast, Designs, Reports, measured, numbered
from .plan import Plan, Point

# A receiver plays a stand-in in bands so narrow that this share of its power lies along one
# direction in each.
_FLAT_ENOUGH = 0.97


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
