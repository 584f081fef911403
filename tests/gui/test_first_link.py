# SPDX-License-Identifier: GPL-3.0-or-later
"""Newly placed blocks fit each other, and saved ones keep their values.

The defaults name ports, so each program runs in a network namespace of its own.
"""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import yaml

from tests.support.grc_tools import _environment  # noqa: F401
from tests.support.loop_tools import wait_for
from tests.support.paths import GOLDEN, ROOT
from tests.support.virtual_radio import ISOLATED

EXAMPLE = ROOT / "examples/first_link.grc"
# The same canvas, as the second release's GRC saved it.
SAVED = GOLDEN / "default-link-v1.grc"
DATA = np.random.default_rng(0).bytes(30_000)
MINE = """import sys
def design(H, power_db):
    print("mine has", len(H), "users", file=sys.stderr, flush=True)
    return H.conj().T @ H[:, :2]
"""


def our_blocks(graph):
    return [block for block in graph["blocks"] if block["id"].startswith("sbfcast_")]


def freshly_placed(folder, name, changes=None, ofdm=False):
    """The example with no values saved, so that GRC gives each parameter its default."""
    graph = yaml.safe_load(EXAMPLE.read_text())
    graph["options"]["parameters"]["id"] = name
    for block in our_blocks(graph):
        block["parameters"] = dict((changes or {}).get(block["name"], {}))
        if ofdm and block["id"] in ("sbfcast_transmitter", "sbfcast_receiver"):
            block["id"] = block["id"].replace("_", "_ofdm_")
        elif ofdm and block["name"] in ("channel", "designer"):
            block["parameters"]["waveform"] = "'ofdm'"
    path = folder / f"{name}.grc"
    path.write_text(yaml.safe_dump(graph))
    return path


@pytest.fixture(scope="module")
def programs(environment, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    (folder / "mine.py").write_text(MINE)
    graphs = {
        "single-carrier": freshly_placed(folder, "single"),
        "ofdm": freshly_placed(folder, "ofdm", ofdm=True),
        "own": freshly_placed(folder, "own", {"designer": {"scheme": f"{folder}/mine.py:design"}}),
        "saved": SAVED,
    }
    command = [sys.executable, "-m", "gnuradio.sbfcast", "grc", "--json", "--compile", folder]
    done = subprocess.run(
        [*command, *graphs.values()], env=environment, capture_output=True, timeout=150
    )
    assert done.returncode == 0, done.stderr.decode()
    return dict(zip(graphs, json.loads(done.stdout)["programs"], strict=True))


@contextmanager
def running(program, environment, folder):
    """Yields a function that gives what the program has said."""
    (folder / "sent").write_bytes(DATA)
    command = [*ISOLATED, sys.executable, program, "--path", "sent"]
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(command, cwd=folder, env=environment, stderr=log) as process,
    ):
        try:
            yield (folder / "log").read_text
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()


def has_both_copies(folder):
    return [copy.read_bytes() for copy in folder.glob("copy-?")] == [DATA] * 2


def test_the_example_has_only_defaults():
    for block in our_blocks(yaml.safe_load(EXAMPLE.read_text())):
        definition = yaml.safe_load((ROOT / f"grc/{block['id']}.block.yml").read_text())
        for each in definition["parameters"]:
            default = str(each["default"])
            assert block["parameters"].get(each["id"], default) == default, each["id"]


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_blocks_wired_with_their_defaults_deliver_the_file(
    waveform, programs, environment, tmp_path
):
    with running(programs[waveform], environment, tmp_path) as said:
        wait_for(lambda: has_both_copies(tmp_path))
    assert "heard no frame" not in said()


def test_the_loop_closes_with_a_function_typed_into_the_designer(programs, environment, tmp_path):
    with running(programs["own"], environment, tmp_path) as said:
        wait_for(lambda: "mine has 2 users" in said() and has_both_copies(tmp_path))
    assert "no new design" not in said()


def test_a_saved_flowgraph_keeps_its_values_and_now_says_why_it_fails(
    programs, environment, tmp_path
):
    with open(programs["saved"]) as file:
        program = "".join(file.read().split())
    assert "power_db=3.0,reference=1.0," in program and "0.5,'packed',0" in program
    with running(programs["saved"], environment, tmp_path) as said:
        wait_for(lambda: "designer has taken no report" in said())
    assert [copy.stat().st_size for copy in tmp_path.glob("copy-?")] == [0, 0]


def test_every_refusal_begins_with_a_sentence():
    """GRC shows a failed assertion as it is written."""
    for path in ROOT.glob("grc/*.yml"):
        for check in yaml.safe_load(path.read_text()).get("asserts", ()):
            assert check.startswith("${ '") and ".' and " in check, path.name
