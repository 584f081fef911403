# SPDX-License-Identifier: GPL-3.0-or-later
"""What happens in a simulated room as time passes: users' events, and the replay of a channel log.

Time is counted in the transmitter's samples. So a change falls on the same sample in every run,
whether the samples come from a recording or a socket, and however busy the host is.
"""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ... import inputs
from ...errors import InputError
from ...files.streams import POLL_SECONDS
from ...wideband import Response
from ...wideband.alignment import aligned
from ...wideband.paths import Paths, fit_paths
from ...wideband.response import even_grid
from .channel import channel
from .impairments import SETTINGS

EVENT_FORMS = "SECONDS:USER:walk=HZ or SECONDS:USER:wall=DB"
# A replayed channel moves in steps of this length. At a walk's 5 Hz, each is a turn of 4 degrees.
_REPLAY_STEP_SECONDS = 0.002
_NAP_SECONDS = 1e-4


class Change(NamedTuple):
    seconds: float
    make: Callable[[], None]


class Event(NamedTuple):
    """From `seconds` on, these users walk with this Doppler in Hz, or stand behind so many dB."""

    seconds: float
    users: Sequence[int]
    kind: str
    value: float

    @classmethod
    def parse(cls, text: str, users: int) -> "Event":
        try:
            seconds, user, action = text.split(":")
            kind, value = action.split("=")
            event = cls(float(seconds), range(users), kind, float(value))
            if user != "all":
                event = event._replace(users=[int(each) for each in user.split(",")])
        except ValueError:
            raise InputError(f"the event {text!r} cannot be read; give {EVENT_FORMS}") from None
        inputs.one_of(f"in {text}, the action", kind, ("walk", "wall"))
        inputs.number(f"in {text}, the time", event.seconds, 0, 1e9)
        inputs.number(f"in {text}, the {kind}", event.value, 0, 200 if kind == "wall" else 1e9)
        for each in event.users:
            inputs.whole_number(f"in {text}, the user", each, 0, users - 1)
        return event


def event_changes(events: Iterable[Event], block: channel, symbol_rate: float) -> list[Change]:
    def happen(event: Event) -> None:
        if event.kind == "walk":
            dopplers = block.settings()["doppler"]
            dopplers[list(event.users)] = event.value / symbol_rate
            block.set_doppler(dopplers)
        else:
            for user in event.users:
                block.set_wall_db(user, event.value)

    changes, fastest = [], SETTINGS["doppler"].high * symbol_rate
    for event in sorted(events, key=lambda each: each.seconds):
        if event.kind == "walk":
            inputs.number("at this --rate, a walk's Doppler in Hz", event.value, 0, fastest)
        changes.append(Change(event.seconds, partial(happen, event)))
    return changes


class Replay:
    """The channels of a log at any time, from its first report on. Users are in order of name.

    Each report has a phase and a timing of its own, which are no part of the room. So it is first
    turned to lie closest to the user's report before. Between reports a channel is linear in time,
    and before a user's first and after its last it stands still.
    """

    def __init__(self, records: np.ndarray) -> None:
        self._times = records["time"] - records["time"].min()
        by_time = self._times.argsort(kind="stable")
        names = records["user"][by_time]
        self._rows = [by_time[names == name] for name in np.unique(names)]
        values = np.atleast_3d(records["channel"]).astype(complex)
        for rows in self._rows:
            for before, row in pairwise(rows):
                values[row] = aligned(values[row], values[before][None])[0]
        # One delay profile for all the reports gives every moment the same taps.
        grid = even_grid(values.shape[2], float(records["spacing"][0]) or None)
        self._paths = fit_paths(Response(values, grid)).filters()

    def at(self, seconds: float) -> Paths:
        gains = []
        for rows in self._rows:
            place = np.interp(seconds, self._times[rows], np.arange(len(rows)))
            before, after = self._paths.gains[rows[[int(place), int(np.ceil(place))]]]
            gains.append(before + place % 1 * (after - before))
        return Paths(np.array(gains), self._paths.delays)

    def changes(self, block: channel) -> Iterator[Change]:
        def move_to(seconds: float) -> None:
            block.set_matrix(self.at(seconds))

        for step in range(1, int(self._times.max() / _REPLAY_STEP_SECONDS) + 2):
            seconds = step * _REPLAY_STEP_SECONDS
            yield Change(seconds, partial(move_to, seconds))


def _has_read(block: channel, samples: int) -> bool:
    give_up_at = time.monotonic() + POLL_SECONDS
    while block.nitems_read(0) < samples and time.monotonic() < give_up_at:
        time.sleep(_NAP_SECONDS)
    return bool(block.nitems_read(0) >= samples)


def with_changes(
    chunks: Iterator[np.ndarray], block: channel, sample_rate: float, *changes: Iterable[Change]
) -> Iterator[np.ndarray]:
    """The block's input. It pauses at each change, until the block has read all that came before.

    An empty chunk lets the flowgraph be stopped meanwhile. It is given only in a long pause, since
    the scheduler then leaves the source alone for 50 ms.
    """
    coming = heapq.merge(*changes, key=lambda each: each.seconds)
    change, sent = next(coming, None), 0
    for chunk in chunks:
        while change and (ahead := round(change.seconds * sample_rate) - sent) < len(chunk):
            if ahead:
                yield chunk[:ahead]
            chunk, sent = chunk[ahead:], sent + ahead
            while not _has_read(block, sent):
                yield chunk[:0]
            change.make()
            change = next(coming, None)
        yield chunk
        sent += len(chunk)
