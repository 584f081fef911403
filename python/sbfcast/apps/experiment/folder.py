# SPDX-License-Identifier: GPL-3.0-or-later
"""An experiment's folder. docs/experiments.md describes its files.

Each count is added to the journal as soon as it is final. The results are sums over the journal,
and a run that resumes reads it back. A count's point, user and lap are its key, so none can be
added twice.
"""

import csv
import json
import platform
import sys
import time
from collections import defaultdict
from datetime import datetime, timezone
from typing import Any

import numpy as np
from gnuradio import gr

from ... import __version__
from ...ber.tally import estimate
from ...control.policy.prediction import Channels
from ...control.wire.pattern_report import Errors
from ...errors import InputError
from ...files.atomic import replacing
from ...wideband import Response
from .. import paths
from .plan import Plan, Point
from .visits import Count

FORMAT, VERSION = "sbfcast-experiment", 1
MANIFEST, JOURNAL, RESULTS = "manifest.json", "visits.csv", "results.csv"
CHANNEL_LOG, USERS = "channels.npy", "users.npy"
_JOURNAL_COLUMNS = ("time", *Point._fields, "user", "lap", "receiver", "missed", *Errors._fields)
_RESULT_COLUMNS = (
    *(*Point._fields, "user", "emulated", "frames", "missed_frames", "snr_db"),
    *("bits", "bit_errors", "ber", "ber_low", "ber_high"),
    *("codewords", "codeword_errors", "fer", "fer_low", "fer_high", "raw_bits", "raw_bit_errors"),
)


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")


class Folder:
    """Reads what is there when it is made, and writes nothing until `begin_run`."""

    def __init__(self, plan: Plan) -> None:
        self.path, self._plan = plan.settings.output_dir, plan
        self.counted: set[tuple[Point, str, int]] = set()
        self._sums: dict[tuple[Point, str], Errors] = defaultdict(Errors)
        self._missed: dict[tuple[Point, str], int] = defaultdict(int)
        self.manifest: dict[str, Any] = {
            **{"format": FORMAT, "version": VERSION, "settings": plan.identity()},
            **{"simulated": plan.room is not None, "emulated": plan.is_emulated},
            **{"complete": False, "users": [], "ceiling": None, "level": None, "runs": []},
        }
        self._journal_bytes = 0
        paths.make_folder(self.path, "--output-dir")
        if (self.path / MANIFEST).exists():
            self._resume()
        elif taken := [name for name in (JOURNAL, RESULTS, USERS) if (self.path / name).exists()]:
            raise InputError(f"{self.path / taken[0]} is not an experiment's; name another folder")

    @property
    def total(self) -> int:
        """How many counts make the experiment whole, once its users are known."""
        return len(self._plan.points) * len(self._plan.laps) * len(self.manifest["users"])

    @property
    def is_complete(self) -> bool:
        return 0 < self.total == len(self.counted)

    def begin_run(self) -> None:
        versions = {"sbfcast": __version__, "gnuradio": gr.version(), "numpy": np.__version__}
        versions["python"] = platform.python_version()
        run = {"started": _now(), "command": sys.argv[1:], "host": platform.node()}
        self.manifest["runs"].append(run | {"versions": versions})
        self._save_manifest()
        with open(self.path / JOURNAL, "a") as file:
            file.truncate(self._journal_bytes)
            file.write("" if self._journal_bytes else ",".join(_JOURNAL_COLUMNS) + "\n")

    def add(self, count: Count) -> None:
        if self._sum(count):
            row = (f"{time.time():.3f}", *count.point, *count[1:-1], *count.errors)
            with open(self.path / JOURNAL, "a", newline="") as file:
                csv.writer(file, lineterminator="\n").writerow(row)

    def save(self, **run: Any) -> list[dict[str, Any]]:
        """Write the manifest, and the rows that are returned. `run` joins this run's record."""
        rows = self.rows()
        self.manifest["runs"][-1] |= run | {"ended": _now()}
        self.manifest["complete"] = self.is_complete
        self._save_manifest()
        with replacing(self.path / RESULTS) as scratch, open(scratch, "w", newline="") as file:
            writer = csv.DictWriter(file, _RESULT_COLUMNS, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
        return rows

    def save_users(self, channels: Channels) -> None:
        self.manifest["frequencies"] = None
        if isinstance(channels, Response):
            self.manifest["frequencies"], channels = channels.frequencies.tolist(), channels.values
        with replacing(self.path / USERS) as scratch:
            np.save(scratch, channels)

    def load_users(self) -> Channels:
        H, frequencies = np.load(self.path / USERS), self.manifest["frequencies"]
        return H if frequencies is None else Response(H, np.array(frequencies))

    def rows(self) -> list[dict[str, Any]]:
        """One for each point and user that has a count."""
        keys = ((point, user) for point in self._plan.points for user in self.manifest["users"])
        return [self._row(*key) for key in keys if key in self._sums]

    def _row(self, point: Point, user: str) -> dict[str, Any]:
        sums, missed = self._sums[point, user], self._missed[point, user]
        row = point._asdict() | {"user": user, "emulated": self._plan.is_emulated}
        row |= {name: each for name, each in sums._asdict().items() if name in _RESULT_COLUMNS}
        snr_db = round(10 * np.log10(sums.snr / (sums.frames - missed)), 2) if sums.snr else None
        row |= {"missed_frames": missed, "snr_db": snr_db}
        for name, items, errors, squares in (
            ("ber", sums.bits, sums.bit_errors, sums.bit_squares),
            ("fer", sums.codewords, sums.codeword_errors, sums.codeword_squares),
        ):
            rate = estimate(errors, squares, sums.frames, items / sums.frames)
            row |= {name: rate.value, f"{name}_low": rate.low, f"{name}_high": rate.high}
        return row

    def _sum(self, count: Count) -> bool:
        """False if it has been counted already."""
        key = count.point, count.user
        if (*key, count.lap) in self.counted:
            return False
        self.counted.add((*key, count.lap))
        self._sums[key] = self._sums[key].plus(count.errors)
        self._missed[key] += count.missed
        return True

    def _save_manifest(self) -> None:
        with replacing(self.path / MANIFEST) as scratch:
            scratch.write_text(json.dumps(self.manifest, indent=1) + "\n")

    def _resume(self) -> None:
        try:
            old = json.loads((self.path / MANIFEST).read_text())
            if (old["format"], old["version"]) != (FORMAT, VERSION):
                raise ValueError("another format")
            journal = (self.path / JOURNAL).read_bytes() if old["users"] else b""
            # A run that was killed may have left half a line.
            journal = journal[: journal.rfind(b"\n") + 1]
            for row in list(csv.reader(journal.decode().splitlines()))[1:]:
                _, scheme, power_db, modulation, fec, user, lap, receiver, missed, *sums, snr = row
                point = Point(scheme, float(power_db), modulation, fec)
                errors = Errors(*map(int, sums))._replace(snr=float(snr))
                self._sum(Count(point, user, int(lap), receiver, int(missed), errors))
            wanted = self.manifest["settings"]
            changed = [name for name in wanted if wanted[name] != old["settings"].get(name)]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self.path} holds no experiment that this release can resume; name another folder"
            ) from error
        if self.counted and changed:
            raise InputError(
                f"{self.path} holds an experiment with other {', '.join(changed)}; give the "
                f"settings in its {MANIFEST} to resume it, or name another folder"
            )
        if self.counted:
            self.manifest, self._journal_bytes = old, len(journal)
