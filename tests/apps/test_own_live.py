# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's function in the live designer, the demo and the dashboard."""

import json
import runpy
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import zmq
from gnuradio import sbfcast
from gnuradio.sbfcast.cli.main import main

from tests.support.grc_tools import _environment  # noqa: F401
from tests.support.loop_tools import ANY_PORT, channels, report, wait_for
from tests.support.paths import ROOT, SUPPORT

EXAMPLE = ROOT / "examples/own_precoder.py"
H = channels(3, 2)
MINE = """from gnuradio import sbfcast
def pair(H, power_db):
    return 5 * sbfcast.make_design(H, "alamouti", power_db).factor
def broken(H, power_db):
    return 1 / 0
"""


def first(H, power_db):
    return H[0].conj()


def beam_id(H):
    return sbfcast.Design.from_weights(H[0].conj()).id


@pytest.fixture
def designer():
    with ExitStack() as stack:

        def make(*args, report_endpoint="", **options):
            block = sbfcast.designer(
                *args, design_endpoint="", report_endpoint=report_endpoint, **options
            )
            stack.callback(block.stop)
            return block

        yield make


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    np.save("h.npy", H)

    def run(line, status=0):
        assert main([*line.split(), "--json"]) == status
        output = capfd.readouterr()
        return output.err if status else json.loads(output.out)

    return run


def test_the_designer_keeps_its_design_through_a_fault_and_goes_on(designer, caplog):
    def fussy(H, power_db):
        return H[0].conj() if len(H) == 3 else H[7]

    block = designer(H, scheme=fussy)
    assert (block.status()["scheme"], block.status()["law"]) == ("fussy", "beamforming")
    block.set_channels(H[1:])
    wait_for(lambda: "no new design: fussy failed at test_own_live.py, line" in caplog.text)
    assert block.design().id == beam_id(H)
    block.set_channels(H[::-1])
    wait_for(lambda: block.design().id == beam_id(H[::-1]))


def test_a_slow_function_stalls_nothing_and_its_result_is_still_used(designer, caplog):
    let_go = threading.Event()

    def slow(H, power_db):
        assert let_go.wait(60)
        return H[0].conj()

    block = designer(H, scheme="alamouti")
    block.set_scheme(slow)
    wait_for(lambda: "slow takes over" in caplog.text)
    block.set_channels(H[1:])
    wait_for(lambda: len(block.status()["users"]) == 2)
    assert block.status()["scheme"] == "alamouti"
    let_go.set()
    wait_for(lambda: block.design().id == beam_id(H[1:]))


def test_reports_reach_the_function_and_rate_control_goes_on(designer, caplog):
    block = designer(scheme=first, rate_control=True, report_endpoint=ANY_PORT, warn_after=0.01)
    wait_for(lambda: "has taken no report" in caplog.text)
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger = 0
        sender.connect(block.endpoints()[1])
        sender.send(report("a", 10 * H[0]))
        wait_for(lambda: block.status()["modulation"] not in (None, "bpsk", "qpsk"))
    assert block.design().name == "first"
    assert caplog.text.count("has taken no report") == 1


def test_the_designer_command_gives_the_built_in_status(run):
    line = "designer --channels h.npy --duration 0 --design-endpoint= --report-endpoint= --scheme"
    own, built_in = run(f"{line} mine.py:pair"), run(f"{line} alamouti")
    assert (own["scheme"], own["law"], own["design_id"]) == (
        "pair",
        "alamouti",
        built_in["design_id"],
    )
    assert own["snr_db"] == pytest.approx(built_in["snr_db"])
    assert "broken failed at mine.py, line 5" in run(f"{line} mine.py:broken", status=2)


def test_the_demo_gives_the_built_in_results(run):
    line = "demo --channels h.npy --input mine.py --power-db 0 --loop-delay 1000"
    built_in, own = run(f"{line} --compare alamouti mine.py:pair --output-dir out")["schemes"]
    assert (own["scheme"], own["law"], own["complete"]) == ("pair", "alamouti", 3)
    for key in ("predicted_snr_db", "measured_snr_db", "packets"):
        ours, theirs = ([user[key] for user in each["users"]] for each in (own, built_in))
        assert ours == pytest.approx(theirs, abs=0.01)
    assert "broken failed at mine.py, line 5" in run(f"{line} --scheme mine.py:broken", status=2)


def test_the_demo_gives_a_design_file_the_snr_that_it_promises(run):
    run("design h.npy --scheme beamforming -o d.json")
    result = run("demo --channels h.npy --input mine.py --power-db 0 --design d.json")
    promised = 10 * np.log10(sbfcast.load_design("d.json").mean_gains(H))
    assert (result["scheme"], result["complete"]) == ("d.json", 3)
    assert [user["measured_snr_db"] for user in result["users"]] == pytest.approx(promised, abs=0.7)


def test_the_example_plots_its_precoder_beside_three_others(tmp_path, monkeypatch):
    assert len(EXAMPLE.read_text().splitlines()) < 40
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(EXAMPLE), run_name="__main__")
    rates, errors = script["rates"].curves, script["errors"].curves
    assert len(rates) == len(errors) == 5
    assert (rates["beamforming"] < rates["lift_weakest"]).all()
    assert (rates["lift_weakest"] < rates["capacity"]).all()
    assert errors["lift_weakest"][0] > 0.1 and errors["lift_weakest"][-1] == 0
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["ber.png", "rate.png"]


def test_the_same_function_runs_under_the_dashboard(environment):
    options = f"--antennas 3 --users 4 --power-db 10 --scheme {EXAMPLE}:lift_weakest"
    command = [sys.executable, SUPPORT / "dashboard_runs.py", "own", *options.split()]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=150)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
