# SPDX-License-Identifier: GPL-3.0-or-later
"""A finished sweep as plain data, as CSV and as a plot."""

import csv
from typing import Any

import numpy as np

from .. import plots
from ..files.atomic import replacing
from ..wideband import OFDM
from ..wideband.response import wideband_title
from .sweep import SISO_BOUND, UNREFINED, Sweep
from .tally import Tally, crossing

TARGETS = ("1e-2", "1e-3", "1e-4", "1e-5")
BROWN = "#6B2F00"
Curves = dict[str, dict[str, Any]]


def curves(tally: Tally) -> Curves:
    """For each curve its `points`, and the `power_db_at_ber` of each target as two bounds."""
    sweep, result = tally.sweep, {}
    powers = list(sweep.powers_db)
    for column, curve in enumerate(sweep.curves):
        points = []
        for at, power_db in enumerate(powers):
            bit, frame = tally.rates(column, at)
            points.append(
                {
                    "power_db": power_db,
                    "frames": sweep.frames,
                    "bit_errors": bit.errors,
                    "ber": bit.value,
                    "ber_low": bit.low,
                    "ber_high": bit.high,
                    "frame_errors": frame.errors,
                    "fer": frame.value,
                    "fer_low": frame.low,
                    "fer_high": frame.high,
                }
            )
        bers = [point["ber"] for point in points]
        needed = {target: crossing(powers, bers, float(target)) for target in TARGETS}
        result[curve] = {"points": points, "power_db_at_ber": needed}
    return result


def title(sweep: Sweep) -> str:
    channels = "one channel" if sweep.trials == 1 else f"{sweep.trials} channels"
    impaired = "" if sweep.impairments == "none" else f", {sweep.impairments} impairments"
    wide = f"\n{wideband_title(sweep.delay_spread, sweep.bands)}" * (sweep.waveform == OFDM)
    return (
        f"N = {sweep.antennas}, M = {sweep.users}, {sweep.modulation}, {sweep.fec}, "
        f"{sweep.info_bits} bits, {sweep.receiver} receiver, {sweep.frames} frames on {channels}"
        + impaired
        + wide
    )


def write_csv(found: Curves, path: str) -> None:
    rows = [{"scheme": name, **point} for name in found for point in found[name]["points"]]
    with replacing(path) as scratch, open(scratch, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _style(curve: str) -> dict[str, Any]:
    if curve == SISO_BOUND:
        return plots.style("capacity") | {"marker": "."}
    if curve in UNREFINED:
        style = plots.style(UNREFINED[curve])
        return {key: BROWN if value == style["color"] else value for key, value in style.items()}
    return plots.style(curve)


def plot(sweep: Sweep, found: Curves, path: str) -> None:
    """The bit error rate above the frame error rate. A point without errors is left out."""
    figure, bit_axes = plots.new_axes("", "worst user's bit error rate")
    figure.set_size_inches(9.6, 7.6)
    figure.suptitle(title(sweep), fontsize=11)
    grid = figure.add_gridspec(2, height_ratios=(3, 2))
    bit_axes.set_subplotspec(grid[0])
    frame_axes = figure.add_subplot(
        grid[1], sharex=bit_axes, xlabel="power P (dB)", ylabel="frame error rate"
    )
    frame_axes.grid(color="0.9")
    frame_axes.spines[["top", "right"]].set_visible(False)
    erring = [p["power_db"] for curve in found.values() for p in curve["points"] if p["bit_errors"]]
    first, last = sweep.powers_db[0], max(erring, default=sweep.powers_db[-1])
    margin = 0.03 * (last - first) or 0.5
    bit_axes.set_xlim(first - margin, last + margin)
    for axes, rate, floor in ((bit_axes, "ber", 0.003), (frame_axes, "fer", 0.5)):
        axes.set(yscale="log", ylim=(floor / sweep.frames, 1.2))
        for curve, content in found.items():
            value, low, high = np.array(
                [
                    [point[rate + end] for point in content["points"]]
                    for end in ("", "_low", "_high")
                ]
            )
            style = _style(curve) | {"label": curve if axes is bit_axes else "", "markersize": 4}
            axes.plot(sweep.powers_db, np.where(value > 0, value, np.nan), **style)
            seen = value > 0
            powers = np.array(sweep.powers_db)[seen]
            axes.vlines(powers, low[seen], high[seen], style["color"], alpha=0.3, linewidth=1)
    plots.save(figure, path)
