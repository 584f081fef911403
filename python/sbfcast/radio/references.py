# SPDX-License-Identifier: GPL-3.0-or-later
"""Giving the boards behind gr-uhd blocks one frequency reference and one time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gnuradio import uhd

from ..errors import InputError
from .checks import becomes_true, check_choice, explained

# Seconds. Boards latch a PPS edge with their own master clocks, and so up to a tick apart.
_SAME_TIME = 1e-6
# A host that stalls for a second between two boards makes them latch different edges.
_ALIGNMENTS = 3
_OWN = ("", "internal", "none")


@dataclass(frozen=True)
class Board:
    """A motherboard of the gr-uhd block `usrp`, and what messages call it."""

    usrp: Any
    index: int
    name: str

    def now(self) -> float:
        return float(self.usrp.get_time_now(self.index).get_real_secs())

    def last_pps(self) -> float:
        return float(self.usrp.get_time_last_pps(self.index).get_real_secs())

    def is_locked(self) -> bool:
        return (
            self.usrp.get_clock_source(self.index) == "internal"
            or "ref_locked" not in self.usrp.get_mboard_sensor_names(self.index)
            or self.usrp.get_mboard_sensor("ref_locked", self.index).to_bool()
        )

    def wait_for_pps(self, before: float) -> None:
        """Wait for an edge after the one whose time was `before`."""
        if not becomes_true(lambda: self.last_pps() != before):
            raise InputError(f"{self.name} sees no PPS; check its PPS cable and the time source")


def boards_of(usrp: Any, address: str = "") -> list[Board]:
    """`address` names a device that is one of several."""
    count = usrp.get_num_mboards()
    if count == 1:
        return [Board(usrp, 0, f"the radio {address!r}" if address else "the radio")]
    return [Board(usrp, k, f"board {k}" + f" of {address!r}" * bool(address)) for k in range(count)]


def check_shared(clock: str, pps: str) -> None:
    if clock in _OWN or pps in _OWN:
        raise InputError(
            "several devices need one 10 MHz and one PPS; connect both to each, "
            "and set the clock source and the time source to external"
        )


def lock_reference(usrp: Any, clock: str, pps: str, address: str = "") -> None:
    """An empty name leaves that source as the device's address or its default has it."""
    boards = range(usrp.get_num_mboards())
    for board in boards:
        if clock:
            check_choice("clock source", clock, usrp.get_clock_sources(board))
            with explained(f"board {board} cannot use the {clock} clock", "check its 10 MHz"):
                usrp.set_clock_source(clock, board)
        if pps:
            check_choice("time source", pps, usrp.get_time_sources(board))
            usrp.set_time_source(pps, board)
    for board in boards:
        sources = usrp.get_clock_source(board), usrp.get_time_source(board)
        # An N3xx or X4xx allows only some pairs, and changes one source to suit the other.
        if sources != (clock or sources[0], pps or sources[1]):
            raise InputError(
                f"board {board} chose the {sources[0]} clock with the {sources[1]} time source; "
                "ask for a pair that it has, such as external for both"
            )
        if len(boards) > 1:
            check_shared(*sources)
    for each in boards_of(usrp, address):
        if not becomes_true(each.is_locked):
            raise InputError(
                f"{each.name} does not lock to its {usrp.get_clock_source(each.index)} "
                "reference; check the 10 MHz cable and level"
            )


def follows_pps(usrp: Any, pps: str) -> bool:
    return usrp.get_num_mboards() > 1 or pps not in _OWN


def check_pps(boards: Sequence[Board]) -> None:
    """Wait until each has seen an edge. No time is set."""
    for board, before in [(board, board.last_pps()) for board in boards]:
        board.wait_for_pps(before)


def _agrees(first: Board, other: Board) -> bool:
    """The other's clock must read between two readings of the first's."""
    earlier, theirs, later = first.now(), other.now(), first.now()
    return earlier - _SAME_TIME <= theirs <= later + _SAME_TIME


def align_time(boards: Sequence[Board]) -> None:
    """Have all latch one time at one PPS edge.

    UHD's set_time_unknown_pps cannot serve several blocks: it sleeps through the edge.
    """
    first = boards[0]
    for _ in range(_ALIGNMENTS):
        check_pps([first])  # so that nearly a second is left
        before = [board.last_pps() for board in boards]
        # Unlike any that they have now, so that the edge shows.
        time = math.floor(max(before)) + 2.0
        for board in boards:
            if board.index == 0:  # the call reaches all boards of a block
                board.usrp.set_time_next_pps(uhd.time_spec(time))
        for board, last in zip(boards, before, strict=True):
            board.wait_for_pps(last)
        apart = [
            board
            for board in boards[1:]
            if abs(board.last_pps() - first.last_pps()) > _SAME_TIME or not _agrees(first, board)
        ]
        if not apart:
            return
    raise InputError(
        f"{apart[0].name} does not keep the time of {first.name}; give all the same PPS"
    )
