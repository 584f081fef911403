# SPDX-License-Identifier: GPL-3.0-or-later
"""Reported channels with their times and names: a .npy file of records, which grows in place.

The header's count is written after each record, so the file is whole at every moment, and
`numpy.load` reads it. docs/files.md specifies the fields.
"""

import fcntl
import logging
import os
import struct
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError
from ..wideband import OCCUPIED
from .streams import write_at

log = logging.getLogger(__name__)

VERSION = 1
_FIELDS = [
    *(("sbfcast_log", "u1"), ("run", "<u4"), ("time", "<f8"), ("user", "<U64")),
    *(("spacing", "<f8"), ("variance", "<f4")),
]
# It leaves room for any count, and is a multiple of 64, as the .npy format asks.
_HEADER_BYTES = 320
_CHUNK_BYTES = 1 << 22


def _record_type(shape: tuple[int, ...]) -> np.dtype:
    return np.dtype([*_FIELDS, ("channel", "<c8", shape)])


def is_log(dtype: np.dtype) -> bool:
    return dtype.names == _record_type((1,)).names


def _header(dtype: np.dtype, records: int) -> bytes:
    fields = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": (records,)}
    start = npy.magic(1, 0) + struct.pack("<H", _HEADER_BYTES - npy.MAGIC_LEN - 2)
    return (start + repr(fields).encode()).ljust(_HEADER_BYTES - 1) + b"\n"


class _File:
    """One log, held against other writers. It is empty, or goes on after an earlier run."""

    def __init__(self, path: Path) -> None:
        self.path, self.records, self.run = path, 0, 0
        self.dtype: np.dtype | None = None
        self._is_new = not os.path.lexists(path)
        try:
            self._file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)
        except OSError as error:
            raise InputError(f"cannot save channels in {path}: {error.strerror}") from error
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.fstat(self._file.fileno()).st_size:
                self._resume()
        except (OSError, ValueError) as error:
            self._file.close()
            busy = isinstance(error, BlockingIOError)
            cause = "another designer is saving there" if busy else "it holds something else"
            raise InputError(f"cannot save channels in {path}: {cause}; name a new file") from error

    def _resume(self) -> None:
        npy.read_magic(self._file)
        shape, _, self.dtype = npy.read_array_header_1_0(self._file)
        if not is_log(self.dtype) or len(shape) != 1 or self._file.tell() != _HEADER_BYTES:
            raise ValueError("not a log of ours")
        self.records = shape[0]
        if self.records:
            self._file.seek(self._place(self.records - 1))
            (last,) = np.frombuffer(self._file.read(self.dtype.itemsize), self.dtype)
            self.run = int(last["run"]) + 1

    def _place(self, record: int) -> int:
        return _HEADER_BYTES + record * (self.dtype.itemsize if self.dtype else 0)

    def append(self, record: np.ndarray) -> None:
        self.dtype = record.dtype
        record["run"] = self.run
        if not self.records:
            write_at(self._file, _header(record.dtype, 0), 0)
        write_at(self._file, record.tobytes(), self._place(self.records))
        write_at(self._file, _header(record.dtype, self.records + 1), 0)
        self.records += 1

    def close(self) -> None:
        if not self._file.closed and self._is_new and not self.records:
            self.path.unlink(missing_ok=True)
        self._file.close()


class ChannelLog:
    """Adds to the log at `path`. Channels of another size go on in NAME-2, NAME-3 and so on."""

    def __init__(self, path: str | Path) -> None:
        self._has_failed = False
        self._first = Path(path)
        self._file = _File(self._first)

    def add(
        self, time: float, user: str, channel: np.ndarray, variance: float, spacing: float | None
    ) -> bool:
        """The channel is N, or N x S with a `spacing`, and is scaled as in a report.

        Says whether it was saved. A failure is logged once and not raised: the loop must go on.
        """
        # A wideband report is over a subcarrier's noise, and H over the whole sample band's.
        share = 1.0 if spacing is None else OCCUPIED
        fields = (VERSION, 0, time, user, spacing or 0.0, share * variance, share**0.5 * channel)
        record = np.array([fields], _record_type(channel.shape))
        try:
            if not self._takes(record):
                self._move_on(record)
            self._file.append(record)
        except (OSError, InputError) as error:
            if not self._has_failed:
                log.error("cannot save a channel in %s: %s; carrying on", self._file.path, error)
            self._has_failed = True
            return False
        return True

    def close(self) -> None:
        self._file.close()

    def _takes(self, record: np.ndarray) -> bool:
        return self._file.dtype is None or self._file.dtype == record.dtype

    def _move_on(self, record: np.ndarray) -> None:
        names = (self._first.with_stem(f"{self._first.stem}-{number}") for number in count(2))
        following = _File(next(name for name in names if not name.exists()))
        self._file.close()
        self._file = following
        size = " x ".join(map(str, record["channel"].shape[1:]))
        log.warning("the channels now have the size %s, so they go to %s", size, following.path)


def _chunks(file: IO[bytes], dtype: np.dtype, records: int) -> Iterator[np.ndarray]:
    while records > 0:
        wanted = min(records, _CHUNK_BYTES // dtype.itemsize + 1)
        data = file.read(wanted * dtype.itemsize)
        if len(data) < wanted * dtype.itemsize:
            raise InputError("the log of channels is cut short; copy it again")
        yield np.frombuffer(data, dtype)
        records -= wanted


def last_run(path: str | Path) -> np.ndarray:
    """The records of the designer's last run, in the order in which they came."""
    try:
        records = np.load(path, mmap_mode="r")
    except (ValueError, EOFError):
        records = None
    if not isinstance(records, np.ndarray) or not is_log(records.dtype):
        raise InputError(f"{path} is no log of channels; make one with `designer --save-channels`")
    return np.asarray(records[records["run"] == records["run"][-1]])


def newest_channels(file: IO[bytes], dtype: np.dtype, records: int) -> np.ndarray:
    """H from each user's last report in the last run, by name. `file` is at the first record."""
    newest: dict[str, np.ndarray] = {}
    run = None
    for chunk in _chunks(file, dtype, records):
        if chunk["sbfcast_log"].max() > VERSION:
            raise InputError("the log of channels is from a later release; upgrade gr-sbfcast")
        if chunk["run"][-1] != run:
            run, newest = chunk["run"][-1], {}
        chunk = chunk[chunk["run"] == run]
        places = {user: place for place, user in enumerate(chunk["user"].tolist())}
        newest |= {user: chunk[place : place + 1].copy() for user, place in places.items()}
    if not newest:
        raise InputError("the log of channels is empty: no user reported")
    rows = np.concatenate([newest[user] for user in sorted(newest)])
    log.info("from %d reports, the last of each user: %s", records, ", ".join(rows["user"]))
    H, spacing = rows["channel"], float(rows["spacing"][0])
    if H.ndim == 3 and not np.isclose(spacing * H.shape[2], OCCUPIED):
        log.warning("its frequencies need --spacing %.9g", spacing)
    return np.asarray(H)
