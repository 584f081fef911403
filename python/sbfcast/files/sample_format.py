# SPDX-License-Identifier: GPL-3.0-or-later
"""How complex samples are stored: SigMF's datatypes, their other names, and telling them apart."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

# UHD's names, the --type values of rx_samples_to_file, NumPy's names and common file endings.
_ALIASES = {
    **dict.fromkeys(["fc32", "float", "complex64", "cfile"], "cf32"),
    **dict.fromkeys(["fc64", "double", "complex128"], "cf64"),
    **dict.fromkeys(["sc16", "short", "cs16"], "ci16"),
    **dict.fromkeys(["sc8", "cs8"], "ci8"),
}
_DATATYPE = re.compile(r"c(f32|f64|[iu](?:8|16|32))(_le|_be)?")
_RAW_FORMATS = ("cf32", "cf64", "ci16", "ci8", "cu8")


@dataclass(frozen=True)
class SampleFormat:
    """I then Q, each stored as `part`."""

    part: np.dtype
    packed: bool = False  # only the three highest of the part's four bytes are stored
    bits: int | None = None  # of an integer's full scale, if that does not fill the part

    @property
    def size(self) -> int:
        return 2 * (self.part.itemsize - self.packed)

    @property
    def name(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.part.str[0]]
        return f"c{self.part.kind}{4 * self.size}{order}"

    def centred(self, data: bytes) -> np.ndarray:
        """The parts in stored units. An unsigned zero lies midway, at 127.5 for an RTL-SDR."""
        if self.packed:
            lowest = (1, 0) if self.part.str[0] == "<" else (0, 1)
            data = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), lowest)).tobytes()
        parts = np.frombuffer(data, self.part)
        return parts - np.iinfo(self.part).max / 2 if self.part.kind == "u" else parts

    def decode(self, data: bytes) -> np.ndarray:
        """complex64 samples, with an integer's full scale at 1."""
        with np.errstate(all="ignore"):
            parts = self.centred(data).astype(np.float32, copy=False)
        if self.part.kind != "f":
            parts *= 2.0 ** (1 - (self.bits or 8 * self.part.itemsize))
        return parts.view(np.complex64)


def find_format(name: str) -> SampleFormat | None:
    """The format of that name, little-endian unless it says otherwise."""
    found = _DATATYPE.fullmatch(_ALIASES.get(name.lower(), name.lower()))
    if not found:
        return None
    order = ">" if found[2] == "_be" else "<"
    return SampleFormat(np.dtype(f"{order}{found[1][0]}{int(found[1][1:]) // 8}"))


def sample_format(name: str) -> SampleFormat:
    found = find_format(name)
    if found is None:
        raise InputError(
            f"{name!r} is not a format of complex samples; use one of {', '.join(_RAW_FORMATS)}, "
            "with _be appended if it is big-endian"
        )
    return found


def _bits_per_byte(candidate: SampleFormat, data: bytes) -> float:
    """What it costs to code `data` as zero-mean Gaussian noise stored in this format."""
    with np.errstate(all="ignore"):
        parts = candidate.centred(data)
        finite = parts[np.isfinite(parts)]
        if finite.size < 0.99 * parts.size or not finite.any():
            return np.inf
        step = np.spacing(np.abs(finite[finite != 0])) if candidate.part.kind == "f" else 1.0
        spread = np.sqrt(2 * np.pi * np.e * np.mean(np.square(finite, dtype=float)))
        if not 0 < spread < np.inf:
            return np.inf
        return float(np.log2(spread) - np.mean(np.log2(step))) / candidate.part.itemsize


def guess_format(data: bytes) -> SampleFormat:
    """The raw format in which `data` looks most like a radio signal.

    Misread, a signal fills the whole range of its type and costs 8 bits a byte or more.
    Read correctly it costs less. Silence says nothing, and is left out.
    """
    rows = np.frombuffer(data[: len(data) // 16 * 16], np.uint8).reshape(-1, 16)
    signal = rows[rows.any(axis=1)].tobytes()
    return min(map(sample_format, _RAW_FORMATS), key=lambda each: _bits_per_byte(each, signal))
