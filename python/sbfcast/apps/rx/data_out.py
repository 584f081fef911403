# SPDX-License-Identifier: GPL-3.0-or-later
"""The data end of `rx`. The packets say whether they are plain, a file's or a stream's."""

import logging
import os
import socket
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from ...blocks.arrays import check_blocks
from ...blocks.data import byte_sink, is_udp, udp_address, udp_socket
from ...blocks.erasure_decoder import holding_decoder
from ...erasure.bundle import Received
from ...erasure.folder import UNNAMED, save, unpack
from ...erasure.packets import FOLDER
from ...errors import InputError
from ...files.recording import ENDINGS
from ...files.streams import BLOCK_BYTES, open_output, write_all
from .. import paths
from .settings import RxSettings

_PROGRESS_SECONDS = 2.0
# A report needs a channel. A small file can be whole before the first sounding, so `rx` waits
# this long for one: the carousel would never hear of it otherwise.
_SOUNDING_SECONDS = 5.0

log = logging.getLogger(__name__)


class LeaveOutput(Exception):
    """Raised inside the ExitStack, this leaves an older output as it was."""


def check(settings: RxSettings) -> None:
    if settings.output is None:
        return
    if settings.overwrite:
        raise InputError("--overwrite is for --output-dir; --output always replaces its file")
    if settings.output.endswith(ENDINGS):
        raise InputError(f"{settings.output} names a recording; --output is the file that was sent")
    paths.refuse_overwriting(settings.output, settings.input, settings.design_file)


class DataOut:
    """`plain` takes the receiver's plain data, and `decoder` its repair packets."""

    def __init__(self, settings: RxSettings, opened: ExitStack) -> None:
        self._settings, self._name = (
            settings,
            settings.output or str(settings.output_dir or "memory"),
        )
        self.is_udp = is_udp(settings.output or "")
        self._files: list[dict[str, Any]] = []
        self._shown_at, self._shown_needed = 0.0, None
        self._told_of_stop = False
        self._whole_at: float | None = None
        self._reporter: Any = None
        self._file: IO[bytes]
        scratch = settings.output_dir or ""
        if settings.output and self.is_udp:
            self.plain = udp_socket(settings.output, listen=False)
            # The stock block would stop with the receiver, before the last datagrams are mended.
            self._socket = opened.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            host, port = udp_address(settings.output, listen=False)
            self._address = socket.gethostbyname(host), port
        else:
            if settings.output_dir:
                paths.make_folder(settings.output_dir, "--output-dir")
                nameless = tempfile.TemporaryFile(dir=settings.output_dir, buffering=0)  # noqa: SIM115
                self._file = opened.enter_context(nameless)
            elif settings.sink is not None:
                self._file = settings.sink
            else:
                self._file = opened.enter_context(open_output(self._name))
                if settings.output != "-" and os.path.isfile(self._file.name):
                    scratch = Path(self._file.name).parent
            self.plain = byte_sink(self._file, self._name)
        self.decoder = holding_decoder(scratch, self._send)

    def attach(self, top_block: Any, receiver: Any, reporter: Any, live: bool) -> None:
        self.decoder.set_live(live)
        top_block.msg_connect(receiver, "repair", self.decoder, "packets")
        self._reporter = reporter
        if reporter:
            top_block.msg_connect(self.decoder, "progress", reporter, "progress")

    def is_over(self, counts: Mapping[str, Any], source_has_end: bool, is_silent: bool) -> bool:
        """Call it often, with the receiver's counts. It also logs the progress."""
        self._check()
        if self.decoder.received:
            self._whole_at = self._whole_at or time.monotonic()
            has_told = not self._reporter or self._reporter.counts()["reports"] > 0
            return has_told or is_silent or time.monotonic() >= self._whole_at + _SOUNDING_SECONDS
        self._show_progress()
        if source_has_end or self.is_udp or not counts["last_seen"]:
            return is_silent
        if self.decoder.is_endless():
            self._await_restart()
            return is_silent
        return bool(self.plain.items >= counts["bytes"])

    def finish(self, counts: Mapping[str, Any]) -> None:
        """Write what came, once the flowgraph has ended. Raises LeaveOutput if that is nothing."""
        self._check()
        received, folder = self.decoder.received, self._settings.output_dir
        nameless = bool(counts["bytes"] or self.decoder.counts()["datagrams"])
        if received and folder:
            self._files = unpack(received, folder, self._settings.overwrite)
            for file in self._files:
                if file["renamed"]:
                    log.warning("%s: its own name was taken or unsafe", folder / str(file["path"]))
        elif received:
            self._write(received, nameless)
        elif not nameless and counts["packets"] == counts["repair_packets"]:
            raise LeaveOutput
        if folder and (nameless or not received):
            size = self._file.tell()
            self._file.seek(0)
            content = iter(lambda: self._file.read(BLOCK_BYTES), b"")
            path = save(folder, UNNAMED.encode(), content, self._settings.overwrite)
            self._files.append({"path": path, "bytes": size, "renamed": path != UNNAMED})
            log.warning("data came with no name, and is in %s", folder / path)

    def counts(self) -> dict[str, Any]:
        """To join the receiver's. Empty for a plain transmission."""
        repair, received = self.decoder.counts(), self.decoder.received
        found: dict[str, Any] = {"written": self._files} if self._settings.output_dir else {}
        if repair["packets"]:
            found["repair"] = repair
            found |= {key: repair[key] for key in ("needed", "datagrams", "mended")}
        if received:
            sizes = [entry.size for entry in received.entries if not entry.is_folder]
            found |= {"needed": 0, "files": len(sizes), "bytes": sum(sizes)}
        return found

    def _check(self) -> None:
        check_blocks(self.plain, self.decoder)
        kind = self.decoder.kind()
        if kind and self.is_udp:
            raise InputError("the transmission is a file, not datagrams; give --output a file")
        if kind == FOLDER and not self._settings.output_dir:
            raise InputError("the transmission is several files or a folder; give --output-dir")

    def _show_progress(self) -> None:
        counts = self.decoder.counts()
        total, needed = counts["source_packets"], counts["needed"]
        is_due = time.monotonic() >= self._shown_at + _PROGRESS_SECONDS
        if needed and needed != self._shown_needed and is_due:
            self._shown_at, self._shown_needed = time.monotonic(), needed
            share = 100 * max(total - needed, 0) // total
            log.info("%d%% of the file: %d more packet(s) needed, of %d", share, needed, total)

    def _await_restart(self) -> None:
        """What is held is still of use to a carousel that starts again."""
        if not self._told_of_stop and self.decoder.counts()["needed"]:
            self._told_of_stop = True
            log.info("the carousel has stopped; waiting for it to start again, or for Ctrl-C")

    def _write(self, received: Received, nameless: bool) -> None:
        if nameless and self._settings.output != "-" and self._file.seekable():
            log.warning("other data came too, and is left out; --output-dir keeps both")
            self._file.seek(0)
            with suppress(OSError):
                self._file.truncate()
        for _, content in received:
            for piece in content:
                write_all(self._file, piece, self._name)

    def _send(self, datagrams: list[bytes]) -> None:
        if not self.is_udp:
            write_all(self._file, b"".join(datagrams), self._name)
            return
        for datagram in datagrams:
            # UDP promises nothing, and a network that is down may come back.
            with suppress(OSError):
                self._socket.sendto(datagram, self._address)
