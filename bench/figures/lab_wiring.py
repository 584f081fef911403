# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws the wiring of docs/lab.md: two B210s on one clock distributor, cabled to two receivers."""

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from tests.support.paths import ROOT

RADIO, PASSIVE, OTHER = "#CFE6F6", "#E4E4E4", "#F6C98A"
RF, CLOCK, USB = "#222222", "#C05A00", "#0072B2"


def main() -> None:
    figure = Figure(figsize=(10, 3.9))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 100), ylim=(0, 39))
    axes.axis("off")

    def box(x, y, width, height, text, colour):
        corner = x - width / 2, y - height / 2
        axes.add_patch(Rectangle(corner, width, height, fc=colour, ec="#555555", zorder=2))
        axes.text(x, y, text, ha="center", va="center", fontsize=10)

    def cable(colour, *points):
        axes.plot(*zip(*points, strict=True), color=colour, lw=1.5, zorder=1)

    def label(x, y, text, colour, side="left"):
        axes.text(x, y + 0.4, text, color=colour, fontsize=8, ha=side, va="bottom")

    box(7, 22, 12, 22, "clock\ndistributor", OTHER)
    box(29, 3, 12, 4, "host", OTHER)
    box(60, 22, 10, 22, "four-way\ncombiner", PASSIVE)
    box(72, 22, 8, 18, "splitter", PASSIVE)
    cable(RF, (60, 22), (72, 22))
    for name, y in (("A", 29), ("B", 15)):
        box(29, y, 12, 9, f"B210\nserial={name}", RADIO)
        for step, reference, port in ((2, "10 MHz", "A"), (-2, "PPS", "B")):
            cable(CLOCK, (7, y + step), (29, y + step))
            label(22.5, y + step, reference, CLOCK, "right")
            cable(RF, (29, y + step), (60, y + step))
            label(35.5, y + step, f"TX/RX {port}", RF)
            box(48, y + step, 7, 3, "30 dB", PASSIVE)
    cable(USB, (31, 3), (31, 15))
    cable(USB, (29, 3), (15, 3), (15, 22), (29, 22), (29, 29))
    label(31.5, 7, "USB 3", USB)
    label(15.5, 3, "USB 3", USB)
    for y, loss, receiver in ((28, 10, "user 0\nUSRP, RX2"), (16, 20, "user 1\nRTL-SDR")):
        cable(RF, (72, y), (93, y))
        box(81.5, y, 7, 3, f"{loss} dB", PASSIVE)
        box(93, y, 11, 7, receiver, RADIO)
    note = "With one B210, an N310 or an X410, leave out the distributor."
    axes.text(99, 3, note, ha="right", va="center", fontsize=9)
    figure.savefig(ROOT / "docs/img/lab-wiring.png", dpi=90)


if __name__ == "__main__":
    main()
