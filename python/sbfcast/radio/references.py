# SPDX-License-Identifier: GPL-3.0-or-later
"""Giving the boards of a gr-uhd block one frequency reference and one time."""

from typing import Any

from gnuradio import uhd

from ..errors import InputError
from .checks import becomes_true, check_choice, explained

# Boards are read one after another, so their times differ by a round trip. A missed PPS edge
# would leave a second or more.
_SAME_TIME = 0.1
_OWN = ("", "internal", "none")


def _locks(usrp: Any, board: int) -> bool:
    if usrp.get_clock_source(board) == "internal":
        return True
    return "ref_locked" not in usrp.get_mboard_sensor_names(board) or becomes_true(
        lambda: usrp.get_mboard_sensor("ref_locked", board).to_bool()
    )


def lock_reference(usrp: Any, clock: str, pps: str) -> None:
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
        if len(boards) > 1 and set(sources) & set(_OWN):
            raise InputError(
                "several devices need one 10 MHz and one PPS; connect both to each, "
                "and set the clock source and the time source to external"
            )
        if not _locks(usrp, board):
            raise InputError(
                f"board {board} does not lock to its {sources[0]} "
                "reference; check the 10 MHz cable and level, or use the internal clock"
            )


def align_time(usrp: Any, pps: str) -> None:
    boards = range(usrp.get_num_mboards())
    if len(boards) == 1 and pps in _OWN:
        return
    with explained("the radio sees no PPS", "check the PPS cable and the time source"):
        usrp.set_time_unknown_pps(uhd.time_spec(0.0))
    for board in boards[1:]:
        apart = usrp.get_time_now().get_real_secs() - usrp.get_time_now(board).get_real_secs()
        if abs(apart) > _SAME_TIME:
            raise InputError(f"board {board} missed the PPS edge; check its PPS cable")
