# SPDX-License-Identifier: GPL-3.0-or-later
"""`rx --plot`: the spectrum, a constellation and the SNR over time, with or without packets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ... import plots
from ...blocks.observers import Spectrum, frame_log
from ...blocks.recording import recording_sink
from .. import paths
from .settings import RxSettings
from .sources import Source

_BLUE, _RED, _GREY = "#0072B2", "#D55E00", "#999999"
_MOST_SYMBOLS = 6000
# A spectrum is drawn down to this far under its peak, in dB.
_DEPTH = 110


def check(settings: RxSettings) -> None:
    if settings.plot is None:
        return
    plots.check_path(settings.plot)
    paths.check_writable(settings.plot)
    paths.refuse_overwriting(settings.plot, settings.input, settings.design_file)
    others = {"--output": settings.output, "--output-dir": settings.output_dir}
    paths.refuse_sharing(settings.plot, "--plot", others)


class Plot:
    """Make it before the flowgraph starts, and draw once that has ended."""

    def __init__(self, settings: RxSettings, source: Source, top: Any, receiver: Any) -> None:
        self._name = Path(settings.input).name if settings.input else "radio"
        self._spectrum, self._log = Spectrum(), frame_log()
        self._sink = recording_sink(self._spectrum)
        top.connect(source.block, self._sink)
        for port in ("frames", "symbols"):
            top.msg_connect(receiver, port, self._log, port)

        stated = source.recording.sample_rate if source.recording else None
        self._rate = source.stated.get("sample_rate") or settings.rate or stated
        ratio = source.stated.get("samples_per_symbol") or source.samples_per_symbol
        # Of one of the receiver's samples: in seconds, or else in millions of the source's.
        self._step = ratio / source.waveform.samples_per_symbol / (self._rate or 1e6)

    def draw(self, path: str, result: Mapping[str, Any]) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 7), dpi=100, layout="constrained")
        axes = figure.subplot_mosaic("SSC;TTT", height_ratios=[4, 3])
        for each in axes.values():
            each.grid(color="0.9")
            each.set_axisbelow(True)
            each.spines[["top", "right"]].set_visible(False)
        title = f"{self._name}: {result['frames']} frames, {result['packets']} packets"
        if result["cause"]:
            title += f"; likeliest cause of loss: {result['cause']}"
        figure.suptitle(title, parse_math=False)
        self._draw_spectrum(axes["S"])
        self._draw_constellation(axes["C"])
        self._draw_snr(axes["T"])
        plots.save(figure, path)

    def _draw_spectrum(self, axes: Any) -> None:
        spectrum, unit = self._spectrum, "kHz" if self._rate else "sample rates"
        axes.set(title="Spectrum", xlabel=f"from the centre, {unit}", ylabel="dBFS in a bin")
        if not spectrum.peak.any():
            return _say(axes, "every sample is zero" if spectrum.windows else "too few samples")
        frequencies = (np.arange(spectrum.BINS) / spectrum.BINS - 0.5) * (self._rate or 1e3) / 1e3
        floor = spectrum.peak.max() / 10 ** (_DEPTH / 10)
        for powers, colour, name in (spectrum.peak, _GREY, "peak"), (spectrum.mean, _BLUE, "mean"):
            decibels = 10 * np.log10(np.maximum(np.fft.fftshift(powers), floor))
            axes.plot(frequencies, decibels, color=colour, linewidth=0.9, label=name)
        axes.margins(x=0, y=0.15)
        axes.legend(loc="upper right", frameon=False, ncols=2)

    def _draw_constellation(self, axes: Any) -> None:
        axes.set(title="Constellation", xlabel="I", ylabel="Q", aspect="equal")
        axes.set(xlim=(-1.8, 1.8), ylim=(-1.8, 1.8))
        if (worst := self._log.worst_frame()) is None:
            return _say(axes, "no frame with data")
        point, symbols = worst
        shown = symbols[:: len(symbols) // _MOST_SYMBOLS + 1]
        axes.plot(shown.real, shown.imag, ".", color=_BLUE, markersize=2, alpha=0.5, mew=0)
        which = "worst" if point.bad_codewords else "first"
        axes.set_title(f"The {which} frame, at {point.snr_db:.1f} dB")

    def _draw_snr(self, axes: Any) -> None:
        unit = "seconds" if self._rate else "millions of samples"
        axes.set(title="SNR of each frame", xlabel=unit, ylabel="dB")
        points = self._log.points
        if not points:
            return _say(axes, "no frame was found")
        times = self._step * np.array([point.offset for point in points])
        snr_db = np.array([point.snr_db for point in points])
        axes.plot(times, snr_db, ".-", color=_BLUE, linewidth=0.9, markersize=4)
        if any(hit := [point.bursts > 0 for point in points]):
            ring = {"color": _GREY, "fillstyle": "none", "markersize": 9}
            axes.plot(times[hit], snr_db[hit], "o", label="bursts blanked", **ring)
        causes = sorted({point.cause for point in points if point.cause})
        for cause, marker in zip(causes, "xv^sD<>p*h", strict=False):
            hit = [point.cause == cause for point in points]
            axes.plot(times[hit], snr_db[hit], marker, color=_RED, label=f"losses: {cause}")
        low, high = snr_db.min(), snr_db.max()
        axes.set_ylim(low - 2, high + 2 + (high - low) / 5)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper right", frameon=False, ncols=4)


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color=_GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
