# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes: a header before each segment, or all in FILE.hdr."""

import logging
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ...errors import InputError
from ..sample_format import SampleFormat
from .source import Layout, Source

DETACHED = ".hdr"
# A header is a serialised PMT dictionary of these keys, and of this length.
HEADER_BYTES = 149
# Each entry opens with one of these. Older versions wrote a dictionary as a list of pairs.
_ENTRY, _OLD_ENTRY = b"\x09\x07\x02\x00", b"\x07\x07\x02\x00"
_KEYS = (b"version", b"rx_rate", b"rx_time", b"size", b"type", b"cplx", b"strt", b"bytes")
_PARTS = {
    "bytes": "i1",
    "short": "<i2",
    "int": "<i4",
    "long": "<i4",
    "float": "<f4",
    "double": "<f8",
}

log = logging.getLogger(__name__)


def is_header(head: bytes) -> bool:
    head = head[:HEADER_BYTES]
    whole = len(head) == HEADER_BYTES and head.startswith((_ENTRY, _OLD_ENTRY))
    return whole and all(key in head for key in _KEYS)


def layout(source: Source, detached: Source | None = None) -> Layout:
    with (detached or source).open() as file:
        segments = list(_segments(file, detached or source, inline=detached is None))
    first = next((header for _, header in segments if header["nbytes"]), segments[-1][1])
    if any(each["nbytes"] and each["rx_rate"] != first["rx_rate"] for _, each in segments):
        log.warning("the sample rate changes within %s; the first is used", source.name)
    stored = _format(first, source.name)
    rate = first["rx_rate"] if 0 < first["rx_rate"] < np.inf else None
    channels = max(1, first["size"] // stored.size)
    if detached:
        cut_off = sum(header["nbytes"] for _, header in segments) > source.size
        return Layout([(0, source.size)], stored, channels, rate, cut_off=cut_off)
    spans = [(start, start + header["nbytes"]) for start, header in segments]
    # The sink fills in a segment's length only when it ends, so a killed one leaves the last at 0.
    start, end = spans.pop()
    spans.append((min(start, source.size), source.size))
    return Layout(spans, stored, channels, rate, cut_off=end > source.size)


def _segments(
    file: IO[bytes], source: Source, inline: bool
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each header, and where it ends."""
    import pmt
    from gnuradio.blocks.parse_file_metadata import parse_header

    at = 0
    while at < source.size:
        file.seek(at)
        head = file.read(min(HEADER_BYTES, source.size - at))
        if not is_header(head):
            return
        try:
            for key in _KEYS:
                named = bytes([len(key)]) + key
                head = head.replace(_OLD_ENTRY + named, _ENTRY + named)
            header = parse_header(pmt.deserialize_str(head))
            if header["hdr_len"] < HEADER_BYTES:
                raise ValueError("it overlaps its samples")
        except (Exception, SystemExit) as error:  # that parser exits on a missing key
            raise InputError(
                f"the GNU Radio header at byte {at} of {source.name} is damaged; copy it again"
            ) from error
        at += header["hdr_len"]
        yield at, header
        at += header["nbytes"] if inline else 0


def _format(header: dict[str, Any], name: str) -> SampleFormat:
    """Integers that are not marked complex are I and Q in turn, as UHD's sc16 is."""
    if header["type"] in _PARTS:
        stored = SampleFormat(np.dtype(_PARTS[header["type"]]))
        if header["cplx"] or stored.part.kind == "i" or header["size"] == stored.size:
            return stored
    raise InputError(
        f"{name} is a GNU Radio meta file of real {header['type']} items; record complex samples"
    )
