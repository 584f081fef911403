# SPDX-License-Identifier: GPL-3.0-or-later
"""When to redesign, and whether the result is worth sending. No threads, sockets or clocks."""

import logging
from functools import lru_cache

import numpy as np

from ...design import Design, make_design
from ...schemes import OPEN_LOOP
from ...wideband import OFDM
from ..settings import Settings
from ..state.group import Group
from .admission import admit, admit_moving
from .goodput import GoodputControl
from .margins import SteadyMargins
from .motion.candidates import open_loop
from .prediction import effective_snr_db, mean_snr_db
from .pursuit import Pursuit
from .rate_control import Mode, choose_mode, receiver_loss_db
from .warm_start import WarmStart, has_only_drifted

logger = logging.getLogger(__name__)

# A move of the worst user's SNR by this much, up or down, calls for a new solution at once.
TRIGGER_DB = 0.1
# Smaller moves may still hide a better design, which is sought this often.
REFRESH_SECONDS = 1.0
# A new design for the same users replaces the old one only if it gains this much.
GAIN_DB = 0.05
# After so many rounds in which no report went stale by this share, half the soundings will do.
# Twice the wait then makes it four times as stale, which is still far from counting as motion.
CALM_ROUNDS, CALM_DRIFT = 32, 0.001


@lru_cache(maxsize=2)
def _effective_db(design: Design, group: Group, settings: Settings) -> np.ndarray:
    """One review asks several times about the design in force, and once about its rival."""
    power_db = group.power_db(settings) + group.levels_db(design)["qpsk"]
    return effective_snr_db(design, group.of(), power_db)


class Planner:
    """Holds the design in force, and revises it as the group changes."""

    def __init__(self) -> None:
        self.design: Design | None = None
        self.mode: Mode | None = None
        self.left_out: frozenset[str] = frozenset()
        self.solves = 0
        self.is_endless = False
        """Whether a carousel mends every loss."""
        self._pursuit: Pursuit | None = None
        self._calm_rounds = 0
        self._warned_of = ""
        self._margins = SteadyMargins()
        self._goodput = GoodputControl()
        self._warm = WarmStart()
        self._solved_for: tuple[Group, Settings] | None = None
        self._solved_at = 0.0
        self._worst_db = 0.0

    @property
    def is_pursuing(self) -> bool:
        """Whether users move."""
        return self._pursuit is not None

    @property
    def is_calm(self) -> bool:
        """Whether all users have long been still."""
        return self._calm_rounds >= CALM_ROUNDS

    @property
    def sounding_interval(self) -> int | None:
        """The most symbols between two soundings, if the transmitter's own are too many."""
        return self._pursuit.pacing.interval if self._pursuit else None

    def review(self, group: Group, settings: Settings, now: float) -> None:
        # Once calm, a user must drift four times as far to end it. NaN is never calm.
        limit = CALM_DRIFT * (4 if self.is_calm else 1)
        is_calm = group.drift is not None and not group.motion and (group.drift < limit).all()
        self._calm_rounds = self._calm_rounds + 1 if is_calm else 0
        if group.motion:
            self._pursue(group, settings)
            return
        self._pursuit, self._warned_of = None, ""
        forced = self._is_new_problem(group, settings)
        if forced or self._has_drifted(group, settings, now):
            self._solve(group, settings, forced)
            self._solved_for, self._solved_at = (group, settings), now
        if not settings.rate_control:
            self.mode = None
        elif self._fits(group) and self._served(group).any():
            self.mode = self._choose_mode(group, settings)

    def _pursue(self, group: Group, settings: Settings) -> None:
        assert group.motion
        forecast = group.motion.forecast
        is_new = self._pursuit is None
        self._pursuit = self._pursuit or Pursuit(settings.waveform)
        served = admit_moving(forecast, settings.min_snr_db, ~self._served(group))
        self.left_out = frozenset(np.array(group.users)[~served].tolist())
        # A moving user's last report may be all zero, which no solver takes.
        heard = served & group.channels.reshape(len(served), -1).any(axis=1)
        if not heard.any():
            return
        if settings.scheme == "auto":
            designs = self._pursuit.candidates(forecast.of_users(served), settings)
        else:
            designs = [self._chosen_scheme(group, heard, settings, is_new)]
        self.design, self.mode = self._pursuit.choose(
            designs, group, served, settings, self.is_endless
        )
        self.solves += 1
        # When all have stopped, the problem is a new one.
        self._solved_for = None

    def _chosen_scheme(
        self, group: Group, served: np.ndarray, settings: Settings, is_new: bool
    ) -> Design:
        if settings.scheme == OPEN_LOOP:
            return open_loop(group.antennas, settings.waveform == OFDM, settings.seed)
        if settings.scheme != self._warned_of:
            self._warned_of = settings.scheme
            logger.warning(
                "users are moving, and %s trusts their forecasts, so it may do worse than open "
                "loop; the scheme auto falls back by itself",
                settings.scheme,
            )
        held = self.design if self._fits(group) and not is_new else None
        return self._make(group, served, settings, held)

    def _make(
        self, group: Group, served: np.ndarray, settings: Settings, start: Design | None
    ) -> Design:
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

    def _fits(self, group: Group) -> bool:
        return bool(self.design and self.design.antennas == group.antennas)

    def _choose_mode(self, group: Group, settings: Settings) -> Mode:
        assert self.design
        served = self._served(group)
        H, power_db = group.of(served), group.received_db(settings)
        mean_db = mean_snr_db(self.design, H, power_db)
        loss_db = mean_db - effective_snr_db(self.design, H, power_db)
        # Back off by one standard deviation of the error in the amplitude |h w|.
        amplitude = 10 ** (mean_db / 20) - np.sqrt(group.variances[served] / 2)
        safe_db = 20 * np.log10(np.maximum(amplitude, 1e-10))
        safe_db -= receiver_loss_db(self.design)
        users = [user for user in group.users if user not in self.left_out]
        levels_db, mode = group.levels_db(self.design), self.mode
        if self.is_endless:
            return self._goodput.choose(users, safe_db, loss_db, group.losses(), mode, levels_db)
        # Losses under an earlier design or mode are already answered.
        losses = group.losses((self.design.id, mode.modulation, mode.fec)) if mode else {}
        safe_db -= self._margins.update(users, losses)
        return choose_mode(safe_db, loss_db, settings.margin_db, mode, levels_db)

    def _served(self, group: Group) -> np.ndarray:
        return np.array([user not in self.left_out for user in group.users])

    def _worst(self, design: Design, group: Group, settings: Settings) -> float:
        return float(_effective_db(design, group, settings)[self._served(group)].min())

    def _is_new_problem(self, group: Group, settings: Settings) -> bool:
        if self._solved_for is None or not self._served(group).any():
            return True
        old, old_settings = self._solved_for
        if group.given or old.given:
            return group is not old or settings != old_settings
        same_shape = group.channels.shape == old.channels.shape
        return not (same_shape and group.users == old.users and settings == old_settings)

    def _has_drifted(self, group: Group, settings: Settings, now: float) -> bool:
        assert self._solved_for and self.design
        if np.array_equal(group.channels, self._solved_for[0].channels):
            return False
        if now - self._solved_at >= REFRESH_SECONDS:
            return True
        return abs(self._worst(self.design, group, settings) - self._worst_db) >= TRIGGER_DB

    def _start(self, group: Group, settings: Settings, forced: bool) -> Design | None:
        """The last design, if only the channels have moved since."""
        if forced and self._solved_for and group.given:
            old, old_settings = self._solved_for
            forced = settings != old_settings or not has_only_drifted(old.channels, group.channels)
        return None if forced else self._warm.design

    def _admit(self, group: Group, settings: Settings) -> np.ndarray:
        everyone, was_out = np.ones(len(group.users), bool), ~self._served(group)
        if group.given:
            return everyone
        # W* does at least as well as the design in force, which is far quicker to try.
        if self.design and self._fits(group) and not was_out.any():
            worst_db = self._worst(self.design, group, settings)
            if worst_db >= settings.min_snr_db:
                return everyone
        limit, bands = settings.antenna_limit, settings.bands
        level_db = group.levels_db(self.design)["qpsk"] if self.design else 0.0
        return admit(group.of(), settings.min_snr_db - level_db, was_out, limit, bands)

    def _solve(self, group: Group, settings: Settings, forced: bool) -> None:
        served = self._admit(group, settings)
        left_out = frozenset(
            user for user, kept in zip(group.users, served, strict=True) if not kept
        )
        if not served.any():
            self.left_out = left_out
            return
        forced |= left_out != self.left_out
        start = self._start(group, settings, forced)
        candidate = self._make(group, served, settings, start)
        self._warm.record(candidate, start)
        self.solves += 1
        self.left_out = left_out
        worst_db = self._worst(candidate, group, settings)
        held_db = (
            -np.inf if forced or not self.design else self._worst(self.design, group, settings)
        )
        if worst_db >= held_db + GAIN_DB:
            self.design, self._worst_db = candidate, worst_db
        else:
            self._worst_db = held_db
