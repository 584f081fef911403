# SPDX-License-Identifier: GPL-3.0-or-later
"""Which designs are worth making, and which of them to send.

Still users get one design, which is solved for afresh only when that may pay. Moving users get
several each round. Open loop is one of them, so the choice is never expected to do worse.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...design import Design, make_design
from ...design.banded import flat_gain
from ...design.codebook import SLIP_DB, gap_db
from ...schemes import MAX_SEED, OPEN_LOOP
from ...theory.rates import squared
from ..settings import Settings
from ..state.group import Group
from .loss_model import SnrDistribution
from .modes import DEFAULT_MODE
from .motion.candidates import BLENDS, PAIR, Candidates, open_loop
from .prediction import effective_snr_db
from .rate_control import Choice

logger = logging.getLogger(__name__)

# A move of the worst user's SNR by this much, up or down, calls for a new solution at once.
TRIGGER_DB = 0.1
# Smaller moves may still hide a better design, which is sought this often.
REFRESH_SECONDS = 1.0
# So is one for a user that is left out, once its power has risen by this ratio.
_RECOVERY = 2.0
# A new design for the same users replaces the old one only if it gains this much.
GAIN_DB = 0.05
# A given matrix within this share of the last one's norm has drifted. Any other is a new problem.
DRIFT = 0.2
# In a crowd, the last solution is still the start after this share of the users has come or gone.
_TURNOVER = 0.02
# Only a new design shows the loop's delay, so open loop takes a new seed after so many rounds.
_ROUNDS_A_SEED = 2
# All the blends are ranked once in so many rounds.
_ROUNDS_A_SURVEY = 15
# Between designs that lose nothing, each dB of the worst user's SNR at this outage is worth this
# share of the goodput.
_OUTAGE, _WORTH_OF_DB = 1e-3, 0.002


def _powers(channels: np.ndarray) -> np.ndarray:
    return np.asarray(squared(channels).sum(axis=tuple(range(1, channels.ndim))))


def _make(group: Group, served: np.ndarray, settings: Settings, start: Design | None) -> Design:
    return make_design(
        group.of(served),
        settings.scheme,
        group.power_db(settings),
        settings.seed,
        settings.refine,
        antenna_limit=settings.antenna_limit,
        codebook_size=settings.codebook_size,
        start=start,
        bands=settings.bands,
    )


@lru_cache(maxsize=2)
def effective_db(design: Design, group: Group, settings: Settings) -> np.ndarray:
    """One round asks several times about the design in force, and once about its rival."""
    (backoff_db,) = group.transmitter.backoffs_db(design, [DEFAULT_MODE])
    return effective_snr_db(design, group.of(), group.power_db(settings) + backoff_db)


class StillDesigns:
    """Each solution starts from the last, if only the channels have moved since."""

    def __init__(self) -> None:
        self.design: Design | None = None
        self._solved_for: tuple[Group, list[str], Settings] | None = None
        self._solved_at = self._worst_db = self._cold_gap_db = 0.0
        self._start: Design | None = None

    def is_due(self, group: Group, served: np.ndarray, settings: Settings, now: float) -> bool:
        if self._is_new_problem(group, served, settings):
            return True
        assert self._solved_for
        old = self._solved_for[0].channels
        if np.array_equal(group.channels, old):
            return False
        # A user that was left out need not wait, once it has come from behind its wall.
        if (_powers(group.channels[~served]) > _RECOVERY * _powers(old[~served])).any():
            return True
        moved_db = abs(effective_db(self.design, group, settings)[served].min() - self._worst_db)
        return bool(moved_db >= TRIGGER_DB or now - self._solved_at >= REFRESH_SECONDS)

    def hasten(self) -> None:
        """The next new reports bring a solution."""
        self._solved_at = -np.inf

    def solve(self, group: Group, served: np.ndarray, settings: Settings, now: float) -> None:
        is_new = self._is_new_problem(group, served, settings)
        start = (
            self._start if not is_new or self._is_nearly_the_same(group, served, settings) else None
        )
        made = _make(group, served, settings, start)
        # `make_design` gives up a start that slips from capacity in one step. Many small slips
        # would pass that test, so they are measured against the last design made from nothing.
        made_gap_db = gap_db(made.capacity_bits, made.rate_bits)
        self._cold_gap_db = self._cold_gap_db if start else made_gap_db
        self._start = made if made_gap_db <= self._cold_gap_db + SLIP_DB else None

        made_db = effective_db(made, group, settings)[served].min()
        held_db = -np.inf if is_new else effective_db(self.design, group, settings)[served].min()
        is_better = made_db >= held_db + GAIN_DB
        self.design, self._worst_db = (made, made_db) if is_better else (self.design, held_db)
        self._solved_for, self._solved_at = (group, group.names(served), settings), now

    def _is_new_problem(self, group: Group, served: np.ndarray, settings: Settings) -> bool:
        if self._solved_for is None:
            return True
        old, *terms = self._solved_for
        if terms != [group.names(served), settings] or old.users != group.users:
            return True
        if group.given or old.given:
            return group is not old
        return group.channels.shape != old.channels.shape

    def _is_nearly_the_same(self, group: Group, served: np.ndarray, settings: Settings) -> bool:
        if not (self._solved_for and self._solved_for[2] == settings):
            return False
        old, new = self._solved_for[0].channels, group.channels
        if not group.given:
            changed = set(self._solved_for[1]).symmetric_difference(group.names(served))
            return old.shape[1:] == new.shape[1:] and len(changed) <= _TURNOVER * served.sum()
        change = np.linalg.norm(new - old) if old.shape == new.shape else 0
        return bool(0 < change <= DRIFT * np.linalg.norm(old))


class MovingDesigns:
    """Lasts from when a user sets off until all have stopped."""

    def __init__(self) -> None:
        self._candidates = Candidates()
        self._last: Design | None = None
        self._has_warned = False
        self._rounds = 0
        self._favourite, self._blends = PAIR, {0: PAIR}

    def candidates(self, group: Group, served: np.ndarray, settings: Settings) -> list[Design]:
        isotropic = open_loop(group.antennas, settings.wideband, settings.seed)
        if settings.scheme == OPEN_LOOP:
            return [isotropic]
        if settings.scheme != "auto":
            return self._of_the_chosen_scheme(group, served, settings)
        # Fixed weights are always searched for, which the paper's are not.
        blends = [*BLENDS, PAIR] if settings.refine else [*BLENDS]
        if self._favourite in blends and self._rounds % _ROUNDS_A_SURVEY:
            # The best blend changes slowly, so the last one meets only a neighbour on either side.
            at = blends.index(self._favourite) - self._rounds % 2
            blends = blends[min(max(at, 0), len(blends) - 2) :][:2]
        _, *steered = self._candidates.designs(
            group.forecast.of_users(served),
            isotropic,
            settings.bands,
            settings.antenna_limit,
            blends,
        )
        self._blends = {each.id: blend for each, blend in zip(steered, blends, strict=False)}
        seed = (settings.seed + self._rounds // _ROUNDS_A_SEED) % (MAX_SEED + 1)
        self._rounds += 1
        return [open_loop(group.antennas, settings.wideband, seed), *steered]

    def note_choice(self, design: Design) -> None:
        """After open loop, the blend that is most like it is tried."""
        self._favourite = self._blends.get(design.id, BLENDS[0])

    def _of_the_chosen_scheme(
        self, group: Group, served: np.ndarray, settings: Settings
    ) -> list[Design]:
        # A moving user's last report may be all zero, which no solver takes.
        heard = served & group.channels.reshape(len(served), -1).any(axis=1)
        if not heard.any():
            return []
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "users are moving, and %s trusts their forecasts, so it may do worse than open "
                "loop; the scheme auto falls back by itself",
                settings.scheme,
            )
        fits = self._last and self._last.antennas == group.antennas
        self._last = _make(group, heard, settings, self._last if fits else None)
        return [self._last]


def best_of(
    designs: Sequence[Design], snrs: SnrDistribution, choices: Sequence[Choice]
) -> tuple[Design, Choice]:
    """The design of the highest expected goodput, with its mode."""
    goodputs = np.array([choice.goodput for choice in choices])
    outage_db = snrs.outage_db(_OUTAGE).min(axis=1) + [choice.offset_db for choice in choices]
    best = int((goodputs / (goodputs.max() + 1e-9) + _WORTH_OF_DB * outage_db).argmax())
    if designs[best].capacity_bits:
        return designs[best], choices[best]
    # A candidate has no rates yet. The capacity is taken as the best one's, under an ideal code.
    rates = np.log2(1 + 10 ** (snrs.effective_db.min(axis=1) / 10)).tolist()
    figures = {"capacity_bits": max(rates), "rho_min": flat_gain(max(rates), 0.0)}
    return replace(designs[best], rate_bits=rates[best], **figures), choices[best]
