# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs `sbfcast dashboard` with a script in place of the visitor, and of the other end.

python remote_dashboard_runs.py SCRIPT FOLDER

The folder takes the sockets, and a picture of the window at each stage.
"""

import itertools
import os
import signal
import sys
from pathlib import Path

import numpy as np
import zmq
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.control.hub import Hub
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.gui import remote
from gnuradio.sbfcast.gui.panels import BAD, GOOD, UNKNOWN
from PyQt5 import QtWidgets

from tests.support.loop_tools import channels, report
from tests.support.watching import Lab
from tests.support.window_tools import play, until


def sees(view, words, picture, meanwhile=lambda: None):
    def text():
        meanwhile()
        labels = view.headline, view.warnings, view.summary, view.air, view.selector.note
        return " ".join(label.text() for label in labels if label.isVisible())

    yield from until(lambda: all(each in text() for each in words), text)
    yield
    view.grab().save(str(FOLDER / f"{picture}.png"))


def designer(view, lab):
    """It comes late, is steered, and restarts without allowing that."""
    H, count, buttons = channels(3, 4), itertools.count(1), view.selector.buttons
    reports = lab.socket(zmq.PUSH)
    reports.connect(lab.endpoints[1])

    def send():
        k = next(count)
        for user, h, loss in zip("abc", H, (0.39, 0.002, 0), strict=True):
            reports.send(report(user, h, packets=round(100 * k * (1 - loss)), loss=loss, snr_db=9))

    yield from sees(view, ["no designer or experiment answers"], "nobody")
    service = lab.designer(channels=None, allow_scheme_change=True)
    yield from sees(view, ["1 of 3 users is losing"], "designer", send)
    assert buttons["auto"].isChecked() and view.reading.behind.tolist() == [True, False, False]
    buttons["sbf-gaussian"].click()
    yield from sees(view, ["sbf-gaussian"], "chosen", send)
    service.stop()
    lab.designer("alamouti", channels=None)
    yield from sees(view, ["Watching only", "1 of 3", "alamouti"], "restarted", send)
    assert buttons["alamouti"].isChecked() and not buttons["auto"].isEnabled()
    os.kill(os.getpid(), signal.SIGTERM)
    while True:
        yield


def crowd(view, lab):
    """A bare hub gives what an experiment with stand-ins does."""
    hub = Hub(Settings(), *lab.endpoints)
    lab.callback(hub.stop)
    hub.start()
    yield from sees(view, ["Waiting for channel reports"], "empty")
    snr_db = np.random.default_rng(0).uniform(2, 8, 32)
    schemes = ["sbf-alamouti-elliptic", "beamforming"]

    def show(scheme, loss, **more):
        users = [f"stand-in-{index:02}" for index in range(32)]
        status = {"users": users, "emulated": True, "scheme": scheme, "snr_db": snr_db}
        status |= {"loss": loss, "measured_snr_db": snr_db + 0 * loss, **more}
        hub.show(status, schemes, scheme)

    show(schemes[0], np.zeros(32), activity="point 3 of 28")
    yield from sees(view, ["All 32 emulated users keep up", "point 3 of 28"], "crowd")
    assert [name for name, each in view.selector.buttons.items() if each.isEnabled()] == sorted(
        schemes
    )
    view.selector.buttons["beamforming"].click()
    yield from until(lambda: hub.take_scheme() == "beamforming")
    yield from sees(view, ["is not taken up"], "slow")
    assert view.selector.buttons[schemes[0]].isChecked()
    loss = np.r_[1, 0.5, 0.39, np.zeros(25), np.full(4, np.nan)]
    show("beamforming", loss, phase_drift=95.0, warnings=["sounding cannot keep up"])
    yield from sees(view, ["3 of 32 emulated users are losing", "95.0°/s", "cannot keep"], "lost")
    drawn = [len(view.snr.bars[colour].opts["x"]) for colour in (GOOD, BAD, UNKNOWN)]
    assert drawn == [25, 3, 0] and "emulated" in view.packets.title.text()
    assert not view.selector.note.isVisible()
    hub.show({"users": ["a"], "loss": "much"})
    yield from sees(view, ["cannot be read"], "unreadable")


if __name__ == "__main__":
    application, run_window = QtWidgets.QApplication(sys.argv), remote.run_window
    FOLDER = Path(sys.argv[2])

    def play_and_run(application, view):
        play(globals()[sys.argv[1]](view, lab), view)
        run_window(application, view)

    remote.run_window = play_and_run
    with Lab(FOLDER) as lab:
        sys.exit(main(["dashboard", *lab.flags]))
