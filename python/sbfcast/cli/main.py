# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the subcommand, and turns its errors into one line and an exit status.

A subcommand's module has `add_arguments(parser)` and `run(args)`, which returns the status.
"""

import argparse
import logging
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..install_errors import InstallError, explaining_imports
from .status import BAD_INPUT, BROKEN_PIPE, INTERRUPTED

COMMANDS = {
    "demo": "run the whole system over a simulated channel",
    "design": "make a design from a channel file",
    "tx": "send a file to a recording or a USRP",
    "rx": "receive a file from a recording or a USRP",
    "channel": "pass a recording through the simulated channel",
    "designer": "design from live channel reports, and publish over ZMQ",
    "dashboard": "watch a running designer or experiment",
    "keygen": "make CURVE keys for the ZMQ sockets",
    "rates": "sweep multicast rate against power or users",
    "ber": "sweep the worst user's coded error rate against power",
    "experiment": "measure error rates against power over the air",
    "grc": "open GNU Radio Companion with these blocks",
    "doctor": "check the installation",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # Before Python 3.14, argparse takes values such as -1e5 and -2:9 for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message}; see '{self.prog} --help'\n")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(prog="sbfcast", description="Multicast by stochastic beamforming.")
    parser.add_argument("--version", action="version", version=f"sbfcast {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen command is imported: the others would cost seconds.
        if name == chosen:
            module = import_module(f".{name}", __package__)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    logging.basicConfig(format="sbfcast: %(message)s", level=logging.WARNING)
    logging.getLogger("gnuradio.sbfcast").setLevel(logging.INFO)
    try:
        with explaining_imports():
            args = _parser(words[0] if words else None).parse_args(words)
            return int(args.run(args))
    except (InputError, InstallError) as error:
        cause = str(error)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python must not try to flush to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except OSError as error:
        cause = str(error)
        if error.filename:
            cause = f"{error.filename}: {error.strerror}; check the path"
    except KeyboardInterrupt:
        return INTERRUPTED
    print(f"sbfcast: {' '.join(cause.split())}", file=sys.stderr)
    return BAD_INPUT
