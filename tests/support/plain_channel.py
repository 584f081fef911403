# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own channel between `tx` and `rx`: NumPy and JSON, and none of the project's code."""

import json
from pathlib import Path

import numpy as np


def read_recording(meta):
    fields = json.loads(Path(meta).read_text())["global"]
    data = np.memmap(Path(meta).with_suffix(".sigmf-data"), "<c8", "r")
    return data.reshape(-1, fields["core:num_channels"])


def write_recording(meta, samples, **fields):
    samples.astype("<c8").tofile(Path(meta).with_suffix(".sigmf-data"))
    fields = {f"core:{key}": value for key, value in {"datatype": "cf32_le", **fields}.items()}
    Path(meta).write_text(json.dumps({"global": fields}))
    return meta


def through_channel(x, h, rng, snr_db=15, offset=0.005):
    """x h at 2 samples a symbol, with a random delay, phase and gain; `offset` in symbol rates."""
    y = x @ h.astype(np.complex64)
    noise = np.sqrt(np.mean(np.abs(y) ** 2, dtype=float) / 10 ** (snr_db / 10))
    taps = np.sinc(np.arange(-12, 13) - rng.random()) * np.kaiser(25, 6)
    y = np.convolve(y, taps.astype(np.complex64))
    y = np.concatenate([np.zeros(rng.integers(5000), np.complex64), y])
    gain = 10 ** rng.uniform(-3, 1) * np.exp(2j * np.pi * rng.random())
    for start in range(0, len(y), 1 << 20):
        part = y[start : start + (1 << 20)]
        part *= np.exp(1j * np.pi * offset * np.arange(start, start + len(part)))
        part += noise * rng.standard_normal(2 * len(part), np.float32).view(np.complex64)
        part *= gain
    return y


def random_channels(users, antennas, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, users, antennas))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2)
