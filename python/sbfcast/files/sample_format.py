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
# A capture's level changes from burst to burst, so each stretch of this length has its own.
_STRETCH_BYTES = 1024
# The price of supposing that a converter clipped. It settles a tie: the faintest unsigned signal,
# all 127 and 128, is also a signed one that is always at a rail.
_CLIPPING_BITS = 0.1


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
        if self.part == np.float32:
            return np.frombuffer(data, np.complex64)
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


def _gaussian_bits(parts: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each row, log2 sqrt(2 pi e sigma^2): the entropy of noise as strong as its parts."""
    power = np.sum(np.square(parts * counted), axis=1) / np.maximum(counted.sum(axis=1), 1)
    return np.asarray(np.log2(2 * np.pi * np.e * power) / 2)


def _integer_bits(parts: np.ndarray, bits: int) -> np.ndarray:
    """For each row, the cost of a part. An overdriven converter puts many at its two rails."""
    plain = np.clip(_gaussian_bits(parts, np.ones(parts.shape, bool)), 0, None)
    at_rail = np.abs(parts) >= 127 * 2.0 ** (bits - 8)
    # Clipping hits all parts alike, whereas the bytes of a wider format differ by their place.
    by_place = at_rail.reshape(-1, 8).mean(axis=0)
    if by_place.min() <= by_place.max() / 2:
        return np.asarray(plain)
    share = at_rail.mean(axis=1).clip(1e-9, 1 - 1e-9)
    rail = 1 + (bits - 8) - np.log2(share)
    between = np.clip(_gaussian_bits(parts, ~at_rail), 0, bits) - np.log2(1 - share)
    return np.asarray(np.minimum(plain, share * rail + (1 - share) * between + _CLIPPING_BITS))


def _bits_per_byte(candidate: SampleFormat, data: bytes) -> float:
    """What it costs to code `data` as noise in this format, with a level for each stretch."""
    with np.errstate(all="ignore"):
        stored = candidate.centred(data)
        finite = np.isfinite(stored)
        # Doubles that were made from integers would read as singles whose I is always 0.
        if finite.mean() < 0.99 or not stored[::2].any():
            return np.inf
        width = min(_STRETCH_BYTES, len(data)) // candidate.part.itemsize
        stored = np.where(finite, stored, 0)[: len(stored) // width * width].reshape(-1, width)
        if candidate.part.kind == "f":
            steps = np.log2(np.spacing(np.abs(stored[stored != 0])), dtype=float)
            spreads = _gaussian_bits(stored.astype(float), stored != 0)
            cost = np.mean(spreads[stored.any(axis=1)]) - np.mean(steps) if steps.size else np.inf
        else:
            cost = np.mean(_integer_bits(stored.astype(float), 8 * candidate.part.itemsize))
    return float(cost) / candidate.part.itemsize if np.isfinite(cost) else np.inf


def guess_format(data: bytes) -> SampleFormat:
    """The raw format in which `data` looks most like a radio signal.

    Misread, a signal fills the whole range of its type and costs 8 bits a byte or more.
    Read correctly it costs less, even if it is clipped. Silence says nothing, and is left out.
    """
    rows = np.frombuffer(data[: len(data) // 16 * 16], np.uint8).reshape(-1, 16)
    signal = rows[rows.any(axis=1)].tobytes()
    if not signal:
        return sample_format(_RAW_FORMATS[0])
    return min(map(sample_format, _RAW_FORMATS), key=lambda each: _bits_per_byte(each, signal))
