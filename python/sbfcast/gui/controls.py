# SPDX-License-Identifier: GPL-3.0-or-later
# PyQt5's stubs lack properties as keywords and unscoped enums, and mistype pyqtSlot.
# mypy: disable-error-code="call-arg, call-overload, attr-defined, operator, misc"
"""The dashboard's scheme selector, power control, and control of who walks."""

from collections.abc import Callable, Sequence

from PyQt5 import QtCore, QtGui, QtWidgets

from ..plots import OWN, style
from ..schemes import OPEN_LOOP, SCHEME_TABLE, Scheme

_STEPS_A_DB = 10


def _heading(law: Scheme) -> str:
    if law.name == OPEN_LOOP:
        return "No channel knowledge"
    if law.draw == "fixed":
        return "Fixed weights"
    return "Stochastic, with Alamouti" if law.alamouti else "Stochastic beamforming"


def _groups() -> dict[str, list[str]]:
    """The names to choose from, under their headings."""
    groups = {"": ["auto"]}
    for law in SCHEME_TABLE:
        groups.setdefault(_heading(law), []).append(law.name)
    return groups


def _swatch(scheme: str) -> QtGui.QIcon:
    patch = QtGui.QPixmap(10, 10)
    patch.fill(QtGui.QColor(style(scheme)["color"]))
    return QtGui.QIcon(patch)


class SchemeSelector(QtWidgets.QFrame):
    def __init__(self, scheme: str, on_change: Callable[[str], object]) -> None:
        super().__init__(objectName="card")
        self._on_change = on_change
        layout = QtWidgets.QVBoxLayout(self, spacing=1)
        layout.addWidget(QtWidgets.QLabel("Scheme", objectName="title"))
        layout.addSpacing(4)
        self.buttons: dict[str, QtWidgets.QPushButton] = {}
        self._exclusive = QtWidgets.QButtonGroup(self)
        self._rows = QtWidgets.QVBoxLayout(spacing=1)
        for heading, names in _groups().items():
            self._add(heading, {name: name for name in names})
        self._own_heading = "Your own"
        layout.addLayout(self._rows)
        layout.addStretch()
        self.note = QtWidgets.QLabel(objectName="note", textFormat=QtCore.Qt.PlainText)
        self.note.setWordWrap(True)
        self.note.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
        layout.addWidget(self.note)
        self.note.hide()
        self.show_value(scheme)

    def _add(self, heading: str, colours: dict[str, str]) -> None:
        """A button for each name, in the colour of the scheme beside it."""
        if heading:
            self._rows.addSpacing(8)
            self._rows.addWidget(QtWidgets.QLabel(heading, objectName="note"))
        for name, colour in colours.items():
            button = QtWidgets.QPushButton(_swatch(colour), f" {name}", checkable=True)
            self._exclusive.addButton(button)
            # Qt would hold a lambda for good, and with it the flowgraph and its radio.
            button.clicked.connect(self._clicked)
            self._rows.addWidget(button)
            self.buttons[name] = button

    def _button(self, scheme: str) -> QtWidgets.QPushButton:
        if scheme not in self.buttons:
            self._add(self._own_heading, {scheme: OWN})
            self._own_heading = ""
        return self.buttons[scheme]

    @QtCore.pyqtSlot(str)
    def show_value(self, scheme: str) -> None:
        self._button(scheme).setChecked(True)

    def offer(self, schemes: Sequence[str], chosen: str | None, note: str) -> None:
        """Let only these be clicked."""
        # An exclusive group refuses to have no button checked.
        self._exclusive.setExclusive(False)
        for name in filter(None, [*self.buttons, *schemes, chosen]):
            self._button(name).setEnabled(name in schemes)
            self._button(name).setChecked(name == chosen)
        self._exclusive.setExclusive(True)
        self.note.setText(note)
        self.note.setVisible(bool(note))

    def _clicked(self) -> None:
        self._on_change(next(name for name, button in self.buttons.items() if button.isChecked()))


class PowerControl(QtWidgets.QFrame):
    """A slider and a number, in steps of 0.1 dB."""

    def __init__(
        self, power_db: float, limits: tuple[float, float], on_change: Callable[[float], object]
    ) -> None:
        super().__init__(objectName="card")
        self._on_change = on_change
        self.number = QtWidgets.QDoubleSpinBox(suffix=" dB", decimals=1, singleStep=1 / _STEPS_A_DB)
        # Typing 25 must not send 2 on the way.
        self.number.setKeyboardTracking(False)
        self.number.setRange(*limits)
        self.slider = QtWidgets.QSlider(QtCore.Qt.Horizontal, pageStep=_STEPS_A_DB)
        self.slider.setRange(*(round(limit * _STEPS_A_DB) for limit in limits))
        layout = QtWidgets.QGridLayout(self)
        layout.addWidget(QtWidgets.QLabel("Power", objectName="title"), 0, 0)
        layout.addWidget(self.number, 0, 1)
        layout.addWidget(self.slider, 1, 0, 1, 2)
        self.show_value(power_db)
        self.number.valueChanged.connect(self._changed)
        self.slider.valueChanged.connect(self._slid)

    @QtCore.pyqtSlot(float)
    def show_value(self, power_db: float) -> None:
        with QtCore.QSignalBlocker(self.number), QtCore.QSignalBlocker(self.slider):
            self.number.setValue(power_db)
            self.slider.setValue(round(power_db * _STEPS_A_DB))

    def _slid(self, steps: int) -> None:
        self._changed(steps / _STEPS_A_DB)

    def _changed(self, power_db: float) -> None:
        self.show_value(power_db)
        self._on_change(power_db)


class WalkControl(QtWidgets.QFrame):
    """A list of the users, and a button that sets the one shown walking, or stops it."""

    def __init__(
        self,
        users: Sequence[str],
        walking: Sequence[str],
        on_change: Callable[[list[str]], object],
    ) -> None:
        super().__init__(objectName="card")
        self._users, self._on_change = list(users), on_change
        self.user = QtWidgets.QComboBox()
        self.user.addItems(users)
        self.button = QtWidgets.QPushButton(objectName="action", checkable=True)
        layout = QtWidgets.QHBoxLayout(self)
        layout.addWidget(self.user, 1)
        layout.addWidget(self.button)
        self.show_value(list(walking))
        self.user.currentIndexChanged.connect(self._show_button)
        self.button.clicked.connect(self._clicked)

    @QtCore.pyqtSlot(list)
    def show_value(self, walking: list[str]) -> None:
        self._walking = set(walking)
        for index, user in enumerate(self._users):
            self.user.setItemText(index, user + ", walking" * (user in self._walking))
        self._show_button()

    def _show_button(self) -> None:
        walks = self._users[self.user.currentIndex()] in self._walking
        self.button.setChecked(walks)
        self.button.setText("Stop" if walks else "Walk")

    def _clicked(self) -> None:
        changed = self._walking ^ {self._users[self.user.currentIndex()]}
        walking = [user for user in self._users if user in changed]
        self.show_value(walking)
        self._on_change(walking)
