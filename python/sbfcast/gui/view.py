# SPDX-License-Identifier: GPL-3.0-or-later
# PyQt5's stubs lack properties as keywords and unscoped enums, and mistype pyqtSlot.
# mypy: disable-error-code="call-arg, call-overload, attr-defined, operator, misc"
"""The dashboard's widget: a headline, the plots and any controls, redrawn on a timer."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from PyQt5 import QtCore, QtWidgets

from . import panels
from .maps import Maps
from .panels import BAD, FAINT, GOOD, INK, RULE, UNKNOWN
from .readings import WINDOW_SECONDS, Air, Reading

if TYPE_CHECKING:
    from .feed import Feed

REFRESH_MS = 250
_MOST_WARNINGS = 3
_STYLE = f"""
    #dashboard {{ background: #eef1f4; }}
    #card {{ background: white; border: 1px solid {RULE}; border-radius: 6px; }}
    #card QGraphicsView {{ border: none; }}
    QLabel {{ color: {INK}; background: none; }}
    #headline {{ font-size: 17pt; font-weight: bold; }}
    #title {{ font-weight: bold; }}
    #warnings {{ color: {BAD}; font-size: 11pt; padding: 0 4px; }}
    #note {{ color: {FAINT}; }}
    QPushButton {{
        color: {INK}; background: none; border: 1px solid transparent; border-radius: 4px;
        padding: 5px 8px; text-align: left; outline: none;
    }}
    #action {{ border-color: {FAINT}; font-weight: bold; min-width: 36px; text-align: center; }}
    QPushButton:hover {{ background: #eef1f4; }}
    QPushButton:disabled {{ color: {UNKNOWN}; }}
    QPushButton:checked {{ color: {INK}; background: #d6e9f5; border-color: {GOOD}; }}
"""


class View(QtWidgets.QFrame):
    """`reading` is what it shows now. `followed` is the user whose constellation was asked for.

    Only in a flowgraph is there a `feed` of local users' symbols, and `samples` for a spectrum.
    """

    def __init__(
        self,
        read: Callable[[], Reading],
        controls: Sequence[QtWidgets.QWidget],
        feed: "Feed | None" = None,
        samples: Callable[[], Sequence[complex]] | None = None,
        sample_rate: float = 1.0,
    ) -> None:
        super().__init__(objectName="dashboard")
        self.setStyleSheet(_STYLE)
        self._read, self._feed, self._samples = read, feed, samples
        self._local = feed.users if feed else ()
        self.reading = Reading()
        self.followed: str | None = None
        self.headline = QtWidgets.QLabel(objectName="headline")
        self.summary = QtWidgets.QLabel(objectName="note", textFormat=QtCore.Qt.PlainText)
        self.warnings = QtWidgets.QLabel(objectName="warnings", textFormat=QtCore.Qt.PlainText)
        self.warnings.setWordWrap(True)
        self.air = QtWidgets.QLabel(objectName="note", textFormat=QtCore.Qt.PlainText)
        self.air.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
        self.air.setAlignment(QtCore.Qt.AlignRight | QtCore.Qt.AlignVCenter)
        self.summary.setAlignment(QtCore.Qt.AlignRight | QtCore.Qt.AlignVCenter)
        self.summary.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
        self.snr = panels.SnrPanel()
        self.packets = panels.PacketPanel(bool(feed and feed.simulated_rate))
        self.maps = Maps(sample_rate)
        self.progress, self.staleness = panels.ProgressPanel(), panels.StalenessPanel()
        self._bars = (self.snr, self.packets, self.progress, self.staleness)
        self.constellation = panels.ConstellationPanel()
        self.spectrum = panels.SpectrumPanel(sample_rate)
        self.eigenvalues, self.rate = panels.EigenvaluePanel(), panels.RatePanel()
        self._arrange(controls)
        for bars in self._bars:
            bars.clicked.connect(self._follow)
            if len(self._local) > 1:
                bars.setToolTip("Click a user to see its constellation, and again for the weakest")
        self._timer = QtCore.QTimer(self, interval=REFRESH_MS, timeout=self.refresh)
        self._timer.start()
        self.refresh()

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(1280, 720)

    def _arrange(self, controls: Sequence[QtWidgets.QWidget]) -> None:
        top, side = QtWidgets.QHBoxLayout(), QtWidgets.QVBoxLayout()
        top.setContentsMargins(4, 0, 4, 0)
        top.addWidget(self.headline)
        notes = QtWidgets.QVBoxLayout(spacing=0)
        notes.addWidget(self.summary)
        notes.addWidget(self.air)
        top.addLayout(notes, 1)
        for control in controls:
            side.addWidget(control, int(control is controls[0]))
        bottom, plots = QtWidgets.QHBoxLayout(), QtWidgets.QVBoxLayout()
        for panel in (self.constellation, self.spectrum, self.eigenvalues, self.rate):
            bottom.addWidget(panel, 1)
        self.constellation.setVisible(bool(self._local))
        self.spectrum.setVisible(bool(self._samples))
        plots.addWidget(self.maps, 8)
        plots.addWidget(self.snr, 5)
        self._plots, self._traffic = plots, QtWidgets.QHBoxLayout()
        traffic = self._traffic
        traffic.addWidget(self.packets, 1)
        traffic.addWidget(self.progress, 1)
        traffic.addWidget(self.staleness, 1)
        plots.addLayout(traffic, 4)
        plots.addLayout(bottom, 6)
        grid = QtWidgets.QGridLayout(self, spacing=10)
        grid.addLayout(top, 0, 0, 1, 2)
        grid.addWidget(self.warnings, 1, 0, 1, 2)
        grid.addLayout(side, 2, 0)
        grid.addLayout(plots, 2, 1)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(2, 1)

    def _make_room_for_maps(self) -> None:
        """The SNR bars move down beside the goodput, and stay there."""
        if self._traffic.indexOf(self.snr) < 0:
            self._plots.removeWidget(self.snr)
            self._traffic.insertWidget(0, self.snr, 1)
            self.snr.note.setText("ticks: predicted")

    def refresh(self) -> None:
        self.reading = reading = self._read()
        if reading.has_maps:
            self._make_room_for_maps()
        self.maps.draw(reading)
        text, good = reading.verdict()
        colour = {True: GOOD, False: BAD, None: FAINT}[good]
        self.headline.setText(f'<font color="{colour}">{text}</font>')
        self.summary.setText(_summary(reading))
        self.air.setText(reading.activity or _air(reading.air))
        self.air.setVisible(bool(reading.activity) or any(reading.air))
        self.warnings.setText("\n".join(reading.warnings[:_MOST_WARNINGS]))
        self.warnings.setVisible(bool(reading.warnings))
        for panel in (*self._bars, self.eigenvalues, self.rate):
            panel.draw(reading)
        if self._samples and len(samples := self._samples()):
            self.spectrum.draw(np.array(samples))
        if self._feed and self._local:
            self._draw_constellation(self._feed, reading)

    def _draw_constellation(self, feed: "Feed", reading: Reading) -> None:
        snr_db = dict(zip(reading.users, np.nan_to_num(reading.snr_db, nan=np.inf), strict=True))
        user = self.followed or min(self._local, key=lambda name: snr_db.get(name, np.inf))
        symbols = feed.symbols(user, WINDOW_SECONDS)
        weakest = not self.followed and user in snr_db and len(self._local) > 1
        remark = ", no data" if not symbols.size else ", the weakest" if weakest else ""
        self.constellation.draw(user + remark, symbols)

    def _follow(self, user: str) -> None:
        self.followed = user if user != self.followed and user in self._local else None
        self.refresh()


def _air(air: Air) -> str:
    counts = {
        "bursts blanked": air.bursts,
        "tones cancelled": air.tones,
        "gain steps": air.gain_steps,
        "losses from": air.cause,
    }
    parts = [f"{name}: {value}" for name, value in counts.items() if value]
    return "   |   ".join([f"last {WINDOW_SECONDS:g} s", *parts])


def _summary(reading: Reading) -> str:
    parts = [reading.scheme, reading.mode]
    if (weakest := reading.weakest) is not None:
        snr_db = round(reading.snr_db[weakest], 1) + 0
        parts.append(f"weakest: {reading.users[weakest]} at {snr_db:.1f} dB")
    if reading.left_out:
        parts.append(f"{len(reading.left_out)} left out of the design")
    if reading.moving:
        parts.append(f"{len(reading.moving)} moving")
    if reading.moving and reading.loop_delay:
        parts.append(f"loop delay: {reading.loop_delay / 1e3:.0f} ksym")
    if reading.phase_drift is not None and not reading.moving:
        parts.append(f"phase drift: {reading.phase_drift:.1f}°/s")
    return "   |   ".join(filter(None, parts))
