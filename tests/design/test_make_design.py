# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses

import numpy as np
import pytest
from gnuradio.sbfcast import SCHEMES, InputError, make_design, max_min_covariance, user_rates
from gnuradio.sbfcast.ber.rates import mean_rates
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.design.make import Candidates
from gnuradio.sbfcast.design.sweep import rayleigh_channels
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict
from hypothesis import given
from hypothesis import strategies as st

from tests.support.channel_cases import AWKWARD, gains, rayleigh, unitary

SMALL = [case for case, channels in AWKWARD.items() if channels.size < 2000]


def reached(channels, scheme, **options):
    """The share of rho_min that the worst user gets."""
    design = make_design(channels, scheme, **options)
    assert design.factor.shape[1] == (1 if scheme == "beamforming" else 2)
    assert np.linalg.norm(design.factor) <= 1 + 1e-12
    return gains(channels, design.factor).min() / design.rho_min


@pytest.mark.parametrize(("scheme", "most"), [("beamforming", 3), ("alamouti", 8)])
@pytest.mark.parametrize("refine", [False, True])
def test_fixed_designs_are_optimal_for_few_users(scheme, most, refine):
    for users in range(1, most + 1):
        cases = [np.eye(users), np.eye(users, 12), unitary(users) * np.logspace(0, -3, users)]
        cases += [unitary(users) * np.logspace(0, -3, users)[:, None]]
        # Real channels have real optima, whose rank is often too high.
        cases += [rayleigh(users, antennas, 1).real for antennas in (1, 2, 3, 4, 8)]
        cases += [rayleigh(users, 8, seed) for seed in range(5)]
        for channels in cases:
            assert reached(channels, scheme, refine=refine) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("size", [4, 9, 16])
def test_refinement_finds_the_rank_one_optimum_of_a_larger_identity(size):
    assert reached(np.eye(size), "beamforming") > 0.9999


@pytest.mark.parametrize(("scheme", "beams"), [("beamforming", 1), ("alamouti", 2)])
def test_randomisation_is_algorithm_1_with_30_m_n_draws(scheme, beams):
    channels = rayleigh(64, 8)
    factor = max_min_covariance(channels).factor
    shape = (30 * 64 * 8, beams, 2 * factor.shape[1])
    drawn = np.random.default_rng([5, beams]).standard_normal(shape).view(complex) @ factor.T
    drawn /= np.linalg.norm(drawn, axis=(1, 2), keepdims=True)
    scores = (np.abs(drawn @ channels.T) ** 2).sum(axis=1).min(axis=1)
    for draws in (None, 1, 100):
        design = make_design(channels, scheme, seed=5, refine=False, draws=draws)
        assert np.allclose(design.factor, drawn[scores[:draws].argmax()].T)


@given(st.integers(1, 40), st.integers(1, 6), st.sampled_from([-10, 3, 25]), st.integers(0, 999))
def test_auto_is_the_best_scheme_and_refinement_never_hurts(users, antennas, power_db, seed):
    candidates = Candidates(rayleigh(users, antennas, seed), seed)
    auto = candidates.design("auto", power_db)
    assert auto.rate_bits <= auto.capacity_bits * (1 + 1e-6)
    for scheme in SCHEMES:
        rate = candidates.rate(scheme, power_db)
        assert candidates.rate(scheme, power_db, refine=False) <= rate * (1 + 1e-12)
        assert rate <= auto.rate_bits * (1 + 1e-6)


def test_auto_takes_the_simplest_of_equals():
    assert make_design(rayleigh(2, 4)).scheme == "beamforming"
    assert make_design(rayleigh(40, 2)).scheme == "alamouti"


@pytest.mark.parametrize("users", [32, 64, 128, 512])
def test_auto_is_near_capacity(users):
    rates = mean_rates(rayleigh_channels(users, 8, 20, seed=1), ["capacity", "auto"], [3, 15])
    assert np.all(rates.mean[0] - rates.mean[1] < [0.012, 0.035])


@pytest.mark.parametrize("case", SMALL)
@pytest.mark.parametrize("limited", [False, True])
def test_every_scheme_gives_a_valid_design(case, limited):
    channels = AWKWARD[case]
    antennas = channels.shape[1]
    limit = min(1.1 / antennas, 1) if limited else None
    candidates = Candidates(channels, antenna_limit=limit, draws=500)
    for scheme in SCHEMES:
        design = candidates.design(scheme, 3.0)
        assert design_from_dict(design_to_dict(design)).id == design.id
        worst = user_rates(design, channels).min()
        assert design.rate_bits == pytest.approx(worst, rel=1e-9, abs=0)
        assert 0 < design.rate_bits <= design.capacity_bits * (1 + 1e-6)
        # A user who hears one antenna alone measures its power.
        powers = design.mean_gains(np.eye(antennas))
        assert powers.max() <= (limit or 1) * (1 + 1e-9)
        assert limited or powers.sum() == pytest.approx(1)


def test_refinement_works_under_an_antenna_limit():
    draws = [rayleigh(32, 8, seed) for seed in range(10)]
    assert np.mean([reached(h, "alamouti", antenna_limit=1 / 8) for h in draws]) > 0.93


def test_the_seed_fixes_the_design():
    channels = rayleigh(32, 8)
    first, again, other = (make_design(channels, seed=seed) for seed in (7, 7, 2**32 - 1))
    assert np.array_equal(first.factor, again.factor)
    assert first.id == again.id != other.id


def test_a_design_cannot_change_under_its_id():
    design = make_design(rayleigh(32, 8), "sbf-elliptic")
    with pytest.raises(ValueError, match="read-only"):
        design.factor[0, 0] = 0
    for change in ({"seed": 1}, {"scheme": "sbf-gaussian"}, {"factor": 1j * design.factor}):
        assert dataclasses.replace(design, **change).id != design.id


def test_open_loop_needs_no_channels():
    assert open_loop_design(4, seed=3).id == make_design(rayleigh(9, 4), "open-loop", seed=3).id
    with pytest.raises(InputError, match="from 1 to 64"):
        open_loop_design(65)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "gaussian"}, "sbf-gaussian"),
        ({"power_db": np.nan}, "power in dB is nan"),
        ({"power_db": 1e4}, "-300 to 300"),
        ({"power_db": "3"}, "power in dB"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": 2**32}, "seed"),
        ({"seed": 1.5}, "whole number"),
        ({"draws": 0}, "draws"),
        ({"solver": "mosek"}, "interior-point"),
        ({"antenna_limit": 0.1}, "from 0.25 to 1"),
        ({"antenna_limit": 2}, "from 0.25 to 1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        make_design(rayleigh(3, 4), **options)
