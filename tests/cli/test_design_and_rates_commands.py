# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio.sbfcast import SCHEMES, load_design, make_design, plots
from gnuradio.sbfcast.ber.rates import CURVES
from gnuradio.sbfcast.cli import ranges
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.design.sweep import rayleigh_channels

from tests.support.channel_cases import rayleigh
from tests.support.paths import GOLDEN

H = rayleigh(12, 4)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in a folder that holds h.npy."""
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)

    def call(line, status=0):
        try:
            assert main(line.split()) == status
        except SystemExit as stop:
            assert stop.code == status
        return capsys.readouterr()

    return call


def test_design_as_a_user_runs_it(cli, tmp_path):
    np.save(tmp_path / "h.npy", H)
    done = cli("design", "h.npy", "-o", "d.json", cwd=tmp_path)
    assert "12 users, 4 antennas" in done.stdout and not done.stderr
    design = load_design(tmp_path / "d.json")
    assert design.id == make_design(H).id
    assert design.scheme in done.stdout and f"{design.id:08x}" in done.stdout


def test_design_passes_every_option_on(run):
    options = "--power-db -4 --seed 9 --no-refine --draws 7 --antenna-limit 0.3"
    result = json.loads(run(f"design h.npy --scheme beamforming {options} --json").out)
    expected = make_design(H, "beamforming", -4, 9, False, draws=7, antenna_limit=0.3)
    assert (result["id"], result["rate_bits"]) == (expected.id, expected.rate_bits)
    assert (result["users"], result["antennas"], result["antenna_limit"]) == (12, 4, 0.3)
    assert result["user_rates_bits"][result["worst_user"]] == pytest.approx(expected.rate_bits)


def test_design_compares_schemes(run):
    result = json.loads(run("design h.npy --compare --json").out)
    assert list(result["scheme_rates_bits"]) == list(SCHEMES)
    assert max(result["scheme_rates_bits"].values()) == pytest.approx(result["rate_bits"])
    assert "below capacity" in run("design h.npy --compare").out


def test_design_questions_unscaled_channels(run, caplog):
    np.save("raw.npy", 1e-6 * H)
    run("design raw.npy --noise-db -120")
    assert not caplog.text
    run("design raw.npy")
    assert "--noise-db" in caplog.text


def test_rates_against_power_in_every_form(run):
    line = "rates --antennas 4 --users 12 --trials 5 --power-db -2:4:3"
    result = json.loads(run(f"{line} --json --csv r.csv --plot r.png").out)
    assert [point["power_db"] for point in result["points"]] == [-2, 1, 4]
    last = result["points"][-1]
    assert sum(last["rank_counts"].values()) == 5
    for scheme in ("auto", *SCHEMES):
        rates = [make_design(h, scheme, 4).rate_bits for h in rayleigh_channels(12, 4, 5, 0)]
        assert last["rate_bits"][scheme] == pytest.approx(np.mean(rates))
        error = np.std(rates, ddof=1) / 5**0.5
        assert last["standard_error_bits"][scheme] == pytest.approx(error)
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    curves = len(last["rate_bits"])
    assert {row["scheme"]: float(row["rate_bits"]) for row in rows[-curves:]} == last["rate_bits"]
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    assert f"{last['rate_bits']['auto']:.3f}" in run(line).out


def test_rates_against_users(run):
    line = "rates --users 1,2,4,16 --trials 3 --schemes alamouti --json --plot r.svg"
    points = json.loads(run(line).out)["points"]
    assert [(point["users"], point["power_db"]) for point in points] == [
        (users, 3) for users in (1, 2, 4, 16)
    ]
    assert list(points[0]["rate_bits"]) == ["capacity", "alamouti"]
    assert np.all(np.diff([point["rate_bits"]["capacity"] for point in points]) < 0)
    assert "users M" in Path("r.svg").read_text()


def test_rates_of_a_channel_file(run):
    (point,) = json.loads(run("rates --channels h.npy --power-db 3 --json").out)["points"]
    assert point["rate_bits"]["auto"] == pytest.approx(make_design(H).rate_bits)
    assert point["standard_error_bits"]["auto"] is None


def test_the_csv_format_is_kept(run):
    np.save("eye.npy", np.eye(3))
    run("rates --channels eye.npy --power-db 0,10 --schemes sbf-elliptic --csv r.csv")
    new, old = (
        list(csv.DictReader(path.read_text().splitlines()))
        for path in (Path("r.csv"), GOLDEN / "rates-v1.csv")
    )
    for row in (*new, *old):
        row["rate_bits"] = round(float(row["rate_bits"]), 5)
    assert new == old


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design nothing.npy", "nothing.npy"),
        ("design h.npy --scheme best", "sbf-gaussian"),
        ("design h.npy --power-db nan", "power"),
        ("design h.npy --seed -1", "seed"),
        ("design h.npy --antenna-limit 0.1", "0.25 to 1"),
        ("design h.npy -o h.npy", "is the channel file"),
        ("design h.npy -o no/d.json", "no/d.json"),
        ("design h.npy -o .", "directory"),
        ("rates --users 0", "from 1"),
        ("rates --users 2.5", "whole"),
        ("rates --users 1e9", "100000"),
        ("rates --antennas 65", "1 to 64"),
        ("rates --trials 0", "--trials"),
        ("rates --power-db 9:2", "must rise"),
        ("rates --power-db 0:1e300:1e-300", "1000 points"),
        ("rates --power-db high", "FIRST:LAST"),
        ("rates --schemes auto,best", "'best'"),
        ("rates --plot r.doc", ".png"),
        ("rates --csv no/r.csv", "no/r.csv"),
        ("rates --users 2,4 --power-db 0,3 --plot r.png", "one x axis"),
        ("rates --channels h.npy --users 4", "leave them out"),
        ("rates --channels h.npy --csv h.npy", "same file"),
    ],
)
def test_bad_input_gets_one_line_and_touches_nothing(run, line, message):
    out, err = run(line, status=2)
    assert not out and message in err and len(err.splitlines()) == 1
    assert [path.name for path in Path().iterdir()] == ["h.npy"]
    assert np.array_equal(np.load("h.npy"), H)


def test_ranges_include_their_last_value():
    assert ranges.numbers("0:0.3:0.1") == [0, 0.1, 0.2, 0.3]
    assert ranges.counts("8,1:3,2") == [1, 2, 3, 8]


def test_every_curve_looks_different():
    looks = {tuple(plots.style(c)[key] for key in ("color", "marker")) for c in CURVES}
    assert len(looks) == len(CURVES)
