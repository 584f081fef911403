# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast dashboard`: watch a running designer or experiment."""

import argparse

from ..control.wire.endpoints import DESIGN_ENDPOINT, REPORT_ENDPOINT
from ..control.wire.watcher import first_status
from ..gui.display import loading_qt
from .output import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With --json it opens no window, and prints the present status."
    for flag, default, use in (
        ("--design-endpoint", DESIGN_ENDPOINT, "where the status comes from"),
        ("--report-endpoint", REPORT_ENDPOINT, "where a choice of scheme goes"),
    ):
        parser.add_argument(
            flag, default=default, metavar="ENDPOINT", help=f"{use} (default: {default})"
        )
    parser.add_argument("--keys", metavar="DIR", help="CURVE keys, from 'sbfcast keygen'")


def run(args: argparse.Namespace) -> int:
    link = args.design_endpoint, args.report_endpoint, args.keys
    if args.json:
        show(True, first_status(*link).status, "")
        return 0
    with loading_qt():
        from ..gui.remote import run_remote
    return run_remote(*link)
