# SPDX-License-Identifier: GPL-3.0-or-later
"""From the demo's settings to its room, its power and its flowgraph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ... import inputs
from ...control.policy.prediction import Channels
from ...control.policy.unhurried import Unhurried
from ...control.settings import Settings
from ...design import make_design
from ...design.codebook import checked_size
from ...design.own import GivenDesign, OwnFunction, OwnScheme, SchemeLike
from ...design.sweep import antennas_of
from ...errors import InputError
from ...files.design_file import load_scheme
from ...schemes import CODEBOOK, MAX_ANTENNAS, MAX_SEED
from ...waveforms import OFDM, SINGLE_CARRIER, Waveform, waveform_named
from ...wideband.paths import OFFICE_DELAY_SPREAD, Paths, fit_paths
from ..channel_file import ChannelFile
from .graph import LAB, DemoGraph
from .scenario import draw_channels, draw_room, marginal_power_db, safe_power_db

ANTENNAS, USERS = 8, 32
SHOWN_PAIRS = 4
# With a Doppler: 20 ms and 10 ms at the waveforms' usual rates.
LOOP_DELAYS = {SINGLE_CARRIER: 10_000, OFDM: 200_000}
MAX_LOOP_DELAY = 10**7
MAX_USERS = 256  # each runs five threads


@dataclass(frozen=True, kw_only=True)
class DemoSettings:
    """Each field is named as its flag of `sbfcast demo`. None leaves the choice to `prepare`."""

    antennas: int | None = None
    users: int | None = None
    channel_file: ChannelFile | None = None
    delay_spread: float | None = None
    impairments: str = "lab"
    power_db: float | None = None
    seed: int = 0
    doppler: float = 0.0
    moving: int | None = None
    loop_delay: int | None = None

    waveform: str = SINGLE_CARRIER
    scheme: SchemeLike | None = None
    compare: Sequence[SchemeLike] = ()
    bands: int | None = None
    codebook_size: int | None = None
    refine: bool = True
    rate_control: bool = False
    fixed_sounding: bool = False
    repair: float | str | None = None
    gui: bool = False


@dataclass(frozen=True)
class Demo:
    """A demo that is ready to run: its settings are checked, and every choice is made."""

    settings: DemoSettings
    waveform: Waveform
    room: Channels | Paths  # for the simulated channel
    H: Channels  # the same, as a design takes it
    users: int
    antennas: int
    scheme: SchemeLike
    power_db: float
    dopplers: list[float]  # of each user

    def graph(self, scheme: SchemeLike, **options: Any) -> DemoGraph:
        settings, scheme = self.settings, load_scheme(scheme)
        impairments = {**LAB, "preset": settings.impairments, "doppler": self.dopplers}
        if isinstance(scheme, GivenDesign):
            # It was made for H, and no sounding can teach it the phases of the transmit chains.
            impairments["chain_phase_deg"] = 0
        elif isinstance(scheme, OwnFunction) and not settings.gui:
            scheme = Unhurried(scheme, wait=None)
        # A comparison and the dashboard are about the worst user, so nobody is left out.
        serves_all = settings.compare or settings.gui
        return DemoGraph(
            self.room,
            self.power_db,
            seed=settings.seed,
            impairments=impairments,
            repair=settings.repair is not None,
            waveform=settings.waveform,
            loop_delay=settings.loop_delay,
            scheme=scheme,
            bands=settings.bands,
            refine=settings.refine,
            codebook_size=settings.codebook_size,
            rate_control=settings.rate_control,
            fixed_sounding=settings.fixed_sounding,
            min_snr_db=-100 if serves_all else Settings.min_snr_db,
            warn_after=0,
            **options,
        )


def prepare(settings: DemoSettings) -> Demo:
    seed = inputs.whole_number("--seed", settings.seed, 0, MAX_SEED)
    waveform = waveform_named(settings.waveform)
    checked_size(settings.codebook_size)
    if settings.compare and settings.scheme:
        raise InputError("--scheme has no meaning with --compare; list the schemes after it")
    if not (settings.scheme or waveform.wideband) and _is_showcase(settings):
        pairs = settings.codebook_size or SHOWN_PAIRS
        settings = replace(settings, scheme=CODEBOOK, codebook_size=pairs)
    scheme = settings.scheme or "auto"
    chosen = [load_scheme(each) for each in settings.compare or [scheme]]
    own = [each for each in chosen if isinstance(each, OwnScheme)]
    file = settings.channel_file
    if not file and settings.antennas is None:
        settings = replace(settings, antennas=antennas_of(own, ANTENNAS))
    room = _read_room(settings, file, waveform) if file else _draw_room(settings, waveform)
    H = room.for_design() if waveform.wideband else room
    users, antennas = (H.values if waveform.wideband else H).shape[:2]

    doppler = inputs.number("--doppler", settings.doppler, 0, 1e-2)
    moving = users if settings.moving is None else settings.moving
    inputs.whole_number("--moving", moving, 0, users)
    if settings.loop_delay is not None:
        inputs.whole_number("--loop-delay", settings.loop_delay, 0, MAX_LOOP_DELAY)
        if settings.gui:
            raise InputError("the dashboard runs in real time; leave out --loop-delay")
    elif doppler and not settings.gui:
        settings = replace(settings, loop_delay=LOOP_DELAYS[waveform.name])

    if settings.power_db is not None:
        power_db = inputs.number("--power-db", settings.power_db, -200, 200)
    elif settings.compare or settings.gui:
        power_db = marginal_power_db(H, seed, settings.refine, settings.bands)
    else:
        power_db = safe_power_db(H, chosen[0], seed, settings.refine, settings.bands)
    for each in own:
        # A mistake in it ends the command here. The designer would only log it.
        make_design(H, each, power_db, seed, bands=settings.bands)
    dopplers = [doppler * (user < moving) for user in range(users)]
    return Demo(settings, waveform, room, H, users, antennas, scheme, power_db, dopplers)


def _is_showcase(settings: DemoSettings) -> bool:
    """Whether this is the default demo, which always sends a codebook so as to show the method.

    At this size one fixed pair is often as good as a codebook, so `auto` would take either.
    """
    changed = settings.channel_file or settings.doppler or settings.gui or settings.compare
    usual_size = settings.antennas in (None, ANTENNAS) and settings.users in (None, USERS)
    return usual_size and settings.refine and not changed


def _draw_room(settings: DemoSettings, waveform: Waveform) -> Any:
    """A matrix, or paths for a wideband waveform."""
    antennas = ANTENNAS if settings.antennas is None else settings.antennas
    users = USERS if settings.users is None else settings.users
    inputs.whole_number("--antennas", antennas, 1, MAX_ANTENNAS)
    inputs.whole_number("--users", users, 1, MAX_USERS)
    if not waveform.wideband:
        return draw_channels(users, antennas, settings.seed)
    spread = OFFICE_DELAY_SPREAD if settings.delay_spread is None else settings.delay_spread
    return draw_room(users, antennas, spread, settings.seed)


def _read_room(settings: DemoSettings, file: ChannelFile, waveform: Waveform) -> Any:
    if settings.antennas is not None or settings.users is not None:
        raise InputError("--channels sets the sizes; leave out --antennas and --users")
    H: Any = file.response()[1] if waveform.wideband else inputs.channel_matrix(file.read().matrix)
    inputs.whole_number("the number of users", len(H), 1, MAX_USERS)
    if not waveform.wideband:
        return H
    spread = settings.delay_spread
    return file.with_echoes(H, spread, settings.seed) if spread else fit_paths(H)
