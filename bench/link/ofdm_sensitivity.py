# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM receiver beside an ideal one, and the transmitter's spectrum and peaks.

    ./run python bench/link/ofdm_sensitivity.py [--frames 40] [--only WORD] [--seed 0]
        [--channels FILE]
    ./run python bench/link/ofdm_sensitivity.py --spectrum [--plot FILE]

The first finds the SNR on a subcarrier at which 95% of the packets arrive. Both receivers get the
transmitter's samples through the same paths. The real one also meets the lab's impairments, with a
carrier offset of 290 kHz at 20 MS/s and a clock offset of 50 ppm. The ideal one meets none, and is
given the true channel, timing and noise. Rooms and radios are those of the tests, in plain NumPy.
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import sbfcast
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import (
    BITS_PER_SYMBOL,
    CODEBOOK,
    CODES_BY_NAME,
    CODEWORD_BITS,
    STREAM_PAYLOAD,
)
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.paths import fit_paths
from scipy import signal

from tests.support import air, ofdm_air, ofdm_oracle
from tests.support.thresholds import threshold_db

SLOW, FAST = ("qpsk", "ctc-1/3"), ("64qam", "ctc-2/3")
FIRST_SNR_DB = {SLOW: -0.6, FAST: 14.4}
TARGET, STEP_DB = 0.05, 0.2
ANTENNAS, FFT_SIZE, PREFIX, SYMBOLS, ELEMENTS = 8, 256, 24, 256, 49_920
OFFSET, PPM, DOPPLER, SKEW = 290e3 / 20e6, 50, 100 / 20e6, 10


@dataclass(frozen=True)
class Case:
    name: str
    design: Any
    taps: np.ndarray  # a filter for each antenna
    doppler: float = 0.0  # the antennas' shifts are spread evenly over this much to each side


def skewed(taps: np.ndarray) -> np.ndarray:
    """With the antennas, the last axis but one, spread over 500 ns."""
    padded = np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, SKEW)])
    delays = np.round(np.linspace(0, SKEW, taps.shape[-2])).astype(int)
    return np.stack([np.roll(padded[..., n, :], d, -1) for n, d in enumerate(delays)], axis=-2)


def drawn_cases(seed: int = 0) -> list[Case]:
    """The room's RMS delay spread is about 75 ns. The designs' bands are unrelated."""
    room = ofdm_air.room(np.random.default_rng(1 + seed), ANTENNAS)
    flat = ofdm_air.filters(np.ones((ANTENNAS, 1)), np.zeros((ANTENNAS, 1)))

    def design(scheme: str, rank: int, bands: int) -> Any:
        return ofdm_air.banded_design(scheme, ANTENNAS, rank, bands, seed)

    pairs, open_loop = design("alamouti", 2, 13), design("open-loop", ANTENNAS, 1)
    return [
        Case("one beam, flat", design("beamforming", 1, 1), flat),
        Case("13 bands of pairs", pairs, room),
        Case("13 bands of pairs, Doppler", pairs, room, DOPPLER),
        Case("52 bands of pairs", design("alamouti", 2, 52), room),
        Case("13 bands, elliptic, r = 3", design("sbf-elliptic", 3, 13), room),
        Case("8 bands, codebook, K = 4", design(CODEBOOK, 4, 8), room),
        Case("8 bands, codebook, K = 4, Doppler", design(CODEBOOK, 4, 8), room, DOPPLER),
        Case("8 bands, codebook, K = 8", design(CODEBOOK, 8, 8), room),
        Case("8 bands, codebook, K = 8, Doppler", design(CODEBOOK, 8, 8), room, DOPPLER),
        Case("open loop", open_loop, room),
        Case("open loop, skew", open_loop, skewed(room)),
        Case("open loop, Doppler", open_loop, room, DOPPLER),
        Case("open loop, slow Doppler", open_loop, room, 2e-4 / (FFT_SIZE + PREFIX)),
        Case("open loop, flat", open_loop, flat),
        Case("open loop, flat, skew", open_loop, skewed(flat)),
    ]


def measured_cases(path: str, spacing: float) -> list[Case]:
    """The worst user of `auto` at 15 dB. A design knows the skew, as it does from soundings."""
    values = np.load(path)
    frequencies = spacing * (np.arange(values.shape[2]) - (values.shape[2] - 1) / 2)
    rooms = fit_paths(Response(values, frequencies)).filters().gains
    grid, cases = np.arange(-51, 52, 2) / 128, []
    open_loop = ofdm_air.banded_design("open-loop", values.shape[1], bands=1)
    for name, taps in (("", rooms), (", skew", skewed(rooms))):
        H = np.array([ofdm_air.response(each, grid) for each in taps])
        design = sbfcast.make_design(H, "auto", 15, waveform="ofdm", frequencies=grid)
        if not cases:
            worst = np.argmin(design.mean_gains(H, frequencies=grid))
        shape = f"{design.bands} bands, r = {design.factors.shape[2]}"
        cases.append(Case(f"{design.scheme}, {shape}{name}", design, taps[worst]))
        cases.append(Case(f"open loop{name}", open_loop, taps[worst]))
    return cases


class Link:
    """`frames` full frames as they reach one user, before noise."""

    def __init__(self, case: Case, mode: tuple[str, str], frames: int) -> None:
        self.case, self.frames = case, frames
        self.width, self.coded_bits = (
            BITS_PER_SYMBOL[mode[0]],
            CODES_BY_NAME[mode[1]].coded_bits(CODEWORD_BITS),
        )
        self.packets = ELEMENTS * self.width // self.coded_bits // 2
        self.data = air.payload(frames * self.packets * STREAM_PAYLOAD)
        streams = ofdm_air.send(self.data, case.design, modulation=mode[0], fec=mode[1])
        if case.doppler:
            streams *= self._doppler(np.arange(streams.shape[1]))
        self.clean = ofdm_air.through(streams, case.taps)
        self.power = float(np.mean(abs(self.clean) ** 2))
        impaired = ofdm_air.lab(np.random.default_rng(2), self.clean, 200, OFFSET, PPM)
        self.impaired = (impaired * np.sqrt(self.power / np.var(impaired))).astype(np.complex64)
        profile = np.sum(abs(case.taps) ** 2, axis=0)
        mean_delay = np.average(np.arange(len(profile)), weights=profile)
        self.window = round(mean_delay + (ofdm_oracle.RAMP + PREFIX) / 2)
        self.truth = [self._true_coefficients(frame) for frame in range(frames)]

    def real_loss(self, snr_db: float) -> float:
        samples = ofdm_air.noisy(np.random.default_rng(3), self.impaired, snr_db, self.power)
        return 1 - ofdm_air.receive(samples, ()).counts["packets"] / (self.frames * self.packets)

    def _doppler(self, times: np.ndarray) -> np.ndarray:
        shifts = np.linspace(-1, 1, len(self.case.taps)) * self.case.doppler
        return np.exp(2j * np.pi * np.outer(shifts, times))

    def _true_coefficients(self, frame: int) -> np.ndarray:
        """h F a as the FFT's window sees it, as subcarriers x draws x beams."""
        design, bins = self.case.design, ofdm_oracle.bins(FFT_SIZE)
        early = ofdm_air.LEAD + PREFIX - self.window
        h = ofdm_air.response(self.case.taps, bins / FFT_SIZE)
        h *= np.exp(-2j * np.pi * bins * early / FFT_SIZE)
        if design.advances:
            h *= np.exp(2j * np.pi * np.outer(design.advances, bins / FFT_SIZE))
        h *= ofdm_air.LEVEL * ofdm_oracle.amplitude(FFT_SIZE, PREFIX) * FFT_SIZE
        a = ofdm_oracle.coefficients(design, frame, FFT_SIZE, SYMBOLS)
        start = frame * ofdm_air.FRAME_SAMPLES + ofdm_oracle.PREAMBLE_SAMPLES
        middles = start + (np.arange(a.shape[1]) + 0.5) * a.shape[3] * (FFT_SIZE + PREFIX)
        factors = design.factors[ofdm_oracle.band_of(FFT_SIZE, design.bands)]
        g = self._doppler(middles).T @ (h.T[:, :, None] * factors)
        return np.einsum("udr,udrb->udb", g, a)

    def _ideal_llrs(self, samples: np.ndarray, frame: int, noise: float) -> np.ndarray:
        start = frame * ofdm_air.FRAME_SAMPLES + ofdm_oracle.PREAMBLE_SAMPLES + self.window
        rows = samples[start : start + SYMBOLS * (FFT_SIZE + PREFIX)].reshape(SYMBOLS, -1)
        y, c = np.fft.fft(rows[:, :FFT_SIZE])[:, ofdm_oracle.bins(FFT_SIZE)].T, self.truth[frame]
        gains = np.repeat(np.sum(abs(c) ** 2, axis=2), c.shape[2], axis=1)
        if c.shape[2] == 1:
            matched = c[..., 0].conj() * y
        else:
            y1, y2, c1, c2 = y[:, 0::2], y[:, 1::2], c[..., 0], c[..., 1]
            pair = c1.conj() * y1 + c2 * y2.conj(), c1.conj() * y2 - c2 * y1.conj()
            matched = np.stack(pair, axis=2).reshape(y.shape)
        llrs = native.demap((matched / gains)[PLACES], gains[PLACES] / noise, self.width)
        return llrs * (1 - 2.0 * ofdm_oracle.pn(7919 * frame, len(llrs)))

    def ideal_loss(self, snr_db: float) -> float:
        samples = ofdm_air.noisy(np.random.default_rng(3), self.clean, snr_db, self.power)
        noise = FFT_SIZE * self.power / ofdm_air.OCCUPIED / 10 ** (snr_db / 10)
        decoder = native.CtcDecoder(CODEWORD_BITS, self.coded_bits, 10, True)
        sent = np.frombuffer(self.data, np.uint8).reshape(self.frames, self.packets, -1)
        lost = 0
        for frame in range(self.frames):
            llrs = self._ideal_llrs(samples, frame, noise)[: 2 * self.packets * self.coded_bits]
            packets = np.packbits(decoder.decode(llrs.reshape(-1, self.coded_bits)))
            payloads = packets.reshape(self.packets, -1)[:, 6 : 6 + STREAM_PAYLOAD]
            lost += np.count_nonzero(np.any(payloads != sent[frame], axis=1))
        return lost / (self.frames * self.packets)


PLACES = ofdm_oracle.data_places(13 * FFT_SIZE // 16, SYMBOLS)


def sensitivity(cases: list[Case], frames: int) -> None:
    rows = []
    for case in cases:
        for mode in (SLOW, FAST):
            link = Link(case, mode, frames if mode == SLOW else -(-frames // 4))
            ideal = threshold_db(link.ideal_loss, FIRST_SNR_DB[mode], TARGET, STEP_DB)
            real = threshold_db(link.real_loss, ideal + STEP_DB, TARGET, STEP_DB)
            power = real + 10 * np.log10(ofdm_air.OCCUPIED * ofdm_air.LEVEL**2 / link.power)
            figures = (ideal, real, real - ideal, power)
            rows.append([case.name, " ".join(mode), *(f"{each:.2f}" for each in figures)])
    print(table(["case", "mode", "ideal, dB", "real, dB", "loss, dB", "real, as P"], rows))


def spectrum(frames: int, plot: str | None) -> None:
    """At the highest level that the transmitter allows, so with whatever it clips."""
    rows, curves = [], {}
    settings: list[Any] = [(s, 256, 24) for s in sbfcast.SCHEMES]
    settings += [("sbf-gaussian", 128, 10), ("sbf-gaussian", 1024, 64)]
    for scheme, fft_size, prefix in settings:
        design = ofdm_air.banded_design(scheme, 2, 2, bands=4)
        block = sbfcast.ofdm_transmitter(2, design, *FAST, fft_size, prefix, 1, "packed", 200_000)
        streams = ofdm_air.streams_of(block, air.payload(frames * 104 * STREAM_PAYLOAD))
        at, density = signal.welch(streams, nperseg=1024, return_onesided=False, detrend=False)
        density = 10 * np.log10(density / density[:, abs(at) < 0.4].mean(axis=1, keepdims=True))
        curves[f"{fft_size} points"] = np.fft.fftshift(at), np.fft.fftshift(density[0])
        outside, clipped = density[:, abs(at) >= 0.47].max(), block.counts()["clipped"]
        rows.append([scheme, fft_size, f"{outside:.1f}", f"{clipped / streams.size:.1e}"])
    print(table(["scheme", "FFT", "highest from 0.47 on, dB", "share clipped"], rows))
    if plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 3.5), layout="constrained")
        axes = figure.subplots()
        for name, curve in curves.items():
            axes.plot(*curve, label=name)
        axes.set(xlabel="frequency, in sample rates", ylabel="density, dB")
        axes.legend()
        figure.savefig(plot)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=40, help="with QPSK; 64-QAM takes a quarter")
    parser.add_argument(
        "--only", default="", metavar="WORD", help="the cases with this in the name"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the room and the bands' beams")
    parser.add_argument("--channels", metavar="FILE", help=".npy, users x antennas x frequencies")
    parser.add_argument("--spacing", type=float, default=1 / 64, help="of those, in sample rates")
    parser.add_argument("--spectrum", action="store_true")
    parser.add_argument("--plot", metavar="FILE")
    args = parser.parse_args()
    if args.spectrum:
        spectrum(args.frames, args.plot)
    else:
        cases = (
            measured_cases(args.channels, args.spacing) if args.channels else drawn_cases(args.seed)
        )
        sensitivity([case for case in cases if args.only in case.name], args.frames)


if __name__ == "__main__":
    main()
