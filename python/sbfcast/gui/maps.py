# SPDX-License-Identifier: GPL-3.0-or-later
# PyQt5's stubs lack properties as keywords and unscoped enums, and mistype pyqtSlot.
# mypy: disable-error-code="call-arg, call-overload, attr-defined, operator, misc"
"""Each user's SNR over frequency, before and after the design, in the same colours."""

import math

import numpy as np
from PyQt5 import QtCore, QtWidgets

from .panels import BAD, FAINT, GOOD, INK, Panel, frequency_axis, pg, short_names
from .readings import Reading, over_the_band_db

_COLOURS = pg.ColorMap([0, 0.2, 0.5, 0.8, 1], ["#7a2e00", BAD, "#f7f4ef", GOOD, "#003655"])
# The colours reach at least this far each way, or the noise in the reports would fill them.
_LEAST_REACH_DB = 3
# The column for the whole band, and the gap before it, as shares of the map's width.
_COLUMN, _GAP = 0.34, 0.03


class _Map(Panel):
    """A row for each user, which ends in its SNR over the whole band.

    `figure` is the worst of those, large enough to read from across a room.
    """

    def __init__(self, title: str) -> None:
        super().__init__(title, " ")
        self.heading.setDirection(QtWidgets.QBoxLayout.LeftToRight)
        self.heading.setSpacing(12)
        self.note.hide()
        self.figure = QtWidgets.QLabel(objectName="headline", alignment=QtCore.Qt.AlignRight)
        self.figure.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self.heading.addWidget(self.figure, 1)
        self.image, self.column = (self.add(pg.ImageItem(axisOrder="row-major")) for _ in range(2))
        for image in (self.image, self.column):
            image.setLookupTable(_COLOURS.getLookupTable())
        self.plot.invertY()

    def draw(
        self, reading: Reading, snr_db: np.ndarray, levels: tuple[int, int], rate: float
    ) -> None:
        grid, users = reading.frequencies, len(snr_db)
        step = (grid[-1] - grid[0]) / (len(grid) - 1)
        low, high = grid[0] - step / 2, grid[-1] + step / 2
        start, end = high + _GAP * (high - low), high + (_GAP + _COLUMN) * (high - low)
        width = frequency_axis(self.plot, rate, low, end)
        axis = self.plot.getAxis("bottom")
        ((_, marks), *_) = axis.tickValues(low * width, high * width, self.plot.width())
        ticks = [(mark, f"{mark:g}") for mark in marks if abs(mark) < 0.9 * high * width]
        axis.setTicks([[*ticks, ((start + end) / 2 * width, "overall")]])
        self.column.setImage(over_the_band_db(snr_db)[:, None], levels=levels)
        self.column.setRect(start * width, -0.5, (end - start) * width, users)
        self.image.setImage(snr_db, levels=levels)
        self.image.setRect(low * width, -0.5, (high - low) * width, users)
        self.plot.setYRange(-0.5, users - 0.5, padding=0.03)
        names, metrics = short_names(reading.users), self.fontMetrics()
        stride = math.ceil(users * metrics.height() / max(self.plot.height() - 40, 1))
        axis = self.plot.getAxis("left")
        axis.setTicks([list(enumerate(names))[::stride]])
        axis.setWidth(min(max(36, 10 + max(map(metrics.horizontalAdvance, names))), 120))


class _Scale(QtWidgets.QWidget):
    """The colours as a bar, between its two ends in dB."""

    def __init__(self) -> None:
        super().__init__()
        self.top, self.foot = (QtWidgets.QLabel(alignment=QtCore.Qt.AlignCenter) for _ in range(2))
        places, colours = _COLOURS.getStops(pg.ColorMap.QCOLOR)
        stops = ", ".join(f"stop:{x} {one.name()}" for x, one in zip(places, colours, strict=True))
        bar = QtWidgets.QFrame(styleSheet=f"background: qlineargradient(y1:1, y2:0, {stops})")
        bar.setFixedWidth(16)
        layout = QtWidgets.QVBoxLayout(self, spacing=4)
        layout.setContentsMargins(0, 8, 0, 8)
        layout.addWidget(self.top)
        layout.addWidget(bar, 1, QtCore.Qt.AlignHCenter)
        layout.addWidget(self.foot)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("-000 dB"))


class Maps(QtWidgets.QWidget):
    """Shown only while the users' channels have several frequencies."""

    def __init__(self, sample_rate: float) -> None:
        super().__init__()
        self.before, self.after = _Map("SNR before: open loop"), _Map("SNR after")
        self._scale, self._levels, self._sample_rate = _Scale(), (0, 0), sample_rate
        layout = QtWidgets.QHBoxLayout(self, spacing=10)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.before, 1)
        layout.addWidget(self.after, 1)
        layout.addWidget(self._scale)

    @QtCore.pyqtSlot(float)
    def show_value(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate

    def draw(self, reading: Reading) -> None:
        self.setVisible(reading.has_maps)
        if not reading.has_maps:
            return
        maps = reading.open_loop_map_db, reading.snr_map_db
        before_db, after_db = (round(reading.worst_of(snr_db), 1) + 0 for snr_db in maps)
        self._cover(before_db, after_db)
        for panel, snr_db in zip((self.before, self.after), maps, strict=True):
            panel.draw(reading, snr_db, self._levels, self._sample_rate)
        gain_db = round(after_db - before_db, 1) + 0
        worst = f'<font color="{FAINT}" size="-1">worst</font>'
        colour = GOOD if gain_db > 0 else BAD if gain_db else INK
        gain = f'<font color="{colour}">{gain_db:+.1f} dB</font>'
        self.before.figure.setText(f"{worst} {before_db:.1f} dB")
        self.after.figure.setText(f"{worst} {after_db:.1f} dB &nbsp;{gain}")

    def _cover(self, before_db: float, after_db: float) -> None:
        """White lies between the two worst SNRs, so a user that is lifted turns blue."""
        middle, reach = (before_db + after_db) / 2, max(abs(after_db - before_db), _LEAST_REACH_DB)
        wanted = middle - reach, middle + reach
        if np.abs(np.subtract(wanted, self._levels)).max() > 1:
            self._levels = round(wanted[0]), round(wanted[1])
        self._scale.foot.setText(f"{self._levels[0]} dB")
        self._scale.top.setText(f"{self._levels[1]} dB")
