# SPDX-License-Identifier: GPL-3.0-or-later
"""Plays the dashboard's story, measures how the window keeps up, and remakes the README's picture.

    xvfb-run -a ./run python bench/speed/dashboard.py [--picture docs/img/dashboard.png]
        [DEMO OPTIONS]

It runs `sbfcast demo --gui` and clicks the scheme selector as a presenter would.
"""

import argparse
import sys
import time

import numpy as np
from gnuradio.sbfcast.cli.main import main as sbfcast
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.gui.controls import SchemeSelector
from gnuradio.sbfcast.gui.view import View
from PyQt5 import QtCore, QtWidgets

STORY = ("sbf-alamouti-orthogonal", "open-loop", "sbf-alamouti-orthogonal", "beamforming")
TICK_MS = 20


def play(options, application):
    """Yields once a tick. A tick that comes late is a click that would have waited."""
    view = next(each for each in application.topLevelWidgets() if isinstance(each, View))
    rows = []
    for step, scheme in enumerate(options.story):
        view.findChild(SchemeSelector).buttons[scheme].click()
        start, cpu, drawing = time.monotonic(), time.process_time(), time.thread_time()
        ticks, losses, verdicts = [start], [], []
        while ticks[-1] < start + options.seconds:
            yield
            ticks.append(time.monotonic())
            reading = view.reading
            if ticks[-1] > start + options.seconds / 2 and reading.best_rate:
                losses.append(np.nan_to_num(reading.loss, nan=1).max())
                verdicts.append(reading.verdict()[1] is True)
        span = ticks[-1] - start
        delays = np.maximum(1e3 * np.diff(ticks) - TICK_MS, 0)
        rows.append(
            (
                scheme,
                f"{np.min(view.reading.snr_db, initial=np.inf):.1f}",
                f"{np.median(losses or np.nan):.0%}",
                f"{np.mean(verdicts or np.nan):.0%}",
                f"{view.reading.best_rate:.0f}",
                f"{(time.process_time() - cpu) / span:.2f}",
                f"{(time.thread_time() - drawing) / span:.2f}",
                *(f"{delay:.0f}" for delay in np.percentile(delays, [50, 99, 100])),
            )
        )
        if options.picture:
            view.grab().save(options.picture.format(step))
    header = ("scheme", "worst dB", "worst loss", "time all keep up", "packets/s")
    print(table((*header, "cores", "drawing", "delay ms", "99%", "most"), rows))
    view.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--picture", help="a PNG of the last step; with {} in it, of every step")
    parser.add_argument("--seconds", type=float, default=15, help="of each step")
    parser.add_argument("--story", nargs="+", default=STORY, metavar="SCHEME")
    options, demo_options = parser.parse_known_args()
    application = QtWidgets.QApplication(sys.argv[:1])
    steps = play(options, application)
    timer = QtCore.QTimer(interval=TICK_MS, timeout=lambda: next(steps, None))
    timer.setTimerType(QtCore.Qt.PreciseTimer)
    timer.start()
    return sbfcast(["demo", "--gui", *demo_options])


if __name__ == "__main__":
    sys.exit(main())
