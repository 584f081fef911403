# SPDX-License-Identifier: GPL-3.0-or-later
"""How often rx finds a signal by itself, and what a search costs when there is none.

Each capture has a random sample rate, place, mirror and start, and one kind of interference.
It counts if rx delivers as many packets as when it is told the place and the mirror.
"""

import argparse
import contextlib
import io
import json
import logging
import tempfile
import time

import numpy as np
from gnuradio.sbfcast.cli.main import main as sbfcast
from scipy import fft, signal

from tests.support import air
from tests.support.oracle import complex_normal

SYMBOL_RATE = 500e3
KINDS = ("quiet", "dc", "tones", "bursts", "neighbour")


def turning(turns: float, count: int) -> np.ndarray:
    return np.exp(2j * np.pi * turns * np.arange(count))


def interference(
    rng: np.random.Generator, kind: str, count: int, ratio: float, shift: float
) -> np.ndarray:
    """Beside a signal of unit power."""
    if kind == "dc":
        return np.full(count, 30j)
    if kind == "tones":
        return sum(10 * turning(rng.uniform(-0.5, 0.5), count) for _ in range(3))
    if kind == "bursts":
        return 10 * complex_normal(rng, count) * (np.arange(count) % (5000 * ratio) < 100 * ratio)
    if kind == "neighbour":
        centre = shift + rng.choice([-1, 1]) * rng.uniform(1.4, 1.8) / ratio
        inside = abs((fft.fftfreq(count) - centre + 0.5) % 1 - 0.5) < 0.5 / ratio
        band = fft.ifft(complex_normal(rng, count) * inside)
        return 30 * band / band.std()
    return np.zeros(count)


def rx(folder: str, samples: np.ndarray, ratio: float, *flags: str) -> dict:
    (0.01 * samples).astype("<c8").tofile(f"{folder}/y.cf32")
    rates = ["--rate", str(ratio * SYMBOL_RATE), "--symbol-rate", str(SYMBOL_RATE)]
    with contextlib.redirect_stdout(io.StringIO()) as out:
        sbfcast(
            ["rx", "--input", f"{folder}/y.cf32", "-o", f"{folder}/got", "--json", *rates, *flags]
        )
    return json.loads(out.getvalue())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=int, default=20, help="of each kind")
    parser.add_argument("--snr-db", type=float, default=0.0)
    args = parser.parse_args()
    logging.disable(logging.ERROR)
    rng = np.random.default_rng(0)
    design, h = air.worst_user("sbf-alamouti-elliptic")
    sent = [air.send(air.payload(size), design, h) for size in (100, 2000)]
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            found = whole_if_told = whole = 0
            for index in range(args.captures):
                up, shift = rng.integers(20, 41), rng.uniform(-0.5, 0.5)
                ratio, mirrored, y = 2 * up / 10, rng.random() < 0.5, sent[index % 2]
                y = signal.resample_poly(y / y.std(), up, 10)
                y = np.pad(y, (rng.integers(1000, 300_000), 5000))
                y = air.noisy(rng, y * turning(shift, len(y)), args.snr_db, power=ratio / 2)
                y += interference(rng, kind, len(y), ratio, shift)
                told = rx(folder, y, ratio, f"--shift={shift * ratio * SYMBOL_RATE}")
                alone = rx(folder, y.conj() if mirrored else y, ratio)
                found += alone["frames"] > 0 and alone["packets"] >= told["packets"]
                whole += alone["complete"]
                whole_if_told += told["complete"]
            print(f"{kind:10} found {found} of {args.captures};", end=" ")
            print(f"whole {whole}, and {whole_if_told} if told", flush=True)
        noise = complex_normal(rng, 10_000_000)
        start = time.process_time()
        rx(folder, noise, 4.8)
        print(f"1e7 samples of noise: {time.process_time() - start:.1f} CPU seconds")


if __name__ == "__main__":
    main()
