# SPDX-License-Identifier: GPL-3.0-or-later
"""HDF5, as written by MATLAB (v7.3), Octave (save -hdf5) and h5py."""

import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ...errors import InputError
from .parts import child, split_fields
from .sparse import from_columns
from .unread import Arrays, deferred

_OCTAVE_TYPE = re.compile(r"[\w ]*(matrix|scalar|string|range|bool|cell|struct|handle)")


def read_hdf5(file: IO[bytes]) -> Arrays:
    """h5py closes its side of the file when the last unread array goes."""
    import h5py  # slow to import, and needed only here

    return (_matlab if file.read(6) == b"MATLAB" else _plain)("", h5py.File(file, "r"))


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """Leaves out the writer's own bookkeeping, and links, which may lead to other files."""
    import h5py

    for key in group:
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield key, group[key]


def _by_columns(name: str, dataset: Any) -> Arrays:
    """MATLAB and Octave store by columns, so their axes appear in reverse."""
    return _dataset(name, dataset, step=-1)


def _dataset(name: str, dataset: Any, step: int = 1) -> Arrays:
    def read() -> np.ndarray:
        array = np.asarray(dataset[()])
        return array.T if step < 0 else array

    return split_fields(name, deferred((dataset.shape or ())[::step], dataset.dtype, read))


def _plain(name: str, node: Any) -> Arrays:
    if not _is_group(node):
        is_axis = str(node.attrs.get("CLASS")).count("DIMENSION_SCALE")  # as NetCDF-4 writes
        return _dataset(name, node) if hasattr(node, "shape") and not is_axis else {}
    members = dict(_members(node))
    if kind := _octave_type(members):
        if "OCTAVE_NEW_FORMAT" not in node.attrs:
            raise InputError(f"Octave failed while saving {name}; write it with save -v7")
        # An empty matrix is stored as its size.
        return {} if "OCTAVE_EMPTY_MATRIX" in node.attrs else _octave(name, kind, members["value"])
    arrays: Arrays = {}
    for key, member in members.items():
        arrays |= _plain(child(name, key), member)
    return arrays


def _octave_type(members: dict[str, Any]) -> str | None:
    """Told by the layout, since Octave sets its attribute only once a variable is whole."""
    if members.keys() != {"type", "value"} or getattr(members["type"], "shape", None) != ():
        return None
    kind = members["type"][()]
    text = kind.decode("latin-1") if isinstance(kind, bytes) else ""
    return text if _OCTAVE_TYPE.fullmatch(text) else None


def _octave(name: str, kind: str, value: Any) -> Arrays:
    if kind.endswith("struct"):
        return _plain(name, value)
    if kind == "cell":
        arrays: Arrays = {}
        for key, member in _members(value):
            if key != "dims":
                arrays |= _plain(f"{name}{{{int(key.lstrip('_')) + 1}}}", member)
        return arrays
    if not kind.endswith(("matrix", "scalar")) or "bool" in kind:
        return {}
    if kind.startswith("sparse"):
        parts = (value[key][()] for key in ("cidx", "ridx", "data"))
        return from_columns(name, int(value["nr"][()]), *parts)
    return _by_columns(name, value)


def _matlab(name: str, node: Any) -> Arrays:
    kind = node.attrs.get("MATLAB_class")
    # Text, objects and an empty array's size are stored as plain integers.
    if kind in (b"char", b"logical") or {"MATLAB_empty", "MATLAB_object_decode"} & {*node.attrs}:
        return {}
    if "MATLAB_sparse" in node.attrs:
        if "data" not in node:  # all zero
            return {}
        parts = (node[key][()] for key in ("jc", "ir", "data"))
        return from_columns(name, int(node.attrs["MATLAB_sparse"]), *parts)
    if kind == b"cell":
        items = [(f"{name}{{{index}}}", item) for index, item in _referenced(node)]
    elif _is_group(node):
        items = [item for key, member in _members(node) for item in _field(name, key, member)]
    else:
        return _by_columns(name, node)
    return {key: x for item in items for key, x in _matlab(*item).items()}


def _referenced(dataset: Any) -> list[tuple[int, Any]]:
    return [(index, dataset.file[each]) for index, each in enumerate(dataset[()].ravel(), 1)]


def _field(owner: str, key: str, member: Any) -> list[tuple[str, Any]]:
    """In an array of structs, a field holds one reference for each struct and has no class."""
    if _is_group(member) or member.dtype != object or "MATLAB_class" in member.attrs:
        return [(child(owner, key), member)]
    return [(f"{owner}({index}).{key}", item) for index, item in _referenced(member)]
