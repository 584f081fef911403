# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading recordings, whatever holds them: SigMF, another container, a raw file or a pipe."""

import io
import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError
from .containers import gnuradio_meta, headers, sigmf_files, wav
from .containers.locate import Located, locate
from .containers.sigmf_files import ARCHIVES, DATA, META
from .containers.source import DAMAGE, Layout, Source, read_spans
from .sample_format import SampleFormat, find_format, guess_format, sample_format
from .streams import BLOCK_BYTES, read_blocks

ENDINGS = (META, DATA, *ARCHIVES)
# docs/sigmf/sbfcast.sigmf-ext.md defines it.
EXTENSION: dict[str, Any] = {"name": "sbfcast", "version": "1.0.0", "optional": True}
# Its version 1.1.0 adds these fields, which say what was sent.
SIGNAL_FIELDS = ("waveform", "scheme", "design_id", "seed", "modulation", "fec")
MAX_CHANNELS = 4096

# Samples of any type take both signs, so they soon leave these bytes.
_TEXT = re.compile(rb"[\t\n\r -~]{8,}")

log = logging.getLogger(__name__)


@dataclass
class Recording:
    """An open recording, to be read once from start to end. What it does not state is None."""

    name: str
    _bytes: Iterator[bytes]
    format: SampleFormat
    channels: int
    samples: int | None = None  # of each channel; unknown for a pipe
    sample_rate: float | None = None
    frequency: float | None = None
    samples_per_symbol: float | None = None
    level: float | None = None  # the transmitter's RMS amplitude, summed in power over channels
    cut_off: bool = False  # for a pipe, known only at the end
    path: Path | None = None  # the file that holds the samples
    _bytes_again: Callable[[], Iterator[bytes]] | None = None
    signal: dict[str, Any] = field(default_factory=dict)  # those of SIGNAL_FIELDS that it states

    def check_channel(self, channel: int) -> None:
        if not 0 <= channel < self.channels:
            raise InputError(f"{self.name} has no channel {channel}; use 0 to {self.channels - 1}")

    def chunks(self) -> Iterator[np.ndarray]:
        """complex64 arrays, samples by channels. A silent pipe gives empty ones."""
        yield from self._decode(self._bytes)
        if self.cut_off:
            log.warning("%s is cut off; what it holds was used", self.name)

    def preview(self) -> Iterator[np.ndarray]:
        """The same chunks of a file, as often as wanted, without using them up. None of a pipe."""
        return self._decode(self._bytes_again() if self._bytes_again else iter(()))

    def _decode(self, blocks: Iterator[bytes]) -> Iterator[np.ndarray]:
        row = self.format.size * self.channels
        rest = b""
        try:
            for block in blocks:
                data = rest + block
                whole = len(data) // row * row
                rest = data[whole:]
                yield self.format.decode(data[:whole]).reshape(-1, self.channels)
        except DAMAGE:
            self.cut_off = True
        self.cut_off |= bool(rest)


def stem_of(path: Path) -> Path:
    """The name that the two files of a pair share."""
    return path.with_suffix("") if path.suffix in (META, DATA) else path


def files_named(name: str) -> list[str]:
    """The files that a recording's name may stand for."""
    stem = name.removesuffix(META).removesuffix(DATA)
    return [name, stem + META, stem + DATA]


def check_channels(name: str, channels: int) -> int:
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{name} cannot have {channels} channels; use 1 to {MAX_CHANNELS}")
    return channels


def _raw_format(source: Source, name: str) -> SampleFormat:
    headers.refuse_unreadable(source)
    by_ending = find_format(source.ending[1:])
    if by_ending or not source.size:
        return by_ending or sample_format("cf32")
    # The start may be silence, or a radio settling, so the middle has a say too.
    first, middle = (source.read(BLOCK_BYTES // 8, at) for at in (0, source.size // 32 * 16))
    if _TEXT.fullmatch(first):
        raise InputError(f"{name} holds text; name a file of samples, or give --format")
    guess = guess_format(first[: len(first) // 16 * 16] + middle)
    log.info("%s looks like %s samples; if it is not, give --format", name, guess.name)
    return guess


def _own_layout(source: Source, given: SampleFormat | None) -> Layout | None:
    """A user who gives the format gets the samples, even under a header that cannot be used."""
    try:
        return headers.layout(source)
    except InputError as error:
        if given is None:
            raise InputError(f"{error}, or give --format to take it as raw samples") from None
        log.warning("the header of %s cannot be used, so all is read as samples", source.name)
        return None


def _layout(found: Located, given: SampleFormat | None, channels: int | None, name: str) -> Layout:
    """With `format` and `channels` settled: the user's, else the file's, else a guess."""
    # A pipe has no bytes to look at beforehand.
    source = found.samples or Source(str(found.path), lambda _: io.BytesIO(), 0)
    if found.metadata is not None:
        # A WAV file says more exactly than its sidecar how its samples are stored.
        own = wav.layout(source) if wav.is_wav(source.read(headers.HEAD_BYTES)) else None
        stored = given or (own and own.format) or sigmf_files.stated_format(found.metadata, name)
        stored = stored or _raw_format(source, name)
        stated = sigmf_files.layout(source, found.metadata, stored, channels, name)
        if own is None:
            return stated
        return replace(
            stated,
            spans=own.spans,
            channels=own.channels if channels is None else channels,
            sample_rate=stated.sample_rate or own.sample_rate,
        )
    if found.detached:
        stated = gnuradio_meta.layout(source, found.detached)
    else:
        stated = _own_layout(source, given) or Layout([(0, source.size)])
    return replace(
        stated,
        format=given or stated.format or _raw_format(source, name),
        channels=stated.channels if channels is None else channels,
    )


def _stated_signal(found: Located) -> dict[str, Any]:
    fields = found.metadata["global"] if found.metadata else {}
    return {key: fields[f"sbfcast:{key}"] for key in SIGNAL_FIELDS if f"sbfcast:{key}" in fields}


def _pipe_blocks(file: IO[bytes], name: str) -> Iterator[bytes]:
    checked = False
    for block in read_blocks(file):
        if block and not checked:
            checked = True
            if kind := headers.kind_of(block):
                log.warning(
                    "%s is %s, but a pipe is read as raw samples; name the file", name, kind
                )
        yield block


@contextmanager
def open_recording(
    path: str | Path, datatype: str | None = None, channels: int | None = None
) -> Iterator[Recording]:
    """Open a recording by any of its names; "-" is standard input.

    `datatype` and `channels` describe a raw file, and override a header or SigMF metadata.
    """
    is_stdin = str(path) == "-"
    name = "standard input" if is_stdin else str(path)
    found = Located(Path("-"), None) if is_stdin else locate(name)
    try:
        layout = _layout(found, sample_format(datatype) if datatype else None, channels, name)
    except DAMAGE as error:
        raise InputError(f"{name} is not a readable archive; copy it again") from error
    assert layout.format is not None
    row = layout.format.size * check_channels(name, layout.channels)
    stated = layout.sample_rate, layout.frequency, layout.samples_per_symbol, layout.level
    source = found.samples
    with ExitStack() as files:
        if source is None:
            pipe = sys.stdin.buffer if is_stdin else files.enter_context(found.path.open("rb"))
            blocks = _pipe_blocks(pipe, name)
            yield Recording(name, blocks, layout.format, layout.channels, None, *stated)
            return
        samples, rest = divmod(sum(end - start for start, end in layout.spans), row)
        yield Recording(
            name,
            read_spans(files.enter_context(source.open()), layout.spans),
            layout.format,
            layout.channels,
            samples,
            *stated,
            source.cut_off or layout.cut_off or rest > 0,
            found.path,
            lambda: source.blocks(layout.spans),
            _stated_signal(found),
        )
