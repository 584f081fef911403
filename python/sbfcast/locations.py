# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the GRC definitions and the examples are, and where GNU Radio may write its settings."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from .install_errors import InstallError


def grc_blocks() -> Path:
    return _find("grc", "share/gnuradio/grc/blocks", "sbfcast_*.block.yml")


def examples() -> Path:
    return _find("examples", "share/gnuradio/examples/sbfcast", "*.grc")


def ensure_writable_home() -> None:
    """Points HOME at a folder of this user's in the temporary folder, if it cannot be written to.

    GNU Radio keeps its choice of buffers and FFTW's plans there, and starts no flowgraph otherwise.
    The stand-in has a fixed name, so that the plans and the checkpoints of `ber` are found again.
    """
    home = os.path.expanduser("~")
    if not _is_writable(home):
        problem = f"the home folder {home} is missing or read-only"
        try:
            stand_in = Path(tempfile.gettempdir(), f"sbfcast-home-{os.getuid()}")
            with suppress(FileExistsError):
                stand_in.mkdir(mode=0o700)
            # Anyone could have taken the name, and GNU Radio runs what its settings name.
            if stand_in.is_symlink() or stand_in.stat().st_uid != os.getuid():
                raise PermissionError(f"{stand_in} is not your own")
        except OSError as error:
            raise InstallError(f"{problem}; set HOME to a writable folder [{error}]") from error
        print(f"sbfcast: {problem}, so {stand_in} is used in its place", file=sys.stderr)
        home = str(stand_in)
    os.environ["HOME"] = home


def _is_writable(folder: str) -> bool:
    """By trying, since permissions do not show what root may do."""
    with suppress(OSError), tempfile.TemporaryFile(dir=folder):
        return True
    return False


def _find(in_checkout: str, in_prefix: str, pattern: str) -> Path:
    """The folder in a checkout, a prefix or a venv."""
    above = Path(__file__).resolve().parents
    candidates = [prefix / in_prefix for prefix in (*above, Path(sys.prefix), Path("/usr/local"))]
    if above[1].name == "python":
        candidates.insert(0, above[2] / in_checkout)
    for folder in candidates:
        if any(folder.glob(pattern)):
            return folder
    raise InstallError(f"{in_prefix}/{pattern} is missing; install gr-sbfcast again")
