# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs `sbfcast demo --gui` with a script in place of the presenter.

python dashboard_runs.py SCRIPT [OPTIONS OF THE DEMO]
"""

import os
import signal
import sys

import numpy as np
import pmt
import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.gui import app
from gnuradio.sbfcast.gui.controls import PowerControl, SchemeSelector, WalkControl
from gnuradio.sbfcast.gui.panels import BAD, UNKNOWN
from gnuradio.sbfcast.plots import OWN
from PyQt5 import QtCore, QtTest, QtWidgets

from tests.support.window_tools import play, until


def story(graph, board):
    view = board.widget()
    buttons = view.findChild(SchemeSelector).buttons

    def shows(scheme, words):
        buttons[scheme].click()
        yield from until(
            lambda: view.reading.scheme == scheme and words in view.headline.text(),
            lambda: view.reading,
        )

    def rates_are(side):
        def holds():
            point = view.reading.history[-1]
            return side(point.rate_bits / point.capacity_bits)

        yield from until(holds, lambda: view.reading.history[-1])

    yield from shows("sbf-alamouti-orthogonal", "All 4 users keep up")
    yield from rates_are(lambda share: share > 0.95)
    yield from shows("beamforming", "losing packets")
    yield from rates_are(lambda share: share < 0.8)
    yield from shows("sbf-alamouti-orthogonal", "All 4 users keep up")

    view.findChild(PowerControl).slider.setValue(200)
    assert graph.power_db == 20
    yield from until(lambda: np.all(abs(view.reading.snr_db - graph.true_snr_db()) < 1.5))
    plot = view.snr.plot
    third = plot.mapFromScene(plot.getViewBox().mapViewToScene(QtCore.QPointF(2, 0)))
    third.setY(plot.height() // 2)
    QtTest.QTest.mouseClick(plot.viewport(), QtCore.Qt.LeftButton, pos=third)
    yield from until(lambda: view.constellation.note.text() == "user-02")

    def in_four_clusters():
        image = view.constellation.image.image
        centres = np.abs((np.arange(len(image)) + 0.5) / len(image) * 3.2 - 1.6)
        near = np.abs(centres - 0.5**0.5) < 0.35
        return image[near][:, near].sum() > 0.95 * image.sum() > 0

    yield from until(in_four_clusters)
    kilohertz, level = view.spectrum.curve.getData()
    assert level[abs(kilohertz) < 150].min() > -10 and level[abs(kilohertz) > 400].max() < -35


def progress(graph, board):
    view = board.widget()

    def is_shown():
        heights = view.progress.bars[UNKNOWN].opts["height"]
        return view.progress.isVisible() and np.size(heights) == 2 and np.min(heights) >= 1

    yield from until(is_shown, lambda: view.reading)
    assert "0 of 2 users have the file" in view.headline.text()


def wideband(graph, board):
    view = board.widget()
    # QPSK at rate 1/3 is 17 packets in 74,480 samples, and sounding takes 5% of the time.
    expected = 0.95 * 17 * 230 * 8 / 74_480 * 20e6

    def shows_the_gain():
        reading = view.reading
        if not view.maps.isVisible() or reading.snr_map_db.shape != (3, 52):
            return False
        measured = 10 * np.log10(np.mean(10 ** (reading.snr_map_db / 10), axis=1))
        gain = reading.worst_of(reading.snr_map_db) - reading.worst_of(reading.open_loop_map_db)
        agrees = np.allclose(measured, graph.true_snr_db(), atol=0.5)
        return agrees and gain > 2 and np.allclose(reading.goodput, expected, rtol=0.03)

    yield from until(shows_the_gain, lambda: view.reading)
    assert "+" in view.maps.after.figure.text() and "Mb/s" in view.packets.title.text()
    assert np.array_equal(view.maps.before.image.image, view.reading.open_loop_map_db)
    assert np.array_equal(view.maps.before.image.levels, view.maps.after.image.levels)
    view.findChild(SchemeSelector).buttons["open-loop"].click()
    yield from until(lambda: "+0.0 dB" in view.maps.after.figure.text())


def walk(graph, board):
    view = board.widget()
    control = view.findChild(WalkControl)
    yield from until(lambda: np.isfinite(view.reading.staleness).sum() == 2, lambda: view.reading)
    assert not view.staleness.isVisible()
    control.user.setCurrentIndex(1)
    control.button.click()
    assert (control.button.text(), control.user.currentText()) == ("Stop", "user-01, walking")
    yield from until(lambda: list(view.staleness.bars[BAD].opts["x"]) == [1], lambda: view.reading)
    assert view.staleness.isVisible() and "1 moving" in view.summary.text()
    assert view.reading.moving == ("user-01",) and view.reading.staleness[0] < 0.01
    control.button.click()
    yield from until(lambda: not view.reading.moving, lambda: view.reading)
    board.set_walking(["user-01"])
    yield from until(lambda: control.button.text() == "Stop")
    assert not graph.channel.settings()["doppler"].any()


def abuse(graph, board):
    """Wrong messages and arguments change nothing, and SIGTERM ends the program."""
    view = board.widget()
    yield from until(lambda: view.reading.users)
    feed = board._feed
    for port in ("status", "symbols"):
        for message in (pmt.PMT_NIL, pmt.intern("x"), pmt.to_pmt({"users": 3})):
            feed.to_basic_block()._post(pmt.intern(port), message)
    yield from until(lambda: feed.counts["malformed"] == 6)
    yield from until(lambda: "The one user is receiving" in view.headline.text())
    for wrong in (
        lambda: sbfcast.dashboard(0),
        lambda: sbfcast.dashboard(1e6, "ab"),
        lambda: sbfcast.dashboard(1e6, scheme="best", on_scheme=print),
        lambda: sbfcast.dashboard(1e6, power_db=50, on_power=print),
        lambda: sbfcast.dashboard(1e6, on_walk=print),
        lambda: sbfcast.dashboard(1e6, ["a"], walking=["b"], on_walk=print),
    ):
        pytest.raises(sbfcast.InputError, wrong)
    os.kill(os.getpid(), signal.SIGTERM)
    while True:
        yield


def own(graph, board):
    view = board.widget()
    buttons = view.findChild(SchemeSelector).buttons
    assert buttons["lift_weakest"].isChecked()
    for scheme, law in (("beamforming",) * 2, ("lift_weakest", "alamouti")):
        buttons[scheme].click()
        yield from until(lambda name=scheme: view.reading.scheme == name, lambda: view.reading)
        yield from until(lambda law=law: graph.receivers[0].counts()["scheme"] == law)
    yield from until(lambda: "All 4 users keep up" in view.headline.text())
    assert view.reading.history[-1].scheme == OWN and view.reading.history[-1].rate_bits > 1


if __name__ == "__main__":
    application, build = QtWidgets.QApplication(sys.argv), app.build

    def build_and_play(demo):
        graph, board = build(demo)
        play(globals()[sys.argv[1]](graph, board), board.widget())
        return graph, board

    app.build = build_and_play
    sys.exit(main(["demo", "--gui", *sys.argv[2:]]))
