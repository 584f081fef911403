# SPDX-License-Identifier: GPL-3.0-or-later
"""An OFDM transmitter in NumPy, written from docs/air-format.md. It will send any header."""

import math

import numpy as np
from gnuradio.sbfcast import SCHEMES

from tests.support import frame_oracle, oracle
from tests.support.frame_oracle import WIDTHS, block_of, control_symbols, mapped, pn

RAMP = 10
STANDARD = (256, 24)
PREAMBLE_SAMPLES = 10 * sum(STANDARD)


def golden_step(n):
    return next(s for s in range(-(-382 * n // 1000), 2 * n + 1) if math.gcd(s, n) == 1)


def bins(fft_size):
    half = 13 * fft_size // 32
    return np.r_[-half:0, 1 : half + 1]


def band_of(fft_size, bands):
    count = 13 * fft_size // 16
    return np.minimum((bins(fft_size) + count // 2) * bands // count, bands - 1)


def hadamard_word(byte, inverted):
    return np.array([(byte & i).bit_count() % 2 for i in range(256)], np.uint8) ^ inverted


def preamble(control, rank, bands=1, fft_size=256, prefix=24, period=32):
    """Its grid: subcarriers by columns of F by symbols."""
    first = 64 * int(math.log2(fft_size // 128)) + bands - 1
    high, low = divmod((32, 64, 128, 16).index(period), 2)
    shape = np.pad(np.r_[hadamard_word(first, high), hadamard_word(prefix // 2, low)], (0, 32))
    header = np.zeros(1040, complex)
    header[np.arange(1040) * golden_step(1040) % 1040] = np.r_[
        control, mapped(shape ^ pn(2500, 544))
    ]
    rows = np.vstack([np.outer([1, 1, -1, 1, 1], mapped(pn(2000, 416))), header.reshape(5, 208)])
    beams = np.array([frame_oracle.beam(rank, rank, c % rank, c // rank) for c in range(26)])
    return np.repeat(beams, 8, axis=0)[:, :, None] * rows.T[:, None, :]


def put_pilots(grid, u, t, column):
    rank = grid.shape[1]
    grid[u, :, t] = 0
    grid[u, column % rank, t] = math.sqrt(rank) * mapped(pn(20000, 2 * len(u)))


def pilot_places(subcarriers, symbols, rank, period=32):
    """Each pilot's subcarrier, symbol and column, in their order."""
    u, p, slot = np.indices((subcarriers, symbols // period, 2)).reshape(3, -1)
    pairs, half = -(-rank // 2), period // 2
    t = period * p + 2 * ((golden_step(half) * u + u // half) % half) + slot
    return u, t, (2 * (u + golden_step(pairs) * p % pairs) + (u + slot) % 2) % rank


def data_places(subcarriers, symbols, period=32):
    """Each data symbol's subcarrier and symbol, in their order."""
    free = np.ones((subcarriers, symbols), bool)
    free[pilot_places(subcarriers, symbols, 1, period)[:2]] = False
    slots = np.nonzero(free)[1].reshape(subcarriers, -1)
    rounds, turn = np.divmod(np.arange(slots.size), subcarriers)
    u = turn * golden_step(subcarriers) % subcarriers
    return u, slots[u, (rounds + u * slots.shape[1] // subcarriers) % slots.shape[1]]


def norm_steps(factors):
    sizes = np.linalg.norm(factors, axis=1)
    return np.round(63 * sizes / sizes.max(axis=1, keepdims=True)).astype(int)


def norm_symbols(design):
    if "bingham" not in design.scheme or design.factors.shape[2] == 1:
        return np.zeros(0)
    steps = norm_steps(design.factors).ravel()
    groups = [steps[k : k + 20] for k in range(0, len(steps), 20)]
    return np.concatenate([control_symbols(block_of(g, [6] * len(g))) for g in groups])


def coefficients(design, frame, fft_size, symbols):
    """a, as subcarriers x draws x r x beams."""
    band, rank = band_of(fft_size, design.bands), design.factors.shape[2]
    draws = symbols // (1 + oracle.is_alamouti(design.scheme))
    scheme = design.scheme.replace("bingham", "gaussian")
    a = oracle.coefficients(scheme, design.seed, np.eye(rank), frame, len(band) * draws)
    a = a.reshape(len(band), draws, rank, -1)
    if scheme == design.scheme:
        return a
    norms = np.maximum(norm_steps(design.factors), 0.25)[band, None, :, None]
    size = np.linalg.norm(norms * a, axis=(2, 3), keepdims=True)
    return a * np.linalg.norm(norms, axis=2, keepdims=True) / size


def body(design, coded, frame, modulation, fft_size, period=32):
    """Its grid: subcarriers by columns of F by symbols."""
    subcarriers, rank = 13 * fft_size // 16, design.factors.shape[2]
    opening, width = norm_symbols(design), WIDTHS[modulation]
    needed = len(opening) + -(-len(coded) // width)
    symbols = period * max(
        -(-needed // ((period - 2) * subcarriers)), -(-128 * max(rank, 4) // fft_size)
    )
    places = data_places(subcarriers, symbols, period)
    room = (len(places[0]) - len(opening)) * width
    s = np.zeros((subcarriers, symbols), complex)
    scrambled = np.pad(coded, (0, room - len(coded))) ^ pn(7919 * frame, room)
    s[places] = np.r_[opening, mapped(scrambled, modulation)]
    if oracle.is_alamouti(design.scheme):
        s1, s2 = s[:, 0::2], s[:, 1::2]
        code = np.array([[s1, s2], [-s2.conj(), s1.conj()]]).transpose(2, 3, 0, 1)
    else:
        code = s[:, :, None, None]
    spread = coefficients(design, frame, fft_size, symbols) @ code
    grid = spread.transpose(0, 2, 1, 3).reshape(subcarriers, rank, symbols)
    put_pilots(grid, *pilot_places(subcarriers, symbols, rank, period))
    return grid


def amplitude(fft_size, prefix):
    """Of a subcarrier, for a mean power of 1."""
    rising = np.arange(1, RAMP + 1) / (RAMP + 1)
    power = 1 - (RAMP - 2 * np.sum(rising**2)) / (fft_size + prefix)
    return 1 / math.sqrt(13 * fft_size // 16 * power)


def symbols_of(grid, factors, fft_size=256, prefix=24, advances=()):
    """A list of each symbol's samples, N x (prefix + fft_size + RAMP)."""
    spectra = np.zeros((grid.shape[2], factors.shape[1], fft_size), complex)
    spectra[:, :, bins(fft_size)] = (factors[band_of(fft_size, len(factors))] @ grid).T
    if advances:
        spectra *= np.exp(2j * np.pi * np.outer(advances, np.fft.fftfreq(fft_size)))
    useful = np.fft.ifft(spectra) * fft_size * amplitude(fft_size, prefix)
    rising = np.arange(1, RAMP + 1) / (RAMP + 1)
    window = np.r_[rising, np.ones(prefix + fft_size - RAMP), 1 - rising]
    return list(useful[:, :, np.arange(-prefix, fft_size + RAMP) % fft_size] * window)


def sounding_frame(antennas, prefix=24):
    factors = np.eye(antennas)[None] / math.sqrt(antennas)

    def sounding_body(fft_size, prefix):
        grid = np.zeros((13 * fft_size // 16, antennas, 2 * max(antennas, 8)), complex)
        u, t = np.indices((len(grid), grid.shape[2])).reshape(2, -1)
        put_pilots(grid, u, t, u + golden_step(antennas) * t)
        return symbols_of(grid, factors, fft_size, prefix)

    prefix = max(prefix, 24)
    fft_size = next(size for size in (256, 512, 1024) if prefix <= size // 2)
    head = preamble(mapped(pn(4096 + 211 * antennas, 1536)), antennas, 1, fft_size, prefix)
    second = sounding_body(fft_size, prefix) if prefix > 24 else []
    return symbols_of(head, factors) + sounding_body(256, 24) + second


def data_frame(
    design, packets, frame=0, modulation=1, code=0, fft_size=256, prefix=24, period=32, **lies
):
    """`lies` replace fields of the header."""
    rank = design.factors.shape[2]
    coded, length = frame_oracle.coded_packets(packets, frame, modulation, code)
    fields = {
        "version": frame_oracle.version_for(modulation, code) if period == 32 else 2,
        "scheme": SCHEMES.index(design.scheme),
        "rank": rank - 1,
        "modulation": modulation,
        "code": code,
        "frame": frame,
        "length": length,
        "seed": design.seed,
        "id": design.id,
    }
    control = control_symbols(frame_oracle.header_block(**fields | lies))
    head = preamble(control, rank, design.bands, fft_size, prefix, period)
    grid = body(design, coded, frame, modulation, fft_size, period)
    opening = symbols_of(head, design.factors, advances=design.advances)
    return opening + symbols_of(grid, design.factors, fft_size, prefix, design.advances)


def joined(symbols):
    """The N streams at a level of 1, with the 280 samples that end a transmission."""
    length = sum(symbol.shape[1] - RAMP for symbol in symbols) + sum(STANDARD)
    streams, at = np.zeros((len(symbols[0]), length), complex), 0
    for symbol in symbols:
        streams[:, at : at + symbol.shape[1]] += symbol
        at += symbol.shape[1] - RAMP
    return streams
