# SPDX-License-Identifier: GPL-3.0-or-later
"""Live datagrams. They go out at once, and each group of them is followed by its repair packets.

A datagram is cut into pieces, each a source symbol. Zeros at the end of a symbol are not sent.
The code is linear, so short datagrams have short repair packets too. No clocks or threads.
"""

import math
import secrets
import struct
from collections import deque

from .. import inputs
from . import codec
from .carousel import extra
from .packets import (
    ALIGNMENT,
    HEADER_BYTES,
    PACKET_BYTES,
    SPARE_SYMBOLS,
    STREAM,
    STREAM_HEADER,
    is_symbol_size,
    symbol_bytes,
)

DELAY_SECONDS = 0.2
MAX_SHARE = 10
MAX_DATAGRAM_BYTES = 65535
# The header states the delay in one byte.
_DELAY_STEP = 0.02
MIN_DELAY, MAX_DELAY = _DELAY_STEP, 5.0
# Holds the longest datagram at the smallest packet size, and encodes in 20 ms.
_MAX_GROUP_SYMBOLS = 2048

# A symbol opens with its piece's length, and whether the piece starts or ends a datagram.
_PIECE = struct.Struct(">H")
_FIRST, _LAST = 1 << 15, 1 << 14
_DATAGRAM_NUMBERS = 1 << 32


class StreamSender:
    """Call `close_group` no later than `window` seconds after a group's first datagram."""

    def __init__(self, share: float, delay: float, packet_bytes: int = PACKET_BYTES) -> None:
        self._share = inputs.number("a stream's repair share", share, 0, MAX_SHARE)
        delay = inputs.number("the repair delay in seconds", delay, MIN_DELAY, MAX_DELAY)
        self._size = symbol_bytes(packet_bytes)
        codec.library()
        # On a link that carries the stream, the repair takes at most share x window to send.
        self.window = delay / (1 + self._share)
        self._fixed = STREAM, self._size // ALIGNMENT, extra(1 / _DELAY_STEP, delay)
        self._id = secrets.token_bytes(3)
        self._first = 0
        self._symbols: list[bytes] = []
        self.waiting = 0
        """The datagrams in the open group."""

    def is_too_full_for(self, datagram: bytes) -> bool:
        """If so, `add` closes the group first."""
        return len(self._symbols) + len(self._starts(datagram)) > _MAX_GROUP_SYMBOLS

    def add(self, datagram: bytes) -> list[bytes]:
        starts = self._starts(datagram)
        packets = self.close_group() if self.is_too_full_for(datagram) else []
        for start in starts:
            piece = datagram[start : start + starts.step]
            flags = (_FIRST if start == 0 else 0) | (_LAST if start == starts[-1] else 0)
            symbol = _PIECE.pack(flags | len(piece)) + piece
            packets.append(self._packet(0, len(self._symbols), symbol))
            self._symbols.append(symbol.ljust(self._size, b"\0"))
        self.waiting += 1
        return packets

    def close_group(self) -> list[bytes]:
        """The repair packets, rounded up to whole datagrams' worth, since those are lost whole."""
        count, packets = len(self._symbols), []
        if datagrams := extra(self._share, self.waiting):
            numbers = range(count, count + math.ceil(datagrams * count / self.waiting))
            symbols = codec.encode(b"".join(self._symbols), self._size, numbers)
            packets = [self._packet(count, *each) for each in zip(numbers, symbols, strict=True)]
        self._first = (self._first + self.waiting) % _DATAGRAM_NUMBERS
        self._symbols, self.waiting = [], 0
        return packets

    def _starts(self, datagram: bytes) -> range:
        return range(0, max(len(datagram), 1), self._size - _PIECE.size)

    def _packet(self, count: int, number: int, symbol: bytes) -> bytes:
        header = STREAM_HEADER.pack(*self._fixed, self._id, self._first, count, number)
        return header + symbol.rstrip(b"\0")


class _Group:
    def __init__(self, stream: bytes, first: int, size: int) -> None:
        self.key = stream, first, size
        self.count = 0
        """Its source symbols, which only a repair packet tells."""
        self.source: dict[int, bytes] = {}
        self.repair: dict[int, bytes] = {}
        self.next = 0
        """The first source symbol that has been neither passed on nor given up."""
        self.pieces: list[bytes] | None = None
        """Of the datagram that is being put together."""
        self.mended: set[int] = set()


class StreamReceiver:
    """Passes datagrams on in order. Those behind a gap wait until it is mended or given up."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(("datagrams", "mended", "missing"), 0)
        self.delay: float | None = None
        """As the sender states it; None until a stream is heard."""
        self._group: _Group | None = None
        self._closed: deque[tuple[bytes, int, int]] = deque(maxlen=16)
        # Datagrams that were passed on or counted as missing, before the open group.
        self._accounted = 0

    def add(self, packet: bytes) -> list[bytes] | None:
        """The datagrams that this packet releases, or None if it is malformed."""
        _, words, steps, stream, first, count, number = STREAM_HEADER.unpack_from(packet)
        size, symbol = words * ALIGNMENT, packet[HEADER_BYTES:]
        in_range = (
            count <= min(number, _MAX_GROUP_SYMBOLS) if count else number < _MAX_GROUP_SYMBOLS
        )
        if not (in_range and is_symbol_size(size) and len(symbol) <= size):
            return None
        self.delay = max(steps, 1) * _DELAY_STEP
        group, released = self._group, []
        if group is None or group.key != (stream, first, size):
            if (stream, first, size) in self._closed:
                return []
            released = self.give_up()
            group = self._open(stream, first, size)
        if not count:
            group.source.setdefault(number, symbol.ljust(size, b"\0"))
        elif group.count not in (0, count):
            return None
        else:
            group.count = count
            if group.next < count and len(group.repair) < count + SPARE_SYMBOLS:
                group.repair[number] = symbol.ljust(size, b"\0")
                self._mend(group, size)
        return released + self._release(group)

    def is_holding(self) -> bool:
        group = self._group
        return bool(group and max(group.source, default=-1) >= group.next)

    def give_up(self) -> list[bytes]:
        """Release the whole datagrams that wait behind gaps."""
        group, released = self._group, []
        while group and group.next < max(group.count, max(group.source, default=-1) + 1):
            later = (number for number in group.source if number > group.next)
            group.next, group.pieces = min(later, default=group.count), None
            # At least one is lost here. The next group will tell how many.
            self.counts["missing"] += 1
            released += self._release(group)
        return released

    def _open(self, stream: bytes, first: int, size: int) -> _Group:
        if self._group:
            old_stream, old_first, _ = self._group.key
            self._closed.append(self._group.key)
            sent = (first - old_first) % _DATAGRAM_NUMBERS
            if stream == old_stream and sent < _DATAGRAM_NUMBERS // 2:
                missing = self._accounted + sent - self.counts["datagrams"]
                self.counts["missing"] = max(missing, 0)
        self._accounted = self.counts["datagrams"] + self.counts["missing"]
        self._group = _Group(stream, first, size)
        return self._group

    def _mend(self, group: _Group, size: int) -> None:
        held = len(group.source) + len(group.repair)
        if not group.count <= held <= group.count + SPARE_SYMBOLS:
            return
        symbols = (group.source | group.repair).items()
        records = (number.to_bytes(codec.NUMBER_BYTES, "big") + each for number, each in symbols)
        if block := codec.decode(records, group.count, size):
            group.mended = set(range(group.count)) - set(group.source)
            for number in group.mended:
                group.source[number] = block[number * size : (number + 1) * size]

    def _release(self, group: _Group) -> list[bytes]:
        released = []
        while (symbol := group.source.get(group.next)) is not None:
            group.next += 1
            (field,) = _PIECE.unpack_from(symbol)
            if field & _FIRST:
                group.pieces = []
            if group.pieces is None:
                continue
            group.pieces.append(symbol[_PIECE.size : _PIECE.size + field % _LAST])
            if field & _LAST:
                numbers = range(group.next - len(group.pieces), group.next)
                self.counts["mended"] += not group.mended.isdisjoint(numbers)
                released.append(b"".join(group.pieces))
                group.pieces = None
        self.counts["datagrams"] += len(released)
        return released
