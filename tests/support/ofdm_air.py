# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the OFDM blocks on arrays, through rooms and radios made in plain NumPy.

SNRs are those of one subcarrier, which is 16/13 of the SNR over the whole sample band.
"""

import os
import tempfile

import numpy as np
from gnuradio import blocks, gr, sbfcast
from scipy import signal

from tests.support import air, oracle

OCCUPIED = 13 / 16
FRAME_SAMPLES = 74_480
FRAME_BYTES = 17 * air.PACKET_BYTES  # with QPSK at rate 1/3
LEVEL = 0.1
# A path's filter starts this many samples before the path, and so delays everything as much.
LEAD = 16


def banded_design(scheme, antennas=4, rank=3, bands=4, seed=0):
    """Unrelated random factors, so the channel jumps at every band's edge."""
    rng = np.random.default_rng(seed)
    factors = np.array([oracle.random_factor(rng, scheme, antennas, rank) for _ in range(bands)])
    covariances = factors @ factors.conj().transpose(0, 2, 1)
    return sbfcast.Design(scheme, seed + 1, factors, covariances, rank, 1.0, 0.0, 1.0, 1.0)


def send(data, design, antennas=None, **options):
    """The N streams."""
    options = {"amplitude": LEVEL} | options
    block = sbfcast.ofdm_transmitter(antennas or design.antennas, design, **options)
    return streams_of(block, data)


def streams_of(block, data=None, max_items=100_000_000):
    top = gr.top_block()
    if data is not None:
        top.connect(blocks.vector_source_b(list(data)), block)
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{n}" for n in range(block.output_signature().min_streams())]
        for n, path in enumerate(paths):
            file = os.open(path, os.O_WRONLY | os.O_CREAT)
            top.connect((block, n), blocks.file_descriptor_sink(gr.sizeof_gr_complex, file))
        top.run(max_items)
        return np.array([np.fromfile(path, np.complex64) for path in paths])


def filters(gains, delays):
    """One for each antenna, from its paths: both are N x paths, and delays are in samples."""
    x = np.arange(2 * LEAD + int(np.max(delays)) + 1) - LEAD - np.asarray(delays)[..., None]
    taps = np.sinc(x) * np.i0(9 * np.sqrt(np.maximum(1 - (x / LEAD) ** 2, 0))) / np.i0(9)
    return np.sum(np.asarray(gains)[..., None] * taps * (abs(x) < LEAD), axis=-2)


def room(rng, antennas, spread=1.5, longest=10):
    """Filters with an exponential delay profile, and a mean gain of 1 an antenna."""
    delays = rng.uniform(0, longest, (antennas, 24))
    gains = oracle.complex_normal(rng, antennas, 24) * np.exp(-delays / (2 * spread))
    taps = filters(gains, delays)
    band = np.linspace(-OCCUPIED / 2, OCCUPIED / 2, 208)
    return taps / np.sqrt(np.mean(abs(response(taps, band)) ** 2))


def response(taps, frequencies):
    """N x frequencies, which are in sample rates."""
    return taps @ np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[1]) - LEAD, frequencies))


def through(streams, taps):
    return signal.oaconvolve(streams, taps.astype(np.complex64), axes=1).sum(axis=0)


def noisy(rng, samples, snr_db, power=None):
    power = np.mean(abs(samples) ** 2) if power is None else power
    noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    return samples + noise * np.float32(np.sqrt(power / OCCUPIED / 2 / 10 ** (snr_db / 10)))


def lab(rng, samples, snr_db, offset=None, ppm=None, power=None, linewidth=1e-6):
    """air.lab, whose figures are for two samples a symbol, with ours in sample rates."""
    offset = rng.uniform(-0.03, 0.03) if offset is None else offset
    ppm = rng.choice([-50, 50]) if ppm is None else ppm
    snr_db += 10 * np.log10(2 * OCCUPIED)
    return air.lab(
        rng, samples, snr_db, 2 * offset, ppm, power=power, linewidth=2 * linewidth, reach=LEAD
    )


def receive(samples, ports=("frames",), **options):
    return air.receive(samples, ports, make=sbfcast.ofdm_receiver, **options)
