# SPDX-License-Identifier: GPL-3.0-or-later
"""The erasure code's decoder, for files and live streams alike."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pmt

from ..control.state.file_progress import Progress
from ..erasure.assembly import Assembly
from ..erasure.bundle import Received
from ..erasure.folder import Folder
from ..erasure.inbox import Inbox
from ..errors import InputError, os_errors
from ..install_errors import InstallError
from ..native import native
from .arrays import Fallible
from .erasure import BATCH, timed_block

logger = logging.getLogger(__name__)

_PACKETS, _DATAGRAMS, _PROGRESS = map(pmt.intern, ("packets", "datagrams", "progress"))
# Progress is told this many times over a file, and at least this often while there is any.
_PROGRESS_STEPS, _PROGRESS_SECONDS = 200, 0.5


def _progress(assembly: Assembly) -> Progress:
    return Progress(f"{assembly.id:08x}", assembly.run, assembly.needed, assembly.layout.packets)


class erasure_decoder(Fallible, timed_block):
    """Takes whichever `packets` of either encoder arrive, from any time on.

    Files are written once their hash agrees. Ports out: `datagrams`, a stream's, in order; and
    `progress`, for the reporter.

    Args:
        output_dir: where files go; it is made if need be. With "", only streams are decoded.
        overwrite: replace a file of the same name. Otherwise the new one gets a number.
        live: give up a gap in a stream after a silence as long as its delay. Turn it off for a
            recording, where a silence is only the host's.
    """

    def __init__(
        self, output_dir: str | Path = "", *, overwrite: bool = False, live: bool = True
    ) -> None:
        super().__init__("sbfcast_erasure_decoder")
        self._folder = Path(output_dir) if output_dir else None
        if self._folder:
            with os_errors(f"cannot use {output_dir} as a folder", "name another"):
                self._folder.mkdir(parents=True, exist_ok=True)
        self._overwrite, self._live = overwrite, live
        self._inbox = Inbox(self._folder)
        self._keep(self._inbox)
        self._told: Progress | None = None
        self._told_at = 0.0
        self._objects = self._files = 0
        self._counts = self._count()
        self._add_ports({_PACKETS: self._take}, _DATAGRAMS, _PROGRESS)

    def stop(self) -> bool:
        # The scheduler can hear of the end before it has handed over the last packets.
        self._take(None)
        with self._lock:
            self._time_out()
        return super().stop()

    def counts(self) -> dict[str, Any]:
        """Totals, with the `object`, `source_packets` and `needed` of the one being received."""
        return dict(self._counts)

    def _count(self) -> dict[str, Any]:
        inbox, foremost = self._inbox, self._inbox.foremost()
        return {
            **inbox.counts,
            **inbox.stream.counts,
            "objects": self._objects,
            "unfinished": inbox.unfinished(),
            "files": self._files,
            "object": foremost and f"{foremost.id:08x}",
            "source_packets": foremost and foremost.layout.packets,
            "needed": foremost and foremost.needed,
            "rejected": foremost.rejected if foremost else 0,
        }

    def _take(self, first: Any) -> None:
        with self._lock:
            try:
                self._digest(first)
            except (InputError, InstallError) as error:
                self._complain(error)
            finally:
                stream = self._inbox.stream
                self._set_deadline(stream.delay if self._live and stream.is_holding() else None)
                self._counts = self._count()

    def _digest(self, first: Any) -> None:
        """Blocks are decoded one at a time, and the queue is emptied between them."""
        while True:
            messages, first = native.take_pdus(self.gateway, _PACKETS, first, BATCH), None
            packets = [each if isinstance(each, bytes) else b"" for each in messages]
            if datagrams := self._inbox.add(packets):
                self._pass_on(datagrams)
            self._tell_progress()
            if len(messages) == BATCH:
                continue
            if not self._inbox.has_work():
                return
            if received := self._inbox.work():
                self._deliver(received)
                self._objects += 1

    def _time_out(self) -> None:
        try:
            self._pass_on(self._inbox.stream.give_up())
        except InputError as error:
            self._complain(error)
        self._counts = self._count()

    def _tell_progress(self) -> None:
        if self._inbox.latest is None:
            return
        new, old = _progress(self._inbox.latest), self._told
        urgent = not new.needed or time.monotonic() >= self._told_at + _PROGRESS_SECONDS
        step = 1 if urgent else max(new.total / _PROGRESS_STEPS, 1)
        if old is None or new.key != old.key or abs(new.needed - old.needed) >= step:
            self._told, self._told_at = new, time.monotonic()
            self.message_port_pub(_PROGRESS, pmt.to_pmt(asdict(new)))

    def _pass_on(self, datagrams: list[bytes]) -> None:
        native.publish_pdus(self.gateway, _DATAGRAMS, pmt.PMT_NIL, datagrams)

    def _deliver(self, received: Received) -> None:
        if self._folder is None:
            raise InputError("a file has arrived with nowhere to go; give the decoder a folder")
        for file in Folder(self._folder, self._overwrite).unpack(received):
            logger.info("received %s, %d bytes", file["path"], file["bytes"])
            self._files += 1

    def _complain(self, error: Exception) -> None:
        if self._error is None:
            logger.error("%s", error)
            self._fail(error)


class holding_decoder(erasure_decoder):
    """For the commands: it keeps the objects for them to write, and gives `send` datagrams."""

    def __init__(
        self, scratch: str | Path = "", send: Callable[[list[bytes]], None] = lambda _: None
    ) -> None:
        super().__init__(scratch)
        self.received: Received | None = None
        """The first object."""
        self.later: deque[Received] = deque()
        self._send = send

    def set_live(self, live: bool) -> None:
        self._live = live

    def kind(self) -> int | None:
        """That of the object being received."""
        latest = self._inbox.latest
        return latest.kind if latest else None

    def is_endless(self) -> bool:
        """Whether the last packet was of an endless carousel."""
        latest = self._inbox.latest
        return bool(latest and latest.run)

    def is_amid_object(self) -> bool:
        """Whether the last packet was of an object that is not yet whole."""
        latest = self._inbox.latest
        return bool(latest and not latest.complete)

    def _pass_on(self, datagrams: list[bytes]) -> None:
        self._send(datagrams)

    def _deliver(self, received: Received) -> None:
        # The owner may stop the flowgraph as soon as it sees the object.
        self._tell_progress()
        if self.received:
            self.later.append(received)
        else:
            self.received = received

    def _complain(self, error: Exception) -> None:
        self._fail(error)
