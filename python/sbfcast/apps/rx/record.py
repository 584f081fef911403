# SPDX-License-Identifier: GPL-3.0-or-later
"""`rx --record`: keeps the samples of a live source as they came, however the run ends."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ...blocks.recording import recording_sink
from ...errors import InputError
from ...files.recording import files_named
from ...files.recording_writer import RecordingWriter, create_recording
from .. import paths
from .settings import RxSettings
from .sources import Source

# Samples that are given up on a full disk, so that the metadata and the received file may fit.
_ROOM = 1 << 20

log = logging.getLogger(__name__)


def check(settings: RxSettings) -> None:
    if settings.record is None:
        return
    if settings.record == "-":
        raise InputError("--record needs a file; name one such as run.sigmf-meta")
    paths.check_writable(settings.record)
    others = {
        "--output": settings.output,
        "--output-dir": settings.output_dir,
        "--plot": settings.plot,
    }
    for name in files_named(settings.record):
        paths.refuse_overwriting(name, settings.input, settings.design_file)
        paths.refuse_sharing(name, "--record", others)


class _BestEffortWriter:
    """A recording that cannot go on is no reason to stop receiving."""

    channels = 1

    def __init__(self, writer: RecordingWriter) -> None:
        self._writer, self._failed = writer, False

    def write(self, samples: np.ndarray) -> None:
        try:
            if not self._failed:
                self._writer.write(samples)
        except InputError as error:
            self._failed = True
            self._writer.shorten(_ROOM)
            log.warning("the recording ends after %d samples: %s", self._writer.samples, error)


@contextmanager
def recording(settings: RxSettings, source: Source, top: Any) -> Iterator[None]:
    """Enter it before the flowgraph starts."""
    if settings.record is None:
        yield
        return
    if not source.live:
        raise InputError(f"{settings.input} is a recording already; drop --record")
    # The default is only a guess, and would mislead a replay if the waveform is the other one.
    is_given = settings.samples_per_symbol or settings.symbol_rate
    stated = source.stated or {
        "sample_rate": settings.rate,
        "samples_per_symbol": source.samples_per_symbol if is_given else None,
    }
    files = ExitStack()
    writer = files.enter_context(
        create_recording(settings.record, 1, description="As `sbfcast rx` received it", **stated)
    )
    try:
        sink = recording_sink(_BestEffortWriter(writer))
        top.connect(source.block, sink)
        yield
    finally:
        # A run that failed is the one worth keeping, so the writer is not told of any error.
        files.close()
        log.info("kept %d samples; replay them with --input %s", writer.samples, settings.record)
