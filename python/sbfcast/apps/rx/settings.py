# SPDX-License-Identifier: GPL-3.0-or-later
"""What a reception is asked to do. Each field is named as its flag of `sbfcast rx`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ...files.recording import Recording
from ..settings import LinkSettings


@dataclass(frozen=True, kw_only=True)
class RxSettings(LinkSettings):
    input: str | None = None
    format: str | None = None
    num_channels: int | None = None
    channel: int | None = None

    rate: float | None = None
    samples_per_symbol: float | None = None
    symbol_rate: float | None = None
    shift: float | None = None
    max_offset: float = 0.03
    timeout: float | None = None
    threads: int | None = None
    user: str | None = None

    pattern: bool = False
    log: str | None = None
    output: str | None = None
    output_dir: Path | None = None
    overwrite: bool = False
    record: str | None = None
    plot: str | None = None

    # These have no flag, and serve a caller in Python.
    recording: Recording | None = None  # is read in place of `input`, which only names it
    sink: IO[bytes] | None = None  # takes the data in place of `output`
    tap: Callable[[Any, Any], None] | None = None  # is given the flowgraph and its receiver
