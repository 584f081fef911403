# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver through the lab channel, beside an ideal receiver.

    ./run python bench/link/sensitivity.py [--packets 1200] [--plot FILE]
    ./run python bench/link/sensitivity.py --floor

The first finds, for each scheme, the Es/N0 at which 98% of the packets arrive. The ideal
receiver is given the true timing, channel and noise, and has no impairments. The second sends
1e8 bits of 64-QAM at 25 dB, with and without an echo.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast import plots
from gnuradio.sbfcast.apps.demo.graph import PACKET_BYTES
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.native import native
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL

from tests.support.thresholds import threshold_db

CODED_BITS = {"ctc-1/3": 2880, "ctc-1/2": 1920}
TARGET = 0.02
STEP_DB = 0.2
# Each point runs this many receivers, each with its own offsets, level and noise.
RECEIVERS = 4


def worst_user(scheme: str) -> tuple[Any, np.ndarray]:
    """A design for N = 8 and M = 32, and its worst user's channel, scaled to unit mean gain."""
    channels = np.random.default_rng(0).standard_normal((32, 16)).view(complex)
    design = sbfcast.make_design(channels, scheme)
    gains = design.mean_gains(channels)
    return design, channels[np.argmin(gains)] / np.sqrt(gains.min())


def real_loss(
    design: Any,
    h: np.ndarray,
    mode: tuple[str, str],
    snr_db: float,
    packets: int,
    receivers: int = RECEIVERS,
    **extra: float,
) -> float:
    each = packets // receivers
    # Under Bingham the preamble and pilots differ in power from the data, and Es/N0 counts all.
    share = 0.1 * (np.linalg.norm(h @ design.factor) ** 2 - 1)
    power_db = snr_db - 10 * np.log10(1 + share)
    top, sender = gr.top_block(), sbfcast.transmitter(8, design, *mode, amplitude=0.1)
    seed = int(1000 + 100 * snr_db)
    channel = sbfcast.channel(
        [h] * receivers, power_db, 0.1, seed, 2, {"preset": "lab", **extra}, design.covariance
    )
    data = blocks.vector_source_b(list(np.random.default_rng(seed).bytes(65521)), True)
    top.connect(data, blocks.head(1, each * PACKET_BYTES), sender)
    for n in range(8):
        top.connect((sender, n), (channel, n))
    listeners = [sbfcast.receiver() for _ in range(receivers)]
    for m, listener in enumerate(listeners):
        top.connect((channel, m), listener)
    top.run()
    return 1 - sum(listener.counts()["packets"] for listener in listeners) / (each * receivers)


def ideal_loss(
    design: Any, h: np.ndarray, mode: tuple[str, str], snr_db: float, packets: int
) -> float:
    rng = np.random.default_rng(int(1000 + 100 * snr_db))
    width, coded_bits = BITS_PER_SYMBOL[mode[0]], CODED_BITS[mode[1]]
    encoder, decoder = (
        native.CtcEncoder(960, coded_bits),
        native.CtcDecoder(960, coded_bits, 10, True),
    )
    h = (h * 10 ** (snr_db / 20)).astype(np.complex64)
    lost = []
    for frame in range(packets // 6):
        law = (design.scheme, design.seed, design.factor, frame)
        bits = rng.integers(0, 2, (12, 960), np.uint8)
        received = h @ native.precode(*law, native.map_bits(encoder.encode(bits).ravel(), width))
        received += rng.standard_normal(2 * len(received), np.float32).view(np.complex64) * 0.5**0.5
        llrs = native.demap(*native.combine(*law, h @ design.factor, received), width)
        decoded = decoder.decode(llrs.reshape(12, -1))
        lost += list(np.any(decoded.reshape(6, -1) != bits.reshape(6, -1), axis=1))
    return float(np.mean(lost))


def curve(
    loss: Callable[[float, int], float], start: float, packets: int
) -> tuple[float, np.ndarray]:
    """The threshold, and rows of Es/N0 and loss on the way to it. High losses need few packets."""
    points = {}

    def loss_at(snr_db: float) -> float:
        rough = loss(snr_db, 120)
        points[snr_db] = rough if rough > 0.3 else loss(snr_db, packets)
        return points[snr_db]

    return threshold_db(loss_at, start, TARGET, STEP_DB), np.array(sorted(points.items()))


def sweep(packets: int, plot: str | None) -> None:
    cases = [(scheme, ("qpsk", "ctc-1/3"), -1.6) for scheme in sbfcast.SCHEMES]
    cases.append(("sbf-alamouti-elliptic", ("16qam", "ctc-1/2"), 6.0))
    figure, axes = plots.new_axes(
        "Es/N0, dB",
        "packets lost",
        "QPSK, rate 1/3: lab channel (solid) and ideal receiver (dotted)",
    )
    rows = []
    for scheme, mode, start in cases:
        link = (*worst_user(scheme), mode)
        ideal_db, ideal = curve(lambda *point, link=link: ideal_loss(*link, *point), start, packets)
        real_db, real = curve(
            lambda *point, link=link: real_loss(*link, *point), ideal_db - 0.6, packets
        )
        figures = (ideal_db, real_db, real_db - ideal_db)
        rows.append([scheme, " ".join(mode), *(f"{value:.2f}" for value in figures)])
        if mode[0] == "qpsk" and scheme in ("beamforming", "sbf-gaussian", "sbf-alamouti-elliptic"):
            style = plots.style(scheme)
            axes.plot(*real.T, **style | {"linestyle": "-"})
            axes.plot(*ideal.T, **style | {"linestyle": ":", "marker": "", "label": None})
    print(table(["scheme", "mode", "ideal, dB", "real, dB", "loss, dB"], rows))
    if plot:
        axes.set_yscale("log", nonpositive="mask")
        plots.save(figure, plot)


def floor() -> None:
    packets, rows = 54_400, []
    link = (*worst_user("sbf-alamouti-elliptic"), ("64qam", "ctc-3/4"))
    echo = {"echo_db": -15, "echo_delay": 1, "echo_phase_deg": "-180..180"}
    for name, extra in (("lab", {}), ("lab and echo", echo)):
        lost = round(packets * real_loss(*link, 25, packets, 16, **extra))
        rows.append([name, f"{8 * PACKET_BYTES * packets:.3g}", lost])
    print(table(["channel", "bits", "packets lost"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=1200, help="for each point")
    parser.add_argument("--plot")
    parser.add_argument("--floor", action="store_true")
    args = parser.parse_args()
    floor() if args.floor else sweep(args.packets, args.plot)


if __name__ == "__main__":
    main()
