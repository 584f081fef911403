# SPDX-License-Identifier: GPL-3.0-or-later
import re

import numpy as np
import pytest
from gnuradio.sbfcast import SCHEMES
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.wideband.paths import rayleigh_paths
from gnuradio.sbfcast.wideband.response import even_grid

from tests.support.loop_tools import channels


def test_the_defaults_give_32_users_the_file(cli, tmp_path):
    data = np.random.default_rng(1).bytes(20_000)
    (tmp_path / "sent").write_bytes(data)
    done = cli("demo", "--input", tmp_path / "sent", "--output-dir", tmp_path / "new" / "out")
    copies = sorted((tmp_path / "new" / "out").iterdir())
    assert [copy.name for copy in copies] == [f"user-{user:02}" for user in range(32)]
    assert all(copy.read_bytes() == data for copy in copies)
    rows = [line.split() for line in done.stdout.splitlines() if line.startswith("user-")]
    predicted, measured = np.array([row[2:4] for row in rows], float).T
    assert np.abs(predicted - measured).max() < 0.5
    assert {row[4] for row in rows} == {"87/87"}
    assert "N = 8, M = 32" in done.stdout
    assert "open loop, worst user" in done.stderr
    assert "dB: sbf-alamouti-codebook" in done.stdout
    assert "Stochastic beamforming" in done.stdout
    leads = re.search(r"Lead: (\S+) dB over open loop, (\S+) dB over the paper's", done.stdout)
    assert min(map(float, leads.groups())) > 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_delivers(demo, scheme):
    result = demo("--scheme", scheme, "--antennas", 3, "--users", 6)
    assert (result["scheme"], result["complete"]) == (scheme, 6)


@pytest.mark.parametrize(("antennas", "users", "size"), [(1, 1, 0), (1, 8, 1), (64, 2, 230)])
def test_extreme_sizes(demo, antennas, users, size):
    assert demo("--antennas", antennas, "--users", users, size=size)["complete"] == users


def test_compare_shows_who_fails(demo, tmp_path):
    schemes = ["open-loop", "beamforming", "sbf-alamouti-orthogonal"]
    result = demo("--compare", *schemes, "--no-refine", "--output-dir", tmp_path / "out")
    worst = [min(user["packets"] for user in each["users"]) for each in result["schemes"]]
    assert worst[:2] == [0, 0]
    assert worst[2] > 0.9 * result["schemes"][2]["packets_sent"]
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(schemes)


def test_a_weak_user_is_left_out_and_the_rest_get_the_file(demo, tmp_path):
    H = channels(4, 2, 15)
    H[2] = 0.55
    np.save(tmp_path / "H.npy", H)
    users = demo("--channels", tmp_path / "H.npy", "--power-db", 0, status=1)["users"]
    assert [user["left_out"] for user in users] == [False, False, True, False]
    assert [user["identical"] for user in users] == [True, True, False, True]


def test_with_no_signal_it_still_ends(demo):
    result = demo("--users", 2, "--power-db", -40, status=1)
    assert (result["scheme"], result["complete"]) == ("open-loop", 0)


@pytest.mark.parametrize(("power_db", "modulation"), [(3, "qpsk"), (12, "16qam"), (25, "1024nuc")])
def test_rate_control_speeds_up_and_loses_nothing(demo, power_db, modulation):
    sizes = ("--antennas", 4, "--users", 8)
    result = demo("--rate-control", *sizes, "--power-db", power_db, size=30_000)
    assert (result["modulation"], result["complete"]) == (modulation, 8)


def test_ofdm_needs_no_other_flag_and_keeps_the_keys(demo):
    result, flat = demo("--waveform", "ofdm"), demo("--antennas", 1, "--users", 1)
    assert (result["complete"], result["waveform"]) == (32, "ofdm")
    assert (result.keys(), result["users"][0].keys()) == (flat.keys(), flat["users"][0].keys())
    before, predicted, measured = (
        np.array([user[f"{kind}_snr_db"] for user in result["users"]])
        for kind in ("open_loop", "predicted", "measured")
    )
    assert np.abs(predicted - measured).max() < 0.6
    assert measured.min() > before.min() + 2


def test_ofdm_takes_a_measured_room_bands_rate_control_and_repair(demo, tmp_path):
    np.save(tmp_path / "H.npy", rayleigh_paths(3, 2, 1.0, [0]).response(even_grid(48, 0.02)).values)
    room = ("--channels", tmp_path / "H.npy", "--spacing", 0.02, "--power-db", 25, "--bands", 3)
    result = demo("--waveform", "ofdm", *room, "--rate-control", "--repair", "endless", size=30_000)
    assert (result["complete"], result["bands"]) == (3, 3)
    assert result["modulation"] in ("256nuc", "1024nuc")


@pytest.mark.parametrize(
    "args",
    [
        ["--users", "0"],
        ["--antennas", "65"],
        ["--scheme", "best"],
        ["--compare", "best"],
        ["--compare", "--scheme", "alamouti"],
        ["--power-db", "nan"],
        ["--doppler", "-1"],
        ["--seed", "-1"],
        ["--bands", "4"],
        ["--spacing", "0.02", "--waveform", "ofdm"],
        ["--input", "absent"],
        ["--output-dir", __file__],
    ],
    ids=lambda args: args[0],
)
def test_bad_input(args, capfd, caplog):
    assert main(["demo", *args]) == 2
    assert len(capfd.readouterr().err.splitlines()) == 1
    assert not caplog.records
