# SPDX-License-Identifier: GPL-3.0-or-later
"""The data end of `rx`. The packets say whether they are plain, a file's or a stream's."""

import logging
import os
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from ...blocks.arrays import check_blocks
from ...blocks.data import byte_sink
from ...blocks.erasure_decoder import holding_decoder
from ...blocks.udp import udp_sink
from ...control.wire.counters import name_some
from ...erasure.bundle import Received
from ...erasure.folder import UNNAMED, Folder, safe_parts
from ...erasure.packets import FOLDER
from ...errors import InputError
from ...files.recording import ENDINGS
from ...files.streams import BLOCK_BYTES, open_output, write_all
from ...files.udp_socket import is_udp, refuse_other_protocols
from .. import paths
from .settings import RxSettings

_PROGRESS_SECONDS = 2.0
_MOST_NAMED = 20
# A report needs a channel. A small file can be whole before the first sounding, so `rx` waits
# this long for one: the carousel would never hear of it otherwise.
_SOUNDING_SECONDS = 5.0
# A pipe may hold a further transmission, or never end. It is read this long after a whole file.
_PIPE_SECONDS = 1.0

log = logging.getLogger(__name__)


class LeaveOutput(Exception):
    """Raised inside the ExitStack, this leaves an older output as it was."""


def check(settings: RxSettings) -> None:
    if settings.output is None:
        return
    refuse_other_protocols(settings.output)
    if settings.output_dir is not None:
        raise InputError("the data needs one place to go; give either --output or --output-dir")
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
        self._whole_at = 0.0
        self._reporter: Any = None
        self._is_live = False
        self._folder = settings.output_dir and Folder(settings.output_dir, settings.overwrite)
        self._is_first_kept = self._is_plain_in_doubt = False
        self._sizes: list[int] = []
        self._left_out: list[str] = []
        self.plain: Any
        self._file: IO[bytes]
        scratch = settings.output_dir or ""
        if settings.output and self.is_udp:
            self.plain = udp_sink(settings.output)
            opened.callback(self.plain.close)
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
        self._is_live = live
        self.decoder.set_live(live)
        top_block.msg_connect(receiver, "repair", self.decoder, "packets")
        self._reporter = reporter
        if reporter:
            top_block.msg_connect(self.decoder, "progress", reporter, "progress")

    def is_over(self, counts: Mapping[str, Any], source_has_end: bool, is_silent: bool) -> bool:
        """Call it often, with the receiver's counts. It also logs the progress."""
        self._check()
        self._keep_objects()
        if self.decoder.received:
            return is_silent or self._has_all(source_has_end)
        self._show_progress()
        if source_has_end or self.is_udp or not counts["last_seen"]:
            return is_silent
        if self.awaits_restart():
            return is_silent
        return bool(self.plain.items >= counts["bytes"])

    def awaits_restart(self) -> bool:
        """Call it when a transmission stops. What is held is of use if a carousel starts again."""
        if self.decoder.received or not self.decoder.is_endless():
            return False
        if not self._told_of_stop and self.decoder.counts()["needed"]:
            self._told_of_stop = True
            log.info("the carousel has stopped; waiting for it to start again, or for Ctrl-C")
        return True

    def finish(self, counts: Mapping[str, Any]) -> None:
        """Write what came, once the flowgraph has ended. Raises LeaveOutput if that is nothing."""
        self._check()
        self._keep_objects()
        received, folder = self.decoder.received, self._settings.output_dir
        nameless = bool(counts["bytes"] or self.decoder.counts()["datagrams"])
        # Beside a coded file, only its own check shows that the lost packets were not plain data.
        is_checked = counts["checks_passed"] or not counts["lost"]
        self._is_plain_in_doubt = bool(received and folder and counts["bytes"] and not is_checked)
        if received and not folder:
            self._write(received, nameless)
        elif not (received or nameless) and counts["packets"] == counts["repair_packets"]:
            raise LeaveOutput
        if folder and self._folder and (nameless or not received):
            size = self._file.tell()
            self._file.seek(0)
            content = iter(lambda: self._file.read(BLOCK_BYTES), b"")
            path = self._folder.save(UNNAMED.encode(), content)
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
            found |= {"needed": 0, "files": len(self._sizes), "bytes": sum(self._sizes)}
            found["left_out"] = self._left_out
        if self.is_udp:
            found["unsent"] = self.plain.counts()["unsent"]
        return found

    def other_transmissions(self) -> list[str]:
        """What else came beside a whole file, and was not written. Each line is a loss.

        A live source is stopped at its first file, so there the rest only brings a warning.
        """
        losses: list[str] = []
        warnings: list[str] = []
        if self._left_out:
            names = name_some(self._left_out, _MOST_NAMED)
            losses.append(f"further files came, and were left out: {names}; give --output-dir")
        if self.decoder.received and (count := self.decoder.counts()["unfinished"]):
            line = f"{count} other transmission(s) were heard only in part, and were not written"
            (losses if self._folder else warnings).append(line)
        if self._is_plain_in_doubt:
            losses.append("packets were lost, so the data with no name may have gaps")
        for line in warnings + losses * self._is_live:
            log.warning(line)
        return [] if self._is_live else losses

    def _keep_objects(self) -> None:
        """Each is dealt with as it comes, since it holds a scratch file open until then."""
        if self.decoder.received and not self._is_first_kept:
            self._is_first_kept = True
            self._keep(self.decoder.received)
        while self._is_first_kept and self.decoder.later:
            self._keep(self.decoder.later.popleft())

    def _keep(self, received: Received) -> None:
        self._whole_at = time.monotonic()
        files = [entry for entry in received.entries if not entry.is_folder]
        if self._folder or received is self.decoder.received:
            self._sizes += [entry.size for entry in files]
        else:
            self._left_out += ["/".join(safe_parts(entry.name)) for entry in files]
        for file in self._folder.unpack(received) if self._folder else ():
            self._files.append(file)
            if file["renamed"]:
                path = os.path.join(self._name, str(file["path"]))
                log.warning("%s: its own name was taken or unsafe", path)

    def _has_all(self, source_has_end: bool) -> bool:
        """Whether to stop, now that a file is whole. A recording is read to its end."""
        waited = time.monotonic() - self._whole_at
        if not self._is_live:
            return False
        if self._reporter and not self._reporter.counts()["reports"] and waited < _SOUNDING_SECONDS:
            return False
        if source_has_end and not self.decoder.is_endless():
            if waited < _PIPE_SECONDS or self.decoder.is_amid_object():
                return False
            log.info("the file is whole, so the rest of the pipe is not read")
        return True

    def _check(self) -> None:
        check_blocks(self.plain, self.decoder)
        kind = self.decoder.kind()
        if kind and self.is_udp:
            raise InputError("the transmission is a file, not datagrams; give --output a file")
        received = self.decoder.received
        if not self._folder and (received.kind if received else kind) == FOLDER:
            raise InputError("the transmission is several files or a folder; give --output-dir")

    def _show_progress(self) -> None:
        counts = self.decoder.counts()
        total, needed = counts["source_packets"], counts["needed"]
        is_due = time.monotonic() >= self._shown_at + _PROGRESS_SECONDS
        if needed and needed != self._shown_needed and is_due:
            self._shown_at, self._shown_needed = time.monotonic(), needed
            share = 100 * max(total - needed, 0) // total
            log.info("%d%% of the file: %d more packet(s) needed, of %d", share, needed, total)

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
        if self.is_udp:
            self.plain.send(datagrams)
        else:
            write_all(self._file, b"".join(datagrams), self._name)
