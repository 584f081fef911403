# SPDX-License-Identifier: GPL-3.0-or-later
import json

import numpy as np
import pytest

H = np.array([[1, 1j], [0.5, -1], [2j, 0.25]])
X = np.outer(np.exp(0.3j * np.arange(60_000)), [0.06, 0.08j]).astype(np.complex64)


@pytest.fixture
def channel(cli, tmp_path):
    np.save(tmp_path / "h.npy", H)
    X.tofile(tmp_path / "x.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:sample_rate": 1e6}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": fields}))
    return lambda *args, **options: cli("channel", "h.npy", *args, cwd=tmp_path, **options)


def test_every_user_gets_the_stated_signal_and_noise(channel, tmp_path):
    done = channel("--input", "x", "--output", "y{user}.sigmf-meta", "--power-db", 10, "--json")
    result = json.loads(done.stdout)
    assert (result["users"], result["antennas"]) == (3, 2)
    for user, row in enumerate(result["outputs"]):
        signal = np.sqrt(10) * X @ H[user] / 0.1
        y = np.fromfile(tmp_path / f"y{user}.sigmf-data", np.complex64)
        assert np.var(y - signal) == pytest.approx(2, rel=0.02)
        assert row["snr_db"] == pytest.approx(10 * np.log10(np.var(signal)), abs=0.01)
    assert json.loads((tmp_path / "y2.sigmf-meta").read_text())["global"]["core:sample_rate"] == 1e6


def test_a_user_hears_the_same_alone(channel, tmp_path):
    lab = ("--input", "x.sigmf-meta", "--impairments", "lab", "--clock-ppm", "-500..500")
    assert "3 users, 2 antennas" in channel(*lab, "--output", "all{user}.cf32").stdout
    channel(*lab, "--output", "one.cf32", "--user", 2)
    assert (tmp_path / "one.cf32").read_bytes() == (tmp_path / "all2.cf32").read_bytes()


def test_input_from_a_pipe(channel, tmp_path):
    options = ["--num-channels", 2, "--reference", 1, "--power-db", 0, "--noise", 0, "--delay", 5]
    with open(tmp_path / "x.sigmf-data") as samples:
        channel("--input", "-", "--output", "y.cf32", *options, stdin=samples)
    y = np.fromfile(tmp_path / "y.cf32", np.complex64)
    np.testing.assert_allclose(y, np.r_[np.zeros(5), X @ H[0]], atol=1e-5)


def test_a_file_crosses_the_lab_channel(cli, channel, tmp_path):
    data = np.random.default_rng(0).bytes(5000)
    (tmp_path / "sent").write_bytes(data)
    cli("design", "h.npy", "-o", "d.json", cwd=tmp_path)
    cli("tx", "--design", "d.json", "--input", "sent", "--output", "tx.sigmf-meta", cwd=tmp_path)
    sent = channel("--input", "tx", "-o", "y", "--user", 1, "--impairments", "lab", "--json")
    got = cli("rx", "--input", "y", "--output", "got", "--json", cwd=tmp_path)
    assert (tmp_path / "got").read_bytes() == data
    predicted = json.loads(sent.stdout)["outputs"][0]["snr_db"]
    assert json.loads(got.stdout)["snr_db"] == pytest.approx(predicted, abs=0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--user", 3], "0 to 2"),
        (["--user", "all"], "{user}"),
        (["--transpose"], "2 channel(s) and h.npy has 3 antenna(s)"),
        (["--delay", "1,2"], "one for each user"),
        (["--reference", 0], "reference"),
        (["--output", "x.sigmf-meta"], "also an input"),
        (["--output", "x"], "also an input"),
    ],
)
def test_bad_input_changes_nothing(channel, tmp_path, arguments, message):
    (tmp_path / "y.cf32").write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = channel("--input", "x", "--output", "y.cf32", *arguments, status=2)
    assert message in done.stderr and done.stderr.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
