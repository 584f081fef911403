# SPDX-License-Identifier: GPL-3.0-or-later
"""The reporter block: a receiver's soundings or a transmitter's level in, and ZMQ reports out."""

import os
import re
import socket
from collections import deque
from dataclasses import replace
from itertools import count
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pmt

from .. import __version__, inputs
from ..control.state.averaging import ChannelAverage
from ..control.state.file_progress import Progress
from ..control.wire.clients import ReportClient
from ..control.wire.counters import Counters
from ..control.wire.endpoints import REPORT_ENDPOINT
from ..control.wire.messages import HEADER_VERSION, MessageError, Report, check_user
from ..control.wire.pattern_report import Errors, PatternReport
from ..control.wire.transmitter_report import TransmitterReport
from ..native import native
from ..schemes import BITS_PER_SYMBOL, CODES
from ..waveforms import SINGLE_CARRIER, WAVEFORMS
from ..wideband.response import EDGE, even_grid
from .lifetime import kept_block

_SOUNDING, _FRAMES, _PROGRESS, _LEVEL = map(pmt.intern, ("sounding", "frames", "progress", "level"))
_PATTERN, _ON_AIR = pmt.intern("pattern"), pmt.intern("on_air")
_unnamed = count()
# The most frame reports that are kept until the next sounding. Older ones are dropped.
_HELD_FRAMES = 256
# The soundings over which bursts of interference are counted.
_BURST_SOUNDINGS = 16
_MEASURED_FRAMES = 8


def _default_user() -> str:
    host = re.sub(r"[^A-Za-z0-9-]", "", socket.gethostname().split(".")[0])[:40]
    return f"{host}:{os.getpid()}:{next(_unnamed)}"


def _field(message: Any, key: str) -> Any:
    """A dict's entry as a Python value, or None."""
    try:
        return native.value_of(pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL))
    except (ValueError, RuntimeError, TypeError):
        return None


def _total(frame: Any, key: str) -> int | None:
    total = _field(frame, key)
    return total if isinstance(total, int) and total >= 0 else None


def _spacing(frequencies: Any) -> float | None:
    """Of a wideband sounding's frequencies. Raises MessageError if no report can carry them."""
    if frequencies is None:
        return None
    if isinstance(frequencies, np.ndarray) and frequencies.dtype.kind == "f" and frequencies.size:
        count, reach = frequencies.size, float(frequencies[-1])
        spacing = 2 * reach / (count - 1) if count > 1 else 1.0
        fits = spacing >= 1e-6 and reach <= EDGE
        if fits and np.abs(frequencies - even_grid(count, spacing)).max() < 1e-3 * spacing:
            return spacing
    raise MessageError("its frequencies are not evenly spaced about the carrier, within the band")


def _sounding(message: Any) -> tuple[np.ndarray, float, float | None]:
    """The channel (N, or N x S), the variance and the spacing. Raises MessageError."""
    estimate, variance = _field(message, "channel"), _field(message, "variance")
    if not (
        isinstance(estimate, np.ndarray)
        and isinstance(variance, int | float)
        and estimate.size
        and np.isfinite(estimate).all()
        and 0 <= variance < 1e30
    ):
        raise MessageError("it has no finite channel and variance")
    frequencies = _field(message, "frequencies")
    spacing = _spacing(frequencies)
    if spacing is None:
        return estimate, variance, None
    if estimate.size % frequencies.size:
        raise MessageError("its channel does not have a value for each antenna and frequency")
    return estimate.reshape(-1, frequencies.size), variance, spacing


def _on_the_air(sounding: Any, samples_per_symbol: int) -> dict[str, Any]:
    """The fields of a report that tell when its sounding came, and after what."""
    offset, last = _total(sounding, "offset"), pmt.dict_ref(sounding, _ON_AIR, pmt.PMT_NIL)
    since = _total(last, "design_offset")
    modulation, fec = str(_field(last, "modulation")), str(_field(last, "fec"))
    return {
        "time": offset and offset // samples_per_symbol,
        "design_id": _total(last, "design_id"),
        "design_time": since and since // samples_per_symbol,
        "modulation": modulation if modulation in BITS_PER_SYMBOL else None,
        "fec": fec if fec in CODES else None,
    }


def _information(frames: list[Any], on_air: tuple[Any, Any]) -> float | None:
    """The mean in the last frames, if they have the design and the modulation that are on the air.

    That of a damaged frame is rougher, and may be a jammer's doing, so whole ones go first.
    """
    keys = ("design_id", "modulation", "status", "mutual_information")
    rows = [[_field(frame, key) for key in keys] for frame in frames[-_MEASURED_FRAMES:]]
    for status in ("ok", "damaged"):
        values = [row[3] for row in rows if row[:3] == [*on_air, status]]
        if values := [each for each in values if isinstance(each, float) and 0 < each <= 1]:
            return fmean(values)
    return None


class reporter(kept_block):
    """Averages a receiver's soundings, and reports the channel to a designer after each.

    Connect the `sounding` port of either receiver. Connect its `frames` port too: it tells the
    designer of the losses, and the measured SNR and information. `progress`, from
    the erasure decoder, is optional. At a transmitter, connect its `level` port. For an experiment,
    connect the `pattern` port too, at both ends.

    Args:
        endpoint: the designer's report endpoint.
        user: this receiver's name, unique in the group. By default, from host and process.
        keys: a folder from `sbfcast keygen`, if the designer uses CURVE.
        sample_rate: a transmitter's, in samples a second, for the designer to know.
        device: the radio and its settings, in any words, for an experiment's manifest.
    """

    def __init__(
        self,
        endpoint: str = REPORT_ENDPOINT,
        *,
        user: str = "",
        keys: str | Path | None = None,
        sample_rate: float | None = None,
        device: str = "",
    ) -> None:
        super().__init__("sbfcast_reporter")
        self._user = check_user(user or _default_user())
        self._sample_rate = sample_rate and inputs.number("the sample rate", sample_rate, 0, 1e12)
        self._client = ReportClient(endpoint, keys)
        # Each client keeps only its newest report, so the pattern's have their own.
        self._pattern_client = ReportClient(endpoint, keys)
        self._device = f"sbfcast {__version__} on {socket.gethostname()}: {device or 'a flowgraph'}"
        self._average = ChannelAverage()
        self._counts = Counters("malformed")
        self._frames: deque[Any] = deque(maxlen=_HELD_FRAMES)
        self._frame = pmt.PMT_NIL
        self._met_burst: deque[bool] = deque(maxlen=_BURST_SOUNDINGS)
        self._level: tuple[int | None, str | None] = (None, None)
        self._last: Report | None = None
        self._progress: Progress | None = None
        self._totals, self._flowing = (0, 0), False
        self._add_ports(
            {
                _SOUNDING: self._take_sounding,
                _FRAMES: self._take_frame,
                _PROGRESS: self._take_progress,
                _LEVEL: self._take_level,
                _PATTERN: self._take_pattern,
            }
        )

    def start(self) -> bool:
        self._client.start()
        return True

    def stop(self) -> bool:
        # A receiver may stop the moment it has the file, and the designer must still hear of it.
        while waiting := native.take_pdus(self.gateway, _PROGRESS, None, 1):
            self._take_progress(waiting[0])
        self._client.stop()
        self._pattern_client.stop()
        return True

    def user(self) -> str:
        """The name in its reports."""
        return self._user

    def counts(self) -> dict[str, int]:
        """Reports made and sent, restarts of the average, and malformed soundings."""
        return {**self._client.counts, "restarts": self._average.restarts, **self._counts}

    def _take_sounding(self, message: Any) -> None:
        try:
            estimate, variance, spacing = _sounding(message)
        except MessageError as error:
            self._counts.drop("sounding", error)
            return
        air = _on_the_air(message, 1 if spacing else WAVEFORMS[SINGLE_CARRIER].samples_per_symbol)
        # Another design or modulation may go out at another level.
        level = air.get("design_id"), air.get("modulation")
        if level != self._level:
            self._average.follow_level(estimate, variance)
        self._level = level
        information = _information(self._read_frames(_total(message, "offset")), level)
        channel, variance = self._average.update(estimate, variance)
        snr_db, packets = _field(self._frame, "snr_db"), _total(self._frame, "total_packets")
        if not (isinstance(snr_db, float) and abs(snr_db) <= 200):
            snr_db = None
        report = Report(
            self._user, channel, variance, snr_db=snr_db, packets=packets, spacing=spacing, **air
        )
        payload_bytes = _total(self._frame, "total_bytes")
        report = replace(report, payload_bytes=payload_bytes, header_version=HEADER_VERSION)
        self._met_burst.append(bool(_total(message, "bursts")))
        bursts = sum(self._met_burst) / _BURST_SOUNDINGS
        self._last = replace(report, progress=self._progress, bursts=bursts or None)
        self._client.send(replace(self._last, loss=self._loss(packets), information=information))
        self._frame = pmt.PMT_NIL

    def _read_frames(self, until: int | None) -> list[Any]:
        """Those before this sample. The two ports' messages may be handled in either order."""
        self._frames.extend(native.take_pdus(self.gateway, _FRAMES, None, _HELD_FRAMES))
        read = []
        while self._frames:
            offset = _total(self._frames[0], "offset")
            if offset is not None and until is not None and offset > until:
                break
            self._frame = self._frames.popleft()
            read.append(self._frame)
        return read

    def _loss(self, packets: int | None) -> float | None:
        """The share of packets lost since the last report."""
        lost = _field(self._frame, "total_lost")
        if packets is None or not isinstance(lost, int):
            return None
        good, bad = packets - self._totals[0], lost - self._totals[1]
        # A loss is counted only when a later packet arrives. So the first count holds all that
        # went before the receiver joined, and the first after a stall all that the stall took.
        was_flowing, self._flowing = self._flowing, good > 0
        self._totals = packets, lost
        if not self._flowing:
            return 1.0 if _field(self._frame, "status") == "damaged" else None
        return bad / (good + bad) if was_flowing and bad >= 0 else None

    def _take_progress(self, message: Any) -> None:
        progress = Progress.parse({key: _field(message, key) for key in Progress.__match_args__})
        if progress is None:
            self._counts.drop("progress", MessageError("it is not from an erasure decoder"))
            return
        self._progress = progress
        # The end is told at once, with the last channel: the carousel runs on until it is known.
        if self._last and not progress.needed:
            self._client.send(replace(self._last, progress=progress))

    def _take_level(self, message: Any) -> None:
        fields: Any = {key: _field(message, key) for key in TransmitterReport.__match_args__}
        try:
            self._client.send(TransmitterReport.parse(fields | {"sample_rate": self._sample_rate}))
        except MessageError as error:
            self._counts.drop("level", error)

    def _take_pattern(self, message: Any) -> None:
        # Its counts are totals, so only the newest message matters.
        message = native.take_pdus(self.gateway, _PATTERN, message, _HELD_FRAMES)[-1]
        try:
            fields = native.value_of(message) | {"user": self._user, "device": self._device}
            rows = np.reshape(fields.get("errors", []), (-1, 1 + len(Errors._fields))).tolist()
            fields["errors"] = [[*map(int, counts), snr] for *counts, snr in rows]
            self._pattern_client.send(PatternReport.parse(fields))
        except (TypeError, ValueError) as error:
            self._counts.drop("pattern", MessageError(str(error)))
            return
        self._pattern_client.start()

    def _take_frame(self, message: Any) -> None:
        self._frames.append(message)
