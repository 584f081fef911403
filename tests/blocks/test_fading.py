# SPDX-License-Identifier: GPL-3.0-or-later
"""The single-carrier receiver of a user who moves, or whose oscillator drifts."""

import numpy as np
import pmt
import pytest
from gnuradio import sbfcast

from tests.support import frame_oracle, ofdm_air
from tests.support.air import FRAME_BYTES, PACKET_BYTES, fading, lab, noisy, payload, pdu, receive

DOPPLER = 2e-4
# 1 kHz a second at 1 MS/s, in turns a sample squared.
DRIFT = 1e-9
LEVEL = 0.1


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def streams(data, scheme, rank, *mode):
    """Of unit power, from 8 antennas; and F."""
    design = ofdm_air.banded_design(scheme, 8, rank, bands=1)
    block = sbfcast.transmitter(8, design, *mode, amplitude=LEVEL)
    return ofdm_air.streams_of(block, data) / LEVEL, design.factors[0]


def drifting(samples):
    return samples * np.exp(1j * np.pi * DRIFT * np.arange(len(samples)) ** 2.0)


@pytest.mark.parametrize(
    ("scheme", "rank", "mode", "needed_db"),
    [
        ("beamforming", 1, ("qpsk", "ctc-1/3"), -0.9),
        ("beamforming", 1, ("64qam", "ctc-2/3"), 14.7),
        ("sbf-elliptic", 3, ("qpsk", "ctc-1/3"), -0.1),
        ("sbf-alamouti-codebook", 4, ("qpsk", "ctc-1/3"), -0.4),
        ("open-loop", 8, ("qpsk", "ctc-1/3"), -0.5),
        ("open-loop", 8, ("64qam", "ctc-2/3"), 15.9),
    ],
)
def test_packets_arrive_from_1_db_over_what_a_still_channel_needs(
    scheme, rank, mode, needed_db, rng
):
    each = 6 if mode[0] == "qpsk" else 36
    x, factor = streams(payload(10 * each * PACKET_BYTES), scheme, rank, *mode)
    h = fading(rng, 8, x.shape[1], DOPPLER)
    snr_db = needed_db + (6 if rank == 1 else 2.5)
    got = receive(lab(rng, drifting(np.sum(h * x, axis=0)), snr_db, power=1), ["packets"])

    # A packet is two codewords, and each meets about the geometric mean of its gains.
    gains_db = 10 * np.log10(np.sum(abs(h[:, : 10 * 38560 : 20].T @ factor) ** 2, axis=1))
    met_db = gains_db.reshape(10, -1)[:, 128:].reshape(-1, 2, 900 // each).mean(axis=2).min(axis=1)
    strong = set(np.flatnonzero(snr_db + met_db > needed_db + 1))
    assert len(strong) > 4 * each
    assert len(strong - {meta["seq"] for meta, _ in got.pdus()}) <= 0.02 * len(strong)


@pytest.mark.parametrize(("doppler", "snr_db"), [(0, -2.5), (DOPPLER, 2)])
def test_the_longest_packet_under_drift(doppler, snr_db, rng):
    block = sbfcast.transmitter(8, None, "bpsk", amplitude=LEVEL)
    data = payload(2048)
    block._post(pmt.intern("packets"), pdu(data))
    block.finish()
    x = ofdm_air.streams_of(block) / LEVEL
    h = fading(rng, 8, x.shape[1], doppler)
    if not doppler:
        h /= np.sqrt(np.mean(abs(h) ** 2))
    assert receive(lab(rng, drifting(np.sum(h * x, axis=0)), snr_db, power=1)).data == data


def test_deep_fades_are_not_steps_of_gain_and_steps_are_still_undone(rng):
    data = payload(8 * FRAME_BYTES)
    x, _ = streams(data, "beamforming", 1)
    y = noisy(rng, np.sum(fading(rng, 8, x.shape[1], DOPPLER) * x, axis=0), 25, power=1)
    got = receive(y)
    assert (got.data, got.counts["gain_steps"]) == (data, 0)

    x, _ = streams(data, "open-loop", 8)
    y = noisy(rng, np.sum(fading(rng, 8, x.shape[1], DOPPLER) * x, axis=0), 10, power=1)
    y[60_000:170_000] *= 4
    got = receive(y)
    assert (got.data, got.counts["gain_steps"]) == (data, 2)


@pytest.mark.parametrize("snr_db", [0, 15])
@pytest.mark.parametrize("antennas", [2, 8])
def test_a_sounding_gives_h_in_mid_frame_with_the_error_that_it_states(antennas, snr_db, rng):
    frame = frame_oracle.shaped(frame_oracle.sounding_frame(antennas))
    x = np.pad(np.tile(frame, 60), ((0, 0), (0, 256)))
    h = fading(rng, antennas, x.shape[1], DOPPLER)
    y = noisy(rng, np.sum(h * x, axis=0), snr_db, power=1)
    reports = receive(y, ["sounding"]).reports("sounding")
    assert len(reports) == 60
    heard = np.array([report["channel"] for report in reports])
    truth = h[:, [report["offset"] + 3328 for report in reports]].T * 10 ** (snr_db / 20)
    powers = np.sum(abs(truth) ** 2, axis=1)
    heard_powers = np.sum(abs(heard) ** 2, axis=1)
    # The common phase means nothing, so the error is the part of h that is not along the report.
    errors = powers - abs(np.sum(truth * heard.conj(), axis=1)) ** 2 / heard_powers
    stated = (antennas - 1) * sum(report["variance"] for report in reports)
    assert 0.6 < errors.sum() / stated < 1.6
    assert abs(10 * np.log10(heard_powers.sum() / powers.sum())) < 0.4
