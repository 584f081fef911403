# SPDX-License-Identifier: GPL-3.0-or-later
"""Sorting packets from the air, none of them trusted, into objects and a stream."""

from collections.abc import Iterable
from pathlib import Path

from . import codec
from .assembly import Assembly
from .bundle import Received
from .packets import FILE, FOLDER, HEADER_BYTES, MAX_BLOCKS, OBJECT_HEADER, STREAM, VERSION, Layout
from .stream import StreamReceiver

# With the codec's own needs, these hold a receiver to MEMORY_LIMIT, whatever it is sent.
_MAX_OBJECTS = 16
_MAX_TOTAL_BLOCKS = MAX_BLOCKS + MAX_BLOCKS // 4
_MAX_UNWRITTEN_BYTES = 8 << 20
MEMORY_LIMIT = 200 << 20

_RECORD_START = HEADER_BYTES - codec.NUMBER_BYTES


class Inbox:
    """Spools in `folder`, or else in the system's temporary one."""

    def __init__(self, folder: Path | None = None) -> None:
        self.stream = StreamReceiver()
        self.counts = dict.fromkeys(("packets", "unused", "malformed", "newer_format"), 0)
        self._folder = folder
        self._objects: dict[tuple[int, ...], Assembly] = {}
        self._unwritten = self._abandoned = 0
        self.latest: Assembly | None = None
        """The object of the last packet."""

    def add(self, packets: Iterable[bytes]) -> list[bytes]:
        """Returns the datagrams that can now be passed on."""
        datagrams = []
        for packet in packets:
            self.counts["packets"] += 1
            kind = packet[0] if len(packet) >= HEADER_BYTES else 0
            if kind in (FILE, FOLDER):
                self.counts["malformed"] += not self._add_symbol(packet)
            elif kind == STREAM and (released := self.stream.add(packet)) is not None:
                datagrams += released
            else:
                self.counts["newer_format" if kind >> 4 > VERSION else "malformed"] += 1
        return datagrams

    def has_work(self) -> bool:
        return any(each.has_work() for each in self._objects.values())

    def work(self) -> Received | None:
        """Decode one block, which may complete an object."""
        return next(each for each in self._objects.values() if each.has_work()).work()

    def foremost(self) -> Assembly | None:
        """The object being received. Unlike `latest`, it does not change for a stray packet."""
        return max(self._objects.values(), key=self._standing, default=None)

    def unfinished(self) -> int:
        """How many objects were heard of and are not whole."""
        whole = {each.id for each in self._objects.values() if each.complete}
        return self._abandoned + len({each.id for each in self._objects.values()} - whole)

    def _standing(self, each: Assembly) -> tuple[int, int]:
        """An object's priority: the packets that it holds, less those heard since its last."""
        held = 1 if each.complete else each.layout.packets - each.needed
        return max(held, 1) + each.heard_at, each.heard_at

    def _add_symbol(self, packet: bytes) -> bool:
        kind, run, identity, blocks, symbols, block, number = OBJECT_HEADER.unpack_from(packet)
        if block >= blocks:
            return False
        key = kind, identity, blocks, symbols, len(packet)
        assembly = self._objects.get(key)
        if assembly is None:
            layout = Layout(blocks, symbols, len(packet) - HEADER_BYTES)
            if not layout.is_valid():
                return False
            self._make_room(blocks)
            assembly = self._objects[key] = Assembly(kind, identity, layout, self._folder)
        self.latest = assembly
        assembly.run, assembly.heard_at = run, self.counts["packets"]
        if not assembly.add(block, number, packet[_RECORD_START:]):
            self.counts["unused"] += 1
            return True
        self._unwritten += len(packet)
        if self._unwritten > _MAX_UNWRITTEN_BYTES:
            self._unwritten = 0
            for each in self._objects.values():
                each.flush()
        return True

    def _make_room(self, blocks: int) -> None:
        held = self._objects
        while (
            len(held) >= _MAX_OBJECTS
            or blocks + sum(each.layout.blocks for each in held.values()) > _MAX_TOTAL_BLOCKS
        ):
            weakest = min(held, key=lambda key: self._standing(held[key]))
            self._abandoned += not held.pop(weakest).complete
