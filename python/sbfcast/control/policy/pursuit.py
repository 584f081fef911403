# SPDX-License-Identifier: GPL-3.0-or-later
"""The design, the mode and the pace of sounding while users move.

Each round ranks the candidates by the goodput that they are expected to bring. Open loop is always
one of them, so the choice is never expected to do worse. It is the worst user's goodput in the long
run that counts, so a user weighs the more, the more it has lately been expected to lose.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...design import Design
from ...design.banded import flat_gain
from ...schemes import MAX_SEED, OPEN_LOOP
from ...wideband import OFDM
from ..settings import Settings
from ..state.group import Group
from .goodput import HALF_BELOW_DB, WIDTH_DB
from .margins import MOST_MARGIN_DB, Offsets
from .motion.candidates import Candidates, open_loop
from .motion.forecast import Forecast
from .motion.outlook import Outlook, outlook, share_above
from .motion.pacing import Pacing
from .rate_control import MODES, Mode, mode_named, receiver_loss_db

# Without a carousel nothing mends a loss, so it counts as this many packets. About 1% are lost.
LOSS_COST = 8.0
# The rounds over which a user's arrivals are averaged, the shortfall that multiplies its weight
# by e, and the share of the weight that all have equally.
_MEMORY, _SHORTFALL, _EQUAL_SHARE = 32, 0.02, 0.1
# Between designs that lose nothing, each dB that the worst user keeps in all but one codeword of
# a thousand is worth this share of the goodput. SNR to spare is good only against such fades.
_WORTH_OF_DB, _OUTAGE = 0.002, 1e-3
# What a design from perfect knowledge gives its worst user, over the weakest mean in open loop.
_LEAD_DB = 2.0
# Only a new design shows the loop's delay, so open loop takes a new seed after so many rounds.
_ROUNDS_A_SEED = 8
_ROUNDS_A_PACE = 4
# One report's loss is mostly the luck of the fades, and must not change the mode by itself.
_OFFSET_STEP_DB = 0.3
# The code's waterfall, as a variance of the SNR over its mean squared.
_WATERFALL = (WIDTH_DB * np.log(10) / 10) ** 2


def arrivals(view: Outlook, modes: Sequence[Mode], offsets_db: np.ndarray | float) -> np.ndarray:
    """The share of packets that each user is expected to receive, as designs x modes x users."""
    steady_db, costs = np.array([(mode.steady_db, mode.fading_cost) for mode in modes]).T[..., None]
    mean_db, loss_db, spread = (each[:, None] for each in view)
    spare_db = mean_db + offsets_db - costs * loss_db - steady_db + HALF_BELOW_DB
    return share_above(spare_db, spread + _WATERFALL)


def _lasting_worst(shares: np.ndarray, weights: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """The share that limits the group in the long run. The last axis of `shares` is the users.

    Moving users take turns in the fades, so their weighted mean counts. A still user's lot stays.
    """
    worst_still = shares[..., ~moving].min(axis=-1, initial=1.0)
    if not moving.any():
        return np.asarray(worst_still)
    of_movers = np.average(shares[..., moving], axis=-1, weights=weights[moving])
    return np.asarray(np.minimum(worst_still, of_movers))


def _best_modes(shares: np.ndarray, modes: Sequence[Mode], loss_cost: float) -> np.ndarray:
    """From designs x modes. Where nothing is expected to arrive, the first is best: the slowest."""
    bits = np.array([mode.bits for mode in modes])
    return np.asarray((bits * shares**loss_cost).round(6).argmax(axis=1))


class Pursuit:
    """Lasts from when a user sets off until all have stopped."""

    def __init__(self, waveform: str) -> None:
        self.pacing = Pacing(waveform)
        self._candidates = Candidates()
        self._offsets = Offsets(MOST_MARGIN_DB, _OFFSET_STEP_DB)
        self._arrived: dict[str, float] = {}
        self._heard_mode = mode_named("qpsk", "ctc-1/3")
        self._rounds = 0

    def candidates(self, forecast: Forecast, settings: Settings) -> list[Design]:
        """Those of `auto`."""
        seed = (settings.seed + self._rounds // _ROUNDS_A_SEED) % (MAX_SEED + 1)
        isotropic = open_loop(forecast.means.antennas, settings.waveform == OFDM, settings.seed)
        _, *steered = self._candidates.designs(
            forecast, isotropic, settings.bands, settings.antenna_limit
        )
        # Fixed weights are always searched for, which the paper's are not.
        steered = [each for each in steered if settings.refine or each.scheme != "alamouti"]
        return [replace(isotropic, seed=seed), *steered]

    def choose(
        self,
        designs: list[Design],
        group: Group,
        served: np.ndarray,
        settings: Settings,
        is_endless: bool,
    ) -> tuple[Design, Mode | None]:
        assert group.motion
        forecast = group.motion.forecast.of_users(served)
        users = [user for user, kept in zip(group.users, served, strict=True) if kept]
        modes = self._modes(group, settings)
        loss_cost = LOSS_COST if settings.rate_control and not is_endless else 1.0
        view = outlook(designs, forecast)
        offsets_db = np.array([self._changes_db(each, modes, group) for each in designs])[..., None]
        own_db = self._margins_db(users, group.losses(), settings, is_endless)
        shares = arrivals(view, modes, offsets_db - own_db)

        weights = self._weights(users)
        places = _best_modes(_lasting_worst(shares, weights, forecast.moving), modes, loss_cost)
        each = np.arange(len(designs))
        shares = shares[each, places]
        goodputs = [modes[place].bits for place in places] * (shares @ weights)
        low_db = view.low_db(_OUTAGE).min(axis=1) + offsets_db[each, places, 0]
        best = int((goodputs / (goodputs.max() + 1e-9) + _WORTH_OF_DB * low_db).argmax())

        self._note(users, shares[best])
        if self._rounds % _ROUNDS_A_PACE == 0:
            self._pace(group, forecast, modes, loss_cost, settings)
        self._rounds += 1
        design = designs[best]
        if settings.scheme in ("auto", OPEN_LOOP):
            design = _with_rates(design, view, best)
        return design, modes[places[best]] if settings.rate_control else None

    def _modes(self, group: Group, settings: Settings) -> Sequence[Mode]:
        """Without rate control there is one: the transmitter's own, as the receivers hear it."""
        if settings.rate_control:
            return MODES
        heard = Counter((each.modulation, each.fec) for each in group.new if each.fec)
        if heard:
            modulation, fec = heard.most_common(1)[0][0]
            self._heard_mode = mode_named(modulation or "qpsk", fec)
        return [self._heard_mode]

    @staticmethod
    def _changes_db(design: Design, modes: Sequence[Mode], group: Group) -> np.ndarray:
        """What the transmitter's level and the real receiver take from the SNR, for each mode."""
        levels_db = group.levels_db(design)
        return np.array([levels_db[mode.modulation] for mode in modes]) - receiver_loss_db(design)

    def _margins_db(
        self, users: list[str], losses: Mapping[str, float], settings: Settings, is_endless: bool
    ) -> np.ndarray | float:
        if not settings.rate_control:
            return 0.0
        # The default margin is for fading between soundings, which the forecast now allows for.
        asked_db = 0.0 if is_endless else max(settings.margin_db - Settings.margin_db, 0.0)
        return asked_db + self._offsets.update(users, losses)

    def _weights(self, users: list[str]) -> np.ndarray:
        arrived = np.array([self._arrived.get(user, 1.0) for user in users])
        weights = np.exp((arrived.min() - arrived) / _SHORTFALL)
        return np.asarray((1 - _EQUAL_SHARE) * weights / weights.sum() + _EQUAL_SHARE / len(users))

    def _note(self, users: list[str], shares: np.ndarray) -> None:
        arrived = np.array([self._arrived.get(user, 1.0) for user in users])
        arrived += (shares - arrived) / min(self._rounds + 2, _MEMORY)
        self._arrived = dict(zip(users, arrived.tolist(), strict=True))
        self._offsets.expect(users, 1 - shares)

    def _pace(
        self,
        group: Group,
        forecast: Forecast,
        modes: Sequence[Mode],
        loss_cost: float,
        settings: Settings,
    ) -> None:
        """Sounding is worth what perfect knowledge would gain over none."""
        assert group.motion
        isotropic = open_loop(group.antennas, banded=False)
        blind = outlook([isotropic], forecast.unpredicted())
        # Even open loop gains, if rate control may follow the fades.
        lead_db = 0.0 if settings.scheme == OPEN_LOOP else _LEAD_DB
        known = Outlook(blind.mean_db + lead_db, blind.fading_loss_db, blind.spread * 0)
        view = Outlook(*map(np.concatenate, zip(blind, known, strict=True)))
        shares = arrivals(view, modes, 0.0).min(axis=2)
        places = _best_modes(shares, modes, loss_cost)
        without, perfect = [modes[at].bits * shares[i, at] for i, at in enumerate(places)]
        worth = min(perfect / (without + 1e-9) - 1, 1.0)
        if settings.scheme == OPEN_LOOP and not settings.rate_control:
            worth = 0.0
        forecast, *spectra, gap, delay = group.motion
        staleness = forecast.staleness[forecast.moving]
        self.pacing.review(spectra[0], spectra[1], staleness, gap, delay, worth, _ROUNDS_A_PACE)


def _with_rates(design: Design, view: Outlook, place: int) -> Design:
    """The capacity is that of the best candidate, under an ideal code."""
    rates = np.log2(1 + 10 ** (view.effective_db.min(axis=1) / 10))
    most = float(rates.max())
    return replace(
        design, rate_bits=float(rates[place]), capacity_bits=most, rho_min=flat_gain(most, 0.0)
    )
