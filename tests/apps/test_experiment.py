# SPDX-License-Identifier: GPL-3.0-or-later
"""`experiment` with real processes: in its own simulated lab, and on virtual radios."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.wire.status_message import SchemeRequest
from gnuradio.sbfcast.control.wire.watcher import Watcher

from tests.support.experiments import rows_of, stand_in_recipe
from tests.support.loop_tools import Events, wait_for
from tests.support.virtual_radio.models import B210, RTL_SDR

SBFCAST = "-m", "gnuradio.sbfcast"
FRAME_BITS = 11_520


def children(program):
    pids = Path(f"/proc/{program.pid}/task/{program.pid}/children").read_text().split()
    return list(map(int, pids))


def is_running(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


def test_a_simulated_experiment_survives_the_death_of_a_receiver_and_its_own(cli, tmp_path):
    # A beam gives the first two users 10 dB, and the third is out of reach.
    np.save(tmp_path / "room.npy", np.array([[1, 1], [1, 1], [1e-4, 0]]) * 5**0.5)
    (tmp_path / "mine.py").write_text("def first(H, power_db):\n    return [1, 0]\n")
    words = "experiment --simulate room.npy --schemes beamforming,mine.py:first --frames 40"
    words = [*words.split(), "--power-db", "-40,-9,0", "--output-dir", "run"]
    folder = tmp_path / "run"

    def counts():
        """Of the receiver that is killed."""
        journal = folder / "visits.csv"
        return journal.exists() and journal.read_text().count("ctc-1/3,1,")

    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, *SBFCAST, *words], cwd=tmp_path, env=environment
    ) as first:
        try:
            wait_for(lambda: counts() or first.poll())
            lines = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in children(first)}
            (victim,) = [pid for pid, line in lines.items() if "--user=1" in line]
            os.kill(victim, signal.SIGKILL)
            wait_for(lambda: victim not in children(first))
            before = counts()
            wait_for(lambda: counts() > before)
            started = children(first)
        finally:
            first.kill()
    wait_for(lambda: not any(map(is_running, started)))
    kept = rows_of(folder, "visits.csv")
    assert len(kept) < 6 * 8 * 3

    result = json.loads(cli(*words, "--json", cwd=tmp_path, timeout=300).stdout)
    visits, rows = rows_of(folder, "visits.csv"), rows_of(folder)
    assert visits[: len(kept)] == kept and len(visits) == 6 * 8 * 3
    assert len(rows) == 18 and {row["bits"] for row in rows} == {40 * FRAME_BITS}
    for row in rows:
        snr_db = row["power_db"] + (10 if row["scheme"] == "beamforming" else 7)
        if row["user"] == "2" or row["power_db"] == -40:
            assert (row["missed_frames"], row["ber"], row["fer"]) == (40, 0.5, 1)
        else:
            assert row["snr_db"] == pytest.approx(snr_db, abs=0.3) and not row["missed_frames"]
            assert row["ber"] == 0 if snr_db > 0 else row["ber_low"] < row["ber"] < row["ber_high"]
    assert result["complete"] and result["simulated"] and len(result["runs"]) == 2
    assert {"plot.png", "simulated.csv", "channels.npy"} <= set(os.listdir(folder))


@pytest.mark.parametrize(
    "waveform", ["single-carrier", pytest.param("ofdm", marks=pytest.mark.all_radios)]
)
def test_it_runs_to_an_rtl_sdr_and_a_usrp_through_an_underflow(waveform, virtual_radio, tmp_path):
    radio = virtual_radio([[1, 1], [1, 0.8j]], B210, power_db=12)
    designs, reports = (f"--{k}-endpoint ipc://{radio.folder}/{k}" for k in ("design", "report"))

    def start(line):
        return radio.start(*SBFCAST, *f"{line} {reports} --waveform {waveform}".split())

    options = "--schemes beamforming,sbf-gaussian --power-db -18,0 --frames 10 --users 2"
    experiment = start(f"experiment {designs} {options} --output-dir {tmp_path} --json")
    start(f"rx --soapy {radio.soapy(RTL_SDR, user=0)} --freq 915e6 --pattern --user dongle")
    start(f"rx --uhd {radio.uhd(B210, user=1)} --freq 915e6 --pattern --user usrp")
    start(f"tx --uhd {radio.args} --freq 915e6 --antennas 2 --pattern endless {designs}")
    radio.wait_for(lambda: rows_of(tmp_path, "visits.csv") or experiment.poll())
    radio.underflow()
    result = json.loads(experiment.finish(timeout=300).stdout)
    rows, (run,) = rows_of(tmp_path), result["runs"]
    assert run["interruptions"] == 1 and "driver=virtual" in run["devices"]["dongle"]
    assert len(rows) == 8 and {row["frames"] for row in rows} == {10}
    assert all(row["ber"] > 0.1 if row["power_db"] else row["ber"] == 0 for row in rows)
    assert result["level"] < 0.5, "Gaussian weights would clip, so all go at a lower level"


def test_the_guides_stand_ins_hear_their_users_and_a_dashboard_sees_them(virtual_radio, tmp_path):
    radio = virtual_radio([[1, 1j, -1, 0.5]], B210, power_db=15)
    commands = stand_in_recipe(radio)
    for name in ("rx", "tx"):
        radio.start(*commands[name])
    # Open loop gives these 3, 0 and 6 dB more than P.
    crowd = np.array([[2, 2, 0, 0], [0, 0, 2j, 0], [2, 2, 2, -2]])
    np.save(tmp_path / "crowd.npy", crowd)
    small = f"--stand-ins {tmp_path}/crowd.npy --schemes open-loop,sbf-elliptic --frames 2"
    experiment = *commands["experiment"], *small.split(), "--output-dir", tmp_path / "run"

    refusal = radio.run(*experiment, "--power-db", "20", status=2).stderr
    assert float(refusal.partition("the link needs ")[2].split()[0]) == pytest.approx(12, abs=1.5)

    program = radio.start(*experiment, "--power-db", "-3,2", "--allow-scheme-change")
    statuses = Events()
    endpoints = (f"ipc://{radio.folder}/{kind}" for kind in ("design", "report"))
    watcher = Watcher(*endpoints, None, statuses.put, lambda _: None)
    watcher.start()
    try:
        wait_for(lambda: (tmp_path / "run/plot.png").exists() or program.poll())
        watcher.ask(SchemeRequest(scheme="open-loop", designer=statuses.until().session))
        shown = statuses.until(lambda each: each.status.get("scheme") == "open-loop").status
    finally:
        watcher.stop()
    assert shown["emulated"] and shown["users"] == ["stand-in-0", "stand-in-1", "stand-in-2"]
    program.send_signal(signal.SIGINT)
    assert "emulated" in program.finish().stdout
    rows = rows_of(tmp_path / "run")
    assert len(rows) == 12 and {(row["emulated"], row["frames"]) for row in rows} == {("True", 2)}
    snrs = [row["snr_db"] for row in rows if (row["scheme"], row["power_db"]) == ("open-loop", 2)]
    assert snrs == pytest.approx([5, 2, 8], abs=0.4)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--power-db 3", "0 is the transmitter's full level"),
        ("--frames 0", "--frames"),
        ("--fec turbo", "--fec"),
        ("--schemes siso-bound", "cannot be sent"),
        ("--stand-ins 0", "--stand-ins"),
        ("--impairments lab", "--simulate"),
    ],
)
def test_mistakes_are_refused_before_anything_is_made(words, said, tmp_path, capsys):
    endpoints = [f"--{kind}-endpoint=ipc://{tmp_path}/{kind}" for kind in ("design", "report")]
    assert main(["experiment", "--output-dir", f"{tmp_path}/run", *endpoints, *words.split()]) == 2
    assert said in capsys.readouterr().err and not os.listdir(tmp_path)
