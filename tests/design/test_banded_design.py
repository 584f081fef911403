# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs with a factor for each band, against cvxpy, the flat solver and plain NumPy."""

import json

import cvxpy as cp
import numpy as np
import pytest
from gnuradio.sbfcast import (
    SCHEMES,
    InputError,
    load_channels,
    load_design,
    make_design,
    user_rates,
)
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.design import band_weights, banded
from gnuradio.sbfcast.design.band_problem import BandProblem
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.paths import rayleigh_paths
from gnuradio.sbfcast.wideband.response import even_grid
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.channel_cases import echoing_room, rayleigh
from tests.support.paths import MEASURED


def room(users, antennas, count, seed=0, spread=1.6):
    """On `count` subcarriers that fill the waveform's width."""
    return echoing_room(users, antennas, even_grid(count), seed, spread)


def ofdm(H, *arguments, **keywords):
    return make_design(H, *arguments, waveform="ofdm", **keywords)


def test_open_loop_has_one_band_unless_more_are_asked_for():
    H = room(6, 4, 26)
    design = ofdm(H, "open-loop")
    assert design.bands == 1 < ofdm(H).bands
    assert design_from_dict(design_to_dict(design)).id == design.id
    assert design.rate_bits == pytest.approx(user_rates(design, H).min())


def worst_rate(H, factors, power_db):
    """Under an ideal code with covariance F F^H, where the bands share the subcarriers evenly."""
    each = np.repeat(factors, H.shape[2] // len(factors), axis=0)
    gains = np.sum(np.abs(np.einsum("mns,snr->msr", H, each)) ** 2, axis=2)
    return np.log2(1 + 10 ** (power_db / 10) * gains).mean(axis=1).min()


def by_cvxpy(H, bands, power_db, limit):
    users, antennas, count = H.shape
    W = [cp.Variable((antennas, antennas), hermitian=True) for _ in range(bands)]
    nats = 0
    for s in range(count):
        outer = (H[:, :, None, s] * H[:, None, :, s].conj()).reshape(users, -1)
        gains = cp.real(outer @ cp.vec(W[s * bands // count], order="C"))
        nats += cp.log1p(10 ** (power_db / 10) * gains) / count
    rules = [one >> 0 for one in W] + [cp.real(cp.trace(one)) <= 1 for one in W]
    rules += [cp.real(cp.diag(one)) <= (limit or 1) for one in W]
    return cp.Problem(cp.Maximize(cp.min(nats)), rules).solve(cp.SCS, eps=1e-7) / np.log(2)


def bound_bits(design):
    return np.log2(1 + design.upper_bound * 10 ** (design.power_db / 10))


@pytest.mark.parametrize(
    ("users", "antennas", "power_db", "limit"),
    [(5, 3, 3, None), (14, 3, 15, None), (6, 4, -10, None), (6, 3, 12, 0.4), (4, 3, 3, 1 / 3)],
)
def test_the_capacity_and_its_certificate_enclose_cvxpys(users, antennas, power_db, limit):
    H = room(users, antennas, 4, seed=users) * np.logspace(0, -0.4, users)[:, None, None]
    design = ofdm(H, "sbf-gaussian", power_db, antenna_limit=limit, bands=2)
    wanted = by_cvxpy(H, 4, power_db, limit)
    assert design.capacity_bits - 1e-5 <= wanted <= bound_bits(design) + 1e-5
    assert bound_bits(design) <= 1.001 * design.capacity_bits
    in_two_bands = by_cvxpy(H, 2, power_db, limit)
    assert worst_rate(H, design.factor, power_db) == pytest.approx(in_two_bands, rel=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([-10, 3, 25]), st.sampled_from([1, 0.4]))
def test_the_bound_holds_from_any_point(seed, power_db, limit):
    response, generator = Response.checked(room(5, 3, 4, seed)), np.random.default_rng(seed)
    problem = BandProblem(response, None, limit)
    factors = problem.at_full_power(generator.standard_normal((4, 3, 4)).view(complex))
    bound = problem.bound(factors, generator.dirichlet(np.ones(5)), power_db, seed % 3)
    assert bound >= problem.certified(power_db).rate_bits


@pytest.mark.parametrize("count", [1, 8])
def test_a_flat_channel_has_the_flat_capacity_and_one_band(count):
    H = rayleigh(12, 4)
    design, flat = ofdm(np.repeat(H[:, :, None], count, axis=2)), make_design(H)
    assert design.capacity_bits == pytest.approx(flat.capacity_bits, rel=3e-4)
    assert design.capacity_bits - 1e-6 <= flat.capacity_bits <= bound_bits(design) + 1e-6
    assert design.bands == 1
    assert design.rate_bits == pytest.approx(flat.rate_bits, abs=0.01)


@pytest.mark.parametrize("limit", [None, 0.3])
def test_every_scheme_has_a_design_for_each_band(limit):
    H, rates = room(12, 4, 12), {}
    for scheme in SCHEMES:
        design = ofdm(H, scheme, 10, bands=4, antenna_limit=limit)
        assert (design.scheme, design.factor.shape[:2]) == (scheme, (4, 4))
        assert design_from_dict(design_to_dict(design)).id == design.id
        powers = np.sum(np.abs(design.factor) ** 2, axis=2)
        if limit is None:
            np.testing.assert_allclose(powers.sum(axis=1), 1)
        elif "bingham" not in scheme:
            assert powers.max() <= limit + 1e-9
        ideal = worst_rate(H, design.factor, 10)
        if scheme in ("beamforming", "alamouti"):
            assert design.rate_bits == pytest.approx(ideal)
        assert ideal - 0.84 < design.rate_bits <= design.capacity_bits
        rates[scheme] = design.rate_bits
    assert ofdm(H, "auto", 10, bands=4, antenna_limit=limit).rate_bits >= max(rates.values()) - 1e-6
    for scheme in ("beamforming", "alamouti"):
        drawn = ofdm(H, scheme, 10, refine=False, bands=4, antenna_limit=limit)
        assert 0.7 * rates[scheme] < drawn.rate_bits < rates[scheme]


def test_the_default_has_more_bands_in_a_richer_room():
    designs = [ofdm(room(12, 4, 52, spread=spread)) for spread in (0.2, 1.6, 8)]
    assert designs[0].bands < designs[1].bands < designs[2].bands
    assert all(one.capacity_bits - one.rate_bits < 0.03 for one in designs)


@pytest.mark.parametrize(("power_db", "capacity", "gap"), [(3, 2.214, 0.03), (15, 5.858, 0.06)])
def test_measured_rooms(power_db, capacity, gap):
    """The capacities are those of an independent search in NumPy."""
    names = {"los_c": "linear_los.mat", "los_f": "two_variables.mat", "nlos_f": "two_variables.mat"}
    paths = {variable: MEASURED / "channels" / name for variable, name in names.items()}
    if not all(path.exists() for path in paths.values()):
        pytest.skip("no measured channels; set SBFCAST_TEST_DATA")
    H = np.concatenate([load_channels(path, name, wideband=True) for name, path in paths.items()])
    H /= np.sqrt(np.mean(np.abs(H) ** 2, axis=(1, 2), keepdims=True))
    design = ofdm(H, "auto", power_db)
    assert design.capacity_bits == pytest.approx(capacity, abs=0.003)
    assert bound_bits(design) - design.rate_bits < gap


def notched(H):
    H[0, :, 1:] = H[:, :, 3] = 0
    return H


@pytest.mark.parametrize(
    "H",
    [
        room(1, 1, 4),
        room(1, 4, 4),
        room(5, 1, 4),
        notched(room(4, 3, 6)),
        np.repeat(room(2, 3, 4), 3, axis=0),
        room(4, 3, 4) * np.logspace(-3, 3, 4)[:, None, None],
        room(4, 3, 4) * 1e-40,
        room(4, 3, 4) * 1e40,
    ],
)
@pytest.mark.parametrize("bands", [None, 64])
def test_awkward_rooms_get_designs(H, bands):
    design = ofdm(H, bands=bands)
    assert design_from_dict(design_to_dict(design)).id == design.id
    assert 0.97 * design.capacity_bits <= design.rate_bits <= design.capacity_bits
    assert design.rho_min <= design.upper_bound
    assert ofdm(H, bands=bands, start=design).rate_bits >= 0.999 * design.rate_bits


def test_neighbouring_pairs_are_turned_towards_each_other():
    pair, generator = rayleigh(4, 2), np.random.default_rng(0)
    turns = np.linalg.qr(generator.standard_normal((5, 2, 4)).view(complex))[0]
    found = band_weights.aligned(pair @ turns, 2)
    np.testing.assert_allclose(found, [pair @ turns[0]] * 5, atol=1e-12)


@pytest.mark.parametrize("scheme", ["auto", "beamforming", "sbf-alamouti-codebook", "sbf-bingham"])
def test_a_warm_start_follows_a_small_change_and_gives_up_after_a_large_one(scheme, monkeypatch):
    H = room(16, 4, 26)
    start, moved = ofdm(H, scheme, 10), H + 0.05 * room(16, 4, 26, seed=1)
    cold = ofdm(moved, scheme, 10, bands=start.bands)
    with monkeypatch.context() as patch:
        patch.delattr(banded.BandProblem, "certified")
        warm = ofdm(moved, scheme, 10, start=start)
    assert (warm.scheme, warm.factor.shape) == (start.scheme, start.factor.shape)
    assert warm.rate_bits > cold.rate_bits - 0.02
    assert 0.97 * cold.capacity_bits < warm.capacity_bits <= bound_bits(cold)
    assert warm.rate_bits == pytest.approx(user_rates(warm, moved).min())

    flat_start = ofdm(rayleigh(2, 4), scheme, 10)
    assert ofdm(H, scheme, 10, start=flat_start).id == start.id


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "ofdm"),
        ({"waveform": "single-carrier", "bands": 2}, "ofdm"),
        ({"waveform": "dmt"}, "single-carrier"),
        ({"bands": 65}, "1 to 64"),
        ({"spacing": 312.5e3}, "share of the sample rate"),
        ({"frequencies": [0.1, 0, 0.2, 0.3]}, "ascend"),
        ({"frequencies": [1, 2, 3, 4]}, "no subcarrier"),
        ({"waveform": "ofdm", "solver": "cvxpy"}, "one solver"),
    ],
)
def test_bad_input_names_its_cause(keywords, message):
    with pytest.raises(InputError, match=message):
        make_design(room(3, 2, 4), **keywords)


def test_the_command_agrees_with_the_api(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    positions = np.r_[-6:0, 1:7]
    H = rayleigh_paths(6, 3, 1.0, [0]).response(positions / 12).values
    np.save("h.npy", H)
    words = ["design", "h.npy", "--waveform", "ofdm", "--spacing", str(1 / 12), "--bands", "4"]
    assert main([*words, "--positions", "-6:-1,1:6", "--compare", "-o", "d.json", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    wanted = make_design(H, frequencies=positions * (1 / 12), bands=4)
    assert load_design("d.json").id == wanted.id
    assert (result["version"], result["users"], result["bands"]) == (2, 6, 4)
    assert min(result["user_rates_bits"]) == pytest.approx(wanted.rate_bits)
    assert max(result["scheme_rates_bits"].values()) == pytest.approx(wanted.rate_bits)

    np.save("fft.npy", np.insert(H, 6, 0, axis=2))
    assert main(["design", "fft.npy", *words[2:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rate_bits"] == pytest.approx(wanted.rate_bits)

    assert main(["design", "h.npy", "--subcarrier", "all"]) == 0
    assert "--waveform ofdm" in caplog.text
    assert main(["design", "h.npy", "--spacing", "0.08"]) == 2
    assert "add --waveform ofdm" in capsys.readouterr().err
