# SPDX-License-Identifier: GPL-3.0-or-later
"""The dashboard as a block."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import blocks, gr
from PyQt5 import QtCore, QtWidgets

from .. import inputs
from ..design.own import BUILT_IN, SchemeLike, label_of, names_a_file
from ..errors import InputError
from .controls import PowerControl, SchemeSelector, WalkControl
from .feed import Feed
from .view import View

logger = logging.getLogger(__name__)

_SPECTRUM_SAMPLES = 4096


class dashboard(gr.hier_block2):
    """Shows each user's SNR and goodput, a constellation, a spectrum, W* and the rate.

    With OFDM it also maps each user's SNR over frequency, before and after the design. Once a user
    moves, it shows how much of each channel the designer cannot predict.

    Inputs: a complex stream for the spectrum; a designer's `status`; and for each of `users` its
    receiver's symbols, on `symbols0`, `symbols1` and so on, or on `symbols` if there is just one.
    Make a QApplication first, and put `widget()` in a window.

    Args:
        sample_rate: of the stream.
        users: the reporters' names for the receivers in this flowgraph. Users elsewhere need
            no mention; they lack only a constellation.
        scheme, on_scheme: with `on_scheme`, a selector starts at `scheme` and calls it. A scheme
            of your own gets a button once it is given here or to `set_scheme`.
        power_db, on_power, power_range: likewise, for a power control.
        simulated: reckon the goodput of `users` by their samples, at `sample_rate`, and not by
            the clock. It is for a simulation that is slower or faster than real time.
        walking, on_walk: with `on_walk`, a control sets one of `users` walking or stops it, and
            calls it with the names of all who then walk. `walking` has those who do at first.
    """

    def __init__(
        self,
        sample_rate: float,
        users: Sequence[str] = (),
        *,
        scheme: SchemeLike = "auto",
        on_scheme: Callable[[Any], object] | None = None,
        power_db: float = 0.0,
        on_power: Callable[[float], object] | None = None,
        power_range: tuple[float, float] = (-10.0, 20.0),
        simulated: bool = False,
        walking: Sequence[str] = (),
        on_walk: Callable[[list[str]], object] | None = None,
    ) -> None:
        if not isinstance(QtWidgets.QApplication.instance(), QtWidgets.QApplication):
            raise InputError("the dashboard needs Qt; make a QApplication, or choose QT GUI in GRC")
        if isinstance(users, str) or len(set(users)) < len(users):
            raise InputError("the dashboard's users must be a list of different names")
        inputs.number("the sample rate", sample_rate, 1, 1e12)
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "sbfcast_dashboard", stream, gr.io_signature(0, 0, 0))
        self._users = [str(user) for user in users]
        self._selector = self._power = self._walk = None
        # What to pass on for each button. The dashboard itself loads no code.
        self._schemes = schemes = dict[str, SchemeLike](zip(BUILT_IN, BUILT_IN, strict=True))
        if on_scheme:
            choose = _guarded(lambda name: on_scheme(schemes[name]))
            self._selector = SchemeSelector(self._button_for(scheme), choose)
        if on_power:
            inputs.number("the dashboard's power in dB", power_db, *power_range)
            self._power = PowerControl(power_db, power_range, _guarded(on_power))
        if on_walk:
            if not users:
                raise InputError("only a local user can be set walking; name some in `users`")
            self._walk = WalkControl(self._users, self._checked(walking), _guarded(on_walk))

        self._feed = Feed(self._users, sample_rate if simulated else None)
        for port in self._feed.ports:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self._feed, port)
        probe = blocks.probe_signal_vc(_SPECTRUM_SAMPLES)
        self.connect(self, blocks.stream_to_vector(gr.sizeof_gr_complex, _SPECTRUM_SAMPLES), probe)
        controls = [control for control in (self._selector, self._power, self._walk) if control]
        self._view = View(self._feed.reading, controls, self._feed, probe.level, sample_rate)

    def widget(self) -> View:
        return self._view

    def set_sample_rate(self, sample_rate: float) -> None:
        """Relabel the frequencies. Like the other setters, it is safe from any thread."""
        sample_rate = inputs.number("the sample rate", sample_rate, 1, 1e12)
        if self._feed.simulated_rate:
            self._feed.simulated_rate = sample_rate
        for panel in (self._view.spectrum, self._view.maps):
            _show(panel, sample_rate)

    def set_scheme(self, scheme: SchemeLike) -> None:
        """Move the selector, without calling `on_scheme`."""
        _show(self._selector, self._button_for(scheme))

    def set_power_db(self, power_db: float) -> None:
        """Move the power control, without calling `on_power`."""
        _show(self._power, inputs.decibels(power_db))

    def set_walking(self, walking: Sequence[str]) -> None:
        """Show who walks, without calling `on_walk`."""
        _show(self._walk, self._checked(walking))

    def _checked(self, walking: Sequence[str]) -> list[str]:
        if isinstance(walking, str) or not set(map(str, walking)) <= set(self._users):
            raise InputError(f"those who walk must be a list of the local users, not {walking!r}")
        return [str(user) for user in walking]

    def _button_for(self, scheme: SchemeLike) -> str:
        if isinstance(scheme, str) and ":" not in scheme and not names_a_file(scheme):
            return inputs.one_of("the scheme", scheme, BUILT_IN)
        name = label_of(scheme)
        self._schemes[name] = scheme
        return name


def _show(widget: QtWidgets.QWidget | None, value: str | float | list[str]) -> None:
    if widget:
        QtCore.QMetaObject.invokeMethod(widget, "show_value", QtCore.Q_ARG(type(value), value))


def _guarded(callback: Callable[[Any], object]) -> Callable[[Any], None]:
    """PyQt aborts the process on an exception in a slot, and a refused gain is no reason to."""

    def call(value: Any) -> None:
        try:
            callback(value)
        except InputError as error:
            logger.warning("%s", error)

    return call
