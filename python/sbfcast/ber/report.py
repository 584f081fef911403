# SPDX-License-Identifier: GPL-3.0-or-later
"""A finished sweep as plain data, as CSV and as a plot."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import plots
from ..files.atomic import replacing
from ..waveforms import waveform_named
from ..wideband.response import wideband_title
from .sweep import SISO_BOUND, UNREFINED, Sweep
from .tally import Rate, Tally, crossing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TARGETS = ("1e-2", "1e-3", "1e-4", "1e-5")
BROWN = "#6B2F00"
_UNDER: dict[str, Any] = {"linewidth": 6, "alpha": 0.2, "zorder": 1, "marker": "o"}
Curves = dict[str, dict[str, Any]]


def point(power_db: float, frames: int, bit: Rate, frame: Rate) -> dict[str, Any]:
    return {
        "power_db": power_db,
        "frames": frames,
        "bit_errors": bit.errors,
        "ber": bit.value,
        "ber_low": bit.low,
        "ber_high": bit.high,
        "frame_errors": frame.errors,
        "fer": frame.value,
        "fer_low": frame.low,
        "fer_high": frame.high,
    }


def curve(points: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Its `points`, by rising power, and the `power_db_at_ber` of each target as two bounds."""
    powers, bers = ([each[name] for each in points] for name in ("power_db", "ber"))
    needed = {target: crossing(powers, bers, float(target)) for target in TARGETS}
    return {"points": points, "power_db_at_ber": needed}


def title(sweep: Sweep) -> str:
    channels = "one channel" if sweep.trials == 1 else f"{sweep.trials} channels"
    impaired = "" if sweep.impairments == "none" else f", {sweep.impairments} impairments"
    is_wide = waveform_named(sweep.waveform).wideband
    wide = f"\n{wideband_title(sweep.delay_spread, sweep.bands)}" if is_wide else ""
    return (
        f"N = {sweep.antennas}, M = {sweep.users}, {sweep.modulation}, {sweep.fec}, "
        f"{sweep.info_bits} bits, {sweep.receiver} receiver, {sweep.frames} frames on {channels}"
        + impaired
        + wide
    )


def write_csv(found: Curves, path: str | Path) -> None:
    rows = [{"scheme": name, **each} for name in found for each in found[name]["points"]]
    with replacing(path) as scratch, open(scratch, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    styles = plots.styles([name for name in names if name not in (SISO_BOUND, *UNREFINED)])
    styles[SISO_BOUND] = plots.style("capacity") | {"marker": "."}
    for name, scheme in UNREFINED.items():
        style = plots.style(scheme)
        styles[name] = {key: BROWN if was == style["color"] else was for key, was in style.items()}
    return styles


def plot(
    found: Curves, heading: str, path: str | Path | None = None, under: Curves | None = None
) -> "Figure":
    """The bit error rate above the frame error rate. A point without errors is left out.

    The simulated curves `under` measured ones are broad, pale lines.
    """
    figure, bit_axes = plots.new_axes("", "worst user's bit error rate")
    figure.set_size_inches(9.6, 7.6)
    figure.suptitle(heading, fontsize=11, parse_math=False)
    grid = figure.add_gridspec(2, height_ratios=(3, 2))
    bit_axes.set_subplotspec(grid[0])
    frame_axes = figure.add_subplot(
        grid[1], sharex=bit_axes, xlabel="power P (dB)", ylabel="frame error rate"
    )
    frame_axes.grid(color="0.9")
    frame_axes.spines[["top", "right"]].set_visible(False)
    every = [each for content in found.values() for each in content["points"]]
    swept, frames = [each["power_db"] for each in every], max(each["frames"] for each in every)
    below = [each for content in (under or {}).values() for each in content["points"]]
    erring = [each["power_db"] for each in every + below if each["bit_errors"]]
    first, last, styles = min(swept), max(erring or swept), _styles(list(found))
    margin = 0.03 * (last - first) or 0.5
    bit_axes.set_xlim(first - margin, last + margin)
    for axes, rate, floor in ((bit_axes, "ber", 0.003), (frame_axes, "fer", 0.5)):
        axes.set(yscale="log", ylim=(floor / frames, 1.2))
        for name, content in found.items():
            keys = ("power_db", rate, f"{rate}_low", f"{rate}_high")
            powers, value, low, high = np.array(
                [[each[key] for each in content["points"]] for key in keys]
            )
            label = plots.legend_text(name) if axes is bit_axes else ""
            style, seen = styles[name] | {"label": label, "markersize": 4}, value > 0
            axes.plot(powers, np.where(seen, value, np.nan), **style)
            axes.vlines(powers[seen], low[seen], high[seen], style["color"], alpha=0.3, linewidth=1)
            if points := (under or {}).get(name, {}).get("points"):
                pairs = [(each["power_db"], each[rate] or np.nan) for each in points]
                axes.plot(*zip(*pairs, strict=True), color=style["color"], **_UNDER)
    if under:
        bit_axes.plot([], [], color="0.3", label="simulated, on these channels", **_UNDER)
    plots.save(figure, path)
    return figure


@dataclass(frozen=True)
class BerCurves:
    """`curves[name]` is the worst user's bit error rate at each of `power_db`.

    `details` has the counts, frame error rates and intervals, as `sbfcast ber --json` prints them.
    """

    sweep: Sweep
    details: Curves = field(repr=False)

    @classmethod
    def of(cls, tally: Tally) -> "BerCurves":
        sweep, details = tally.sweep, {}
        for column, name in enumerate(sweep.curves):
            powers = enumerate(sweep.powers_db)
            details[name] = curve(
                [point(P, sweep.frames, *tally.rates(column, at)) for at, P in powers]
            )
        return cls(sweep, details)

    @property
    def power_db(self) -> tuple[float, ...]:
        return self.sweep.powers_db

    @property
    def curves(self) -> dict[str, np.ndarray]:
        return {
            name: np.array([each["ber"] for each in content["points"]])
            for name, content in self.details.items()
        }

    def write_csv(self, path: str | Path) -> None:
        write_csv(self.details, path)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The Matplotlib figure, which is also saved if a .png, .pdf or .svg is named."""
        return plot(self.details, title(self.sweep), path)
