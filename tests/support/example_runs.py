# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a compiled Qt example through its own main(), and plays a user who checks the window.

    python example_runs.py SCRIPT PROGRAM [OPTIONS OF THE PROGRAM]

A script is a generator below. It gets the top block before the start, and yields to let it run.
"""

import importlib.util
import math
import select
import sys
from pathlib import Path

import numpy as np
from gnuradio import blocks, sbfcast
from gnuradio.sbfcast.gui.controls import PowerControl, SchemeSelector
from PyQt5 import QtWidgets

from tests.support.window_tools import play, until

TEXT = b"One stream, many receivers.\n"


def is_text(data):
    """Whether these are the examples' bytes, in packets of which some may be missing."""
    repeated = TEXT * 10
    return all(data[start : start + 230] in repeated for start in range(0, len(data), 230))


def _tap(top, block, make):
    sink = make()
    top.connect(block, sink)
    return sink


def symbol_level(top):
    rate = _tap(top, top.average, blocks.probe_signal_f)

    def settles_at(expected):
        yield from until(lambda: math.isclose(rate.level(), expected, rel_tol=0.1), rate.level)

    def qpsk_errors(snr):
        return math.erfc(math.sqrt(snr / 2)) / 2

    def elliptic_errors(power):
        # With Alamouti at rank two, the gain of a user with |h| = 1 has the law Beta(2, 2).
        gains = np.linspace(0, 1, 200)
        return np.average([qpsk_errors(power * x) for x in gains], weights=gains * (1 - gains))

    yield from settles_at(elliptic_errors(10**1.2))
    top.set_power_db(6)
    yield from settles_at(elliptic_errors(10**0.6))
    top.set_scheme("sbf-gaussian")
    yield from settles_at((1 - math.sqrt(10**0.6 / (4 + 10**0.6))) / 2)
    top.set_scheme("beamforming")
    gain = sbfcast.make_design(top.H, "beamforming").mean_gains(top.H)[0]
    yield from settles_at(qpsk_errors(10**0.6 * gain))


def _shows(view, scheme, good):
    def holds():
        return view.reading.scheme == scheme and view.reading.verdict()[1] is good

    yield from until(holds, lambda: view.reading)


def closed_loop(top):
    view, heard = top.dashboard.widget(), _tap(top, top.receiver_d, blocks.vector_sink_b)
    buttons = view.findChild(SchemeSelector).buttons
    yield from _shows(view, "sbf-alamouti-orthogonal", good=True)
    assert view.reading.users == ("a", "b", "c", "d")
    assert np.allclose(view.reading.eigenvalues[:2].sum(), 1) and view.reading.rank == 2
    yield from until(lambda: view.constellation.image.image.any())

    buttons["beamforming"].click()
    yield from _shows(view, "beamforming", good=False)
    assert top.get_scheme() == "beamforming"
    top.set_scheme("sbf-alamouti-elliptic")
    yield from _shows(view, "sbf-alamouti-elliptic", good=True)
    assert buttons["sbf-alamouti-elliptic"].isChecked()

    view.findChild(PowerControl).number.setValue(13)
    assert top.get_power_db() == 13
    yield from until(lambda: np.all(abs(view.reading.snr_db - 10) < 1.5), lambda: view.reading)
    assert len(heard.data()) > 10_000 and is_text(bytes(heard.data()))


def ofdm_room(top):
    view, heard = top.dashboard.widget(), _tap(top, top.receiver_d, blocks.vector_sink_b)

    def carries(low, high):
        goodput = view.reading.goodput
        return view.maps.isVisible() and goodput.size == 4 and low < goodput.min() < high

    yield from until(lambda: carries(15e6, 55e6), lambda: view.reading)
    view.findChild(PowerControl).number.setValue(25)
    yield from until(lambda: carries(70e6, 120e6), lambda: view.reading)
    assert top.designer.design().bands > 1
    assert len(heard.data()) > 10_000 and is_text(bytes(heard.data()))


def _closes_the_loop(top, users):
    view = top.dashboard.widget()

    def closed():
        served = len(view.reading.users) == users and view.reading.verdict()[1]
        design = top.designer.design()
        served = served and min(top.designer.status()["packets"]) >= 50
        return served and design and top.transmitter.counts()["design_id"] == design.id

    yield from until(closed, lambda: view.reading)
    view.findChild(PowerControl).number.setValue(7)
    assert top.transmitter.counts()["clipped"] == 0
    yield from until(lambda: view.spectrum.curve.getData()[1].max(initial=-1) == 0)


def usrp_tx(top):
    yield from _closes_the_loop(top, users=2)


def usrp_loopback(top):
    heard = [_tap(top, each, blocks.vector_sink_b) for each in (top.receiver_a, top.receiver_b)]
    yield from _closes_the_loop(top, users=2)
    assert all(sink.data() and is_text(bytes(sink.data())) for sink in heard)


def usrp_rx(top):
    """Prints the SNR on the gauge, then stays for the transmitter until its input is closed."""
    gauge = top.findChild(QtWidgets.QProgressBar)
    yield from until(lambda: top.receiver.counts()["packets"] >= 50 and gauge.value() > -10)
    slider = top.findChild(QtWidgets.QSlider)
    slider.setValue(slider.maximum())  # which is more gain than some radios have
    print(gauge.value(), flush=True)
    while not select.select([sys.stdin], [], [], 0)[0]:
        yield


def main():
    script, path = globals()[sys.argv[1]], Path(sys.argv[2])
    sys.argv = sys.argv[2:]
    spec = importlib.util.spec_from_file_location(path.stem, path)
    program = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(program)

    def make(**options):
        top = getattr(program, path.stem)(**options)
        play(script(top), top)
        return top

    program.main(make)


if __name__ == "__main__":
    main()
