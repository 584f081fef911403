# SPDX-License-Identifier: GPL-3.0-or-later
"""Peak memory and CPU time of `tx` and `rx` at N = 8, for a file and one ten times as long.

Needs about 2 GB of temporary space. This script imports nothing large, since a child's peak
starts from its parent's.
"""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path


def measure(folder: Path, command: str) -> str:
    words = [sys.executable, "-m", "gnuradio.sbfcast", *command.split()]
    child = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"'{command}' failed")
    return f"{usage.ru_maxrss * 1024 / 1e6:8.0f} {usage.ru_utime + usage.ru_stime:8.2f}"


def main() -> None:
    rng = random.Random(0)
    print("file (B)  recording (MB)  tx (MB)  tx (s)  rx (MB)  rx (s)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = ([complex(rng.gauss(0, 1), rng.gauss(0, 1)) for _ in range(8)] for _ in range(32))
        (folder / "h.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        measure(folder, "design h.csv --scheme sbf-alamouti-elliptic -o d.json")
        for size in (100_000, 1_000_000):
            (folder / "sent").write_bytes(rng.randbytes(size))
            tx = measure(folder, "tx --design d.json --input sent --output x.sigmf-meta")
            rx = measure(folder, "rx --design d.json --input x --channel 0 --output got")
            if (folder / "got").read_bytes() != (folder / "sent").read_bytes():
                sys.exit("the file did not come back")
            print(f"{size:8} {(folder / 'x.sigmf-data').stat().st_size / 1e6:14.0f}", tx, rx)


if __name__ == "__main__":
    main()
