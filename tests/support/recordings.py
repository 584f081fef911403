# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples in each datatype, and SigMF pairs to hold them."""

import json
from pathlib import Path

import numpy as np
from gnuradio.sbfcast.files.recording import open_recording

PARTS = {
    "cf32_le": "<f4",
    "cf32_be": ">f4",
    "cf64_le": "<f8",
    "ci32_be": ">i4",
    "ci16_le": "<i2",
    "ci16_be": ">i2",
    "cu16_le": "<u2",
    "ci8": "i1",
    "cu8": "u1",
}


def noise(count=5000, channels=1, rms=0.2):
    parts = np.random.default_rng(1).normal(0, rms / np.sqrt(2), (count, channels, 2))
    return (parts[..., 0] + 1j * parts[..., 1]).astype(np.complex64)


def encode(samples, datatype):
    part = np.dtype(PARTS[datatype])
    values = samples.view(np.float32).astype(float)
    if part.kind != "f":
        half = 2 ** (8 * part.itemsize - 1)
        values = np.round(values * half + (half - 0.5 if part.kind == "u" else 0))
        values = values.clip(np.iinfo(part).min, np.iinfo(part).max)
    return values.astype(part).tobytes()


def write_pair(stem, data, fields=None, **sections):
    Path(f"{stem}.sigmf-data").write_bytes(data)
    metadata = {"global": {"core:datatype": "cf32_le", **(fields or {})}, **sections}
    Path(f"{stem}.sigmf-meta").write_text(json.dumps(metadata))
    return Path(f"{stem}.sigmf-meta")


def read(path, **options):
    with open_recording(path, **options) as recording:
        empty = np.empty((0, recording.channels), np.complex64)
        return np.concatenate([empty, *recording.chunks()]), recording
