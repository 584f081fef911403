# SPDX-License-Identifier: GPL-3.0-or-later
"""Every scheme through `tx`, a plain NumPy channel at 15 dB, and `rx`, for three file sizes.

Needs about 1.2 GB of temporary space.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio import sbfcast

from tests.support.plain_channel import (
    random_channels,
    read_recording,
    through_channel,
    write_recording,
)

SIZES = (0, 1, 1_000_003)


def succeeds(folder: Path, command: str) -> bool:
    words = [sys.executable, "-m", "gnuradio.sbfcast", *command.split()]
    return subprocess.run(words, cwd=folder, stdout=subprocess.DEVNULL).returncode == 0


def round_trip(folder: Path, h: np.ndarray, size: int, rng: np.random.Generator) -> bool:
    data = rng.bytes(size)
    (folder / "sent").write_bytes(data)
    if not succeeds(folder, "tx --design d.json --input sent --output x.sigmf-meta"):
        return False
    y = through_channel(read_recording(folder / "x.sigmf-meta"), h, rng)
    (folder / "x.sigmf-data").unlink()
    write_recording(folder / "y.sigmf-meta", y)
    received = succeeds(folder, "rx --design d.json --input y.sigmf-meta --output got")
    return received and (folder / "got").read_bytes() == data


def main() -> int:
    H, rng, failures = random_channels(24, 4), np.random.default_rng(1), 0
    print(f"{'scheme':24} columns of F", *(f"{size:>9} B" for size in SIZES))
    for scheme in sbfcast.SCHEMES:
        design = sbfcast.make_design(H, scheme, seed=7)
        worst = H[np.argmin(design.mean_gains(H))]
        with tempfile.TemporaryDirectory() as name:
            sbfcast.save_design(design, Path(name) / "d.json")
            exact = [round_trip(Path(name), worst, size, rng) for size in SIZES]
        failures += exact.count(False)
        cells = (f"{'exact' if each else 'FAILED':>11}" for each in exact)
        print(f"{scheme:24} {design.factor.shape[1]:12}", *cells, flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
