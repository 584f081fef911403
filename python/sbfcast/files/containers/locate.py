# SPDX-License-Identifier: GPL-3.0-or-later
"""From the name that a user gave to the samples, and to whatever beside them describes them."""

import os
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, errors_at
from . import gnuradio_meta, sigmf_files
from .gnuradio_meta import DETACHED
from .sigmf_files import ARCHIVES, DATA, META, Metadata
from .source import DAMAGE, Source, file_source, members, unpacked, unpacked_name


@dataclass
class Located:
    path: Path  # the file on disk that holds the samples
    samples: Source | None  # None for a pipe or a device
    metadata: Metadata | None = None
    detached: Source | None = None  # GNU Radio's headers


def locate(name: str) -> Located:
    path, metadata = _find_file(name)
    if not path.is_file():
        return Located(path, None, metadata)
    try:
        source = file_source(path)
        inside = None if metadata else members(source)
        if inside is not None:
            return _in_archive(path, inside)
    except DAMAGE as error:
        raise InputError(f"{path} is not a readable archive; copy it again") from error
    if path.name.endswith(ARCHIVES):
        raise InputError(f"{path} is not a readable archive; copy it again")
    for headers in (Path(f"{path}{DETACHED}"), Path(unpacked_name(str(path)) + DETACHED)):
        if _holds_headers(headers):
            return Located(path, source, metadata, file_source(headers))
    return Located(path, source, metadata)


def _exists(name: str) -> bool:
    return os.path.exists(name) and not os.path.isdir(name)


def _holds_headers(path: Path) -> bool:
    if not (path.name.endswith(DETACHED) and path.is_file()):
        return False
    return gnuradio_meta.is_header(file_source(path).read(gnuradio_meta.HEADER_BYTES))


def _read_metadata(meta: str) -> Metadata:
    return sigmf_files.parse(Path(meta).read_bytes(), meta)


def _find_file(name: str) -> tuple[Path, Metadata | None]:
    plain = unpacked_name(name)
    stem = plain.removesuffix(META).removesuffix(DATA)
    # The user named a pair, and not one particular file.
    if (name in (stem + META, stem + DATA) or not _exists(name)) and os.path.isfile(stem + META):
        metadata = _read_metadata(stem + META)
        return Path(sigmf_files.dataset_of(stem + META, metadata, _exists)), metadata
    found = next(filter(_exists, [name, *(stem + ending for ending in (*ARCHIVES, DATA))]), None)
    if found is None:
        raise InputError(f"there is no recording at {name}; name a file of samples")
    if found.endswith(".sigmf-collection"):
        raise InputError(f"{name} is a collection; name one of its recordings")
    if _holds_headers(Path(found)):
        found = found.removesuffix(DETACHED)
        if not _exists(found):
            raise InputError(f"{name} holds only headers; put {Path(found).name} beside it")
    return Path(found), None if found.endswith(ARCHIVES) else _metadata_beside(found)


def _metadata_beside(name: str) -> Metadata | None:
    """That of n.dat is n.dat.sigmf-meta or n.sigmf-meta, unless it describes another file."""
    plain = unpacked_name(name)
    for stem in (name, plain, os.path.splitext(plain)[0]):
        if os.path.isfile(stem + META):
            metadata = _read_metadata(stem + META)
            named = sigmf_files.named_dataset(metadata)
            if named in (Path(name).name, Path(plain).name) or plain == stem + DATA:
                return metadata
            if not named and stem in (name, plain) and not _exists(stem + DATA):
                return metadata
    return None


def _in_archive(path: Path, inside: dict[str, Source]) -> Located:
    metas = [name for name in inside if name.endswith(META)]
    datasets = [name for name in inside if name.endswith(DATA)]
    if len(metas) == 1:
        meta = inside[metas[0]]
        metadata = sigmf_files.parse(meta.read(meta.size), str(path))
        # An archive made from a foreign file may hold it under the conforming name.
        if len(inside) == 2 and datasets:
            return Located(path, inside[datasets[0]], metadata)
        with errors_at(f"in {path}, "):
            chosen = sigmf_files.dataset_of(meta.name, metadata, inside.__contains__)
        return Located(path, unpacked(inside[chosen]), metadata)
    found = metas or datasets or list(inside)
    if len(found) != 1:
        noun = "recordings" if metas or datasets else "files and no SigMF recording"
        raise InputError(f"{path} holds {len(found)} {noun}; unpack it and name one")
    return Located(path, unpacked(inside[found[0]]))
