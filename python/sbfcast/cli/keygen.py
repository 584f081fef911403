# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast keygen`: CURVE keys for the designer and its clients."""

import argparse
from pathlib import Path

from ..control.wire.keys import CLIENT_FILES, DESIGNER_FILES, generate_keys
from .output import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write the keys")


def run(args: argparse.Namespace) -> int:
    generate_keys(args.folder)
    designer = [str(args.folder / name) for name in DESIGNER_FILES]
    client = [str(args.folder / name) for name in CLIENT_FILES]
    text = (
        f"The designer needs {' and '.join(designer)}.\n"
        f"Transmitters and receivers need {' and '.join(client)}.\n"
        "Give each its folder with --keys."
    )
    show(args.json, {"designer": designer, "client": client}, text)
    return 0
