# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawn OFDM links, each within the limits of docs/limits.md and above its mode's threshold.

A case's threshold is the SNR at which its elements, through the true channel and the weights that
were really drawn, carry as much mutual information as the mode needs on a flat channel.
"""

import functools
from dataclasses import dataclass, field

import numpy as np
from gnuradio import sbfcast
from scipy import optimize

from tests.support import air, ofdm_air, ofdm_oracle

# Bits a symbol, coded bits a codeword, and the SNR in dB at which a flat channel loses 1%.
MODES = {
    ("bpsk", "ctc-1/3"): (1, 2880, -3.7),
    ("qpsk", "ctc-1/3"): (2, 2880, -0.7),
    ("qpsk", "ctc-3/4"): (2, 1280, 4.7),
    ("16qam", "ctc-1/2"): (4, 1920, 7.0),
    ("16qam", "ctc-3/4"): (4, 1280, 11.1),
    ("64qam", "ctc-2/3"): (6, 1440, 15.0),
    ("64qam", "ctc-3/4"): (6, 1280, 16.7),
}
HALLS = ("flat", "skew", "room", "echo", "clusters")
MARGIN_DB, HIGHEST_DB = 3, 50

# The limits. Paths this many samples from the strongest have at most half the power of the rest.
FAR_PATH = 250
# The channel has at most this many unknowns for each pilot.
MOST_UNKNOWNS = 1 / 3
# The oscillators' leakage between subcarriers lies this far under the threshold.
LEAKAGE_MARGIN_DB = 8


@dataclass
class Case:
    seed: int
    fft_size: int
    prefix: int
    scheme: str
    rank: int
    bands: int
    mode: tuple
    packets: int
    hall: str
    span: float
    linewidth: float
    ppm: float
    threshold_db: float
    snr_db: float
    design: object = field(repr=False)
    taps: np.ndarray = field(repr=False)

    def heard(self, snr_db=None):
        """The samples at the receiver."""
        streams = ofdm_air.send(
            air.payload(self.packets * air.PACKET_BYTES, self.seed),
            self.design,
            modulation=self.mode[0],
            fec=self.mode[1],
            fft_size=self.fft_size,
            prefix=self.prefix,
        )
        clean = ofdm_air.through(streams, self.taps)
        power = ofdm_air.LEVEL**2 * np.mean(np.sum(abs(self.channel()) ** 2, axis=1))
        snr_db = self.snr_db if snr_db is None else snr_db
        rng = np.random.default_rng(self.seed)
        return ofdm_air.lab(rng, clean, snr_db, None, self.ppm, power, self.linewidth)

    def lost(self, snr_db=None):
        return self.packets - ofdm_air.receive(self.heard(snr_db), ()).counts["packets"]

    def channel(self):
        """g = h F, as subcarriers x columns."""
        h = ofdm_air.response(self.taps, ofdm_oracle.bins(self.fft_size) / self.fft_size)
        factors = self.design.factors[ofdm_oracle.band_of(self.fft_size, self.bands)]
        return np.einsum("nu,unr->ur", h, factors)


@functools.cache
def _information_table(bits):
    """The mutual information of a square constellation's axis, in nats, against the SNR in dB."""
    count = 2 ** max(bits // 2, 1)
    levels = np.arange(1 - count, count, 2) / np.sqrt((count**2 - 1) / 3 * min(bits, 2))
    noise, weights = np.polynomial.hermite.hermgauss(24)
    snrs_db = np.arange(-30, 40, 0.25)
    gaps = 10 ** (snrs_db / 20)[:, None, None, None] * (levels[:, None] - levels)[..., None]
    confusion = np.log(np.exp(noise**2 - (gaps + noise) ** 2).sum(axis=2))
    return snrs_db, np.log(count) - (confusion @ weights).mean(axis=1) / np.sqrt(np.pi)


def threshold_db(case):
    bits, _, flat_db = MODES[case.mode]
    g = case.channel()
    a = ofdm_oracle.coefficients(case.design, 0, case.fft_size, 8)
    gains = np.sum(abs(np.einsum("ur,udrb->udb", g, a)) ** 2, axis=2)
    gains_db = 10 * np.log10(gains / np.mean(np.sum(abs(g) ** 2, axis=1)) + 1e-12)
    table = _information_table(bits)
    needed = np.interp(flat_db, *table)
    return optimize.brentq(lambda x: np.interp(x + gains_db, *table).mean() - needed, -20, 150)


def paths(rng, hall, antennas, span):
    """Gains and delays, as antennas x paths. The strongest path may come first or last."""
    gains = np.exp(2j * np.pi * rng.random((antennas, 24)))
    if hall in ("flat", "skew"):
        return gains[:, :1], np.linspace(0, span, antennas)[:, None]
    if hall == "echo":
        return gains[:, :2] * [1, 10 ** rng.uniform(-1.5, 0.5)], np.tile([0, span], (antennas, 1))
    gains *= rng.rayleigh(size=gains.shape)
    if hall == "room":
        delays = rng.uniform(0, span, gains.shape)
        return gains * np.exp(-rng.uniform(1, 4) * delays / max(span, 1)), delays
    centres, levels = np.repeat(rng.random((2, 3)), 8, axis=1)
    return gains * 10**-levels, span * (0.9 * centres + 0.1 * rng.random(gains.shape))


def _draw(rng, seed):
    fft_size = int(rng.choice([128, 256, 512, 1024]))
    prefix = int(rng.choice([24, 2 * rng.integers(6, min(fft_size // 4, 255) + 1)]))
    scheme, antennas = str(rng.choice(sbfcast.SCHEMES)), int(rng.choice([1, 2, 4, 8]))
    bands = 1 if scheme == "open-loop" else int(rng.choice([1, 2, 4, 8, 13, 26, 52]))
    antennas = max(antennas, 2 if "alamouti" in scheme or "codebook" in scheme else 1)
    design = ofdm_air.banded_design(scheme, antennas, rng.integers(antennas) + 1, bands, seed)
    rank, mode = design.factors.shape[2], list(MODES)[rng.integers(len(MODES))]

    # One frame, from the shortest to a full one, and more often short.
    bits, coded_bits, _ = MODES[mode]
    subcarriers, least_periods = 13 * fft_size // 16, -(-128 * max(rank, 4) // fft_size)
    packets_a_period = 30 * subcarriers * bits / (2 * coded_bits)
    periods = max(2048 // fft_size * rng.random() ** 2, least_periods * rng.uniform(0.5, 1))
    packets = max(int(periods * packets_a_period), 1)
    pilots = 2 * subcarriers * max(np.ceil(packets / packets_a_period), least_periods)

    hall = str(rng.choice(HALLS))
    span = (hall != "flat") * (prefix - 10) * min(rng.uniform(0, 1.3), 1)
    if rank * (bands + subcarriers * span / fft_size) > MOST_UNKNOWNS * pilots:
        return None
    taps = ofdm_air.filters(*paths(rng, hall, antennas, span))
    profile = np.sum(abs(taps) ** 2, axis=0)
    is_far = abs(np.arange(len(profile)) - np.argmax(profile)) > FAR_PATH
    if profile[is_far].sum() > profile[~is_far].sum() / 2:
        return None
    linewidth, ppm = rng.choice([0, 1e-7, 5e-7, 1e-6, 2e-6]), rng.uniform(-100, 100)
    sizes = (fft_size, prefix, scheme, rank, bands, mode, packets)
    case = Case(seed, *sizes, hall, span, linewidth, ppm, 0, 0, design, taps)

    case.threshold_db = threshold_db(case)
    leakage = np.pi * linewidth * fft_size / 3 + (np.pi * 1e-6 * ppm * subcarriers / 6) ** 2
    if 10 * np.log10(leakage) > -case.threshold_db - LEAKAGE_MARGIN_DB:
        return None
    lowest = case.threshold_db + MARGIN_DB
    case.snr_db = lowest + max(HIGHEST_DB - lowest, 0) * max(rng.uniform(-0.5, 1), 0)
    return case


def draw(seed):
    """A third of the cases lie just MARGIN_DB above their threshold, and the rest up to 50 dB."""
    rng = np.random.default_rng(seed)
    while (case := _draw(rng, seed)) is None:
        pass
    return case
