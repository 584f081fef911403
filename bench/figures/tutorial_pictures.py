# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws the pictures of docs/tutorial.md, for the room that its first lines of code make."""

import argparse
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast import plots
from gnuradio.sbfcast.schemes import CODEBOOK, LAWS
from matplotlib.figure import Figure

USERS, ANTENNAS, WAVES = 100, 8, 40
HALF_WIDTH = 2  # of the floor, in wavelengths
FLOOR = np.linspace(-1.05 * HALF_WIDTH, 1.05 * HALF_WIDTH, 140)
LEVELS_DB = np.arange(-10, 9)


class Room:
    """Each antenna reaches the floor by plane waves from all round."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.places = rng.uniform(-HALF_WIDTH, HALF_WIDTH, (USERS, 2))
        self.angles = rng.uniform(0, 2 * np.pi, WAVES)
        self.echoes = rng.standard_normal((WAVES, 2 * ANTENNAS)).view(complex) / np.sqrt(2 * WAVES)
        self.H = self.channels(self.places)
        self.floor = self.channels(np.dstack(np.meshgrid(FLOOR, FLOOR)))

    def channels(self, places):
        waves = np.exp(2j * np.pi * places @ [np.cos(self.angles), np.sin(self.angles)])
        return waves @ self.echoes


def gain_db(channels, beams):
    """Of beams that are sent together or in turn: one in each column."""
    return 10 * np.log10((abs(channels @ beams) ** 2).sum(axis=-1))


def sent_beams(design, count):
    """The precoder's first weights: count x N x 1, or count x N x 2 under Alamouti."""
    beams = LAWS[design.scheme].beams
    # The pair (1, 0) goes out as the first beam and then the second.
    symbols = np.tile([1, 0][:beams], count).astype(complex)
    top, precoder = gr.top_block(), sbfcast.precoder(design)
    sinks = [blocks.vector_sink_c() for _ in range(design.antennas)]
    top.connect(blocks.vector_source_c(symbols), precoder)
    for antenna, sink in enumerate(sinks):
        top.connect((precoder, antenna), sink)
    top.run()
    return np.array([sink.data() for sink in sinks]).reshape(-1, count, beams).transpose(1, 0, 2)


def floor_maps(room, panels):
    """The gain over the floor for each titled set of beams, with a ring round the worst user."""
    figure = Figure(figsize=(9.6, 8.8 / len(panels) + 0.45), dpi=90, layout="constrained")
    grid = figure.subplots(1, len(panels), subplot_kw={"xticks": [], "yticks": [], "aspect": 1})
    for axes, (title, beams) in zip(grid.flat, panels.items(), strict=True):
        on_floor, at_users = gain_db(room.floor, beams), gain_db(room.H, beams)
        image = axes.contourf(FLOOR, FLOOR, on_floor, LEVELS_DB, cmap="viridis", extend="both")
        axes.plot(*room.places.T, "o", color="white", markersize=3.5, mec="black", mew=0.4)
        worst = room.places[at_users.argmin()]
        axes.plot(*worst, "o", color="red", fillstyle="none", markersize=12, mew=2)
        axes.set_title(f"{title}\nworst user: {at_users.min():.1f} dB", fontsize=11)
    figure.colorbar(image, ax=grid, label="gain (dB)", shrink=0.8, ticks=LEVELS_DB[::2])
    return figure


def crowd(room):
    aimed = room.H[:1].conj().T / np.linalg.norm(room.H[0])
    panels = {
        "one beam, aimed at the star": aimed,
        "one beam, made for all": sbfcast.make_design(room.H, "beamforming").factor,
        "the best covariance, W*": sbfcast.max_min_covariance(room.H).factor,
    }
    figure = floor_maps(room, panels)
    figure.axes[0].plot(*room.places[0], "*", color="red", markersize=14, mec="black", mew=0.5)
    return figure


def draws(room):
    count = 1000
    beams = sent_beams(sbfcast.make_design(room.H, "sbf-elliptic"), count)
    panels = {f"symbol {index + 1}": beams[index] for index in range(3)}
    panels[f"mean of {count} symbols"] = np.hstack(beams) / np.sqrt(count)
    return floor_maps(room, panels)


def fading(room):
    """Symbol by symbol, the gain of the user who has the lowest rate under each scheme."""
    schemes = ("beamforming", "sbf-gaussian", "sbf-elliptic")
    schemes += ("sbf-alamouti-elliptic", "sbf-alamouti-orthogonal", CODEBOOK)
    count = 120
    figure = Figure(figsize=(9.6, 5.0), dpi=90, layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, scheme in zip(grid.flat, schemes, strict=True):
        design = sbfcast.make_design(room.H, scheme)
        worst = sbfcast.user_rates(design, room.H).argmin()
        held = LAWS[scheme].beams
        gains = [gain_db(room.H[worst], beams) for beams in sent_beams(design, count // held)]
        axes.axhline(10 * np.log10(design.rho_min), color="black", linewidth=0.8, linestyle="--")
        colour = plots.style(scheme)["color"]
        axes.stairs(np.repeat(gains, held), baseline=None, color=colour, linewidth=1.6, zorder=3)
        axes.set_title(f"{scheme}\n{design.rate_bits:.2f} bit/s/Hz", fontsize=11)
        axes.set(xlim=(0, count), ylim=(-20, 9))
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("symbol", fontsize=11)
    figure.supylabel("the worst user's gain (dB)", fontsize=11)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write them, such as docs/img")
    folder, room = parser.parse_args().folder, Room()
    for draw in (crowd, draws, fading):
        plots.save(draw(room), folder / f"tutorial-{draw.__name__}.png")


if __name__ == "__main__":
    main()
