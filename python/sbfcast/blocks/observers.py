# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver heard, kept for a plot. Memory stays bounded however long it runs."""

from typing import Any, NamedTuple

import numpy as np
import pmt
from scipy import fft

from ..native import native
from .lifetime import kept_block

_FRAMES, _SYMBOLS = pmt.intern("frames"), pmt.intern("symbols")
_MOST_POINTS = 2048
# Symbols under a burst come out this near to zero. 64-QAM's innermost point is at 0.22.
_BLANKED = 0.02


def heard_symbols(vector: Any) -> np.ndarray:
    """Those of a `symbols` PDU that were not blanked, which would all lie on the origin."""
    symbols = np.asarray(native.value_of(vector), complex)
    return symbols[abs(symbols) > _BLANKED]


class Spectrum:
    """The mean and the highest of the periodograms of a stream. It is a recording's writer."""

    channels = 1
    BINS = 1024
    # Past this many windows only one in eight is taken, so that a fast radio is not held up.
    _ALL_UP_TO, _LATER_STRIDE = 4096, 8

    def __init__(self) -> None:
        self.windows = 0
        self.peak = np.zeros(self.BINS)
        self._sum = np.zeros(self.BINS)
        self._rest = np.empty(0, np.complex64)
        taper = np.hanning(self.BINS)
        self._taper = taper / taper.sum()  # a tone of amplitude 1 gives the power 1

    @property
    def mean(self) -> np.ndarray:
        """In the FFT's order, as `peak` is."""
        return self._sum / max(self.windows, 1)

    def write(self, samples: np.ndarray) -> None:
        stream = np.concatenate([self._rest, samples.ravel()])
        whole = len(stream) // self.BINS * self.BINS
        self._rest = stream[whole:]
        stride = 1 if self.windows < self._ALL_UP_TO else self._LATER_STRIDE
        rows = stream[:whole].reshape(-1, self.BINS)[::stride]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows):
            powers = np.abs(fft.fft(rows * self._taper)) ** 2
            self.windows += len(rows)
            self._sum += powers.sum(axis=0)
            self.peak = np.maximum(self.peak, powers.max(axis=0))


class Point(NamedTuple):
    """One frame, or the worst of several in a row."""

    offset: int
    snr_db: float
    bad_codewords: int
    bursts: int
    cause: str | None


def _worse(first: Point, second: Point) -> Point:
    worst = max(first, second, key=lambda point: (point.bad_codewords, -point.snr_db))
    return worst._replace(bursts=max(first.bursts, second.bursts))


def _point(report: Any) -> Point:
    fields = native.value_of(report)
    return Point(*(fields[name] for name in Point._fields))


class frame_log(kept_block):
    """Connect a receiver's `frames` and `symbols`. Read it once the flowgraph has ended."""

    def __init__(self) -> None:
        super().__init__("sbfcast_frame_log")
        self.points: list[Point] = []
        self._frames, self._frames_a_point = 0, 1
        self._kept: tuple[Point, Any] | None = None
        self._add_ports({_FRAMES: self._take_frame, _SYMBOLS: self._take_symbols})

    def stop(self) -> bool:
        # A block may be stopped with the last messages still in its queues.
        for port, handler in ((_FRAMES, self._take_frame), (_SYMBOLS, self._take_symbols)):
            while waiting := native.take_pdus(self.gateway, port, None, 1):
                handler(waiting[0])
        return True

    def worst_frame(self) -> tuple[Point, np.ndarray] | None:
        """The first of those that lost most codewords, and its symbols."""
        if self._kept is None:
            return None
        point, vector = self._kept
        return point, heard_symbols(vector)

    def _take_frame(self, report: Any) -> None:
        point = _point(report)
        if self._frames % self._frames_a_point:
            self.points[-1] = _worse(self.points[-1], point)
        else:
            if len(self.points) == _MOST_POINTS:
                self.points = list(map(_worse, self.points[::2], self.points[1::2]))
                self._frames_a_point *= 2
            self.points.append(point)
        self._frames += 1

    def _take_symbols(self, message: Any) -> None:
        point = _point(pmt.car(message))
        if self._kept is None or point.bad_codewords > self._kept[0].bad_codewords:
            self._kept = point, pmt.cdr(message)
