# SPDX-License-Identifier: GPL-3.0-or-later
"""Each impairment of the simulated channel, measured in NumPy from its output alone."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.sbfcast import InputError, channel
from scipy import special, stats

from tests.support.channel_runs import clean, db, gaussian, power, run, tones

EVERYTHING = {
    "preset": "office",
    "burst_duty": 0.2,
    "agc_interval": 500,
    "clip_db": 20,
    "chain_delay": "0..2",
    "chain_backoff_db": 6,
    "clock_ppm": "-300..300",
    "doppler": 1e-4,
    "echo_db": -10,
    "echo_delay": "0..3",
    "chain_phase_deg": "-180..180",
    "chain_drift_deg": "-900..900",
}


@pytest.mark.parametrize(("users", "antennas"), [(1, 1), (5, 3), (2, 64)])
def test_output_is_the_matrix_product(users, antennas, simd_levels):
    H, x = gaussian(users, antennas), gaussian(antennas, 1001, seed=1)
    for _ in simd_levels:
        y = run(channel(H, 6, reference=0.5, impairments={"noise": 0}), x)
        np.testing.assert_allclose(y, 10**0.3 * H @ x / 0.5, atol=1e-4)


@pytest.mark.parametrize("sps", [1, 2, 4])
def test_matched_filter_sees_the_stated_snr(sps):
    H, w = gaussian(2, 3), np.array([0.6, 0, 0.8j])
    y = run(channel(H, 5, 0.25, samples_per_symbol=sps), np.outer(0.25 * w, np.ones(40_000 * sps)))
    symbols = np.reshape(y, (2, -1, sps)).mean(axis=2)
    measured = np.abs(symbols.mean(axis=1)) ** 2 / symbols.var(axis=1)
    np.testing.assert_allclose(db(measured), 5 + db(np.abs(H @ w) ** 2), atol=0.15)


def test_noise_is_white_circular_gaussian_and_each_users_own():
    count = 200_000
    a, b = run(channel([[1], [1]], impairments={"noise": [0.5, 2]}), np.zeros(count))
    assert (power(a), power(b)) == pytest.approx((1, 4), rel=0.01)
    for part in (a.real, a.imag):
        assert stats.kstest(part * np.sqrt(2), "norm").pvalue > 0.001
    assert np.sum(np.abs(a) ** 2 > 7) == pytest.approx(count * np.exp(-7), rel=0.25)
    # Over every lag, the largest of `count` Rayleigh variates stays under 4.5 times their RMS.
    for other, first_lag in ((a, 1), (a.conj(), 0), (b / 2, 0)):
        correlation = np.fft.ifft(np.fft.fft(a) * np.fft.fft(other).conj())[first_lag:]
        assert np.abs(correlation).max() < 4.5 * np.sqrt(2 * count)


@pytest.mark.parametrize(
    ("delay", "ppm"), [(0.5, 0), (7.31, 0), (0.999, 0), (0, 25), (1.7, -25), (3, 5000), (0, -5000)]
)
def test_delay_and_clock_match_the_continuous_signal(delay, ppm):
    (y,) = clean(tones(np.arange(45_000)), delay=delay, clock_ppm=ppm)
    assert abs(len(y) - (45_000 + delay) * (1 + ppm * 1e-6)) <= 1
    expected = tones(np.arange(len(y)) / (1 + ppm * 1e-6) - delay)
    assert db(power((y - expected)[20:-20]) / power(expected)) < -55


def test_carrier_offset_and_phase():
    y = clean(np.ones(50_000), [[1], [1]], frequency_offset=[0.03, -0.011], phase_deg=[40, -170])
    cycles = np.outer([0.03, -0.011], np.arange(50_000) / 2) + np.array([[40], [-170]]) / 360
    np.testing.assert_allclose(y, np.exp(2j * np.pi * cycles), atol=1e-4)


def test_phase_noise_is_a_wiener_process_of_the_linewidth():
    phase = np.unwrap(np.angle(clean(np.ones(100_000), np.ones((4, 1)), linewidth=1e-6)))
    for symbols in (1, 10, 100):
        steps = np.diff(phase[:, :: 2 * symbols])
        assert np.mean(steps**2) == pytest.approx(2 * np.pi * 1e-6 * symbols, rel=0.1)
    assert abs(stats.kurtosis(np.diff(phase[:, ::40]), axis=None)) < 0.2
    assert abs(np.corrcoef(np.diff(phase))[0, 1]) < 0.02


def test_iq_imbalance():
    x = gaussian(1000)
    (y,) = clean(x, iq_gain_db=0.3, iq_phase_deg=2)
    # Each branch projects the signal on one axis: find the two axes.
    axes = np.linalg.lstsq(np.c_[x.real, x.imag], np.c_[y.real, y.imag], rcond=None)[0]
    i, q = [1, 1j] @ axes
    assert 2 * db(abs(i / q)) == pytest.approx(0.3, abs=1e-3)
    assert 90 - np.angle(q / i, deg=True) == pytest.approx(2, abs=1e-3)


def test_dc_and_level_refer_to_each_users_signal():
    H, w = gaussian(3, 4), np.array([0.5, 0.5j, -0.5, 0.5])
    x, W = np.outer(w, (-1.0) ** np.arange(40_000)), np.outer(w, w.conj())
    for y in run(channel(H, 9, impairments={"dc_db": -15, "noise": 0}, covariance=W), x):
        assert db(abs(y.mean()) ** 2 / y.var()) == pytest.approx(-15, abs=0.01)
    y = run(channel(H, 9, impairments={"level_db": [-80, -33, 0]}, covariance=W), x)
    np.testing.assert_allclose([db(power(row)) for row in y], [-80, -33, 0], atol=0.1)


def test_echo_at_a_fractional_delay():
    (y,) = clean(tones(np.arange(3000)), echo_db=-15, echo_delay=1.4, echo_phase_deg=90, delay=2)
    time = np.arange(len(y)) - 2
    expected = tones(time) + 1j * 10**-0.75 * tones(time - 1.4)
    assert db(power((y - expected)[20:-20]) / power(expected)) < -55


def test_taps_convolve_to_the_last_sample():
    x, taps = gaussian(700), gaussian(2, 5, seed=1)
    y = clean(x, [[1], [1]], taps=taps)
    np.testing.assert_allclose(y, [np.convolve(x, row) for row in taps], atol=1e-4)


def test_fading_starts_at_H_and_follows_clarke():
    H = 3 * np.exp(2j * np.pi * np.arange(32) / 32)[:, None]
    y = np.array(clean(np.ones(40_000), H, doppler=2e-3)) / 3
    np.testing.assert_allclose(3 * y[:, :1], H, atol=1e-4)
    assert power(y) == pytest.approx(1, rel=0.05)
    assert np.mean(np.abs(y) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), rel=0.12)
    for lag in (50, 200, 383, 610, 1100):
        correlation = np.mean(y[:, lag:] * y[:, :-lag].conj())
        assert abs(correlation - special.j0(2 * np.pi * 1e-3 * lag)) < 0.05
    assert abs(np.mean(y[1:] * y[:-1].conj())) < 0.05
    spectrum = np.abs(np.fft.fft(y * np.blackman(40_000))) ** 2
    assert db(spectrum[:, np.abs(np.fft.fftfreq(40_000)) > 1.2e-3].sum() / spectrum.sum()) < -55


def test_chain_phases_drift():
    phases, drifts = np.array([[10], [-100]]), np.array([[0], [9000]])
    settings = {"chain_phase_deg": phases[:, 0], "chain_drift_deg": drifts[:, 0]}
    y = clean(np.ones((2, 30_000)), np.eye(2), **settings)
    expected = np.exp(1j * np.radians(phases + drifts * np.arange(30_000) / 2e6))
    np.testing.assert_allclose(y, expected, atol=5e-4)


def test_matrix_is_what_the_samples_met():
    H, w = gaussian(3, 2), np.array([0.6, 0.8j])
    settings = {
        "noise": 0,
        "doppler": 1e-4,
        "chain_phase_deg": [0, 70],
        "chain_drift_deg": [0, 5e3],
    }
    block = channel(H, 0, impairments=settings)
    np.testing.assert_allclose(block.matrix(), H * np.exp(1j * np.radians([0, 70])), atol=1e-5)
    y = np.array(run(block, np.outer(w, np.ones(9_999))))
    np.testing.assert_allclose(block.matrix() @ w, y[:, -1], atol=1e-3)
    assert np.abs(y[:, -1] - y[:, 0]).min() > 0.05


def test_setters_act_between_two_samples():
    block = channel([[1, 0]], 0, impairments={"noise": 0})
    x = np.ones((2, 100))
    np.testing.assert_allclose(run(block, x), np.ones((1, 100)), atol=1e-5)
    block.set_power_db(20)
    block.set_reference(2)
    block.set_matrix([[1j, 2]])
    np.testing.assert_allclose(run(block, x), np.full((1, 100), 10 + 5j), atol=1e-4)
    with pytest.raises(InputError, match="ports are fixed"):
        block.set_matrix([[1], [2]])


def test_output_depends_on_the_seed_and_not_on_the_cuts(simd_levels):
    H, x = gaussian(3, 2), gaussian(2, 9000, seed=1)

    def output(seed, most):
        return np.concatenate(run(channel(H, seed=seed, impairments=EVERYTHING), x, most))

    best = output(7, 100_000)
    assert not np.allclose(output(8, 100_000)[:100], best[:100])
    for _ in simd_levels:
        whole = output(7, 100_000)
        np.testing.assert_allclose(whole, best, atol=1e-4)
        for most in (3, 257):
            np.testing.assert_array_equal(output(7, most), whole)


@pytest.mark.parametrize("length", [0, 1, 5, 8192])
def test_the_end_of_a_stream_comes_out(length):
    x = gaussian(length)
    delays = [0, 3, 20_000]
    for y, delay in zip(clean(x, np.ones((3, 1)), delay=delays), delays, strict=True):
        np.testing.assert_allclose(y, np.r_[np.zeros(delay), x], atol=1e-4)
    (y,) = clean(x, clock_ppm=0.001)
    np.testing.assert_allclose(y[:length], x, atol=1e-4)


def test_the_shortest_input_ends_the_stream():
    block = channel([[1, 1]])
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(blocks.null_source(gr.sizeof_gr_complex), (block, 0))
    top.connect(blocks.vector_source_c([1] * 77), (block, 1))
    top.connect(block, sink)
    top.run()
    assert len(sink.data()) == 77


def test_nan_spoils_only_the_samples_near_it():
    x = np.ones(2000, complex)
    x[1000] = np.nan
    (y,) = run(channel([[1]], impairments="lab"), x)
    assert 1 <= np.isnan(y).sum() <= 12


def test_lab_preset_spans_its_ranges():
    drawn = channel(np.ones((300, 1)), impairments="lab").settings()
    spans = {"frequency_offset": (-0.03, 0.03), "clock_ppm": (-25, 25), "level_db": (-80, 0)}
    for name, (low, high) in (spans | {"delay": (0, 2)}).items():
        assert stats.kstest(drawn[name], "uniform", (low, high - low)).pvalue > 0.001
    fixed = {"linewidth": 1e-6, "dc_db": -15, "iq_gain_db": 0.3, "iq_phase_deg": 2}
    assert {name: set(drawn[name]) for name in fixed} == {k: {v} for k, v in fixed.items()}

    fewer = channel(np.ones((4, 1)), impairments={"preset": "lab", "dc_db": None}).settings()
    assert np.array_equal(fewer["clock_ppm"], drawn["clock_ppm"][:4])
    assert np.isneginf(fewer["dc_db"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": [[1, np.nan]]}, "NaN"),
        ({"H": [[1, 2], [3]]}, "not an array"),
        ({"H": np.ones((1, 65))}, "limit is 64"),
        ({"power_db": np.nan}, "power"),
        ({"reference": 0}, "reference"),
        ({"seed": -1}, "seed"),
        ({"covariance": np.eye(3)}, "2 x 2"),
        ({"impairments": "garden"}, "none, lab, office"),
        ({"impairments": {"cfo": 0.1}}, "frequency_offset"),
        ({"impairments": {"delay": -1}}, "delay is out of range"),
        ({"impairments": {"delay": np.nan}}, "delay is out of range"),
        ({"impairments": {"delay": [1, 2]}}, "one for each user"),
        ({"impairments": {"delay": "soon"}}, "one number"),
        ({"impairments": {"chain_phase_deg": [1, 2, 3]}}, "one for each antenna"),
        ({"impairments": {"taps": []}}, "complex gains"),
        ({"impairments": "lab", "samples_per_symbol": 1}, "2 or more samples"),
    ],
)
def test_bad_settings_name_the_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        channel(**{"H": np.ones((3, 2)), **arguments})
