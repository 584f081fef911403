# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF: which file a metadata file describes, and what it says.

The `sigmf` package refuses a stale hash, a cut-off file or incomplete metadata. All of those
still hold packets, whose CRCs are the real check, so the few fields that matter are read here.
"""

import json
import logging
import math
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from ...errors import InputError, errors_at
from ..sample_format import SampleFormat, find_format, sample_format
from .source import PACKED, Layout, Source, Span

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")

Metadata = dict[str, Any]

log = logging.getLogger(__name__)


def parse(text: bytes, name: str) -> Metadata:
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


def named_dataset(metadata: Metadata) -> str:
    """The file name in core:dataset, or "". It must lie beside the metadata."""
    named = metadata["global"].get("core:dataset")
    return PurePath(named.replace("\\", "/")).name if isinstance(named, str) else ""


def dataset_of(meta: str, metadata: Metadata, exists: Callable[[str], bool]) -> str:
    """The path of the samples that the metadata at `meta` describes."""

    def present(*paths: str) -> str | None:
        spellings = (path + ending for path in paths for ending in ("", *PACKED))
        return next(filter(exists, spellings), None)

    stem, named = meta.removesuffix(META), named_dataset(metadata)
    conforming = present(stem + DATA)
    if not named:
        chosen = conforming or present(stem)
    else:
        chosen = present(meta.removesuffix(PurePath(meta).name) + named)
        if chosen and conforming not in (None, chosen):
            log.info("%s names %s as its samples, so %s is not read", meta, named, conforming)
        # A pair that was renamed keeps its old name inside.
        chosen = chosen or (conforming if named.endswith(DATA) else None)
    if chosen is None:
        other = f", or remove core:dataset to read {conforming}" if conforming else ""
        raise InputError(
            f"{meta} has no samples beside it; put {named or PurePath(stem + DATA).name} in the "
            f"same folder{other}"
        )
    return chosen


def layout(
    source: Source, metadata: Metadata, stored: SampleFormat, channels: int | None, name: str
) -> Layout:
    """`stored` and `channels` are needed to count bytes, and the user may have overridden them."""
    fields = metadata["global"]
    if channels is None:
        channels = _count(fields, "core:num_channels", name) or 1
        channels //= 2 if _is_paired(fields) else 1
    row = stored.size * channels
    spans = _spans(metadata, source.size, row, name)
    return Layout(
        spans,
        stored,
        channels,
        _number(fields, "core:sample_rate", name) or None,
        _number(next(iter(metadata["captures"]), {}), "core:frequency", name),
        _number(fields, "sbfcast:samples_per_symbol", name) or None,
        _number(fields, "sbfcast:level", name) or None,
        sum(end - start for start, end in spans) < row * _annotated_length(metadata, name),
    )


def stated_format(metadata: Metadata, name: str) -> SampleFormat | None:
    fields = metadata["global"]
    datatype = fields.get("core:datatype")
    if _is_paired(fields):
        log.info("%s has two real channels, which are read as I and Q", name)
        # That converter calls a WAV file's unsigned bytes signed.
        unsigned = datatype.startswith("ri8") and "WAV converter" in str(
            fields.get("core:recorder")
        )
        datatype = "cu8" if unsigned else f"c{datatype[1:]}"
    with errors_at(f"{name}: "):
        return sample_format(str(datatype)) if datatype else None


def _is_paired(fields: dict[str, Any]) -> bool:
    datatype = str(fields.get("core:datatype"))
    is_real = datatype.startswith("r") and find_format(f"c{datatype[1:]}") is not None
    return is_real and fields.get("core:num_channels") == 2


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


def _spans(metadata: Metadata, size: int, row: int, name: str) -> list[Span]:
    """The byte ranges that hold samples: all but a foreign file's headers and footer."""
    end = max(0, size - _count(metadata["global"], "core:trailing_bytes", name))
    captures = sorted(
        (_count(capture, "core:sample_start", name), _count(capture, "core:header_bytes", name))
        for capture in metadata["captures"]
    )
    # Indices should be absolute, from core:offset. Some writers count from the file's start.
    offset = _count(metadata["global"], "core:offset", name)
    origin = offset if captures and captures[0][0] >= offset else 0
    spans, start, skipped = [], 0, 0
    for index, header in captures:
        if header:
            at = (index - origin) * row + skipped
            spans.append((start, min(at, end)))
            start, skipped = at + header, skipped + header
    return [(first, last) for first, last in (*spans, (start, end)) if last > first]


def _annotated_length(metadata: Metadata, name: str) -> int:
    """How many samples the annotations speak of. SigMF says to ignore a capture past the end."""
    ends = (
        _count(item, "core:sample_start", name) + _count(item, "core:sample_count", name)
        for item in metadata["annotations"]
    )
    return max(ends, default=0) - _count(metadata["global"], "core:offset", name)
