# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast grc`: GNU Radio Companion and its compiler, with these blocks and this interpreter.

GRC evaluates parameters in its own process and runs flowgraphs with its own interpreter, so it
must be started from the one that can import this package.
"""

import argparse
import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped]

from .. import locations
from ..apps.paths import make_folder
from ..errors import InputError
from ..gui.display import no_display
from .output import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="a .grc file, or an example's name"
    )
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--list", action="store_true", help="list the examples")
    instead.add_argument(
        "--compile", type=Path, metavar="DIR", help="open no window; write Python programs to DIR"
    )


def run(args: argparse.Namespace) -> int:
    if args.list:
        if args.files:
            raise InputError("--list takes no file; leave out one or the other")
        return _list(args.json)
    files = [_find(name) for name in args.files]
    paths = [str(locations.grc_blocks()), os.environ.get("GRC_BLOCKS_PATH", "")]
    environment = {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(filter(None, paths))}
    if args.compile:
        return _compile(files, args.compile, environment, args.json)
    if args.json:
        raise InputError("the editor prints no JSON; add --list or --compile, or leave out --json")
    command = _command("gnuradio-companion", *files)
    _require_gtk()
    os.execve(command[0], command, environment)


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(locations.examples().glob("[!.]*.grc"))}


def _options(path: Path) -> dict[str, Any]:
    """A flowgraph's Options block."""
    content = path.read_bytes()
    try:
        return dict(yaml.safe_load(content)["options"]["parameters"])
    except (yaml.YAMLError, LookupError, TypeError, ValueError):
        # The editor still reads the XML of GNU Radio 3.7.
        if b"<flow_graph>" in content:
            return {}
        raise InputError(f"{path} is not a GRC flowgraph; give a .grc file") from None


def _find(name: str) -> Path:
    path = Path(name)
    if not path.is_file():
        examples = _examples()
        if name.removesuffix(".grc") not in examples:
            raise InputError(f"there is no file {name}; the examples are {', '.join(examples)}")
        path = examples[name.removesuffix(".grc")]
    _options(path)
    return path.absolute()


def _list(as_json: bool) -> int:
    found = [
        {"name": name, "description": _options(path).get("description", ""), "path": str(path)}
        for name, path in _examples().items()
    ]
    width = max(len(example["name"]) for example in found)
    lines = [f"{example['name']:{width}}  {example['description']}" for example in found]
    show(as_json, {"examples": found}, "\n".join([*lines, "", f"in {locations.examples()}"]))
    return 0


def _command(program: str, *words: str | Path) -> list[str]:
    from gnuradio import gr

    script = shutil.which(program, path=f"{gr.prefix()}/bin") or shutil.which(program)
    if not script:
        raise InputError(f"{program} is not installed; install GNU Radio with its Companion")
    return [sys.executable, script, *map(str, words)]


def _require_gtk() -> None:
    try:
        import_module("gi").require_version("Gtk", "3.0")
        gtk = import_module("gi.repository.Gtk")
    except (ImportError, ValueError):
        raise InputError("GRC needs GTK 3; install python3-gi-cairo and gir1.2-gtk-3.0") from None
    if not gtk.init_check([])[0]:
        raise no_display("GRC", "add --compile DIR")


def _compile(files: list[Path], folder: Path, environment: dict[str, str], as_json: bool) -> int:
    if not files:
        raise InputError("--compile has nothing to compile; name a .grc file or an example")
    make_folder(folder, "--compile")
    command = _command("grcc", "--output", folder.absolute(), *files)
    done = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    if done.returncode:
        # grcc stops at the first bad flowgraph, so the last one that it loaded is at fault.
        print(done.stdout.rpartition(">>> Loading: ")[2].strip(), file=sys.stderr)
        raise InputError("grcc refused that flowgraph; open it with `sbfcast grc FILE` to mend it")
    marker = ">>> Generating: "
    lines = done.stdout.splitlines()
    programs = [line.removeprefix(marker) for line in lines if line.startswith(marker)]
    for line in lines:
        if line.startswith(">>> Warning"):
            print(line, file=sys.stderr)
    show(as_json, {"programs": programs, "python": sys.executable}, "\n".join(programs))
    return 0
