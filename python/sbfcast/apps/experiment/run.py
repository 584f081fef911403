# SPDX-License-Identifier: GPL-3.0-or-later
"""An experiment from start to end: wait for the users, sound, fix the level, visit every point."""

import logging
import math
import secrets
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import cycle, product
from pathlib import Path
from typing import Any

from ... import inputs
from ...ber.progress import progress_bar
from ...ber.report import Curves
from ...blocks.waveforms import TRANSMITTERS
from ...control.hub import Hub
from ...control.settings import Settings
from ...control.state.users import SHARED_NAME
from ...control.wire.counters import name_some
from ...control.wire.endpoints import DESIGN_ENDPOINT, REPORT_ENDPOINT
from ...control.wire.messages import Announcement, encode_announcement, new_session
from ...control.wire.pattern_report import Errors, PatternReport, PatternRequest
from ...design import Design, open_loop_design
from ...errors import InputError
from ..running import terminate_as_interrupt
from ..tx.settings import TxSettings
from . import curves
from .audience import Cast, RealUsers, Reports
from .folder import CHANNEL_LOG, Folder
from .plan import ExperimentSettings, Plan, Point
from .simulation import SimulatedLab
from .stand_ins import StandIns
from .view import View
from .visits import ABSENT_SECONDS, Visit, Visits

log = logging.getLogger(__name__)

# The first designs rest on an average of this many soundings.
_SOUNDINGS = 8
# A receiver that hears nothing for this many sounding intervals is out of reach. That is 4 s for
# the single carrier, and longer than any buffer between a transmitter and a receiver.
_DEAF_INTERVALS = 20
# A radio that cannot take part is named after this many soundings.
_PATIENCE = 30
_SAVE_SECONDS = 1.0
# The lap of a visit that is only for show, and is not counted.
_FOR_SHOW = -1

Audience = RealUsers | StandIns


@dataclass(frozen=True)
class ExperimentResult:
    manifest: dict[str, Any]
    curves: dict[curves.Mode, Curves]  # the worst user's, as `ber` gives them
    lacking: list[str]  # the users that have not been measured at every point


class _Silence(Exception):
    """Nothing shows that the transmitter is still on the air."""


class Experiment:
    """One thread calls `run`. `on_round` is called several times a second meanwhile."""

    def __init__(self, plan: Plan, folder: Folder, endpoints: tuple[str, str]) -> None:
        self._plan, self._folder, self._manifest = plan, folder, folder.manifest
        settings, waveform = plan.settings, plan.waveform
        self.on_round: Callable[[], None] = lambda: None
        self._inbox: deque[PatternReport] = deque()
        table = Settings(waveform=waveform.name, interval=0, max_users=inputs.MAX_USERS)
        self.hub = Hub(table, *endpoints, settings.keys, folder.path / CHANNEL_LOG)
        self.hub.on_pattern = self._inbox.append
        self._rounds = self.hub.start()
        interval = waveform.sounding_interval * waveform.samples_per_symbol
        self._visits = Visits(_DEAF_INTERVALS * interval)
        self._view = View(plan)
        self._reports: Reports = {}
        self._soundings: Counter[str] = Counter()
        self._devices: dict[str, str] = {}
        self._told: set[str] = set()
        self._session, self._sequence = new_session(), 0
        # Each visit has its own seed, and so its own design id, which no earlier run has had.
        self._first_seed = secrets.randbits(31)
        self._sounded_after, self._save_at, self._on_air_at = 0, 0.0, 0.0
        self._audience: Audience | None = None
        self._is_measuring = False

    def run(self, progress: bool) -> None:
        """Returns when all is counted, or the rest has been out of reach for the time-out."""
        audience = self._gather()
        self._fix_level(audience)
        self._manifest["users"] = audience.users
        self._folder.save_users(audience.designs.channels)
        self.save()
        folder, waiting_since, self._is_measuring = self._folder, None, True
        bar = progress_bar(progress, folder.total, "count", len(folder.counted))
        with bar, suppress(_Silence):
            while not folder.is_complete:
                if self._visit_all(audience, bar):
                    self._wait(lambda: not self._visits.open)
                    waiting_since = None
                    continue
                timeout = self._plan.settings.timeout
                if waiting_since is None:
                    waiting_since = time.monotonic()
                    log.info("no receiver can be sent the rest; waiting %g s for one", timeout)
                if time.monotonic() - waiting_since >= timeout:
                    break
                self._take_round()
        self._is_measuring = False
        folder.save_users(audience.designs.channels)

    def exhibit(self) -> None:
        """Visit the point that a dashboard shows, a frame at a time, until interrupted."""
        assert self._audience
        log.info("the results are saved; a dashboard now chooses the scheme, until Ctrl-C")
        for users in cycle(self._audience.turns):
            self._audience.follow(self._reports)
            if not self._visit(self._audience, self._view.point, users, _FOR_SHOW):
                self._take_round()

    def save(self) -> None:
        transmitter, began = self._visits.transmitter, time.monotonic()
        rows = self._folder.save(
            devices=self._devices,
            interruptions=self._visits.interruptions,
            clipped=transmitter and transmitter.clipped,
            warnings=sorted(self._told),
        )
        self._view.choose_power(rows)
        # A large table is written less often, so that it takes a tenth of the time at most.
        self._save_at = began + max(_SAVE_SECONDS, 10 * (time.monotonic() - began))

    def _show(self) -> None:
        audience, folder, point = self._audience, self._folder, self._view.point
        status: dict[str, Any] = {"users": self._visits.present(), "activity": "waiting for radios"}
        if audience:
            status = self._view.status(audience.users, audience.designs)
            done = len(folder.counted) / max(folder.total, 1)
            status["activity"] = f"{done:.0%} measured; shown at {point.power_db:g} dB"
        offered = self._plan.schemes if self._plan.settings.allow_scheme_change else ()
        self.hub.show(status | {"warnings": sorted(self._told)}, offered, point.scheme)

    def _gather(self) -> Audience:
        plan, visits = self._plan, self._visits
        known = [] if plan.is_emulated else self._manifest["users"]
        count = len(known) or plan.settings.users or (1 if plan.room is None else len(plan.room))
        whom = name_some(known) if known else f"{count} receiver(s)"
        log.info("designs go out on %s, and reports come in on %s", *self.hub.endpoints)
        log.info("waiting for a transmitter with --pattern and --design-endpoint, and %s", whom)

        def users() -> list[str]:
            return [name for name in visits.present() if name in known or not known]

        def are_there() -> bool:
            return len(users()) >= count and any(name in self._reports for name in users())

        while not (self._sequence and are_there()):
            self._wait(are_there)
            antennas = len(next(iter(self._reports.values())).channel)
            if self._manifest.setdefault("antennas", antennas) != antennas:
                raise InputError(
                    f"{self._folder.path} is for {self._manifest['antennas']} antennas"
                )
            self._sound()
        for name in set(users()) - set(self._reports):
            self._warn(f"{name} hears no sounding, so the designs take no account of it")
        log.info("measuring with %s", name_some(users()))
        # This transmitter sends nothing. It tells a frame's size, and the level at which it clips.
        self._model = TRANSMITTERS[plan.waveform.name](antennas, amplitude=1e9, pattern="endless")
        is_emulated = plan.is_emulated
        self._audience = (
            StandIns(plan, antennas) if is_emulated else RealUsers(plan, users(), self._reports)
        )
        return self._audience

    def _sound(self) -> None:
        """Wait until the soundings are those of the present level and phases."""
        visits = self._visits
        self._sounded_after = visits.interruptions
        design = open_loop_design(self._manifest["antennas"])
        self._send(None, 0, Cast(design, 1.0, {name: name for name in visits.present()}))
        self._soundings.clear()
        while visits.open or not visits.is_air_free:
            self._take_round()
            if max(self._soundings.values(), default=0) > _PATIENCE and not visits.is_air_free:
                self._warn(
                    "the transmitter sounds but takes no part; it must be of this release or "
                    "later, and be started with --pattern endless and --design-endpoint"
                )
        self._soundings.clear()
        self._wait(lambda: max(self._soundings.values(), default=0) >= _SOUNDINGS)

    def _fix_level(self, audience: Audience) -> None:
        """One full level serves all schemes: the highest at which none of the points clips."""
        plan, manifest, present = self._plan, self._manifest, self._visits.present()
        highest = [point for point in plan.points if point.power_db == max(plan.powers_db)]
        ceiling, gain = math.inf, 0.0
        for point, users in product(highest if plan.is_emulated else plan.points, audience.turns):
            if cast := audience.cast(point, users, present, self._reports):
                ceiling = min(ceiling, self._modelled(point, cast.design)["level"] / cast.gain)
                gain = max(gain, cast.gain)
        level = self._level()
        if plan.is_emulated:
            lack_db = 20 * math.log10(max(gain, (level or TxSettings.amplitude) / ceiling, 1))
            if lack_db:
                lack_db = math.ceil(10 * lack_db) / 10
                raise InputError(
                    f"P = {max(plan.powers_db):g} dB is out of reach: the link needs {lack_db:g} "
                    "dB more; raise the transmitter's gain by that, move a receiver closer, or end "
                    f"--power-db at {max(plan.powers_db) - lack_db:g}"
                )
        elif not self._folder.counted:
            manifest["ceiling"] = ceiling
            if level is None or level > ceiling:
                self._sound()
                audience.follow(self._reports)
            if level and level > ceiling:
                lower_db = 20 * math.log10(level / ceiling)
                self._warn(
                    f"0 dB is {lower_db:.1f} dB under the amplitude, so that no scheme clips"
                )
        manifest["level"] = manifest["level"] or self._level()
        self._check_level()

    def _level(self) -> float | None:
        transmitter = self._visits.transmitter
        if transmitter is None:
            self._warn(
                "the transmitter does not report, so visits are slower and frames that its radio "
                "drops count as errors; start it with --report-endpoint"
            )
        return transmitter.level if transmitter else None

    def _check_level(self) -> None:
        """Stand-ins are played at any level, since their power follows from the soundings."""
        old, new = self._manifest["level"], self._level()
        if old and new and not self._plan.is_emulated and not math.isclose(old, new, rel_tol=1e-3):
            raise InputError(
                f"the transmitter's full level was {old:.3g} and is now {new:.3g}; "
                "start it with the --amplitude that it had, and run this again to resume"
            )

    def _modelled(self, point: Point, design: Design) -> dict[str, Any]:
        self._model.set_modulation(point.modulation)
        self._model.set_fec(point.fec)
        self._model.set_design(design)
        return dict(self._model.counts())

    def _visit_all(self, audience: Audience, bar: Any) -> bool:
        """Send what the receivers that are present still lack. False if that is nothing."""
        plan, counted, before = self._plan, self._folder.counted, self._sequence
        for turn, (lap, group) in enumerate(product(range(len(plan.laps)), audience.turns)):
            for points in plan.order(turn):
                audience.follow(self._reports)
                for point in points:
                    users = [user for user in group if (point, user, lap) not in counted]
                    if users:
                        self._visit(audience, point, users, lap)
                    bar.update(len(counted) - bar.n)
        return self._sequence > before

    def _visit(self, audience: Audience, point: Point, users: list[str], lap: int) -> bool:
        """False if no receiver can be any of these users now."""
        visits = self._visits
        self._wait(lambda: visits.is_air_free)
        while self._sounded_after != visits.interruptions:
            log.warning("the transmitter restarted; what was on the air is sent again")
            self._sound()
            self._check_level()
            audience.follow(self._reports)
        cast = audience.cast(point, users, visits.present(), self._reports)
        if cast is None or cast.gain > 1:
            return False
        self._send(point, lap, cast)
        return True

    def _send(self, point: Point | None, lap: int, cast: Cast) -> None:
        self._sequence += 1
        design = replace(cast.design, seed=self._first_seed + self._sequence)
        frames = 0 if point is None else 1 if lap == _FOR_SHOW else self._plan.laps[lap]
        request = PatternRequest(frames, cast.gain, self._manifest["ceiling"])
        new = Announcement(design, None, None, self._session, self._sequence, pattern=request)
        if point:
            new = replace(new, modulation=point.modulation, fec=point.fec)
            size = Errors(frames=1, **self._modelled(point, design)["pattern_frame"])
        else:
            new, size = replace(new, sounding_interval=self._plan.waveform.frame_symbols), Errors()
        self._visits.begin(Visit(point, lap, design.id, frames, size, dict(cast.roles)))
        self.hub.publish(encode_announcement(new))

    def _wait(self, is_done: Callable[[], bool]) -> None:
        while not is_done():
            self._take_round()

    def _take_round(self) -> None:
        taken, visits, audience = next(self._rounds), self._visits, self._audience
        self._reports |= {report.user: report for report in taken.reports}
        self._soundings.update(report.user for report in taken.new)
        now = time.monotonic()
        if taken.new or taken.from_transmitter:
            self._on_air_at = now
        while self._inbox:
            report = self._inbox.popleft()
            self._devices[report.user if report.level is None else "transmitter"] = report.device
            for count in visits.note(report, now):
                self._view.note(count)
                if count.lap != _FOR_SHOW:
                    self._folder.add(count)
        visits.expire(now)
        for user, fault in taken.faults.items():
            if fault == SHARED_NAME:
                # Their counts could not be told apart, and each would undo the other's visits.
                raise InputError(f"{user} {fault}, and run this again to resume")
            self._warn(f"{user} {fault}")
        for user in {report.user for report in taken.new}:
            if user not in self._devices and self._soundings[user] >= _SOUNDINGS:
                self._warn(
                    f"{user} counts no errors and takes no part; it must be of this release or "
                    "later, and be started with --pattern"
                )
            elif isinstance(audience, RealUsers) and user in self._devices.keys() - audience.users:
                self._warn(f"{user} came late and takes no part; a user returns by its --user NAME")
        if scheme := self.hub.take_scheme():
            self._view.point = self._view.point._replace(scheme=scheme)
        if scheme or now >= self._save_at:
            self.save()
            self._show()
        self.on_round()
        patience = max(self._plan.settings.timeout, ABSENT_SECONDS)
        if self._is_measuring and now - self._on_air_at > patience:
            self._warn(f"the transmitter has not been heard for {patience:g} s")
            raise _Silence

    def _warn(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            log.warning("%s", text)


def _measure(plan: Plan, folder: Folder, progress: bool) -> None:
    settings, endpoints = plan.settings, (DESIGN_ENDPOINT, REPORT_ENDPOINT)
    with ExitStack() as opened:
        if plan.room is not None:
            scratch = Path(opened.enter_context(tempfile.TemporaryDirectory(prefix="sbfcast-")))
            endpoints = f"ipc://{scratch}/designs", f"ipc://{scratch}/reports"
        given = settings.design_endpoint or endpoints[0], settings.report_endpoint or endpoints[1]
        # The hub locks the channel log, and so keeps a second experiment out of the folder.
        experiment = Experiment(plan, folder, given)
        opened.callback(experiment.hub.stop)
        folder.begin_run()
        opened.callback(experiment.save)
        if plan.room is not None:
            lab = SimulatedLab(plan, scratch, *experiment.hub.endpoints)
            opened.callback(lab.close)
            experiment.on_round = lab.keep_running
        experiment.run(progress)
        if settings.allow_scheme_change and folder.is_complete:
            experiment.save()
            curves.draw(plan, folder, True, progress)
            with suppress(KeyboardInterrupt):
                experiment.exhibit()
            return
    curves.draw(plan, folder, True, progress)


def run_experiment(settings: ExperimentSettings, progress: bool = False) -> ExperimentResult:
    """Go on from what the folder holds. After Ctrl-C it holds all that was counted."""
    plan = Plan(settings)
    if plan.room is not None and (settings.users or 0) > len(plan.room):
        raise InputError(f"the simulated room has {len(plan.room)} users; leave out --users")
    folder = Folder(plan)
    if folder.counted:
        log.info("resuming after %d of %d counts", len(folder.counted), folder.total)
    with terminate_as_interrupt():
        try:
            if folder.is_complete and not settings.allow_scheme_change:
                folder.save()
                curves.draw(plan, folder, True, progress)
            else:
                _measure(plan, folder, progress)
        except KeyboardInterrupt:
            log.info("interrupted; run the same command to resume")
            curves.draw(plan, folder, False, False)
            raise
    rows, users = folder.rows(), folder.manifest["users"]
    counts = Counter(user for _, user, _ in folder.counted)
    return ExperimentResult(
        folder.manifest,
        {mode: curves.worst_user_curves(rows, mode) for mode in plan.modes},
        [user for user in users if counts[user] * len(users) < folder.total],
    )
