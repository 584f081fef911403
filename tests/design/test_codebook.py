# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbf-alamouti-codebook`: its stored sequence, its designs, and designs that follow a drift."""

import dataclasses
import json

import numpy as np
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast import InputError, make_design, max_min_covariance, user_rates
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.design.codebook import coded_db, estimation_loss_db
from gnuradio.sbfcast.design.search import UserChannels
from gnuradio.sbfcast.files.design_file import design_from_dict, design_to_dict
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import CODEBOOK
from hypothesis import given
from hypothesis import strategies as st

from tests.support import oracle
from tests.support.air import noisy, payload, receive, run_transmitter
from tests.support.channel_cases import rayleigh
from tests.support.paths import GOLDEN


def arriving_db(user_channels, factors, power_db):
    """The SNR that the real code sees, less what the receiver's estimate of each band costs."""
    loss_db = len(factors) * estimation_loss_db(factors.shape[2] // 2)
    return coded_db(user_channels, factors, power_db) - loss_db


def pairs_sent(seed, frame, size, draws):
    """With F = I / sqrt(2K), the antenna that radiates gives the pair away."""
    factor = np.eye(2 * size) / np.sqrt(2 * size)
    sent = native.precode(CODEBOOK, seed, factor, frame, np.tile([1, 0], draws))
    return abs(sent[:, ::2]).argmax(axis=0) // 2


def test_the_stored_sequences_are_still_sent(simd_levels):
    for case in json.loads((GOLDEN / "codebook-v1.json").read_text())["sequences"]:
        seed, frame, size, pairs = (case[key] for key in ("seed", "frame", "size", "pairs"))
        assert oracle.shuffled_pairs(seed, frame, len(pairs), size).tolist() == pairs
        for level in simd_levels:
            assert pairs_sent(seed, frame, size, len(pairs)).tolist() == pairs, level


def test_the_stored_design_and_frames_still_open():
    stored = json.loads((GOLDEN / "codebook-v1.json").read_text())["design"]
    design = design_from_dict(stored)
    assert (design.scheme, design.id, design.factor.shape) == (CODEBOOK, stored["id"], (4, 6))
    samples = np.fromfile(GOLDEN / "codebook-frames-v1.ci8", np.int8)
    got = receive(samples.astype(np.float32).view(np.complex64))
    assert got.data == b"K = 3K = 8"
    assert got.reports()[0]["design_id"] == design.id


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**20 - 1), st.integers(1, 32))
def test_each_run_of_draws_uses_each_pair_once(seed, frame, size):
    pairs = pairs_sent(seed, frame, size, 9 * size)
    assert np.array_equal(pairs, oracle.shuffled_pairs(seed, frame, 9 * size, size))
    assert np.all(np.sort(pairs.reshape(9, size)) == np.arange(size))


def test_every_order_is_as_likely():
    _, counts = np.unique(pairs_sent(1, 2, 4, 96_000).reshape(-1, 4), axis=0, return_counts=True)
    assert counts == pytest.approx(np.full(24, 1000), abs=4 * np.sqrt(1000))


@pytest.mark.parametrize("size", [1, 3, 8, 32])
def test_a_receiver_needs_no_design_at_any_size(size):
    H, data = rayleigh(40, 4), payload(3000)
    design = make_design(H, CODEBOOK, codebook_size=size)
    powers = (abs(design.factor) ** 2).reshape(4, size, 2).sum(axis=(0, 2))
    assert size * powers == pytest.approx(1)
    block = sbfcast.transmitter(4, design, "16qam")
    assert receive(run_transmitter(block, data, H[0])[0]).data == data


def test_an_antenna_that_one_pair_has_to_itself_is_not_clipped():
    design = make_design(np.eye(16), CODEBOOK, codebook_size=16)
    design = dataclasses.replace(design, factor=np.eye(16).repeat(2, axis=1) / np.sqrt(32))
    block = sbfcast.transmitter(16, design, amplitude=100)
    run_transmitter(block, payload(3000))
    assert block.counts()["clipped"] == 0


@pytest.mark.parametrize("power_db", [0, 15])
@pytest.mark.parametrize("users", [6, 32, 256])
def test_the_chosen_size_is_about_the_best_for_the_receiver(users, power_db):
    H = rayleigh(users, 8)
    designs = [
        make_design(H, CODEBOOK, power_db, codebook_size=K) for K in (None, 1, 2, 4, 8, 16, 32)
    ]
    chosen, *given_sizes = (arriving_db(UserChannels(H), d.factors, power_db) for d in designs)
    assert chosen > max(given_sizes) - 0.06
    assert designs[0].factor.shape[1] <= (2 if users == 6 else 32)


def test_no_user_is_left_in_a_null_that_the_real_code_would_feel():
    """16-QAM at rate 3/4, with 0.8 dB more than a steady gain at capacity would need."""
    H, data = rayleigh(128, 8), payload(40 * 230)
    power_db = 11.1 + 0.8 - 10 * np.log10(max_min_covariance(H).rho_min)

    def packets(scheme):
        design = make_design(H, scheme, power_db)
        sent = run_transmitter(sbfcast.transmitter(8, design, "16qam", "ctc-3/4", 2, 0.1), data)[0]
        steady = np.log2(1 + 10 ** (power_db / 10) * design.mean_gains(H))
        users = np.argsort(2 * user_rates(design, H) - steady)[:4]
        rng = np.random.default_rng(0)
        heard = (noisy(rng, h @ sent, power_db, power=0.1**2) for h in H[users])
        return min(receive(samples).counts["packets"] for samples in heard)

    assert packets("auto") == 40
    assert packets("sbf-alamouti-orthogonal") < 38


def test_an_odd_factor_is_refused():
    design = make_design(rayleigh(40, 4), CODEBOOK, codebook_size=2)
    fields = design_to_dict(design)
    fields["factor"] = {part: [row[:3] for row in rows] for part, rows in fields["factor"].items()}
    with pytest.raises(InputError, match="2 columns a pair"):
        design_from_dict(fields)
    with pytest.raises(InputError, match="2 columns a pair"):
        dataclasses.replace(design, factor=design.factor[:, :3])
    # A message can still bring one to the block.
    object.__setattr__(design, "factor", design.factor[:, :3])
    with pytest.raises(ValueError, match="does not fit"):
        sbfcast.transmitter(4, design)


@pytest.mark.parametrize("size", [0, 33, 2.5, "4"])
def test_a_bad_size_is_named(size):
    with pytest.raises(InputError, match="codebook size"):
        make_design(rayleigh(3, 4), CODEBOOK, codebook_size=size)


@pytest.mark.parametrize("limit", [None, 0.14])
@pytest.mark.parametrize("scheme", ["auto", "alamouti", "sbf-elliptic"])
@pytest.mark.parametrize("users", [32, 300])
def test_a_warm_design_is_about_as_good_as_a_cold_one(users, scheme, limit):
    H = rayleigh(users, 8)
    start = make_design(H, scheme, antenna_limit=limit)
    moved = H + 0.02 * rayleigh(users, 8, 1)
    warm = make_design(moved, scheme, antenna_limit=limit, start=start)
    cold = make_design(moved, scheme, antenna_limit=limit)
    assert warm.rho_min == pytest.approx(cold.rho_min, rel=1e-6)
    assert warm.rate_bits == pytest.approx(user_rates(warm, moved).min())
    assert warm.rate_bits > cold.rate_bits - 0.02
    assert warm.mean_gains(np.eye(8)).max() <= (limit or 1) * (1 + 1e-9)
    if scheme == "auto":
        assert np.linalg.norm(warm.factor - start.factor) < 0.3


def test_a_start_that_does_not_suit_does_no_harm():
    H = rayleigh(128, 8)
    cold = make_design(H)
    starts = [make_design(rayleigh(*shape, 1)) for shape in [(2, 8), (128, 8), (128, 4)]]
    starts += [make_design(H, "beamforming"), make_design(H, "open-loop")]
    for start in [*starts, open_loop_design(8), make_design(np.eye(8)[:1])]:
        warm = make_design(H, start=start)
        assert warm.rate_bits > cold.rate_bits - 0.02
        assert warm.rho_min == pytest.approx(max_min_covariance(H).rho_min, rel=1e-6)
    with pytest.raises(InputError, match="start must be a Design"):
        make_design(H, start=cold.factor)
