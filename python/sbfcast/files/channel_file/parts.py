# SPDX-License-Identifier: GPL-3.0-or-later
"""Names that mark real and imaginary parts, in columns, variables, fields and JSON keys."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ...errors import InputError
from .unread import Array, Arrays, deferred, whole

# Patterns for the real and the imaginary part. "i" is either, so the pair decides.
_CONVENTIONS = (
    (r"h?(re|real|realteil|r[eé]el(le)?)", r"h?(im|imag|imagin[aä]\w*)"),
    (r"h?i", r"h?q"),
    (r"h?r", r"h?i"),
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")


def words(name: str) -> list[str]:
    """'ant0_Re' and 'Re(ant 0)' both hold the words ant, 0 and re."""
    return [word.lower() for word in _WORD.findall(name)]


def child(parent: str, name: str) -> str:
    return f"{parent}.{name}" if parent else name


def mentions_both_parts(text: str) -> bool:
    return all(_without(text, pattern) is not None for pattern in _CONVENTIONS[0])


def names_a_part(name: str) -> bool:
    return any(_without(name, pattern) is not None for pattern in _CONVENTIONS[0])


def _without(name: str, pattern: str) -> str | None:
    """The name less its last word that matches, or None if none does."""
    for word in reversed(list(_WORD.finditer(name))):
        if re.fullmatch(pattern, word[0].lower()):
            return (name[: word.start()].rstrip("_.-( ") + name[word.end() :]).strip("_.-() ")
    return None


def pair_parts(names: Sequence[str]) -> list[tuple[str, int, int]]:
    """Each shared stem with the index of its real and its imaginary part. Repeats pair in order."""
    for real, imaginary in _CONVENTIONS:
        waiting: dict[tuple[str, ...], list[int]] = {}
        for index, name in enumerate(names):
            if (stem := _without(name, imaginary)) is not None:
                waiting.setdefault(tuple(words(stem)), []).append(index)
        pairs = []
        for index, name in enumerate(names):
            stem = _without(name, real)
            if stem is not None and (partners := waiting.get(tuple(words(stem)))):
                pairs.append((stem, index, partners.pop(0)))
        if pairs:
            return pairs
    return []


def to_complex(*parts: Array) -> np.ndarray:
    real, imaginary = map(whole, parts)
    if np.any(real.imag) or np.any(imaginary.imag):
        raise InputError("a real or imaginary part is itself complex; correct it or its name")
    joined = real.astype(complex)
    joined.imag = imaginary.real
    return joined


def split_fields(name: str, array: Array) -> Arrays:
    """A record array as one array for each field; any other array as it is."""
    if array.dtype.names is None:
        return {name: array}
    return {child(name, field): array[field] for field in array.dtype.names}


def join_parts(arrays: Mapping[str, Array]) -> Arrays:
    """Arrays such as H_re and H_im become one complex H. The others stay."""
    names, joined = list(arrays), dict(arrays)
    for stem, *indices in pair_parts(names):
        real, imaginary = (names[index] for index in indices)
        if arrays[real].shape != arrays[imaginary].shape:
            if not names_a_part(real):
                continue  # variables called r and i, by chance
            raise InputError(
                f"{real} and {imaginary} differ in size; give both parts of each entry"
            )
        del joined[real], joined[imaginary]
        join = partial(to_complex, arrays[real], arrays[imaginary])
        joined.setdefault(stem, deferred(arrays[real].shape, complex, join))
    return joined
