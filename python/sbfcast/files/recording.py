# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading recordings: SigMF pairs and archives, raw files and pipes.

The `sigmf` package refuses a stale hash, a cut-off file or incomplete metadata. All of those
still hold packets, whose CRCs are the real check, so the few fields that matter are read here.
"""

import io
import json
import logging
import lzma
import math
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError
from .sample_format import SampleFormat, find_format, guess_format, sample_format
from .streams import BLOCK_BYTES, read_blocks

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
ENDINGS = (META, DATA, *ARCHIVES)
EXTENSION: dict[str, Any] = {"name": "sbfcast", "version": "1.0.0", "optional": True}
MAX_CHANNELS = 4096

# Samples of any type take both signs, so they soon leave these bytes.
_TEXT = re.compile(rb"[\t\n\r -~]{8,}")
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)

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

    def chunks(self) -> Iterator[np.ndarray]:
        """complex64 arrays, samples by channels. A silent pipe gives empty ones."""
        row = self.format.size * self.channels
        rest = b""
        try:
            for block in self._bytes:
                data = rest + block
                whole = len(data) // row * row
                rest = data[whole:]
                yield self.format.decode(data[:whole]).reshape(-1, self.channels)
        except _DAMAGE:
            self.cut_off = True
        self.cut_off |= bool(rest)
        if self.cut_off:
            log.warning("%s is cut off; what it holds was used", self.name)


@dataclass
class _Dataset:
    """Where the samples are. A `size` of None is a pipe."""

    file: IO[bytes]
    size: int | None
    metadata: bytes | None = None
    cut_off: bool = False
    suffix: str = ""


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


def _parse(text: bytes, name: str) -> dict[str, Any]:
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the metadata of {name} is not JSON ({error}); repair it") from error
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise InputError(f'the metadata of {name} has no "global" object; SigMF requires one')
    for key in ("captures", "annotations"):
        items = metadata[key] = metadata.get(key) or []
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f'"{key}" in {name} must be a list of objects; repair it')
    return metadata


def _number(fields: dict[str, Any], key: str, name: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (number < 0 and key != "core:frequency"):
        raise InputError(f"{key} in {name} is {value!r:.40}; make it a number, 0 or more")
    return number


def _count(fields: dict[str, Any], key: str, name: str) -> int:
    number = _number(fields, key, name) or 0
    if number != int(number):
        raise InputError(f"{key} in {name} is {number}; make it a whole number")
    return int(number)


def _open_plain(path: Path, files: ExitStack, metadata: bytes | None = None) -> _Dataset:
    file = files.enter_context(path.open("rb"))
    size = path.stat().st_size if path.is_file() else None
    return _Dataset(file, size, metadata, suffix=path.suffix[1:])


def _open_pair(meta: Path, files: ExitStack) -> _Dataset:
    text = meta.read_bytes()
    named = _parse(text, str(meta))["global"].get("core:dataset")
    data = meta.with_suffix(DATA)
    if not data.exists() and isinstance(named, str) and Path(named).name:
        data = meta.parent / Path(named).name
    if not data.exists():
        raise InputError(f"{meta} has no samples beside it; put {data.name} in the same folder")
    return _open_plain(data, files, text)


def _pick_pair(path: Path, names: list[str]) -> tuple[str, str]:
    """The dataset in an archive and the name of its metadata. macOS adds the ._ files."""
    found = [name for name in names if name.endswith(DATA) and "/._" not in f"/{name}"]
    if len(found) != 1:
        remedy = "unpack it and name one" if found else "name a SigMF archive"
        raise InputError(f"{path} holds {len(found)} recordings; {remedy}")
    return found[0], found[0].removesuffix(DATA) + META


def _open_zip(path: Path, files: ExitStack) -> _Dataset:
    archive = files.enter_context(zipfile.ZipFile(path))
    data, meta = _pick_pair(path, archive.namelist())
    text = archive.read(meta) if meta in archive.namelist() else None
    return _Dataset(files.enter_context(archive.open(data)), archive.getinfo(data).file_size, text)


def _open_tar(path: Path, files: ExitStack) -> _Dataset:
    archive: Any
    members, texts, cut_off = {}, {}, False
    with tarfile.open(path) as archive:
        try:
            for member in archive:
                if member.isfile():
                    members[member.name] = member
                    if member.name.endswith(META):
                        texts[member.name] = archive.extractfile(member).read()
        except _DAMAGE:
            cut_off = True
    data, meta = _pick_pair(path, list(members))
    member = members[data]
    if cut_off and path.suffix == ARCHIVE:
        member.size = min(member.size, path.stat().st_size - member.offset_data)
    # A decompressor that has met a cut cannot seek back, so the archive is opened afresh.
    archive = files.enter_context(tarfile.open(path))  # noqa: SIM115
    return _Dataset(archive.extractfile(member), member.size, texts.get(meta), cut_off)


def _open_dataset(name: str, files: ExitStack) -> _Dataset:
    if name == "-":
        return _Dataset(sys.stdin.buffer, None)
    path = Path(name)
    stem = stem_of(path)
    meta = Path(f"{stem}{META}")
    if meta.is_file() and (stem != path or not path.exists() or path.is_dir()):
        return _open_pair(meta, files)
    if not path.exists():
        others = (Path(f"{stem}{ending}") for ending in (*ARCHIVES, DATA))
        path = next((other for other in others if other.is_file()), path)
    if not path.exists() or path.is_dir():
        raise InputError(f"there is no recording at {name}; name a SigMF or raw sample file")
    if path.suffix == ".sigmf-collection":
        raise InputError(f"{name} is a collection; name one of its recordings")
    if path.name.endswith(ARCHIVES):
        try:
            return (_open_zip if path.suffix == ".zip" else _open_tar)(path, files)
        except _DAMAGE as error:
            raise InputError(f"{path} is not a readable archive; copy it again") from error
    described = path.with_suffix(META)
    if described.is_file():
        text = described.read_bytes()
        if _parse(text, str(described))["global"].get("core:dataset") == path.name:
            return _open_plain(path, files, text)
    return _open_plain(path, files)


def _choose_format(dataset: _Dataset, stated: object, name: str) -> SampleFormat:
    if stated:
        try:
            return sample_format(str(stated))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    by_ending = find_format(dataset.suffix)
    if by_ending or not dataset.size:
        return by_ending or sample_format("cf32")
    # The start may be silence, or a radio settling, so the middle has a say too.
    probe = b""
    for start in (0, dataset.size // 32 * 16):
        try:
            dataset.file.seek(start)
            block = dataset.file.read(BLOCK_BYTES // 8)
        except _DAMAGE:
            break
        if start == 0 and _TEXT.fullmatch(block):
            raise InputError(
                f"{name} holds text; name a SigMF or raw sample file, or give --format"
            )
        probe += block[: len(block) // 16 * 16]
    guess = guess_format(probe)
    log.info("%s looks like %s samples; if it is not, give --format", name, guess.name)
    return guess


def _spans(metadata: dict[str, Any], size: int, row: int, name: str) -> list[tuple[int, int]]:
    """The byte ranges that hold samples: all but a foreign file's headers and footer."""
    end = max(0, size - _count(metadata["global"], "core:trailing_bytes", name))
    spans, start, skipped = [], 0, 0
    for capture in metadata["captures"]:
        header = _count(capture, "core:header_bytes", name)
        if header:
            at = _count(capture, "core:sample_start", name) * row + skipped
            spans.append((start, min(at, end)))
            start, skipped = at + header, skipped + header
    return [(first, last) for first, last in (*spans, (start, end)) if last > first]


def _stated_length(metadata: dict[str, Any], name: str) -> int:
    """How many samples the captures and annotations speak of."""
    ends = (
        _count(item, "core:sample_start", name) + _count(item, "core:sample_count", name)
        for item in metadata["captures"] + metadata["annotations"]
    )
    return max(ends, default=0) - _count(metadata["global"], "core:offset", name)


def _read_spans(dataset: _Dataset, spans: list[tuple[int, int]]) -> Iterator[bytes]:
    # A decompressor loses the whole of the read that meets the cut.
    step = io.DEFAULT_BUFFER_SIZE if dataset.cut_off else BLOCK_BYTES
    for start, end in spans:
        dataset.file.seek(start)
        for at in range(start, end, step):
            yield dataset.file.read(min(step, end - at))


@contextmanager
def open_recording(
    path: str | Path, datatype: str | None = None, channels: int | None = None
) -> Iterator[Recording]:
    """Open a recording by any of its names; "-" is standard input.

    `datatype` and `channels` describe a raw file, and override SigMF metadata.
    """
    name = "standard input" if str(path) == "-" else str(path)
    with ExitStack() as files:
        dataset = _open_dataset(str(path), files)
        metadata = _parse(b'{"global": {}}' if dataset.metadata is None else dataset.metadata, name)
        fields = metadata["global"]
        stored = _choose_format(dataset, datatype or fields.get("core:datatype"), name)
        if channels is None:
            channels = _count(fields, "core:num_channels", name) or 1
        row = stored.size * check_channels(name, channels)
        samples, cut_off, blocks = None, dataset.cut_off, read_blocks(dataset.file)
        if dataset.size is not None:
            spans = _spans(metadata, dataset.size, row, name)
            samples, rest = divmod(sum(end - start for start, end in spans), row)
            cut_off |= rest > 0 or samples < _stated_length(metadata, name)
            blocks = _read_spans(dataset, spans)
        yield Recording(
            name,
            blocks,
            stored,
            channels,
            samples,
            _number(fields, "core:sample_rate", name) or None,
            _number(next(iter(metadata["captures"]), {}), "core:frequency", name),
            _number(fields, "sbfcast:samples_per_symbol", name) or None,
            _number(fields, "sbfcast:level", name) or None,
            cut_off,
        )
