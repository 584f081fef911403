# SPDX-License-Identifier: GPL-3.0-or-later
"""Who has the file: each user's progress, and the designer's account of them all."""

import math
import re
from collections import Counter, OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

# Names in each list of a delivery. The counts beside them have no limit.
MAX_NAMES = 64
# Transmissions that a designer keeps account of.
MAX_DELIVERIES = 4
# A user that needs no fewer packets for this long, and for twice as long as the transmission has
# had anybody advance, is no longer waited for.
STALL_SECONDS = 30.0
# One that is stalled on a transmission which most users do not hear is named far sooner.
_ALONE_SECONDS = 2.0

USER_NAME = re.compile(r"[\w.:@/-]{1,64}", re.ASCII)
_OBJECT = re.compile(r"[0-9a-f]{8}")

Key = tuple[str, int]
"""An object's id and the transmitter's run, so that no word on an earlier run ends this one."""


def _are_counts(*values: Any) -> bool:
    return all(type(value) is int and 0 <= value <= 2**53 for value in values)


def _is_object(value: Any) -> bool:
    return isinstance(value, str) and bool(_OBJECT.fullmatch(value))


def _are_names(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) <= MAX_NAMES
        and all(isinstance(name, str) and USER_NAME.fullmatch(name) for name in value)
    )


@dataclass(frozen=True)
class Progress:
    """One user needs at least `needed` more packets, of an object of `total`. 0 means it has it."""

    object: str
    run: int
    needed: int
    total: int

    @classmethod
    def parse(cls, fields: Any) -> "Progress | None":
        if not isinstance(fields, dict):
            return None
        name, run, needed, total = map(fields.get, ("object", "run", "needed", "total"))
        values: Any = name, run, needed, total
        valid = _is_object(name) and _are_counts(run, needed, total) and total
        return cls(*values) if valid else None

    @property
    def key(self) -> Key:
        return self.object, self.run

    @property
    def share(self) -> float:
        return max(1 - self.needed / self.total, 0.0)


@dataclass(frozen=True)
class Delivery:
    """How many users have the object, still wait for it, and left without it."""

    object: str
    run: int
    complete: int
    waiting: int
    left: int
    waiting_users: tuple[str, ...] = ()
    left_users: tuple[str, ...] = ()

    @classmethod
    def list_from(cls, entries: Any) -> tuple["Delivery", ...]:
        """Those of a list that are well formed."""
        found = []
        for each in entries[:MAX_DELIVERIES] if isinstance(entries, list) else ():
            if not isinstance(each, dict) or not _is_object(each.get("object")):
                continue
            counts: Any = [each.get(key) for key in ("run", "complete", "waiting", "left")]
            names = [each.get(key, []) for key in ("waiting_users", "left_users")]
            if _are_counts(*counts) and all(map(_are_names, names)):
                found.append(cls(*[each["object"], *counts, *map(tuple, names)]))
        return tuple(found)

    def as_dict(self) -> dict[str, Any]:
        names = {"waiting_users": list(self.waiting_users), "left_users": list(self.left_users)}
        return {**vars(self), **names}

    @property
    def key(self) -> Key:
        return self.object, self.run

    @property
    def finished(self) -> bool:
        """If all have left and none has the file, the fault is likelier the link's than theirs."""
        return self.complete > 0 and self.waiting == 0


@dataclass
class _Account:
    complete: set[str] = field(default_factory=set)
    left: set[str] = field(default_factory=set)
    excused: set[str] = field(default_factory=set)
    """They finished an earlier transmission, and have not reported since this one began."""
    advances: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each waiting user, the fewest packets that it has needed, and since when."""
    began_at: float = math.inf
    advanced_at: float = -math.inf

    def idle_seconds(self, needs: dict[str, float], now: float) -> dict[str, float]:
        """For each of these waiting users, the time since it last needed fewer packets."""
        self.began_at = min(self.began_at, now)
        self.advances = {user: self.advances.get(user, (needs[user], now)) for user in needs}
        for user, needed in needs.items():
            if needed < self.advances[user][0]:
                self.advances[user], self.advanced_at = (needed, now), now
        return {user: now - since for user, (_, since) in self.advances.items()}


class Ledger:
    """A user that has the object stays counted after it goes, as `rx` does at once."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.progress: dict[str, Progress | None] = {}
        """Of each user that is reporting. One that tells none is waited for like the rest."""
        self.stalled: set[str] = set()
        """As of the last call of `deliveries`."""
        self._accounts: OrderedDict[Key, _Account] = OrderedDict()

    def note(self, user: str, progress: Progress | None) -> bool:
        """Whether this may have changed the deliveries."""
        changed = user not in self.progress
        self.progress[user] = progress
        for account in self._accounts.values():
            changed |= user in account.excused
            account.excused.discard(user)
            account.left.discard(user)
        if progress is None:
            return changed and bool(self._accounts)
        if progress.key not in self._accounts:
            done = {name for name, each in self.progress.items() if each and not each.needed}
            self._accounts[progress.key], changed = _Account(excused=done - {user}), True
        self._accounts.move_to_end(progress.key)
        if len(self._accounts) > MAX_DELIVERIES:
            # The one that the fewest users report goes, and of equals the oldest.
            hearers = self._hearers()
            del self._accounts[min(list(self._accounts)[:-1], key=lambda key: hearers[key])]
        complete = self._accounts[progress.key].complete
        if (user in complete) == (progress.needed == 0):
            return changed
        if progress.needed:
            complete.discard(user)
        else:
            self._remember(complete, user)
        return True

    def forget(self, users: Iterable[str]) -> None:
        for user in users:
            self.progress.pop(user, None)
            for account in self._accounts.values():
                if user not in account.complete and user not in account.excused:
                    self._remember(account.left, user)
                account.excused.discard(user)

    def deliveries(
        self, now: float = 0.0, replaced: Iterable[tuple[str, Progress | None]] = ()
    ) -> tuple[Delivery, ...]:
        """Sorted, so that equal accounts give equal messages.

        `replaced` has the last progress of receivers whose name another has just taken. They may
        yet report again, so they are waited for.
        """
        found, hearers, self.stalled = [], self._hearers(), set()
        unsure = {user for user, each in replaced if not each or each.needed}
        for key, account in sorted(self._accounts.items()):
            lacking = self.progress.keys() - (account.complete - unsure) - account.excused
            own = {
                user: each for user in lacking if (each := self.progress[user]) and each.key == key
            }
            needs = {user: own[user].needed if user in own else math.inf for user in lacking}
            idle = account.idle_seconds(needs, now)
            patience = max(STALL_SECONDS, 2 * (account.advanced_at - account.began_at))
            given_up = {user for user in lacking if idle[user] > patience and account.complete}
            named_after = patience if 2 * hearers[key] > len(self.progress) else _ALONE_SECONDS
            self.stalled |= {user for user in own if needs[user] and idle[user] > named_after}
            waiting, left = sorted(lacking - given_up), sorted(account.left | given_up)
            counts = len(account.complete), len(waiting), len(left)
            names = tuple(waiting[:MAX_NAMES]), tuple(left[:MAX_NAMES])
            found.append(Delivery(*key, *counts, *names))
        return tuple(found)

    def is_carousel(self) -> bool:
        """Whether most users hear an endless carousel, and one of them is still being helped."""
        hearers, least = self._hearers(), len(self.progress) / 2
        return any(
            each and each.run and each.needed and hearers[each.key] > least
            for user, each in self.progress.items()
            if user not in self.stalled
        )

    def _hearers(self) -> Counter[Key]:
        return Counter(each.key for each in self.progress.values() if each)

    def _remember(self, users: set[str], user: str) -> None:
        """Users come and go for ever, so room is made by forgetting one that has gone."""
        if len(users) >= 2 * self._capacity:
            users.discard(next(each for each in users if each not in self.progress))
        users.add(user)
