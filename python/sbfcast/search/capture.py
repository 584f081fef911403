# SPDX-License-Identifier: GPL-3.0-or-later
"""The carrier search over a whole capture, in constant memory."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .carrier import CarrierSearch
from .tuning import Tuning

# Windows share this much, which is more than the shortest frame, so none falls between two.
_OVERLAP = 1 / 8
# Enough samples to measure a symbol rate to a few ppm, and to hold a frame at 25 samples a symbol.
EXCERPT = 1 << 20

Stream = Callable[[], Iterable[np.ndarray]]  # one channel's samples from the start, in pieces


@dataclass(frozen=True)
class Outcome:
    tuning: Tuning | None
    start: int  # of the window that held the signal, or else of the loudest


def windows(chunks: Iterable[np.ndarray], size: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each with its first sample's index. The last one ends with the stream."""
    step = size - int(size * _OVERLAP)
    held: list[np.ndarray] = []
    start = count = 0  # of what is held
    due = size  # how many must be held for the next window
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk)
        while count >= due:
            joined = np.concatenate(held)[due - size :]
            start, count, held = start + due - size, len(joined), [joined]
            yield start, joined[:size]
            due = size + step
    if count > (size if due > size else 0):
        yield start + max(0, count - size), np.concatenate(held)[-size:]


def search_capture(stream: Stream, search: CarrierSearch, deadline: float) -> Outcome:
    """Stops at the first signal, or when time.monotonic() passes the deadline."""
    loudest, most = 0, 0.0
    for start, window in windows(stream(), search.window):
        if found := search.look(window):
            return Outcome(found, start)
        power = _typical_power(window)
        # The earliest of the loud windows leaves the most signal after it.
        if power > 1.2 * most:
            loudest, most = start, power
        if time.monotonic() > deadline:
            break
    return Outcome(None, loudest)


def _typical_power(window: np.ndarray) -> float:
    """In the loudest sixteenth, as a median, which bursts do not move."""
    parts = np.array_split(np.nan_to_num(np.abs(window[::7]), posinf=0), 16)
    return max((float(np.median(part)) ** 2 for part in parts if len(part)), default=0.0)


def excerpt(stream: Stream, start: int, count: int = EXCERPT) -> np.ndarray:
    pieces, at = [np.empty(0, np.complex64)], 0
    for chunk in stream():
        if at + len(chunk) > start:
            pieces.append(chunk[max(0, start - at) : start + count - at])
        at += len(chunk)
        if at >= start + count:
            break
    return np.concatenate(pieces)
