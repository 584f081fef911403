# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast ber`: its numbers, its files, and its ways of running."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from gnuradio.sbfcast.ber import workers
from gnuradio.sbfcast.ber.sweep import CURVES
from gnuradio.sbfcast.cli.main import main

from tests.support.paths import GOLDEN

STORED = GOLDEN / "ber-checkpoint.json"
# Three trials of three tasks, the last of them short.
SMALL = "--antennas 3 --users 5 --frames 750 --trials 3 --info-bits 48 --power-db -2,2"
SMALL += " --schemes auto,sbf-bingham"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "sbfcast"


@pytest.fixture
def ber(capsys):
    """Runs the command in this process. Gives its JSON, or else what it said on standard error."""

    def run(options, *more, status=0):
        words = ["ber", "--json", *options.split(), *map(str, more)]
        words += [] if {"--workers", "--scheduler"} & set(words) else ["--workers", "1"]
        try:
            assert main(words) == status
        except SystemExit as stop:
            assert stop.code == status
        output = capsys.readouterr()
        return output.err if status else json.loads(output.out)

    return run


@pytest.fixture
def channel_file(tmp_path):
    def save(matrix):
        np.save(tmp_path / "h.npy", np.asarray(matrix, complex))
        return tmp_path / "h.npy"

    return save


def column(result, curve, name):
    return [point[name] for point in result["curves"][curve]["points"]]


def test_siso_bound_is_the_code_on_awgn(ber, channel_file):
    # QPSK at rate 1/3 has Es = 2/3 Eb, and the reference decoder loses 12% at Eb/N0 = 0.4 dB and
    # 3.1% at 0.6 dB. Ours must lie between at 0.55 dB.
    power_db = 0.55 + 10 * np.log10(2 / 3) - 10 * np.log10(4)
    options = f"--schemes beamforming,alamouti --frames 1200 --power-db {power_db}"
    result = ber(options, "--channels", channel_file([[1.2, 1.6j]]))
    for curve in result["curves"]:
        assert 0.031 < column(result, curve, "fer")[0] < 0.12


def test_the_papers_ranking_holds(ber):
    result = ber("--preset fig2a --frames 240 --trials 1 --power-db -2.5:1:0.5")
    assert tuple(result["curves"]) == CURVES
    lost = {curve: sum(column(result, curve, "frame_errors")) for curve in CURVES}
    order = ["siso-bound", "sbf-alamouti-orthogonal", "sbf-alamouti-elliptic"]
    order += ["sbf-alamouti-gaussian", "sbf-gaussian", "beamforming-unrefined"]
    assert np.all(np.diff([lost[curve] for curve in order]) > 0)
    assert lost["alamouti"] < lost["alamouti-unrefined"]
    assert lost["auto"] <= lost["sbf-alamouti-orthogonal"]


def test_the_user_with_the_lowest_rate_is_the_one_with_most_errors(ber, channel_file):
    path = channel_file([[2, 0.5j, 0], [0.3, 0.5, 0.6j], [0, 1, 1.5]])
    options = "--schemes open-loop --frames 1200 --info-bits 288 --power-db 5.5"
    one, every = (
        ber(options, "--channels", path, *more)["curves"]["open-loop"]["points"][0]
        for more in ([], ["--every-user"])
    )
    assert 0.05 < one["fer"] < 0.95
    assert one["ber_low"] < every["ber_high"] and every["ber_low"] < one["ber_high"]


@pytest.mark.parametrize(
    "code", ["bpsk ctc-1/2 48", "16qam ctc-2/3 72", "64qam ctc-3/4 96", "256nuc ldpc-7/10 1001"]
)
def test_every_scheme_works_with_padded_frames(ber, code):
    options = "--users 3 --frames 2 --power-db -20,40 --mod {} --fec {} --info-bits {}"
    result = ber(options.format(*code.split()))
    assert all(column(result, curve, "fer") == [1, 0] for curve in CURVES)


@pytest.mark.parametrize("impairments", ["none", "lab"])
def test_the_full_receiver_is_near_the_ideal_one(ber, impairments):
    options = "--schemes sbf-alamouti-elliptic --frames 30 --trials 1 --power-db -25,-3,2"
    full = ber(options, "--receiver", "full", "--impairments", impairments)
    for result in (ber(options), full):
        assert column(result, "sbf-alamouti-elliptic", "fer") == [1, 1, 0]
        assert column(result, "sbf-alamouti-elliptic", "ber")[0] == pytest.approx(0.5, abs=0.04)


def test_the_full_receiver_gives_the_same_numbers_in_any_worker(ber, cli):
    options = "--receiver full --schemes auto --frames 250 --info-bits 96 --mod 16qam --power-db 3"
    alone = ber(options)
    assert 0 < column(alone, "auto", "fer")[0] < 1
    assert json.loads(cli("ber", "--json", *options.split(), "--workers", 2).stdout) == alone


def test_a_point_does_not_depend_on_the_others(ber):
    alone = ber(SMALL, "--schemes", "sbf-bingham", "--power-db", 2)["curves"]["sbf-bingham"]
    assert alone["points"] == ber(SMALL)["curves"]["sbf-bingham"]["points"][1:]
    assert alone["points"][0]["bit_errors"]


def test_any_number_of_workers_gives_the_same_numbers(ber, cli):
    assert json.loads(cli("ber", "--json", *SMALL.split(), "--workers", 2).stdout) == ber(SMALL)


def test_a_dask_cluster_gives_the_same_numbers(ber):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert ber(SMALL, "--scheduler", cluster.scheduler_address) == ber(SMALL)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_sweep_resumes_where_it_was(ber, cache, monkeypatch, stop):
    whole, run_task, started = ber(SMALL), workers.run_task, []

    def interrupted_once(sweep, task):
        started.append(task.index)
        if len(started) == 5:
            signal.raise_signal(stop)
        return run_task(sweep, task)

    monkeypatch.setattr(workers, "run_task", interrupted_once)
    ber(SMALL, status=130)
    assert ber(SMALL) == whole
    assert started == [0, 1, 2, 3, 4, 4, 5, 6, 7, 8]
    assert not list(cache.iterdir())


def test_workers_end_with_a_killed_sweep(tmp_path):
    # The sweep's first write to this pipe shows that its workers run.
    os.mkfifo(tmp_path / "progress")
    command = [sys.executable, "-m", "gnuradio.sbfcast", "ber", "--frames", "100000"]
    command += ["--workers", "2", "--checkpoint", tmp_path / "progress"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert json.loads((tmp_path / "progress").read_text())["tasks_done"]
        process.kill()
        # They share its standard output, which closes when the last has gone.
        process.communicate(timeout=30)


@pytest.mark.parametrize("options", ["--workers 2", "--workers 1 --receiver full"])
def test_ctrl_c_ends_a_sweep_quietly(tmp_path, options):
    os.mkfifo(tmp_path / "progress")
    command = [sys.executable, "-m", "gnuradio.sbfcast", "ber", "--frames", "100000"]
    command += ["--schemes", "auto", "--power-db", "0:3", "--checkpoint", tmp_path / "progress"]
    with subprocess.Popen(
        command + options.split(), stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            (tmp_path / "progress").read_text()
            reader = os.open(tmp_path / "progress", os.O_RDONLY | os.O_NONBLOCK)
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate(timeout=60)[1]
            os.close(reader)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "same command to resume" in said and "Traceback" not in said and "Warning" not in said


def test_ctrl_c_in_a_flowgraph_counts_no_lost_frames(ber, cache, monkeypatch):
    class Interrupted(threading.Event):
        def wait(self, timeout=None):
            if timeout and not raised and threading.current_thread() is threading.main_thread():
                raised.append(True)
                raise KeyboardInterrupt
            return super().wait(timeout)

    raised = []
    monkeypatch.setattr(threading, "Event", Interrupted)
    ber("--receiver full --schemes auto --frames 12 --power-db 3 --quiet", status=130)
    assert not cache.exists()


def test_golden_checkpoint_resumes(ber, tmp_path):
    """Its counts are kept to the last error, though today's decoder would make other errors."""
    path, golden = shutil.copy(STORED, tmp_path), json.loads(STORED.read_text())
    sums, partial = np.array(golden["sums"]), np.array(golden["partial"])
    emptied = tmp_path / "emptied.json"
    zeros = {"sums": (0 * sums).tolist(), "partial": (0 * partial).tolist()}
    emptied.write_text(json.dumps(golden | zeros))
    resumed, rest = (ber(SMALL, "--checkpoint", each) for each in (path, emptied))
    whole = ber(SMALL)
    for curve, stored in zip(whole["curves"], sums[..., 0] + partial[0, ..., 0], strict=True):
        errors = column(resumed, curve, "bit_errors")
        assert list(errors) == list(stored + column(rest, curve, "bit_errors"))
        assert errors[0] == pytest.approx(column(whole, curve, "bit_errors")[0], rel=0.02)
    assert json.loads(Path(path).read_text())["tasks_done"] == 9


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace('"seed": 0', '"seed": 1'), "other seed"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "no checkpoint"),
        (lambda text: text.replace('"tasks_done": ', '"tasks_done": 9'), "no checkpoint"),
        (lambda text: text[:-20], "no checkpoint"),
        (lambda text: "[]", "no checkpoint"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_kept(ber, tmp_path, change, cause):
    path, text = tmp_path / "c.json", change(STORED.read_text())
    path.write_text(text)
    assert cause in ber(SMALL, "--checkpoint", path, status=2)
    assert path.read_text() == text


def test_a_sweep_runs_without_a_cache(ber, cache, caplog):
    cache.parent.write_text("a file where the folder would be")
    assert ber(SMALL)["curves"] and "cannot resume" in caplog.text


def test_table_csv_and_plot_agree_with_the_json(ber, cli, tmp_path):
    files = "--csv", tmp_path / "ber.csv", "--plot", tmp_path / "ber.png"
    text = cli("ber", *SMALL.split(), "--workers", 1, *files).stdout
    points = [(name, p) for name, curve in ber(SMALL)["curves"].items() for p in curve["points"]]
    with open(tmp_path / "ber.csv") as file:
        for row, (name, point) in zip(csv.DictReader(file), points, strict=True):
            assert row == {"scheme": name} | {key: str(value) for key, value in point.items()}
            assert f"{point['ber']:.2e}" in text or not point["ber"]
    assert (tmp_path / "ber.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--schemes sbf", "use one of"),
        ("--frames 0", "--frames"),
        ("--frames 10 --trials 3", "multiple"),
        ("--frames 1000000000 --trials 2", "overflow"),
        ("--info-bits 1000", "960"),
        ("--power-db 1e9", "power"),
        ("--antennas 65", "--antennas"),
        ("--iterations 0", "--iterations"),
        ("--impairments lab", "--receiver full"),
        ("--workers 0", "--workers"),
        ("--workers 2 --scheduler x", "not allowed"),
        ("--scheduler nonsense://", "tcp://HOST:PORT"),
        ("--plot ber.gif", ".png"),
        ("--csv no/such/folder.csv", "folder"),
        ("--csv same.csv --checkpoint same.csv", "rename"),
        ("--channels h.npy --users 4", "leave them out"),
        ("--every-user --users 5000", "fewer"),
    ],
)
def test_bad_input_gets_one_line(ber, options, cause):
    if "://" in options:
        pytest.importorskip("distributed")
    message = ber(options, status=2)
    assert cause in message and message.count("\n") == 1


def test_a_checkpoint_of_all_curves_resumes_after_a_scheme_is_added(ber, tmp_path):
    options = f"--antennas 2 --users 3 --frames 2 --trials 1 --power-db 0 --checkpoint {tmp_path}/c"
    before = ber(options, "--schemes", ",".join(CURVES[:14]))
    assert ber(options) == before
