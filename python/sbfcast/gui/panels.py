# SPDX-License-Identifier: GPL-3.0-or-later
# PyQt5's stubs lack properties as keywords and unscoped enums, and mistype pyqtSlot.
# mypy: disable-error-code="call-arg, call-overload, attr-defined, operator, misc"
"""The dashboard's plots."""

import math
import os
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtWidgets

from ..control.policy.pacing import USELESS
from ..plots import OWN, style
from ..schemes import SCHEMES
from .readings import HISTORY_SECONDS, WINDOW_SECONDS, Reading

# isort: split
# After PyQt5, since pyqtgraph takes whichever Qt binding is loaded, and GNU Radio uses that one.
import pyqtgraph as pg

INK, FAINT, RULE = "#1f2933", "#616e7c", "#d9dee3"
GOOD, BAD, UNKNOWN = "#0072B2", "#D55E00", "#b8c2cc"
_SEGMENT = 256
# A plot of up to this many pixels has room for only a few labels.
_LOW_PLOT = 110


class Panel(QtWidgets.QFrame):
    """A plot under a title and a note."""

    def __init__(self, title: str, x_label: str = "") -> None:
        super().__init__(objectName="card")
        self.note = QtWidgets.QLabel(objectName="note")
        self.note.setTextFormat(QtCore.Qt.PlainText)
        # A long note is cut short, and must not resize the plots.
        self.note.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self.plot = pg.PlotWidget(background="w", enableMenu=False)
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.disableAutoRange()
        self.plot.setMinimumSize(150, 100)
        self.plot.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setPen(RULE)
            axis.setTextPen(FAINT)
            axis.setStyle(maxTickLevel=0, tickLength=3)
        self.plot.getAxis("left").setWidth(44)
        # Or a low plot loses its end labels. setStyle knows this key only in newer versions.
        self.plot.getAxis("left").style["hideOverlappingLabels"] = False
        if x_label:
            self.plot.setLabel("bottom", x_label, color=FAINT)
            self.plot.getAxis("bottom").enableAutoSIPrefix(False)
        self.heading = QtWidgets.QBoxLayout(QtWidgets.QBoxLayout.TopToBottom, spacing=2)
        self.title = QtWidgets.QLabel(title, objectName="title")
        self.heading.addWidget(self.title)
        self.heading.addWidget(self.note, 1)
        layout = QtWidgets.QVBoxLayout(self, spacing=6)
        layout.setContentsMargins(12, 10, 12, 6)
        layout.addLayout(self.heading)
        layout.addWidget(self.plot, 1)
        self._limits, self._is_low = (0.0, 0.0), False

    def add(self, item: Any) -> Any:
        self.plot.addItem(item)
        return item

    def cover(self, low: float, high: float) -> float:
        """Keep low..high in view, on an axis that seldom moves. Returns the axis's foot."""
        foot, top = self._limits
        # The padding has room for a little overshoot.
        span = top - foot
        was_low, self._is_low = self._is_low, self.plot.height() <= _LOW_PLOT
        is_off = low < foot or high > top + 0.07 * span or high - low < 0.65 * span
        if is_off or was_low != self._is_low:
            step = _round_step((high - low) / (3 if self._is_low else 5))
            foot, top = step * math.floor(low / step), step * math.ceil(high / step - 0.1)
            if (foot, top) == self._limits and was_low == self._is_low:
                return foot
            self._limits = foot, top
            self.plot.setYRange(foot, top, padding=0.09)
            self.plot.getAxis("left").setTickSpacing(step, step)
        return foot


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * size for size in (1, 2, 5, 10) if decade * size >= least)


def frequency_axis(plot: Any, sample_rate: float, low: float, high: float) -> float:
    """Span these shares of the sample rate. Returns the sample rate in the axis's unit.

    A sample rate of 1 stands for one that is not known.
    """
    unit, size = ("MHz", 1e6) if sample_rate >= 4e6 else ("kHz", 1e3)
    if sample_rate == 1:
        unit, size = "sample rates", 1.0
    width = sample_rate / size
    plot.setLabel("bottom", unit, color=FAINT)
    plot.setXRange(low * width, high * width, padding=0)
    step = _round_step((high - low) * width / 5)
    plot.getAxis("bottom").setTickSpacing(step, step)
    return width


def short_names(users: Sequence[str]) -> list[str]:
    """Without the words that all share: user-07 becomes 07."""
    shared = os.path.commonprefix(list(users)) if len(users) > 8 else ""
    cut = max(map(shared.rfind, "-_:.@/")) + 1
    return [user[cut:] for user in users]


class UserBars(Panel):
    """A bar for each user, orange for those that drop out. A click on one emits its name."""

    clicked = QtCore.pyqtSignal(str)

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.heading.setDirection(QtWidgets.QBoxLayout.LeftToRight)
        self.heading.setSpacing(12)
        self._users: tuple[str, ...] = ()
        self._width = 0
        self.bars = {
            colour: self.add(pg.BarGraphItem(x=[], height=[], width=0.7, brush=colour, pen=colour))
            for colour in (GOOD, BAD, UNKNOWN)
        }
        self.plot.getAxis("bottom").setTicks([[]])
        self.plot.scene().sigMouseClicked.connect(self._click)

    def draw_bars(self, reading: Reading, values: np.ndarray, foot: float) -> None:
        silent = np.isnan(reading.packet_rate)
        failing = reading.behind | (reading.packet_rate == 0)
        self.draw_coloured(reading, values, foot, ~silent & ~failing, failing)

    def draw_coloured(
        self, reading: Reading, values: np.ndarray, foot: float, good: np.ndarray, bad: np.ndarray
    ) -> None:
        """Users that are neither good nor bad are grey."""
        self._name(reading.users)
        for colour, chosen in ((GOOD, good), (BAD, bad), (UNKNOWN, ~good & ~bad)):
            x = np.flatnonzero(chosen & np.isfinite(values))
            self.bars[colour].setOpts(x=x, y0=foot, height=values[x] - foot)

    def _name(self, users: tuple[str, ...]) -> None:
        if (users, self.plot.width()) == (self._users, self._width):
            return
        self._users, self._width = users, self.plot.width()
        names = short_names(users)
        widest = max(map(self.fontMetrics().horizontalAdvance, names), default=0) + 8
        stride = math.ceil(widest * len(names) / (self._width - 40)) or 1
        self.plot.getAxis("bottom").setTicks([list(enumerate(names))[::stride]])
        # A few users would get bars as wide as the window.
        spare = max(0, 6 - len(users)) / 2 + 0.6
        self.plot.setXRange(-spare, len(users) - 1 + spare, padding=0)

    def _click(self, event: Any) -> None:
        index = round(self.plot.getViewBox().mapSceneToView(event.scenePos()).x())
        if 0 <= index < len(self._users):
            self.clicked.emit(self._users[index])


class SnrPanel(UserBars):
    def __init__(self) -> None:
        super().__init__("SNR of each user, dB")
        self.note.setText("bars: measured by the receiver    ticks: predicted by the designer")
        self.predicted = self.add(pg.PlotCurveItem(pen=pg.mkPen(INK, width=2), connect="pairs"))
        self.cover(-4, 4)

    def draw(self, reading: Reading) -> None:
        self.title.setText(f"SNR of each {reading.noun}, dB")
        both = np.concatenate([reading.measured_snr_db, reading.predicted_snr_db])
        # A user in a null must not flatten the others.
        both = np.maximum(both[np.isfinite(both)], -20)
        foot = self.cover(both.min() - 1.5, both.max() + 0.5) if both.size else 0
        self.draw_bars(reading, np.maximum(reading.measured_snr_db, foot), foot)
        x = np.flatnonzero(np.isfinite(reading.predicted_snr_db))
        y = np.maximum(reading.predicted_snr_db[x], foot)
        self.predicted.setData(np.add.outer(x, [-0.42, 0.42]).ravel(), y.repeat(2))


class PacketPanel(UserBars):
    """Goodput; or packets a second, if some user does not report its bytes; or a tallied share."""

    def __init__(self, simulated: bool) -> None:
        super().__init__("Goodput")
        self._span = "simulated" if simulated else f"last {WINDOW_SECONDS:g} s"
        self.lost = self.add(pg.ScatterPlotItem(symbol="x", size=12, brush=BAD, pen=None))
        self.cover(0, 10)

    def draw(self, reading: Reading) -> None:
        values, title, least = reading.packet_rate, "Good packets a second", 1.0
        span = "as last measured" if reading.is_tallied else self._span
        self.note.setText(f"{span}   orange: losses")
        if reading.is_tallied:
            values, title, least = 100 * values, f"Received by each {reading.noun}, %", 100.0
        elif reading.has_goodput:
            values, title, least = reading.goodput / 1e6, "Goodput, Mb/s", 0.01
        top = max(least, np.nan_to_num(values).max(initial=0))
        self.title.setText(title)
        self.cover(0, top)
        self.draw_bars(reading, values, 0)
        x = np.flatnonzero(reading.packet_rate <= 0.02 * reading.best_rate)
        self.lost.setData(x, np.full(len(x), 0.15 * top))


class ProgressPanel(UserBars):
    """Shown only while users report an erasure-coded file."""

    def __init__(self) -> None:
        super().__init__("File received, %")
        self.note.setText("blue: whole   orange: stalled")
        self.plot.setYRange(0, 108, padding=0.09)
        self.plot.getAxis("left").setTickSpacing(50, 50)

    def draw(self, reading: Reading) -> None:
        self.setVisible(reading.has_progress)
        if reading.has_progress:
            whole, stalled = reading.progress == 1, reading.packet_rate == 0
            self.draw_coloured(reading, 100 * reading.progress, 0, whole, ~whole & stalled)


class StalenessPanel(UserBars):
    """Shown from when a user first moves, so that the other plots do not jump to and fro."""

    def __init__(self) -> None:
        super().__init__("Not predicted, %")
        self.note.setText("arrows: moving")
        self.plot.setYRange(0, 108, padding=0.09)
        self.plot.getAxis("left").setTickSpacing(50, 50)
        self.movers = self.add(pg.ScatterPlotItem(symbol="t2", size=10, brush=INK, pen=None))
        self._is_wanted = False

    def draw(self, reading: Reading) -> None:
        self._is_wanted |= bool(reading.moving)
        self.setVisible(self._is_wanted)
        if not self._is_wanted:
            return
        is_lost = reading.staleness > USELESS
        self.draw_coloured(reading, 100 * reading.staleness, 0, ~is_lost, is_lost)
        x = np.flatnonzero(np.isin(reading.users, reading.moving))
        self.movers.setData(x, 100 * np.nan_to_num(reading.staleness[x]) + 9)


class ConstellationPanel(Panel):
    """A density picture: at these SNRs a scatter plot would be one blot."""

    _REACH, _BINS = 2.6, 52

    def __init__(self) -> None:
        super().__init__("Constellation")
        self.image = self.add(pg.ImageItem(axisOrder="col-major"))
        self.image.setLookupTable(pg.ColorMap([0, 0.6, 1], ["w", GOOD, INK]).getLookupTable())
        self.plot.setAspectLocked()
        self.plot.setRange(xRange=(-self._REACH, self._REACH), yRange=(-self._REACH, self._REACH))
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setTickSpacing(1, 1)
        self.draw("waiting for data", np.empty(0, complex))

    def draw(self, note: str, symbols: np.ndarray) -> None:
        self.note.setText(note)
        symbols = symbols[np.isfinite(symbols)]
        spread = 2 * np.percentile(np.abs(symbols.real), 80) if symbols.size else self._REACH
        # Clean points need fine cells, and a noisy cloud a wide view and coarse ones.
        reach, bins = (self._REACH, self._BINS) if spread > 2.2 else (1.6, 2 * self._BINS)
        cells = np.floor((symbols.astype(complex).view(float) / reach + 1) * bins / 2)
        cells = cells.reshape(-1, 2)
        x, y = cells[((cells >= 0) & (cells < bins)).all(axis=1)].astype(int).T
        counts = np.bincount(x * bins + y, minlength=bins**2).reshape(bins, bins)
        self.image.setImage(counts, levels=(0, max(1, counts.max())))
        self.image.setRect(-reach, -reach, 2 * reach, 2 * reach)
        self.plot.setRange(xRange=(-reach, reach), yRange=(-reach, reach), padding=0)


class SpectrumPanel(Panel):
    def __init__(self, sample_rate: float) -> None:
        super().__init__("Spectrum", " ")
        self.note.setText("dB from the peak")
        self.curve = self.add(pg.PlotCurveItem(pen=GOOD, brush=GOOD + "30", fillLevel=-80))
        self._power = np.zeros(_SEGMENT)
        self.cover(-80, 0)
        self.show_value(sample_rate)

    @QtCore.pyqtSlot(float)
    def show_value(self, sample_rate: float) -> None:
        width = frequency_axis(self.plot, sample_rate, -0.5, 0.5)
        self._frequencies = np.fft.fftshift(np.fft.fftfreq(_SEGMENT)) * width

    def draw(self, samples: np.ndarray) -> None:
        segments = np.nan_to_num(samples).reshape(-1, _SEGMENT) * np.blackman(_SEGMENT)
        self._power += 0.3 * (np.mean(np.abs(np.fft.fft(segments)) ** 2, axis=0) - self._power)
        relative = np.fft.fftshift(self._power) / (self._power.max() or 1)
        self.curve.setData(self._frequencies, 10 * np.log10(np.maximum(relative, 1e-8)))


class EigenvaluePanel(Panel):
    def __init__(self) -> None:
        super().__init__("Eigenvalues of W*", "direction")
        self.bars = self.add(pg.BarGraphItem(x=[], height=[], width=0.7, brush=GOOD, pen=GOOD))
        self.cover(0, 1)

    def draw(self, reading: Reading) -> None:
        count = len(reading.eigenvalues)
        self.setVisible(bool(count) or not reading.is_tallied)
        self.note.setText(f"rank {reading.rank} of {count}" if count else "no design yet")
        self.bars.setOpts(x=np.arange(1, count + 1), height=reading.eigenvalues)
        self.cover(0, reading.eigenvalues.max(initial=0) or 1)
        self.plot.setXRange(0.4, count + 0.6, padding=0)
        step = math.ceil(count / 8) or 1
        self.plot.getAxis("bottom").setTickSpacing(step, step)


class RatePanel(Panel):
    """The worst user's rate, in the colour of the scheme at the time, under the capacity.

    The dashed line is its goodput.
    """

    def __init__(self) -> None:
        super().__init__("Rate against capacity", "seconds ago")
        self.rates = {
            scheme: self.add(pg.PlotCurveItem(pen=pg.mkPen(colour), brush=colour + "90"))
            for scheme in (*SCHEMES, OWN)
            for colour in [style(scheme)["color"]]
        }
        self.capacity = self.add(pg.PlotCurveItem(pen=pg.mkPen(INK, width=2)))
        self.goodput = self.add(pg.PlotCurveItem(pen=pg.mkPen(INK, width=2, dash=(3, 2))))
        self.plot.invertX()
        self.plot.setXRange(0, HISTORY_SECONDS, padding=0.05)
        self.plot.getAxis("bottom").setTickSpacing(20, 20)
        self.cover(0, 1)

    def draw(self, reading: Reading) -> None:
        self.setVisible(bool(reading.history) or not reading.is_tallied)
        if not reading.history:
            self.note.setText("no design yet")
            return
        times, schemes, rates, capacities, goodputs = zip(*reading.history, strict=True)
        ago = np.append(np.negative(times), 0)
        note = f"{rates[-1]:.2f} of {capacities[-1]:.2f} bit/s/Hz"
        if goodputs[-1] and capacities[-1]:
            note += f"; goodput {goodputs[-1] / capacities[-1]:.0%}"
        self.note.setText(note)
        self.goodput.setData(ago, np.append(goodputs, goodputs[-1]))
        self.goodput.setVisible(any(goodputs))
        self.cover(0, max(*rates, *capacities, 0.01))
        self.capacity.setData(ago, np.append(capacities, capacities[-1]))
        # Each spell of a scheme is one shape that rises from zero and returns to it.
        outlines: dict[str, list[tuple[float, float]]] = {scheme: [] for scheme in self.rates}
        for scheme, spell in groupby(range(len(times)), schemes.__getitem__):
            indices = list(spell)
            tops, end = [(ago[index], rates[index]) for index in indices], ago[indices[-1] + 1]
            outlines[scheme] += [(tops[0][0], 0), *tops, (end, tops[-1][1]), (end, 0)]
        for scheme, curve in self.rates.items():
            curve.setData(*np.reshape(outlines[scheme], (-1, 2)).T, fillLevel=0)
