# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep's progress on disk: its settings and its tally, as one JSON object."""

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.atomic import replacing
from ..waveforms import SINGLE_CARRIER
from ..wideband import Response
from .sweep import CURVES, Sweep
from .tally import Tally

FORMAT, VERSION = "sbfcast-ber-checkpoint", 1
# How many curves "all of them" meant in the first release. Later schemes go last.
_FIRST_CURVES = 14
# Settings that the first release lacks are left out while they have these values, so that its
# checkpoints still match.
_UNSET: dict[str, Any] = {
    "codebook_size": None,
    "waveform": SINGLE_CARRIER,
    "bands": None,
    "delay_spread": None,
    "own": {},
}


def _digest(matrix: np.ndarray | Response) -> str:
    parts = (matrix.values, matrix.frequencies) if isinstance(matrix, Response) else (matrix,)
    return hashlib.sha256(b"".join(part.astype("<c16").tobytes() for part in parts)).hexdigest()


def settings(sweep: Sweep) -> dict[str, Any]:
    """Everything that the numbers depend on, as JSON would return it."""
    values = vars(sweep) | {"own": {name: each.digest for name, each in sweep.own.items()}}
    for name, unset in _UNSET.items():
        if values[name] == unset:
            del values[name]
    if sweep.matrix is not None:
        values["matrix"] = _digest(sweep.matrix)
    return dict(json.loads(json.dumps(values)))


def default_path(sweep: Sweep) -> Path:
    """A name in the user's cache that only this sweep has."""
    digest = hashlib.sha256(json.dumps(settings(sweep)).encode()).hexdigest()
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "sbfcast", f"ber-{digest[:16]}.json")


def save(tally: Tally, path: Path) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "settings": settings(tally.sweep),
        "tasks_done": tally.tasks_done,
        "sums": tally.sums.tolist(),
        "partial": tally.partial.tolist(),
    }
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content) + "\n")


def _counts(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values)
    if array.shape != shape or array.dtype.kind != "i" or (array < 0).any():
        raise ValueError("not counts")
    return array


def as_begun(sweep: Sweep, path: Path) -> Sweep:
    """A sweep of all the curves goes on without the schemes that are newer than its checkpoint."""
    try:
        saved = tuple(json.loads(path.read_bytes())["settings"]["curves"]) if path.is_file() else ()
    except (ValueError, KeyError, TypeError, RecursionError):
        return sweep  # load() says what is wrong
    was_all = len(saved) >= _FIRST_CURVES and saved == CURVES[: len(saved)]
    return replace(sweep, curves=saved) if was_all and sweep.curves == CURVES else sweep


def load(sweep: Sweep, path: Path) -> Tally:
    """The saved tally, or an empty one if there is no file."""
    tally = Tally(sweep)
    if not path.is_file() or path.stat().st_size == 0:
        return tally
    remedy = "remove it, or name another file with --checkpoint"
    try:
        content = json.loads(path.read_bytes())
        if (content["format"], content["version"]) != (FORMAT, VERSION):
            raise ValueError("another format")
        saved = content["settings"] | {"release": sweep.release}
        saved, wanted = _UNSET | saved, _UNSET | settings(sweep)
        changed = [name for name, value in wanted.items() if saved[name] != value]
        if not changed:
            tally.tasks_done = int(_counts(content["tasks_done"], ()))
            tally.sums = _counts(content["sums"], tally.sums.shape)
            tally.partial = _counts(content["partial"], tally.partial.shape)
        if tally.tasks_done > sweep.trials * sweep.tasks_in_a_trial:
            raise ValueError("too many tasks")
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is no checkpoint of version {VERSION}; {remedy}") from None
    if changed == ["own"]:
        raise InputError(f"{path} is from before your function or design changed; {remedy}")
    if changed:
        raise InputError(f"{path} is from a sweep with other {', '.join(changed)}; {remedy}")
    return tally
