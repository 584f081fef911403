# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses
import math

import mpmath as mp
import numpy as np
import pytest
from gnuradio.sbfcast import SCHEMES, InputError, gap_bound, make_design, user_rates
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.theory import open_loop_bound
from gnuradio.sbfcast.theory.rates import STOCHASTIC
from hypothesis import given
from hypothesis import strategies as st

from tests.support.channel_cases import rayleigh

SNRS = [1e-4, 1e-2, 1.0, 1e3, 1e6]
RANKS = [1, 2, 3, 8, 64]


def design_with(scheme, eigenvalues):
    factor = np.diag(np.sqrt(eigenvalues / np.sum(eigenvalues)))
    return dataclasses.replace(open_loop_design(len(factor)), scheme=scheme, factor=factor)


def user_at(snr, design, seed=0):
    channel = rayleigh(1, design.antennas, seed)
    return channel * np.sqrt(snr) / np.linalg.norm(channel @ design.factor)


def nats(design, channel):
    return user_rates(design, channel, power_db=0)[0] * math.log(2)


def elliptic_closed_form(snr, r):
    """Proposition 2, with enough digits to survive its cancellation."""
    with mp.workdps(400):
        x = 1 + r * mp.mpf(snr)
        terms = (mp.binomial(r - 1, k) * (-1) ** k / (k * x**k) for k in range(1, r))
        return (x / (x - 1)) ** (r - 1) * (mp.log(x) - mp.harmonic(r - 1) - mp.fsum(terms))


def over_beta(snr, a, b):
    """E log(1 + snr x) for x a Beta(a, b) variable scaled to unit mean."""
    if b <= 0:
        return mp.log1p(snr)

    def integrand(t):
        return mp.log1p(snr * t * (a + b) / a) * t ** (a - 1) * (1 - t) ** (b - 1) / mp.beta(a, b)

    return mp.quad(integrand, [0, 1e-6, 1e-4, 0.01, 0.1, 1])


def reference(scheme, snr, r):
    x = 1 / mp.mpf(snr)
    return {
        "sbf-gaussian": lambda: mp.exp(x) * mp.e1(x),
        "sbf-elliptic": lambda: elliptic_closed_form(snr, r),
        "sbf-alamouti-gaussian": lambda: 1 + (1 - 2 * x) * mp.exp(2 * x) * mp.e1(2 * x),
        "sbf-alamouti-elliptic": lambda: over_beta(snr, 2, 2 * r - 2),
        "sbf-alamouti-orthogonal": lambda: over_beta(snr, 2, r - 2),
    }[scheme]()


@pytest.mark.parametrize("scheme", STOCHASTIC)
@pytest.mark.parametrize("rank", RANKS)
def test_rates_match_closed_forms_over_the_whole_range(scheme, rank):
    # With equal eigenvalues, Bingham weights are elliptic.
    for jitter in (0, 1e-12):
        design = design_with(scheme, 1 + jitter * np.arange(rank))
        for snr in SNRS:
            expected = float(reference(scheme.replace("bingham", "elliptic"), snr, rank))
            assert nats(design, user_at(snr, design)) == pytest.approx(expected, rel=1e-9, abs=0)


def mean_log(weights):
    """Proposition 4 for distinct weights: E log of a weighted sum of exponentials, plus gamma."""
    return mp.fsum(
        mp.log(d) * mp.fprod(d / (d - other) for k, other in enumerate(weights) if k != j)
        for j, d in enumerate(weights)
    )


@pytest.mark.parametrize("beams", [1, 2])
@pytest.mark.parametrize(
    "eigenvalues",
    [[3, 1], [1, 1 - 1e-9, 0.3], [2, 2, 2, 1, 1], [1, 1e-3, 1e-8], np.linspace(2, 1, 12)],
    ids=["distinct", "nearly equal", "repeated", "far apart", "twelve"],
)
def test_bingham_rates_match_proposition_3(beams, eigenvalues):
    design = design_with(["sbf-bingham", "sbf-alamouti-bingham"][beams - 1], np.array(eigenvalues))
    for snr in SNRS:
        channel = user_at(snr, design)
        with mp.workdps(300):
            factor = mp.matrix(design.factor.real.tolist())
            g = mp.matrix(np.abs(channel).tolist()) * factor
            gram = factor.T * factor
            # Ties are parted by far less than the tolerance.
            lambdas, mus = (
                [d * (1 + k * mp.mpf("1e-25")) for k, d in enumerate(list(values) * beams)]
                for values in (mp.eigsy(m, eigvals_only=True) for m in (gram, gram + g.T * g))
            )
            expected = float(mean_log(mus) - mean_log(lambdas))
        assert nats(design, channel) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("beams", [1, 2])
def test_bingham_rates_at_rank_64(beams):
    """A user along one eigenvector needs no eigensolver, so the closed form stays affordable."""
    eigenvalues = np.logspace(0, -3, 64)
    design = design_with(["sbf-bingham", "sbf-alamouti-bingham"][beams - 1], eigenvalues)
    for snr, column in [(1e-4, 0), (1e-4, 63), (1e6, 0), (1e6, 63)]:
        gain = snr / abs(design.factor[column, column]) ** 2
        with mp.workdps(80):
            lambdas = [d * (1 + k * mp.mpf("1e-25")) for k, d in enumerate([*eigenvalues] * beams)]
            mus = [d * (1 + mp.mpf(gain) * (k % 64 == column)) for k, d in enumerate(lambdas)]
            expected = float(mean_log(mus) - mean_log(lambdas))
        channel = np.sqrt(gain) * np.eye(64)[column]
        assert nats(design, channel) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("schemes", "in_nats", "in_bits"),
    [
        (["sbf-elliptic", "sbf-bingham"], [0, 0.3069, 0.4014, 0.5772], [0, 0.4428, 0.5791, 0.8327]),
        (
            ["sbf-alamouti-elliptic", "sbf-alamouti-bingham"],
            [0, 0.1402, 0.1847, 0.2703],
            [0, 0.2023, 0.2665, 0.39],
        ),
    ],
    ids=["Table I", "Table II"],
)
def test_the_papers_tables(schemes, in_nats, in_bits):
    for scheme in schemes:
        bounds = np.array([gap_bound(scheme, rank) for rank in (1, 2, 3, None)])
        # The paper converts rounded nats, so it prints (1 - ln 2) / ln 2 = 0.442695 as 0.4428.
        assert bounds == pytest.approx(in_bits, abs=1.1e-4)
        assert bounds * math.log(2) == pytest.approx(in_nats, abs=1e-4)


@pytest.mark.parametrize("scheme", STOCHASTIC)
@pytest.mark.parametrize("rank", RANKS)
def test_gap_bounds_are_tight_at_high_power(scheme, rank):
    design = design_with(scheme, np.ones(rank))
    gap = math.log2(1 + 1e12) - user_rates(design, user_at(1e12, design), 0)[0]
    assert gap == pytest.approx(gap_bound(scheme, rank), abs=1e-7)


@given(
    st.sampled_from(STOCHASTIC),
    st.lists(st.floats(1e-6, 1), min_size=1, max_size=64),
    st.floats(-4, 6),
    st.integers(0),
)
def test_no_user_falls_below_the_bound(scheme, eigenvalues, log_snr, seed):
    design = design_with(scheme, np.array(eigenvalues))
    channel = user_at(10**log_snr, design, seed)
    rate = user_rates(design, channel, 0)[0]
    assert rate >= math.log2(1 + 10**log_snr) - gap_bound(scheme, len(eigenvalues)) - 1e-8
    assert rate <= math.log2(1 + design.mean_gains(channel)[0]) + 1e-8


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("users", "antennas"), [(2, 1), (12, 2), (32, 8), (100, 12)])
def test_formulas_agree_with_the_precoders_output(scheme, users, antennas):
    from gnuradio.sbfcast.native import native

    channels = rayleigh(users, antennas)
    design = make_design(channels, scheme, power_db=6, seed=11, draws=100)
    channels, pairs = channels[:12], 50_000
    sent = native.precode(scheme, design.seed, design.factor, 3, np.ones(2 * pairs, np.complex64))
    gain = np.abs(channels @ sent) ** 2
    if "alamouti" in scheme or scheme == "open-loop":
        # The code matrix is orthogonal, so the mean power over a pair is |h B|^2.
        gain = gain.reshape(len(channels), pairs, 2).mean(axis=2)
    for samples, formula in [
        (np.log2(1 + 10**0.6 * gain), user_rates(design, channels)),
        (gain, design.mean_gains(channels)),
    ]:
        error = samples.std(axis=1) / np.sqrt(samples.shape[1])
        assert np.all(np.abs(samples.mean(axis=1) - formula) < 4.5 * error + 1e-4 * formula)


def test_open_loop_meets_the_papers_rate_only_up_to_two_antennas():
    for antennas in (1, 2, 8):
        channels = rayleigh(32, antennas)
        ideal = math.log2(1 + 10 * (np.abs(channels) ** 2).sum(axis=1).min() / antennas)
        assert open_loop_bound(channels, 10) == pytest.approx(ideal)
        loss = ideal - make_design(channels, "open-loop", 10).rate_bits
        assert (loss > 1e-9) == (antennas > 2)
        assert loss <= gap_bound("sbf-alamouti-orthogonal", antennas) + 1e-9


def test_rates_on_other_channels():
    design = make_design(rayleigh(32, 4), "sbf-bingham")
    others = np.vstack([np.zeros(4), rayleigh(5000, 4, 1)])
    rates = user_rates(design, others)
    assert rates[0] == 0
    assert rates[-1] == pytest.approx(user_rates(design, others[-1])[0])
    with pytest.raises(InputError, match="for 4 antennas"):
        user_rates(design, others[:3].T)


def test_fixed_schemes_have_no_constant_bound():
    with pytest.raises(InputError, match="use one of sbf-gaussian"):
        gap_bound("beamforming", 1)
