# SPDX-License-Identifier: GPL-3.0-or-later
"""The single-carrier receiver under fading and oscillator drift, beside an ideal receiver.

    ./run python bench/link/fading.py [--doppler 2e-4] [--drift HZ_PER_S] [--seeds 4] [--only WORD]
    ./run python bench/link/fading.py --soundings

The first finds the mean Es/N0 at which 90% of the packets arrive. Every antenna fades on its own,
by Clarke's model, and both receivers meet the same fades. The real one also meets the lab channel
and the drift. The ideal one meets neither, and is given the true channel, timing and noise.
The second gives the error of the soundings, beside the error that they state.
"""

import argparse
import os
import sys
import tempfile
from typing import Any

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.radio.settings import DEFAULT_SAMPLE_RATE
from gnuradio.sbfcast.schemes import (
    BITS_PER_SYMBOL,
    CODEBOOK,
    CODES_BY_NAME,
    CODEWORD_BITS,
    LAWS,
    STREAM_PAYLOAD,
)

from tests.support import air, frame_oracle, ofdm_air, oracle
from tests.support.thresholds import threshold_db

Mode = tuple[str, str]
SLOW, MIDDLE, FAST = ("qpsk", "ctc-1/3"), ("16qam", "ctc-1/2"), ("64qam", "ctc-2/3")
FIRST_SNR_DB = {SLOW: 0.0, MIDDLE: 8.0, FAST: 15.0}
TARGET, LEVEL = 0.1, 0.1
PREAMBLE, PERIODS, PERIOD, PERIOD_DATA = 1280, 360, 50, 48
FRAME, SOUNDING = PREAMBLE + PERIODS * PERIOD, 3328
# The scheme, its antennas, the columns of F, and the mode.
CASES = [
    ("beamforming", 4, 1, SLOW),
    ("beamforming", 4, 1, FAST),
    ("alamouti", 4, 2, SLOW),
    ("sbf-gaussian", 4, 3, SLOW),
    ("sbf-alamouti-elliptic", 4, 3, SLOW),
    ("sbf-alamouti-elliptic", 4, 3, FAST),
    (CODEBOOK, 8, 8, SLOW),
    (CODEBOOK, 8, 8, FAST),
    (CODEBOOK, 8, 16, SLOW),
    (CODEBOOK, 8, 16, FAST),
    ("open-loop", 4, 4, SLOW),
    ("open-loop", 8, 8, SLOW),
    ("open-loop", 8, 8, MIDDLE),
    ("open-loop", 8, 8, FAST),
    ("open-loop", 16, 16, SLOW),
]


def drawn_design(scheme: str, antennas: int, rank: int, rng: np.random.Generator) -> Any:
    """A user who moves is unrelated to the design, so F is random. Its columns are equally long."""
    factor = oracle.complex_normal(rng, antennas, rank)
    if rank <= antennas:
        factor = np.eye(rank) if scheme == "open-loop" else np.linalg.qr(factor)[0]
    factor = factor / np.linalg.norm(factor, axis=0) / np.sqrt(rank)
    return sbfcast.Design(scheme, 1, factor, factor @ factor.conj().T, rank, 1.0, 0.0, 1.0, 1.0)


def through_lab(clean: np.ndarray, snr_db: float, seed: int, port: str | None = None) -> Any:
    """The receiver after these samples, and the messages of one of its ports."""
    top, receiver, store = gr.top_block(), sbfcast.receiver(), blocks.message_debug()
    channel = sbfcast.channel([[1]], snr_db, LEVEL, seed, 2, "lab")
    if port:
        top.msg_connect(receiver, port, store, "store")
    with tempfile.TemporaryFile() as file:
        clean.astype(np.complex64).tofile(file)
        file.seek(0)
        source = blocks.file_descriptor_source(gr.sizeof_gr_complex, os.dup(file.fileno()))
        top.connect(source, channel, receiver)
        top.run()
    return air.Reception(b"", receiver.counts(), {port: air.stored(store)})


def drifting(samples: np.ndarray, drift: float) -> np.ndarray:
    """The carrier moves by `drift` Hz a second at the default rate, through 0 at half time."""
    seconds = (np.arange(len(samples)) - len(samples) / 2) / DEFAULT_SAMPLE_RATE
    return samples * np.exp(1j * np.pi * drift * seconds**2).astype(np.complex64)


class Link:
    """Full frames as they reach one user, before noise: as samples, and as true gains."""

    def __init__(self, case: tuple[str, int, int, Mode], args: Any, seed: int) -> None:
        scheme, antennas, rank, mode = case
        rng = np.random.default_rng(seed)
        design = drawn_design(scheme, antennas, rank, rng)
        self.seed, self.pairs = seed, LAWS[scheme].alamouti
        self.width, self.coded_bits = (
            BITS_PER_SYMBOL[mode[0]],
            CODES_BY_NAME[mode[1]].coded_bits(CODEWORD_BITS),
        )
        self.packets = args.frames * (PERIODS * PERIOD_DATA * self.width // self.coded_bits // 2)

        sender = sbfcast.transmitter(antennas, design, *mode, amplitude=LEVEL)
        streams = ofdm_air.streams_of(sender, air.payload(self.packets * STREAM_PAYLOAD, seed))
        h = air.fading(rng, antennas, streams.shape[1], args.doppler).astype(np.complex64)
        if not args.doppler:
            h /= np.linalg.norm(h[:, 0] @ design.factor)
        self.clean = drifting(np.einsum("nt,nt->t", h, streams), args.drift)
        self.gains = np.concatenate([self._gains(design, h, n) for n in range(args.frames)])

    def _gains(self, design: Any, h: np.ndarray, frame: int) -> np.ndarray:
        """|h F a|^2 for each data symbol, which is all that combining leaves of the channel."""
        ones = np.resize(np.complex64([1, 0] if self.pairs else [1]), PERIODS * PERIOD)
        beams = native.precode(design.scheme, design.seed, design.factor, frame, ones)
        body = h[:, 2 * (frame * FRAME + PREAMBLE) :: 2][:, : len(ones)]
        gains = abs(np.einsum("nt,nt->t", body, beams)) ** 2
        if self.pairs:
            gains = np.repeat(gains[0::2] + gains[1::2], 2)
        return gains.reshape(PERIODS, PERIOD)[:, :PERIOD_DATA].ravel()

    def real_loss(self, snr_db: float) -> float:
        return 1 - through_lab(self.clean, snr_db, self.seed).counts["packets"] / self.packets

    def ideal_loss(self, snr_db: float) -> float:
        rng = np.random.default_rng(self.seed)
        bits = rng.integers(0, 2, (2 * self.packets, CODEWORD_BITS), np.uint8)
        coded = native.CtcEncoder(CODEWORD_BITS, self.coded_bits).encode(bits)
        snrs = self.gains * np.float32(10 ** (snr_db / 10))
        noise = rng.standard_normal(2 * len(snrs), np.float32).view(np.complex64)
        symbols = native.map_bits(coded.ravel(), self.width) + noise / np.sqrt(2 * snrs)
        llrs = native.demap(symbols, snrs, self.width).reshape(len(bits), -1)
        decoded = native.CtcDecoder(CODEWORD_BITS, self.coded_bits, 10, True).decode(llrs)
        wrong = decoded.reshape(self.packets, -1) != bits.reshape(self.packets, -1)
        return float(np.mean(np.any(wrong, axis=1)))


def sensitivity(args: Any) -> None:
    rows = []
    step_db = 1.0 if args.doppler else 0.2
    for case in CASES:
        name = f"{case[0]}, N = {case[1]}, r = {case[2]}, {' '.join(case[3])}"
        if args.only not in name:
            continue
        ideal, real = [], []
        for seed in range(args.seeds):
            link = Link(case, args, seed)
            start = ideal[-1] if ideal else FIRST_SNR_DB[case[3]]
            ideal.append(threshold_db(link.ideal_loss, start, TARGET, step_db))
            real.append(threshold_db(link.real_loss, ideal[-1], TARGET, step_db))
        losses = np.subtract(real, ideal)
        doubt = np.std(losses) / np.sqrt(max(args.seeds - 1, 1))
        figures = (np.mean(ideal), np.mean(real), np.mean(losses), doubt)
        rows.append([name, *(f"{each:.2f}" for each in figures)])
        print(*rows[-1], file=sys.stderr)
    print(table(["case", "ideal, dB", "real, dB", "loss, dB", "its standard error"], rows))


def sounding_errors(antennas: int, snr_db: float, args: Any, seed: int) -> np.ndarray:
    """For each sounding: its squared error in mid-frame, the stated one, and the power of h."""
    frame = frame_oracle.shaped(frame_oracle.sounding_frame(antennas)) * LEVEL
    streams = np.pad(np.tile(frame, args.frames), ((0, 0), (0, 256)))
    h = air.fading(np.random.default_rng(seed), antennas, streams.shape[1], args.doppler)
    clean = drifting(np.einsum("nt,nt->t", h, streams), args.drift)
    rows = []
    for report in through_lab(clean, snr_db, seed, "sounding").reports("sounding"):
        truth = h[:, report["offset"] + SOUNDING] * 10 ** (snr_db / 20)
        power = np.vdot(truth, truth).real
        # A sounding's common phase means nothing, and its scale is that of the measured noise.
        heard = np.asarray(report["channel"])
        error = power - abs(np.vdot(heard, truth)) ** 2 / np.vdot(heard, heard).real
        rows.append([error, (antennas - 1) * report["variance"], power, np.vdot(heard, heard).real])
    return np.array(rows)


def soundings(args: Any) -> None:
    rows = []
    for antennas in (2, 4, 8, 16):
        for snr_db in (0, 10, 20):
            runs = [sounding_errors(antennas, snr_db, args, seed) for seed in range(args.seeds)]
            errors = np.concatenate(runs)
            error, stated, power, heard = errors.sum(axis=0)
            figures = 10 * np.log10([error / power, stated / power, heard / power])
            share = len(errors) / (args.seeds * args.frames)
            rows.append([antennas, snr_db, f"{share:.1%}", *(f"{each:.1f}" for each in figures)])
    print(table(["N", "Es/N0, dB", "heard", "error, dB", "stated, dB", "level, dB"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--doppler", type=float, default=2e-4, help="in symbol rates")
    parser.add_argument(
        "--drift", type=float, default=0, help="in Hz a second, at the default rate"
    )
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--frames", type=int, default=50, help="for each seed")
    parser.add_argument(
        "--only", default="", metavar="WORD", help="the cases with this in the name"
    )
    parser.add_argument("--soundings", action="store_true")
    args = parser.parse_args()
    soundings(args) if args.soundings else sensitivity(args)


if __name__ == "__main__":
    main()
