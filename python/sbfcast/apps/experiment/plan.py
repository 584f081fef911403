# SPDX-License-Identifier: GPL-3.0-or-later
"""What an experiment is asked to measure, and in which order."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import inputs
from ...ber.curves import chosen_curves
from ...ber.plan import MAX_FRAMES
from ...ber.sweep import CURVES
from ...control.policy.prediction import Channels, as_response
from ...design.choice import Options
from ...design.own import SchemeLike
from ...design.sweep import checked_powers, rayleigh_channels
from ...errors import InputError
from ...schemes import BITS_PER_SYMBOL, CODES
from ...waveforms import SINGLE_CARRIER, waveform_named
from ...wideband import Response
from ..channel_file import ChannelFile

# A point's frames are sent this many at a time, so that drift meets all points alike.
FRAMES_IN_A_VISIT = 5


@dataclass(frozen=True, kw_only=True)
class ExperimentSettings:
    """Each field is named as its flag of `sbfcast experiment`."""

    output_dir: Path
    schemes: Sequence[SchemeLike] | None = None
    power_db: Sequence[float] = tuple(range(-12, 1, 2))
    mod: Sequence[str] = ("qpsk",)
    fec: Sequence[str] = ("ctc-1/3",)
    frames: int = 40
    users: int | None = None
    timeout: float = 30.0
    stand_ins: int | ChannelFile | None = None

    waveform: str = SINGLE_CARRIER
    bands: int | None = None
    seed: int = 0
    refine: bool = True
    draws: int | None = None
    antenna_limit: float | None = None
    codebook_size: int | None = None
    solver: str = Options.solver

    design_endpoint: str | None = None
    report_endpoint: str | None = None
    keys: str | None = None
    allow_scheme_change: bool = False

    simulate: ChannelFile | None = None
    impairments: str = "none"
    delay_spread: float | None = None


class Point(NamedTuple):
    scheme: str
    power_db: float
    modulation: str
    fec: str


class Plan:
    """The settings, checked. A lap visits every point once, and `laps` has the frames of each."""

    def __init__(self, settings: ExperimentSettings) -> None:
        self.settings, self.waveform = settings, waveform_named(settings.waveform)
        (_, *self.schemes), self.own = chosen_curves(settings.schemes, CURVES)
        if not self.schemes:
            raise InputError(f"{CURVES[0]} cannot be sent; add a scheme to --schemes")
        self.powers_db = checked_powers(settings.power_db)
        self.is_emulated = settings.stand_ins is not None
        if max(self.powers_db) > 0 and not self.is_emulated:
            raise InputError(
                f"--power-db is {max(self.powers_db):g}, and 0 is the transmitter's full level; "
                "give 0 or less, and raise the radio's gain or, in a simulation, lower --noise-db"
            )
        if settings.simulate is None and (
            settings.impairments != "none" or settings.delay_spread is not None
        ):
            raise InputError("--impairments and --delay-spread are for the room of --simulate")
        modulations = [inputs.one_of("--mod", each, [*BITS_PER_SYMBOL]) for each in settings.mod]
        codes = [inputs.one_of("--fec", each, CODES) for each in settings.fec]
        self.modes = list(dict.fromkeys(product(modulations, codes)))
        self.points = [
            Point(scheme, power_db, *mode)
            for mode, scheme, power_db in product(self.modes, self.schemes, self.powers_db)
        ]
        frames = inputs.whole_number("--frames", settings.frames, 1, MAX_FRAMES // 1000)
        count = -(-frames // FRAMES_IN_A_VISIT)
        self.laps = [(frames + lap) // count for lap in range(count)]
        if settings.users is not None:
            inputs.whole_number("--users", settings.users, 1, inputs.MAX_USERS)
        inputs.number("--timeout", settings.timeout, 0, 1e9)
        names = ("seed", "draws", "antenna_limit", "codebook_size", "solver")
        self.design_options = {name: getattr(settings, name) for name in names}
        Options(**self.design_options)
        self.room = self._read(settings.simulate, allow_silent=True) if settings.simulate else None
        self._crowd = None
        if isinstance(settings.stand_ins, ChannelFile):
            self._crowd = self._read(settings.stand_ins, allow_silent=False)
        elif self.is_emulated:
            inputs.whole_number("--stand-ins", settings.stand_ins, 1, inputs.MAX_USERS)

    def crowd(self, antennas: int) -> Channels:
        """The stand-ins' channels. A drawn crowd is the first that `ber` draws from this seed."""
        crowd, count = self._crowd, self.settings.stand_ins
        if isinstance(count, int):
            crowd = next(rayleigh_channels(count, antennas, 1, self.settings.seed))
            return Response.checked(crowd) if self.waveform.wideband else crowd
        assert crowd is not None
        if crowd.shape[1] != antennas:
            raise InputError(
                f"the stand-ins' file has {crowd.shape[1]} antennas and the transmitter "
                f"{antennas}; give a file of users x {antennas}"
            )
        return crowd

    def order(self, turn: int) -> Iterator[list[Point]]:
        """The points of one power and mode together, since those are the ones that are compared.

        From turn to turn the powers change direction, and another scheme goes first.
        """
        first = turn % len(self.schemes)
        schemes = self.schemes[first:] + self.schemes[:first]
        for power_db, mode in product(self.powers_db[:: 1 if turn % 2 else -1], self.modes):
            yield [Point(scheme, power_db, *mode) for scheme in schemes]

    def identity(self) -> dict[str, Any]:
        """All that the counts depend on, as JSON returns it. A resumed run must have the same."""
        names = ("frames", "waveform", "bands", "refine", "impairments", "delay_spread")
        values = {name: getattr(self.settings, name) for name in names} | self.design_options
        values |= {"schemes": self.schemes, "power_db": self.powers_db, "modes": self.modes}
        values["own_schemes"] = {name: each.digest for name, each in self.own.items()}
        values["simulate"] = _digest(self.room)
        values["stand_ins"] = _digest(self._crowd) or self.settings.stand_ins
        return dict(json.loads(json.dumps(values)))

    def _read(self, file: ChannelFile, allow_silent: bool) -> Channels:
        if not self.waveform.wideband:
            return inputs.channel_matrix(file.read().matrix, allow_silent=allow_silent)
        return file.response(True)[1] if allow_silent else file.response_for_design(None, 0)[1]


def _digest(channels: Channels | None) -> str | None:
    if channels is None:
        return None
    return hashlib.sha256(np.asarray(as_response(channels).values, "<c16").tobytes()).hexdigest()
