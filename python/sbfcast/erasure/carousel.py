# SPDX-License-Identifier: GPL-3.0-or-later
"""The order in which an object's packets are sent.

Think of a table with a column for each block and a row for each symbol number. Rows go out in
turn, so a user that listens at any time gains on every block alike. The packets of neighbouring
rows are shuffled, so that no burst or period of loss can single out a block.
"""

import math
import secrets
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .. import inputs
from . import codec
from .bundle import Bundle, Reader
from .packets import HEADER_BYTES, OBJECT_HEADER, PACKET_BYTES, Layout, most_symbols, symbol_bytes
from .spool import Spool

ENDLESS = "endless"
MAX_SHARE = 100
RUNS = 256

# Repair rows are made in passes over the object, each as long as the largest block. The codec's
# work grows with the symbol number, so the numbers start again after this many passes.
_PASSES = 8
_SHUFFLED_PACKETS = 16384
# Packets in each batch. The next pass is prepared a little between two batches.
_BATCH = 1024
# An object of up to this many blocks is encoded within a second, so it can start with any row.
_QUICK_BLOCKS = 8


def checked_repair(repair: float | str) -> float:
    """The share of repair packets, which is infinite for "endless"."""
    if repair == ENDLESS:
        return math.inf
    return inputs.number(f"the repair share, if not '{ENDLESS}',", repair, 0, MAX_SHARE)


def extra(share: float, count: float) -> int:
    """That share of `count`, rounded up; though 0.07 x 100 is 7."""
    return math.ceil(round(share * count, 9))


class _Rows:
    """Consecutive rows of the table. Repair rows are encoded a block at a time, into a spool."""

    def __init__(self, bundle: Bundle, layout: Layout, numbers: range) -> None:
        self.numbers = numbers
        self._bundle, self._layout = bundle, layout
        self._spool = Spool() if numbers.start >= layout.symbols else None
        self._read: Reader = self._spool.read if self._spool else bundle.read
        self._stored = numbers if self._spool else range(layout.symbols)
        self._prepared = 0

    def prepare(self, share: float) -> None:
        layout = self._layout
        while self._spool and self._prepared < share * layout.blocks:
            block = self._bundle.read(self._prepared * layout.block_bytes, layout.block_bytes)
            symbols = b"".join(codec.encode(block, layout.size, self.numbers))
            self._spool.write(self._prepared * len(symbols), symbols)
            self._prepared += 1

    def symbols(self, block: int, numbers: range) -> np.ndarray:
        size = self._layout.size
        first = block * len(self._stored) + numbers.start - self._stored.start
        data = self._read(first * size, len(numbers) * size)
        return np.frombuffer(data, np.uint8).reshape(-1, size)


class Carousel:
    """Iterate over it for batches of packets, as arrays with a packet in each row.

    `run` is 0 with a finite share. An endless carousel draws one from 1 to 255, which reports
    echo, and which sets the first row, so that a restart seldom repeats what users hold.
    """

    def __init__(
        self,
        bundle: Bundle,
        repair: float | str,
        packet_bytes: int = PACKET_BYTES,
        run: int | None = None,
    ) -> None:
        share = checked_repair(repair)
        codec.library()
        self.bundle = bundle
        self.layout = Layout.for_length(bundle.length, symbol_bytes(packet_bytes))
        self.id = bundle.seal()
        self.run, self.packets = 0, math.inf
        """How many packets there are."""
        if share == math.inf:
            self.run = run or 1 + secrets.randbelow(RUNS - 1)
        else:
            rows = self.layout.symbols + extra(share, self.layout.symbols)
            self.packets = rows * self.layout.blocks

    @property
    def key(self) -> tuple[str, int]:
        """The object and the run, as reports name them."""
        return f"{self.id:08x}", self.run

    def __iter__(self) -> Iterator[np.ndarray]:
        shuffler = np.random.default_rng(self.run)
        step = max(1, _SHUFFLED_PACKETS // self.layout.blocks)
        for rows, following in pairwise(self._passes()):
            assert rows
            rows.prepare(1)
            sent, total = 0, len(rows.numbers) * self.layout.blocks
            for first in range(0, len(rows.numbers), step):
                packets = self._packets(rows, rows.numbers[first : first + step])
                order = shuffler.permutation(len(packets))
                for start in range(0, len(order), _BATCH):
                    batch = packets[order[start : start + _BATCH]]
                    yield batch
                    sent += len(batch)
                    if following:
                        following.prepare(sent / total)

    def _passes(self) -> Iterator[_Rows | None]:
        """Ends with None."""
        layout, longest = self.layout, most_symbols(self.layout.size)
        cycle = _PASSES * longest
        row = self.run * cycle // RUNS if layout.blocks <= _QUICK_BLOCKS else 0
        left = self.packets / layout.blocks
        while left:
            end = layout.symbols if row < layout.symbols else min(row + longest, cycle)
            count = int(min(end - row, left))
            yield _Rows(self.bundle, layout, range(row, row + count))
            row, left = (row + count) % cycle, left - count
        yield None

    def _packets(self, rows: _Rows, numbers: range) -> np.ndarray:
        layout = self.layout
        packets = np.empty((layout.blocks, len(numbers), HEADER_BYTES + layout.size), np.uint8)
        header = OBJECT_HEADER.pack(
            self.bundle.kind, self.run, self.id, layout.blocks, layout.symbols, 0, 0
        )
        packets[..., :HEADER_BYTES] = np.frombuffer(header, np.uint8)
        # The header ends with the block and the symbol's number, of 16 bits each.
        place = packets.view(">u2")[..., HEADER_BYTES // 2 - 2 : HEADER_BYTES // 2]
        place[..., 0] = np.arange(layout.blocks)[:, None]
        place[..., 1] = numbers
        for block in range(layout.blocks):
            packets[block, :, HEADER_BYTES:] = rows.symbols(block, numbers)
        return packets.reshape(-1, packets.shape[-1])
