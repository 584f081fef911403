# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual, as a reader would use it.

A page's `sh` and `python` blocks are run in order, in one folder. Its `console` blocks need
hardware, root or minutes, so their commands are only parsed. `py` blocks are fragments. In the
tutorial, a `text` block is part of what the block before it prints.
"""

import os
import re
import shlex
import subprocess
import sys

import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.cli import main

from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
NUMBER = re.compile(r"-?\d+\.\d+")
# Its snippets need a designer, and test_control_blocks.py runs them against one.
RUN_ELSEWHERE = {"zmq.md"}
LAUNCHER = f"""#!/bin/sh
[ "$1" = python ] && shift || set -- -m gnuradio.sbfcast "$@"
exec {shlex.quote(sys.executable)} "$@"
"""


def blocks_of(page, *languages):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(), re.M | re.S)
    return [(language, text) for language, text in found if language in languages]


def name_of(page):
    return str(page.relative_to(ROOT))


def is_among(shown, printed):
    """Whether a printed line has those words, and about those numbers. Searches for weights end
    a little apart on other processors."""
    expected = pytest.approx([float(x) for x in NUMBER.findall(shown)], rel=0.1, abs=0.03)
    return any(
        NUMBER.sub("#", line).split() == NUMBER.sub("#", shown).split()
        and [float(x) for x in NUMBER.findall(line)] == expected
        for line in printed.splitlines()
    )


RUNNABLE = [p for p in PAGES if blocks_of(p, "sh", "python") and p.name not in RUN_ELSEWHERE]


@pytest.mark.parametrize("page", RUNNABLE, ids=name_of)
def test_snippets_run(page, tmp_path):
    for name in ("run", "sbfcast"):
        (tmp_path / name).write_text(LAUNCHER)
        (tmp_path / name).chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path)}
    printed = ""
    for language, text in blocks_of(page, "sh", "python", "text"):
        if language == "text":
            if page == TUTORIAL:
                assert all(is_among(line, printed) for line in text.splitlines()), printed
            continue
        assert "--uhd" not in text, "a command that opens a radio belongs in a console block"
        shell = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            ["timeout", "150", *shell, text],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
        printed = done.stdout


def test_the_other_commands_parse():
    text = "".join(text for page in PAGES for _, text in blocks_of(page, "console"))
    lines = re.findall(r"^ *\$ (?:\./run|sbfcast) (.*)", text.replace("\\\n", " "), re.M)
    commands = [shlex.split(line, comments=True) for line in lines]
    ours = [words for words in commands if words[0] not in ("test", "sanitize", "python")]
    assert len(ours) > 10
    for words in ours:
        main._parser(words[0]).parse_args(words)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_named_files_exist(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for script in re.findall(r"\b(?:bench|tests)/[\w/-]+\.\w+", page.read_text()):
        assert (ROOT / script).exists(), script


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text()))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")}
    shown = set(re.findall(r"img/([\w-]+\.png)\)", "".join(page.read_text() for page in PAGES)))
    assert shown == {picture.name for picture in (ROOT / "docs/img").iterdir()}


def test_pages_that_the_source_names_exist():
    folders = ("bench", "cmake", "examples", "grc", "include", "lib", "python", "tests")
    kinds = (".py", ".h", ".cc", ".yml", ".grc", ".cmake")
    sources = [path for f in folders for path in (ROOT / f).rglob("*") if path.suffix in kinds]
    named = {(p, page) for p in sources for page in re.findall(r"docs/[\w-]+\.md", p.read_text())}
    assert len(named) > 20
    assert not [(path, page) for path, page in named if not (ROOT / page).exists()]


def test_every_public_name_and_command_is_listed_and_loads():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/commands.md").read_text()))
    assert {*sbfcast.__all__, *main.COMMANDS} <= listed
    assert all(getattr(sbfcast, name) for name in sbfcast.__all__)
