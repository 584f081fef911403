# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's function or design file in `design`, `rates` and `ber`, and the sweeps in Python."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.ber.rates import sweep_rates
from gnuradio.sbfcast.ber.run import sweep_ber
from gnuradio.sbfcast.cli.main import main

from tests.support.channel_cases import rayleigh

MINE = """from gnuradio import sbfcast
def pair(H, power_db, frequencies=None):
    return 3 * sbfcast.make_design(H, "alamouti", power_db, frequencies=frequencies).factor
def drawn(H, power_db):
    return sbfcast.make_design(H, "sbf-elliptic", power_db)
def broken(H, power_db):
    return H[99]
"""
SMALL = "--antennas 3 --users 6 --trials 2 --power-db -1,2"
BER = f"ber {SMALL} --frames 40 --info-bits 48"
BOTH = "--schemes alamouti,sbf-elliptic,mine.py:pair,mine.py:drawn"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    Path("mine.py").write_text(MINE)
    np.save("h.npy", rayleigh(12, 3))

    def run(line, status=0):
        assert main([*line.split(), "--json"]) == status
        output = capsys.readouterr()
        return output.err if status else json.loads(output.out)

    return run


def assert_twins(curves):
    assert curves["alamouti"]["points"][0]["bit_errors"]
    assert (curves["pair"], curves["drawn"]) == (curves["alamouti"], curves["sbf-elliptic"])


def test_design_gives_the_built_in_design_under_its_own_name(run):
    own = run("design h.npy --scheme mine.py:drawn --seed 4 -o d.json")
    assert own.pop("name") == sbfcast.load_design("d.json").name == "drawn"
    assert own == run("design h.npy --scheme sbf-elliptic --seed 4 -o d.json")


def test_rates_gives_the_built_in_rates(run):
    for point in run(f"rates {SMALL} {BOTH} --plot r.svg")["points"]:
        rates = point["rate_bits"]
        assert rates["pair"] == pytest.approx(rates["alamouti"])
        assert rates["drawn"] == pytest.approx(rates["sbf-elliptic"])
    assert "drawn" in Path("r.svg").read_text()


def test_ber_gives_the_built_in_counts_on_worker_processes(run):
    assert_twins(run(f"{BER} {BOTH} --workers 2")["curves"])


def test_a_cluster_runs_a_file_that_it_cannot_see_and_a_lambda(run):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        address = cluster.scheduler_address
        assert_twins(run(f"{BER} {BOTH} --scheduler {address}")["curves"])
        error = run(f"{BER} --schemes mine.py:broken --scheduler {address}", status=2)
        assert "broken failed at mine.py, line 7 (return H[99]): IndexError" in error
        options = {"schemes": [lambda H, P: H[0].conj()], "frames": 2, "power_db": 0}
        there = sweep_ber(scheduler=address, **options)
        assert there.details == sweep_ber(**options).details


def test_ber_under_ofdm_gives_the_built_in_counts(run):
    line = f"{BER} --waveform ofdm --power-db -4 --workers 1 --schemes alamouti,mine.py:pair"
    curves = run(line)["curves"]
    assert curves["pair"] == curves["alamouti"]
    assert curves["pair"]["points"][0]["bit_errors"]


def test_a_checkpoint_is_not_resumed_with_an_edited_function(run):
    line = f"{BER} --schemes mine.py:pair --workers 1 --checkpoint c.json"
    assert run(line) == run(line)
    Path("mine.py").write_text(MINE.replace("alamouti", "beamforming"))
    assert "your function or design changed" in run(line, status=2)


def test_the_sweeps_take_a_design_file(run):
    design = run("design h.npy --scheme sbf-bingham -o d.json")
    (point,) = run("rates --channels h.npy --power-db 3 --schemes d.json")["points"]
    assert point["rate_bits"]["d.json"] == pytest.approx(design["rate_bits"])
    line = "ber --channels h.npy --power-db 0 --frames 20 --info-bits 48 --workers 1"
    curves = run(f"{line} --schemes sbf-bingham --design d.json")["curves"]
    assert curves["d.json"] == curves["sbf-bingham"]
    assert run("rates --trials 1 --schemes d.json")["antennas"] == 3
    assert "d.json: the weights are 3 x" in run("rates --antennas 4 --design d.json", status=2)
    assert "same file" in run("rates --schemes d.json --csv d.json", status=2)


def test_python_gives_what_the_commands_print(run):
    sizes = {"antennas": 3, "users": 6, "trials": 2, "power_db": [2, -1]}
    rates = sweep_rates(["alamouti"], **sizes)
    printed = run(f"rates {SMALL} --schemes alamouti")["points"]
    assert list(rates.curves["alamouti"]) == [each["rate_bits"]["alamouti"] for each in printed]
    errors = sweep_ber(["alamouti"], frames=40, info_bits=48, **sizes)
    assert errors.details == run(f"{BER} --schemes alamouti --workers 1")["curves"]
