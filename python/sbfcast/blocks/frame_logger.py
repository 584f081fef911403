# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame logger block: a receiver's reports in, and a CSV file out."""

import csv
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import pmt

from ..errors import InputError
from ..native import native
from .arrays import Fallible
from .lifetime import kept_block

_FRAMES = pmt.intern("frames")
COLUMNS = (
    *("time", "frame", "offset", "status", "scheme", "design_id", "modulation", "fec", "snr_db"),
    *("evm", "frequency_offset", "clock_offset_ppm", "packets", "bad_codewords", "cause"),
    *("bits", "bit_errors", "raw_bits", "raw_bit_errors", "codewords", "codeword_errors"),
)


class frame_logger(Fallible, kept_block):
    """Writes a row of the CSV file `path` for each report on a receiver's `frames` port.

    `time` is when the row was written, in seconds since 1970. The other columns are the report's,
    and those from `bits` on are filled only for the test pattern.
    """

    def __init__(self, path: str | Path) -> None:
        super().__init__("sbfcast_frame_logger")
        try:
            self._file = open(path, "w", buffering=1, newline="")  # noqa: SIM115
            self._rows = csv.DictWriter(self._file, COLUMNS, "", "ignore", lineterminator="\n")
            self._rows.writeheader()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; name another log") from error
        self._keep(self._file)
        self.message_port_register_in(_FRAMES)
        self.set_msg_handler(_FRAMES, self._take_frame)

    def stop(self) -> bool:
        # A block may be stopped with the last messages still in its queue.
        while waiting := native.take_pdus(self.gateway, _FRAMES, None, 1):
            self._take_frame(waiting[0])
        return True

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _take_frame(self, message: Any) -> None:
        report = native.value_of(message)
        if self._error or not isinstance(report, dict):
            return
        rounded = {key: f"{each:.6g}" for key, each in report.items() if isinstance(each, float)}
        try:
            self._rows.writerow(report | rounded | {"time": f"{time.time():.3f}"})
        except OSError as error:
            self._fail(InputError(f"cannot write {self._file.name}: {error.strerror}"))
