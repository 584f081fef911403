# SPDX-License-Identifier: GPL-3.0-or-later
"""The block definitions as GRC sees them, and the `grc` command."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import sbfcast

from tests.support.grc_tools import EXAMPLES, _desktop, _environment  # noqa: F401
from tests.support.paths import ROOT, SUPPORT
from tests.support.virtual_radio import ISOLATED

NAMES = sorted(path.name[len("sbfcast_") : -len(".block.yml")] for path in ROOT.glob("grc/*.yml"))
NO_FREQUENCY = "the radio has no frequency"


@pytest.fixture(scope="module")
def report(environment, virtual_radio_driver, tmp_path_factory):
    folder = tmp_path_factory.mktemp("defaults")
    command = [*ISOLATED, sys.executable, SUPPORT / "grc_defaults.py", folder]
    environment = environment | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=150)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "report.json").read_text())


def test_every_public_block_has_a_definition_that_loads(report):
    assert report["complaints"] == []
    classes = {name for name in sbfcast.__all__ if isinstance(getattr(sbfcast, name), type)}
    assert sorted(report["blocks"]) == NAMES
    assert {name for name in classes if name.islower()} <= set(NAMES)


def expect_no_faults(name, faults):
    if name == "file_encoder":
        assert faults == ["there is nothing to send; name a file or a folder"]
        return
    radio = name.startswith("usrp")
    assert [fault[: len(NO_FREQUENCY)] for fault in faults] == [NO_FREQUENCY] * radio, faults


@pytest.mark.parametrize("name", NAMES)
def test_block_is_documented_works_by_default_and_refuses_nonsense(name, report):
    block = report["blocks"][name]
    assert block["category"] == ["SBF Multicast"]
    assert len(block["documentation"]) > 100
    expect_no_faults(name, block["faults"])
    assert block["refusals"]


@pytest.mark.parametrize(
    ("name", "streams"),
    [
        ("precoder", [1, 5]),
        ("transmitter", [1, 5]),
        ("usrp_sink", [5, 0]),
        ("usrp_source", [0, 3]),
        ("channel", [5, 3]),
        ("dashboard", [1, 0]),
    ],
)
def test_ports_follow_the_sizes(name, streams, report):
    block = report["blocks"][name]
    assert block["sized"] == streams
    expect_no_faults(name, block["sized_faults"])
    if name == "dashboard":
        assert block["sized_ports"][1:] == ["status", "symbols0", "symbols1", "symbols2"]


def test_list(cli):
    listed = json.loads(cli("grc", "--list", "--json").stdout)["examples"]
    assert [Path(example["path"]) for example in listed] == [path.resolve() for path in EXAMPLES]
    assert all(example["description"] for example in listed)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing"], "the examples are closed_loop"),
        ([__file__], "not a GRC flowgraph"),
        (["--compile", "out"], "nothing to compile"),
        (["--compile", __file__, "ldpc"], "give --compile a folder"),
        (["ldpc"], "needs a display"),
    ],
)
def test_bad_use_gets_one_line(words, message, cli, environment, tmp_path):
    error = cli("grc", *words, status=2, env=environment, cwd=tmp_path).stderr
    assert message in error and error.count("\n") == 1


def test_compile_names_the_fault(cli, environment, tmp_path):
    path = tmp_path / "broken.grc"
    path.write_text((ROOT / "examples/ldpc.grc").read_text().replace("len(H[0])", "'99'"))
    error = cli("grc", "--compile", tmp_path, path, status=2, env=environment).stderr
    assert "antennas <= 64" in error


def test_editor_opens_an_example_under_our_interpreter(desktop):
    command = [sys.executable, "-m", "gnuradio.sbfcast", "grc", "closed_loop"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment = desktop | {"PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(command, env=environment, start_new_session=True, **streams) as editor:
        try:
            log = ""
            while ">>> Done" not in log:
                log += (line := editor.stdout.readline())
                assert line, log
            interpreter = Path(f"/proc/{editor.pid}/cmdline").read_text().split("\0")[0]
        finally:
            os.killpg(editor.pid, signal.SIGKILL)
    assert interpreter == sys.executable
    assert str(ROOT.resolve() / "grc") in log and "closed_loop.grc" in log and "Error" not in log
