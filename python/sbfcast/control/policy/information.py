# SPDX-License-Identifier: GPL-3.0-or-later
"""The mutual information of a constellation's coded bits, and the SNR that fading calls for.

A codeword decodes if its bits carry as much information on average as they do at the mode's
threshold on a constant channel. This is the mutual-information effective SNR mapping (MIESM), and
it has no fitted constant. The fading within a codeword is a histogram of the gain over its mean.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...schemes import MODULATION_TABLE
from .modes import Mode

# The centres of a histogram's bins, and the mean SNRs between which a threshold is interpolated.
STEP_DB = 0.5
GAINS_DB = np.arange(-48, 16, STEP_DB)
_MEANS_DB = np.arange(-15.0, 51)
_QUADRATURE_NODES = 32
_LEVELS = {row.name: row.levels for row in MODULATION_TABLE}


def bit_information(modulation: str, snr_db: np.ndarray) -> np.ndarray:
    """The mean over the bits b of a symbol x of I(b; y), from 0 to 1, for y = x + n:

        I(b; y) = 1 + E log2( sum of p(y | x') over the x' that have x's b / sum over all x' )

    I and Q are Gray-labelled apart, so one axis is enough. BPSK has all its power on that axis.
    """
    positive = np.array(_LEVELS[modulation])
    levels = np.r_[-positive[::-1], positive]
    places, bits = np.arange(len(levels)), len(positive).bit_length()
    labels = ((places ^ places >> 1) >> np.arange(bits)[:, None]) & 1
    # The noise on one axis has the variance 1 / 2, which is Gauss-Hermite's own weight.
    noise, weights = np.polynomial.hermite.hermgauss(_QUADRATURE_NODES)
    distances, agrees = levels[:, None] - levels, labels[:, :, None] == labels[:, None]
    terms = np.empty((len(snr_db), len(noise)))
    # One SNR at a time: a whole table of likelihoods would take 70 MB at 1024 points.
    for row, amplitude in zip(terms, 10 ** (snr_db / 20), strict=True):
        likelihoods = np.exp(-((amplitude * distances + noise[:, None, None]) ** 2))
        agreeing = np.einsum("nxz,bxz->bnx", likelihoods, agrees)
        row[:] = np.log2(agreeing / likelihoods.sum(axis=-1)).mean(axis=(0, 2))
    return np.asarray(1 + terms @ weights / weights.sum())


@cache
def _table(modulation: str) -> np.ndarray:
    """The information as gains x mean SNRs."""
    snrs_db, places = np.unique(GAINS_DB[:, None] + _MEANS_DB, return_inverse=True)
    return bit_information(modulation, snrs_db)[places].reshape(len(GAINS_DB), -1)


@cache
def _ladder(modes: tuple[Mode, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The modulations' tables, each mode's place among them, and the information that it needs."""
    names, places = np.unique([mode.modulation for mode in modes], return_inverse=True)
    tables = np.array([_table(name) for name in names.tolist()])
    constant = tables[places, np.searchsorted(GAINS_DB, 0)]
    needed = [np.interp(m.threshold_db, _MEANS_DB, c) for m, c in zip(modes, constant, strict=True)]
    return tables, places, np.array(needed)[:, None]


def required_db(histograms: np.ndarray, modes: Sequence[Mode]) -> np.ndarray:
    """The mean SNR at which each mode is at its threshold: K x bins in, and modes x K out."""
    tables, places, needed = _ladder(tuple(modes))
    return _crossing_db((histograms @ tables)[places], needed)


def mean_db_for(information: np.ndarray, modulation: str, histograms: np.ndarray) -> np.ndarray:
    """The mean SNR that gives this information, under each of the K fadings."""
    return _crossing_db(histograms @ _table(modulation), information)


def _crossing_db(curves: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Where each curve, which rises along its last axis with the mean SNR, reaches its value."""
    below = (curves[..., 1:-1] < information[..., None]).sum(axis=-1)
    at = below + len(_MEANS_DB) * np.arange(below.size).reshape(below.shape)
    low, high = curves.take(at), curves.take(at + 1)
    return np.asarray(_MEANS_DB[below] + (information - low) / (high - low + 1e-12))


def histogram(gains: np.ndarray) -> np.ndarray:
    """Of each row's gains over their mean. A gain is shared between the two nearest bins."""
    gains_db = 10 * np.log10(gains / gains.mean(axis=1, keepdims=True))
    places = np.minimum(np.maximum(gains_db - GAINS_DB[0], 0) / STEP_DB, len(GAINS_DB) - 1.001)
    lower, size = places.astype(int), len(gains) * len(GAINS_DB)
    bins = (lower + len(GAINS_DB) * np.arange(len(gains))[:, None]).ravel()
    upper_share = (places - lower).ravel()
    counts = np.bincount(bins, 1 - upper_share, size) + np.bincount(bins + 1, upper_share, size)
    return counts.reshape(len(gains), -1) / gains.shape[1]


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The histograms of the product of two independent gains: in dB, their convolution."""
    size, start = 2 * len(GAINS_DB), int(np.searchsorted(GAINS_DB, 0))
    wide = np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size))
    wide[..., start] += wide[..., :start].sum(axis=-1)
    return wide[..., start : start + len(GAINS_DB)]
