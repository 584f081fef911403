# SPDX-License-Identifier: GPL-3.0-or-later
"""The turbo decoder's error rates, and its answer to extreme LLRs."""

import numpy as np
import pytest
from gnuradio.sbfcast.native import native
from hypothesis import given
from hypothesis.extra.numpy import arrays
from scipy.optimize import brentq

SIZES = native.ctc_block_sizes()


def noisy_words(size, length, ebn0_db, count, seed=0):
    """Random bits, and their codewords as received over BPSK and AWGN."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(count, size), dtype=np.uint8)
    signs = 2 * native.CtcEncoder(size, length).encode(bits).astype(np.float32) - 1
    sigma = np.sqrt(length / size / 2 / 10 ** (ebn0_db / 10))
    return bits, signs + np.float32(sigma) * rng.standard_normal(signs.shape, np.float32)


def decode(size, llrs, iterations=10, early_stop=False):
    return native.CtcDecoder(size, llrs.shape[1], iterations, early_stop).decode(llrs)


# Linear-log-MAP in the Coded Modulation Library: bits, Eb/N0 in dB, frame error rate.
@pytest.mark.parametrize(
    ("size", "ebn0_db", "reference"),
    [
        (960, 0.4, 1.2e-1),
        (960, 0.6, 3.1e-2),
        (960, 0.8, 5.1e-3),
        (960, 1.0, 9.8e-4),
        (288, 0.5, 2.2e-1),
        (288, 1.0, 2.5e-2),
        (288, 1.5, 1.5e-3),
    ],
)
def test_error_rate_is_within_015_db_of_the_reference(size, ebn0_db, reference):
    batches = int(np.ceil(0.05 / reference))
    errors = 0
    for seed in range(batches):
        bits, llrs = noisy_words(size, 3 * size, ebn0_db + 0.15, 1000, seed)
        errors += (decode(size, llrs, early_stop=True) != bits).any(axis=1).sum()
    assert 0 < errors <= reference * 1000 * batches


def test_one_frame_in_a_hundred_at_09_db():
    bits, llrs = noisy_words(960, 2880, 0.9, 4000)
    assert (decode(960, llrs) != bits).any(axis=1).mean() <= 1e-2


@pytest.mark.parametrize("size", SIZES)
def test_every_size_and_rate_corrects_noise_alike_at_every_simd_level(size, simd_levels):
    cases = []
    for length, ebn0_db in ((3 * size, 4), (2 * size, 4.5), (size * 3 // 2, 5), (size * 4 // 3, 6)):
        bits, llrs = noisy_words(size, length, ebn0_db, 8)
        assert np.array_equal(decode(size, llrs), bits)
        # Words that fail show any difference in the arithmetic.
        cases.append(np.vstack([llrs[:2], noisy_words(size, length, -1, 2)[1]]))
    results = [
        np.vstack([decode(size, llrs, 10, early) for llrs in cases for early in (False, True)])
        for _ in simd_levels
    ]
    assert all(np.array_equal(result, results[0]) for result in results)


def test_early_stop_saves_iterations_and_loses_no_word():
    bits, llrs = noisy_words(960, 2880, 0.7, 2000)
    full, early = (native.CtcDecoder(960, 2880, 10, stop) for stop in (False, True))
    wrong = [(decoder.decode(llrs) != bits).any(axis=1) for decoder in (full, early)]
    assert wrong[0].any() and np.array_equal(*wrong)
    assert full.iterations_used() == 10 and early.iterations_used() < 8
    early.decode(noisy_words(960, 2880, 10, 10)[1])
    assert early.iterations_used() <= 2


def test_a_word_does_not_depend_on_the_one_before():
    llrs = noisy_words(960, 2880, 0, 6)[1]
    assert np.array_equal(decode(960, llrs)[::-1], decode(960, llrs[::-1]))


@pytest.mark.parametrize("exponent", [-100, -20, 20, 120])
def test_scale_does_not_matter(exponent):
    llrs = noisy_words(960, 2880, 0.3, 50)[1]
    assert np.array_equal(decode(960, llrs * np.float32(2.0**exponent)), decode(960, llrs))


@pytest.mark.parametrize("size", [48, 960, 4800])
@pytest.mark.parametrize("magnitude", [1e-30, 1, 32767, 3e38, np.inf])
def test_certainty_never_wraps_round(size, magnitude, simd_levels):
    bits, signs = noisy_words(size, 3 * size, np.inf, 2)
    signs[:, 5::97] *= -1
    for _ in simd_levels:
        assert np.array_equal(decode(size, signs * np.float32(magnitude), 40), bits)


@pytest.mark.parametrize(
    ("share", "factor"),
    [(0.01, 1e30), (0.25, 1e30), (0.5, 1e30), (0.6, np.inf), (0.5, 1e-9), (0.5, 0), (0.5, np.nan)],
)
def test_extreme_values_do_not_drown_the_others(share, factor, simd_levels):
    bits, llrs = noisy_words(960, 2880, 7, 10)
    signs = noisy_words(960, 2880, np.inf, 10)[1]
    chosen = np.random.default_rng(1).random(llrs.shape) < share
    llrs[chosen] = signs[chosen] * np.float32(factor)
    for _ in simd_levels:
        assert np.array_equal(decode(960, llrs), bits)


def test_impulses_do_not_outvote_the_other_values():
    bits, llrs = noisy_words(960, 2880, 5, 200)
    rng = np.random.default_rng(1)
    struck = rng.random(llrs.shape) < 0.01
    llrs[struck] = 100 * rng.standard_normal(struck.sum())
    assert (decode(960, llrs, early_stop=True) != bits).any(axis=1).mean() <= 0.02


@pytest.mark.parametrize("length", [2880, 1920, 1440, 1280])
def test_bytes_hold_the_range_of_a_fading_channel(length):
    """Each bit meets a Rayleigh fade of its own, 2 dB above the capacity limit of its rate."""
    rng = np.random.default_rng(length)
    bits, signs = noisy_words(960, length, np.inf, 400)
    gains = rng.exponential(size=signs.shape)
    noise = np.sqrt(gains) * rng.standard_normal(signs.shape)

    def llrs(snr_db):
        snr = 10 ** (snr_db / 10)
        return 2 * (snr * gains * signs + np.sqrt(snr) * noise)

    def information(snr_db):
        return 1 - np.logaddexp(0, -signs[:40] * llrs(snr_db)[:40]).mean() / np.log(2)

    limit_db = brentq(lambda snr_db: information(snr_db) - 960 / length, -10, 20, xtol=0.01)
    wrong = decode(960, llrs(limit_db + 2).astype(np.float32), early_stop=True) != bits
    assert wrong.any(axis=1).mean() <= 0.15


@pytest.mark.parametrize("value", [0.0, np.nan, 1e-44])
def test_no_information_gives_zeros(value, simd_levels):
    for _ in simd_levels:
        assert not decode(960, np.full((1, 2880), value, np.float32)).any()


@given(arrays(np.uint32, (1, 108)))
def test_any_bit_pattern_gives_bits(words):
    assert decode(72, words.view(np.float32)).max() <= 1
