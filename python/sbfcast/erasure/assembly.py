# SPDX-License-Identifier: GPL-3.0-or-later
"""One object at a receiver: its symbols are gathered on disk, and decoded a block at a time."""

from collections import defaultdict
from pathlib import Path

from . import codec
from .bundle import Received, verify
from .packets import SPARE_SYMBOLS, Layout
from .spool import Spool

# A bit for each 16-bit symbol number.
_BITMAP_BYTES = (1 << 16) // 8


class Assembly:
    """Each block has a region of the spool, for its records and later for the decoded block."""

    def __init__(self, kind: int, identity: int, layout: Layout, folder: Path | None) -> None:
        self.kind, self.id, self.layout = kind, identity, layout
        self.run = 0
        self.heard_at = 0
        self.complete = False
        self.rejected = 0
        """How often a block or the whole was thrown away, since its packets were false."""
        self._folder = folder
        self._record_bytes = codec.NUMBER_BYTES + layout.size
        self._capacity = layout.symbols + SPARE_SYMBOLS
        self._region_bytes = self._capacity * self._record_bytes
        self._clear()

    def _clear(self) -> None:
        self._short = self.layout.packets
        self._held: defaultdict[int, int] = defaultdict(int)
        self._seen: defaultdict[int, bytearray] = defaultdict(lambda: bytearray(_BITMAP_BYTES))
        self._unwritten: defaultdict[int, list[bytes]] = defaultdict(list)
        self._ready: set[int] = set()
        self._stuck: set[int] = set()
        self._decoded: set[int] = set()
        self._spool: Spool | None = None

    @property
    def needed(self) -> int:
        """The fewest packets that could complete it: 0 only once its hash has agreed."""
        return 0 if self.complete else max(1, self._short + len(self._stuck))

    def add(self, block: int, number: int, record: bytes) -> bool:
        """Whether the symbol was new and of use."""
        if self.complete or block in self._decoded:
            return False
        seen, held, bit = self._seen[block], self._held[block], 1 << (number & 7)
        if seen[number >> 3] & bit or held == self._capacity:
            return False
        seen[number >> 3] |= bit
        self._held[block] = held + 1
        self._unwritten[block].append(record)
        if held < self.layout.symbols:
            self._short -= 1
        if held + 1 >= self.layout.symbols:
            self._ready.add(block)
            self._stuck.discard(block)
        return True

    def flush(self) -> None:
        """Move the symbols that are in memory to the disk."""
        for block in list(self._unwritten):
            self._flush(block)

    def has_work(self) -> bool:
        return bool(self._ready)

    def work(self) -> Received | None:
        """Try to decode one block. After the last, return the object if its hash agrees."""
        layout, block = self.layout, self._ready.pop()
        spool, start = self._flush(block), block * self._region_bytes
        stored, step = spool.read(start, self._held[block] * self._record_bytes), self._record_bytes
        records = (stored[at : at + step] for at in range(0, len(stored), step))
        data = codec.decode(records, layout.symbols, layout.size)
        if data is None:
            self._failed(block)
            return None
        spool.write(start, data)
        self._decoded.add(block)
        del self._seen[block]
        return self._finish(spool) if len(self._decoded) == layout.blocks else None

    def _failed(self, block: int) -> None:
        if self._held[block] < self._capacity:
            self._stuck.add(block)
            return
        del self._held[block], self._seen[block]
        self._short += self.layout.symbols
        self.rejected += 1

    def _finish(self, spool: Spool) -> Received | None:
        block_bytes, region_bytes = self.layout.block_bytes, self._region_bytes

        def read(offset: int, count: int) -> bytes:
            parts = []
            while count:
                block, at = divmod(offset, block_bytes)
                size = min(count, block_bytes - at)
                parts.append(spool.read(block * region_bytes + at, size))
                offset, count = offset + size, count - size
            return b"".join(parts)

        received = verify(read, self.layout.blocks * block_bytes, self.kind, self.id)
        # Nothing tells which packet was false, so a wrong hash means starting again.
        self._clear()
        self.complete = received is not None
        self.rejected += received is None
        return received

    def _flush(self, block: int) -> Spool:
        self._spool = self._spool or Spool(self._folder)
        records = self._unwritten.pop(block, [])
        written = self._held[block] - len(records)
        offset = block * self._region_bytes + written * self._record_bytes
        self._spool.write(offset, b"".join(records))
        return self._spool
