# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws the diagrams of docs/receiver.md: a frame, and the steps that read it."""

import argparse
from pathlib import Path

from gnuradio.sbfcast import plots
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle

# A step has the colour of the part of the frame that it learns from.
COLOURS = {
    "sync": "#F6C98A",
    "header": "#E8B9D3",
    "pilots": "#8FD3BE",
    "data": "#CFE6F6",
    "all samples": "#E4E4E4",
}
# Each row is a caption and its steps: (name, what it finds, the part that it learns from).
SINGLE_CARRIER = [
    (
        "Find a frame in the stream of samples",
        ("Detection", "where a frame starts,\nrough carrier offset", "sync"),
        ("Header", "scheme, seed,\nmode and length", "header"),
    ),
    (
        "Store the whole frame, and measure it",
        ("Front end", "takes out interference,\nDC and IQ imbalance", "all samples"),
        ("Timing", "delay, clock offset;\nmatched filter", "all samples"),
        ("Channel", "carrier phase,\ng and the noise", "pilots"),
        ("Equaliser", "undoes an echo,\nif there is one", "pilots"),
    ),
]
OFDM = [
    (
        "Find a frame in the stream of samples",
        ("Detection", "where a frame starts,\npart of the carrier offset", "sync"),
        ("Header", "scheme, seed, mode,\nlength, FFT size, bands", "header"),
    ),
    (
        "Store the whole frame, and measure it",
        ("Front end", "takes out interference,\nDC and IQ imbalance", "all samples"),
        ("FFT", "samples to\nsubcarriers", "all samples"),
        ("Oscillators", "carrier phase,\nclock offset", "pilots"),
        ("Channel", "g and the noise,\nfor each subcarrier", "pilots"),
    ),
]
DECODING = (
    "Decode it",
    ("Combining", "draws a from the seed,\nand undoes g a", "data"),
    ("Demapping", "an LLR for each\ncoded bit", "data"),
    ("Turbo decoder", "codewords\nof 960 bits", "data"),
    ("CRC", "good packets,\nand a list of the lost", "data"),
)
BOX_WIDTH, BOX_HEIGHT, PITCH, ROW = 2.1, 0.85, 2.45, 1.5
WIDTH = 3 * PITCH + BOX_WIDTH
ARROW = {"arrowstyle": "-|>", "color": "0.25", "shrinkA": 0, "shrinkB": 0}


def tile(axes, part, x, y, width, height):
    axes.add_patch(Rectangle((x, y), width, height, facecolor=COLOURS[part], ec="white", lw=0.6))


def single_carrier_frame(axes):
    """Not to scale: 4 of the preamble's 16 segments, and 9 of the body's 360 periods."""
    x = 0.0
    segment, period = [("header", 24), ("sync", 32), ("header", 24)], [("data", 48), ("pilots", 6)]
    parts = 4 * segment + 9 * period
    scale = WIDTH / sum(symbols for _, symbols in parts)
    for part, symbols in parts:
        tile(axes, part, x, 0.6, symbols * scale, 0.5)
        x += symbols * scale
    axes.text(0, 1.17, "preamble: 16 segments")
    axes.text(4 * 80 * scale, 1.17, "body: up to 360 periods of 48 data symbols and 2 pilots")
    return 1.45


def ofdm_frame(axes):
    """The lowest 8 subcarriers of the preamble and of one period; see docs/air-format.md."""
    width, height = WIDTH / 42, 0.11
    for u in range(8):
        for t in range(-10, 32):
            pilot = t // 2 == 7 * u % 16
            part = "sync" if t < -5 else "header" if t < 0 else "pilots" if pilot else "data"
            tile(axes, part, (t + 10) * width, 0.6 + u * height, width, height)
    axes.text(0, 1.55, "preamble: 10 symbols")
    axes.text(10 * width, 1.55, "body: up to 8 periods of 32 symbols. Each row is a subcarrier")
    return 1.83


def key(axes):
    for place, part in enumerate(COLOURS):
        tile(axes, part, 1.3 * place, 0.2, 0.25, 0.22)
        axes.text(1.3 * place + 0.32, 0.3, part, va="center")


def steps(axes, rows):
    number = 0
    for row, (caption, *boxes) in enumerate(rows):
        bottom = -ROW * row - 1.3
        middle = bottom + BOX_HEIGHT / 2
        axes.text(1.25, bottom + BOX_HEIGHT + 0.12, caption, style="italic")
        axes.annotate(
            "", (1, bottom + BOX_HEIGHT), (1, bottom + BOX_HEIGHT + 0.42), arrowprops=ARROW
        )
        for place, (name, finds, part) in enumerate(boxes):
            number, x = number + 1, PITCH * place
            style = {"boxstyle": "round,pad=0,rounding_size=0.08", "fc": COLOURS[part], "ec": "0.4"}
            axes.add_patch(FancyBboxPatch((x, bottom), BOX_WIDTH, BOX_HEIGHT, **style))
            centre = x + BOX_WIDTH / 2
            axes.text(centre, bottom + 0.6, f"{number}. {name}", ha="center", weight="bold")
            axes.text(centre, bottom + 0.3, finds, ha="center", va="center")
            if place:
                axes.annotate("", (x, middle), (x - PITCH + BOX_WIDTH, middle), arrowprops=ARROW)
        if row + 1 < len(rows):
            turn = bottom - (ROW - BOX_HEIGHT - 0.42)
            axes.plot([centre, centre, 1], [bottom, turn, turn], color="0.25", linewidth=1)
    return bottom


def diagram(frame, rows):
    figure = Figure(dpi=90)
    axes = figure.add_axes((0, 0, 1, 1))
    top, bottom = frame(axes), steps(axes, [*rows, DECODING]) - 0.1
    key(axes)
    axes.set(xlim=(-0.1, WIDTH + 0.1), ylim=(bottom, top))
    axes.set_axis_off()
    figure.set_size_inches(WIDTH + 0.2, top - bottom)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write them, such as docs/img")
    folder = parser.parse_args().folder
    plots.save(diagram(single_carrier_frame, SINGLE_CARRIER), folder / "receiver-single.png")
    plots.save(diagram(ofdm_frame, OFDM), folder / "receiver-ofdm.png")


if __name__ == "__main__":
    main()
