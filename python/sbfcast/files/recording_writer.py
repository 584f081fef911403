# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing recordings of interleaved cf32_le channels: SigMF pairs and archives, or raw."""

import io
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import __version__
from ..errors import InputError
from .atomic import file_path
from .containers.sigmf_files import ARCHIVE, ARCHIVES, DATA, META
from .recording import EXTENSION, stem_of
from .sample_format import find_format
from .streams import open_output, write_all

_DATATYPE = "cf32_le"
_RAW_ENDINGS = (".raw", ".dat", ".bin", ".iq")


@dataclass
class RecordingWriter:
    """The metadata is written last, so its fields may be set until the recording closes."""

    name: str
    _file: IO[bytes]
    channels: int
    sample_rate: float | None = None
    frequency: float | None = None
    samples_per_symbol: float | None = None
    level: float | None = None
    description: str | None = None
    gain: float | None = None
    hardware: str | None = None
    samples: int = 0
    signal: dict[str, Any] = field(default_factory=dict)  # by the names in SIGNAL_FIELDS

    def write(self, samples: np.ndarray) -> None:
        """Append an array of samples by channels."""
        rows = np.ascontiguousarray(samples, "<c8").reshape(len(samples), self.channels)
        write_all(self._file, rows.reshape(-1).view(np.uint8).data, self.name)
        self.samples += len(rows)

    def shorten(self, samples: int) -> None:
        """After a failed write, give up what it left and this many samples more."""
        self.samples = max(0, self.samples - samples)
        with suppress(OSError):  # a pipe cannot be cut
            self._file.truncate(self.samples * self.channels * np.dtype("<c8").itemsize)

    def _metadata(self) -> bytes:
        from sigmf import SigMFFile  # a tenth of a second that raw output can do without

        def stated(fields: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in fields.items() if value is not None}

        # There is no core:sha512: it would go stale in every copy made for processed samples.
        fields = {
            "core:datatype": _DATATYPE,
            "core:num_channels": self.channels,
            "core:sample_rate": self.sample_rate,
            "core:description": self.description,
            "core:hw": self.hardware or None,
            "core:recorder": f"gr-sbfcast {__version__}",
            "core:extensions": [EXTENSION | {"version": "1.1.0"} if self.signal else EXTENSION],
            "sbfcast:samples_per_symbol": self.samples_per_symbol,
            "sbfcast:gain": self.gain,
            "sbfcast:level": None if self.level is None else float(self.level),
            **{f"sbfcast:{key}": value for key, value in self.signal.items()},
        }
        metadata = SigMFFile(global_info=stated(fields))
        metadata.add_capture(0, stated({"core:frequency": self.frequency}))
        if self.samples:
            # SigMF has no field for the length. This is how a reader can tell a cut-off copy.
            metadata.add_annotation(0, self.samples, {"core:label": "sbfcast"})
        return f"{metadata.dumps()}\n".encode()


def _is_raw(path: Path) -> bool:
    by_ending = find_format(path.suffix[1:])
    if (by_ending and by_ending.name != _DATATYPE) or path.name.endswith(ARCHIVES[1:]):
        raise InputError(f"cannot write {path}: samples are plain {_DATATYPE}; end it in {META}")
    is_stream = str(path) == "-" or (path.exists() and not path.is_file())
    return is_stream or by_ending is not None or path.suffix in _RAW_ENDINGS


def _pack(archive: IO[bytes], stem: str, members: dict[str, IO[bytes]]) -> None:
    with tarfile.open(fileobj=archive, mode="w", format=tarfile.PAX_FORMAT) as tar:
        for ending, file in members.items():
            member = tarfile.TarInfo(f"{stem}/{stem}{ending}")
            member.size = file.seek(0, io.SEEK_END)
            file.seek(0)
            tar.addfile(member, file)


@contextmanager
def create_recording(path: str | Path, channels: int, **fields: Any) -> Iterator[RecordingWriter]:
    """A writer whose files appear when the block ends without an error; "-" is standard output.

    `fields` are the optional fields of RecordingWriter.
    """
    path = file_path(path)
    with ExitStack() as files:
        if _is_raw(path):
            data = files.enter_context(open_output(path))
            yield RecordingWriter(str(path), data, channels, **fields)
        elif path.suffix == ARCHIVE:
            archive = files.enter_context(open_output(path))
            data = files.enter_context(tempfile.TemporaryFile(dir=path.parent, buffering=0))
            writer = RecordingWriter(str(path), data, channels, **fields)
            yield writer
            # The metadata goes first, so that a cut-off copy still has it.
            members = {META: io.BytesIO(writer._metadata()), DATA: data}
            with open(archive.fileno(), "wb", closefd=False) as buffered:
                _pack(buffered, path.stem, members)
        else:
            meta = files.enter_context(open_output(f"{stem_of(path)}{META}"))
            data = files.enter_context(open_output(f"{stem_of(path)}{DATA}"))
            writer = RecordingWriter(str(path), data, channels, **fields)
            yield writer
            write_all(meta, writer._metadata(), str(path))
