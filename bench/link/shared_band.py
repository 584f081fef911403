# SPDX-License-Identifier: GPL-3.0-or-later
"""Reception under bursts, tones and AGC steps, and how often the diagnosis of a loss is right.

./run python bench/link/shared_band.py [packets] [loop] [diagnosis] [--waveform ofdm] [--runs K]
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.apps.demo.graph import LAB, PACKET_BYTES, DemoGraph
from gnuradio.sbfcast.apps.demo.scenario import draw_channels
from gnuradio.sbfcast.apps.demo.transfer import sound
from gnuradio.sbfcast.apps.rx.causes import likeliest
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.policy.modes import MODES, Mode
from gnuradio.sbfcast.control.policy.prediction import effective_snr_db

USERS, ANTENNAS, LEVEL = 8, 4, 0.1
SCHEMES = ("sbf-alamouti-elliptic", "beamforming", "sbf-elliptic", "sbf-alamouti-bingham")
QPSK, QAM64 = ("qpsk", "ctc-1/3"), ("64qam", "ctc-3/4")
BURSTS = {"burst_db": "10..30", "burst_duty": 0.05, "burst_length": "25..250", "burst_hopping": 0.5}
TONES = {"tone_db": 20, "tones": 4, "tone_frequency": "-0.6..0.6", "tone_drift": "-0.002..0.002"}
CONDITIONS = {
    "office": (QPSK, 10, {"preset": "office"}),
    "office, 2 dB": (QPSK, 2, {"preset": "office"}),
    "office, 16-QAM 1/2, 15 dB": (("16qam", "ctc-1/2"), 15, {"preset": "office"}),
    "bursts, 5% of the time": (QPSK, 10, BURSTS),
    "four tones of +20 dB": (QPSK, 10, TONES),
    "the same, 64-QAM 3/4, 25 dB": (QAM64, 25, TONES),
    "AGC steps of 3 dB, 64-QAM 3/4, 25 dB": (QAM64, 25, {"agc_db": 3, "agc_interval": 10_000}),
    "AGC steps of 12 dB, 64-QAM 3/4, 25 dB": (QAM64, 25, {"agc_db": 12, "agc_interval": 20_000}),
}


def receive(
    waveform: str,
    scheme: str,
    mode: tuple[str, str],
    snr_db: float,
    packets: int,
    seed: int,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """One user's counts. The setting `lose` takes that many of every 100,000 samples away."""
    H = draw_channels(USERS, ANTENNAS, seed)
    design = sbfcast.make_design(H, scheme, seed=seed)
    h = H[0] / np.sqrt(design.mean_gains(H)[0])
    is_ofdm = waveform == "ofdm"
    make_sender = sbfcast.ofdm_transmitter if is_ofdm else sbfcast.transmitter
    sender = make_sender(ANTENNAS, design, *mode, amplitude=LEVEL)
    receiver = sbfcast.ofdm_receiver() if is_ofdm else sbfcast.receiver()
    settings = {"preset": "lab", **settings}
    lose = settings.pop("lose", 0)
    channel = sbfcast.channel([h], snr_db, LEVEL, seed, 2, settings, design.covariance, waveform)
    data = blocks.vector_source_b(list(np.random.default_rng(seed).bytes(9973)), True)
    top = gr.top_block()
    top.connect(data, blocks.head(1, packets * PACKET_BYTES), sender)
    for n in range(ANTENNAS):
        top.connect((sender, n), (channel, n))
    gaps = [blocks.keep_m_in_n(gr.sizeof_gr_complex, 100_000 - lose, 100_000, 0)] if lose else []
    top.connect(channel, *gaps, receiver)
    top.run()
    return receiver.counts()


def packets(waveform: str, runs: int) -> None:
    rows = []
    for name, (mode, snr_db, settings) in CONDITIONS.items():
        sent = 60 if mode == QPSK else 240
        shares = [
            receive(waveform, SCHEMES[0], mode, snr_db, sent, seed, settings)["packets"] / sent
            for seed in range(runs)
        ]
        rows.append((name, runs * sent, f"{np.mean(shares):.2%}", f"{min(shares):.1%}"))
    print(table(("condition", "packets", "arrived", "in the worst run"), rows), flush=True)


def loop_snr_db(preset: str, seed: int, soundings: int) -> float:
    """The worst user's true SNR under the design that the loop has reached, at P = 10 dB."""
    H, impairments = draw_channels(USERS, ANTENNAS, seed), LAB | {"preset": preset}
    graph = DemoGraph(
        H, 10, seed=seed, impairments=impairments, sounding_interval=0, min_snr_db=-100
    )
    graph.start()
    for _ in range(soundings):
        for _ in sound(graph):
            time.sleep(0.01)
    found = effective_snr_db(graph.subscriber.design(), graph.channel.matrix(), 10).min()
    graph.stop()
    graph.wait()
    return float(found)


def loop(_: str, runs: int) -> None:
    rows = []
    for soundings in (1, 4):
        losses = [
            loop_snr_db("lab", seed, soundings) - loop_snr_db("office", seed, soundings)
            for seed in range(runs)
        ]
        rows.append((soundings, f"{np.median(losses):.2f}", f"{max(losses):.2f}"))
    print(table(("soundings", "office under lab, median dB", "largest"), rows), flush=True)


def single_causes(
    rng: np.random.Generator, waveform: str
) -> Iterator[tuple[str, Mode, float, dict[str, Any]]]:
    """Each cause once: its name, a mode, an SNR and the channel's settings."""

    def drawn(least_bits: float = 0) -> tuple[Mode, float]:
        """An SNR that leaves this mode 6 to 14 dB to spare in quiet air."""
        modes = [mode for mode in MODES if mode.bits >= least_bits]
        mode = modes[rng.integers(len(modes))]
        return mode, mode.threshold_db + rng.uniform(6, 14)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    # An OFDM frame is four times as many symbols long, and its prefix takes up short echoes.
    is_ofdm = waveform == "ofdm"
    mode, _ = drawn()
    yield "noise", mode, mode.threshold_db - rng.uniform(0, 4), {}
    length = between(100, 2000) * (4 if is_ofdm else 1)
    duty = rng.uniform(0.05, 0.4 if is_ofdm else 0.2)
    settings = {"burst_db": "5..30", "burst_duty": duty, "burst_length": length}
    yield "bursts", *drawn(1), settings | {"burst_hopping": 0.3}
    settings = {"tone_db": "15..35", "tones": rng.integers(1, 9), "tone_drift": between(0.1, 1)}
    yield "tone", *drawn(2), settings
    yield "clipping", *drawn(2), {"clip_db": "-10..0"}
    yield "compression", *drawn(2), {"chain_backoff_db": rng.uniform(-6, 2)}
    delay = rng.uniform(30, 100) if is_ofdm else rng.uniform(1, 40)
    settings = {"echo_db": "-8..-1", "echo_delay": delay, "echo_phase_deg": "-180..180"}
    yield "echo", *drawn(2), settings
    yield "echo", *drawn(1), {"chain_delay": f"0..{between(1, 6) * (30 if is_ofdm else 1)}"}
    yield (
        "fading",
        *drawn(1),
        {"doppler": between(1e-4, 1e-3) / 3 if is_ofdm else between(5e-4, 1e-3)},
    )
    yield "lost samples", *drawn(), {"lose": int(between(10, 50_000))}


def diagnosis(waveform: str, runs: int) -> None:
    """Over the runs that lost packets but heard a frame."""
    verdicts: dict[str, Counter[str]] = {}
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        for cause, mode, snr_db, settings in single_causes(rng, waveform):
            sent = int(mode.bits * (100 if waveform == "ofdm" else 40))
            scheme = SCHEMES[rng.integers(len(SCHEMES))]
            counts = receive(waveform, scheme, mode[:2], snr_db, sent, seed, settings)
            if counts["frames"] and counts["packets"] < sent:
                verdicts.setdefault(cause, Counter())[likeliest(counts) or "none"] += 1
    rows = []
    for cause, named in verdicts.items():
        wrong = ", ".join(f"{name} {count}" for name, count in named.items() if name != cause)
        rows.append((cause, named.total(), named[cause], wrong))
    total, right = (sum(row[column] for row in rows) for column in (1, 2))
    rows.append(("all", total, right, f"{right / total:.1%} right"))
    print(table(("cause", "runs with losses", "named", "named instead"), rows))


def main() -> None:
    parts = {part.__name__: part for part in (packets, loop, diagnosis)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--waveform", default="single-carrier", help="the loop is single-carrier")
    parser.add_argument("--runs", type=int, default=20, help="seeds for each row")
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args.waveform, args.runs)


if __name__ == "__main__":
    main()
