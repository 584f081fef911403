# SPDX-License-Identifier: GPL-3.0-or-later
"""The real control code round a model of the link that has no samples.

Soundings are the channel plus noise, and a packet arrives as rate control's own model says it does
on the true channel. bench/loop/motion_model.py uses it too.
"""

import time
from typing import NamedTuple

import numpy as np
from gnuradio.sbfcast.apps.demo.graph import SOUNDING_INTERVALS
from gnuradio.sbfcast.control.policy.loss_model import receiver_loss_db, snr_distribution
from gnuradio.sbfcast.control.policy.modes import DEFAULT_MODE
from gnuradio.sbfcast.control.policy.motion.candidates import open_loop
from gnuradio.sbfcast.control.policy.motion.forecast import Forecast
from gnuradio.sbfcast.control.policy.planner import Planner
from gnuradio.sbfcast.control.state.averaging import ChannelAverage
from gnuradio.sbfcast.control.state.observer import Observer
from gnuradio.sbfcast.control.status import describe
from gnuradio.sbfcast.control.wire.messages import Report
from gnuradio.sbfcast.design import Design
from gnuradio.sbfcast.waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from gnuradio.sbfcast.wideband import Response

# A sounding's error variance for each antenna, near what the real receivers report.
SOUNDING_NOISE = {SINGLE_CARRIER: 1 / 3000, OFDM: 1 / 300}


class Frame(NamedTuple):
    """`arrived` is each user's share of the packets, and `snr_db` its true SNR."""

    moment: float
    design: Design
    bits: float
    arrived: np.ndarray
    snr_db: np.ndarray
    status: dict


def arriving(design, modes, room, symbol):
    """As modes x users, and the mean SNR."""
    H = room.at(symbol)
    zeros, ones = np.zeros(len(H)), np.ones(len(H))
    truth = Forecast(Response(H, room.frequencies), zeros, ones, ones, zeros)
    snrs = snr_distribution([design], truth)
    return 1 - snrs.losses(modes, -receiver_loss_db(design))[0], snrs.mean_db[0]


class ModelLoop:
    """Each receiver's clock starts at its own time, as real ones do."""

    def __init__(self, room, settings, loop_delay, rng):
        self.room, self.settings, self.planner = room, settings, Planner()
        self.now = self.soundings = 0
        self.round_seconds, self.is_carousel = [], False
        self._loop_delay, self._rng, self._observer = loop_delay, rng, Observer()
        self.times, self._is_wide = WAVEFORMS[settings.waveform], settings.waveform == OFDM
        users, self._antennas, _ = room.at(0).shape
        self._clocks = rng.integers(0, 2**40, users).tolist()
        self._averages = [ChannelAverage() for _ in range(users)]
        self._design, self._mode = open_loop(self._antennas, self._is_wide), DEFAULT_MODE
        self._interval, self._status = None, {}
        self._design_time, self._since_sounding = 0, np.inf
        self._pending, self._losses, self._heard = [], [], None

    def frames(self, count):
        return [self._frame() for _ in range(count)]

    def _frame(self):
        while self._pending and self._pending[0][0] <= self.now:
            _, design, mode, self._interval, self._status = self._pending.pop(0)
            if design.id != self._design.id:
                self._design_time = self.now
            self._design, self._mode = design, mode or self._mode
        usual = SOUNDING_INTERVALS[self.settings.waveform]
        if self._since_sounding >= min(self._interval or usual, usual):
            self._sound()
        moment = self.now + self.times.frame_symbols * self._rng.random()
        (arrived,), snr_db = arriving(self._design, [self._mode], self.room, moment)
        self._losses.append(1 - arrived)
        self._heard = self._design.id, self._design_time, self._mode
        self.now += self.times.frame_symbols
        self._since_sounding += self.times.frame_symbols
        return Frame(moment, self._design, self._mode.bits, arrived, snr_db, self._status)

    def _report(self, user, h, variance):
        heard = {}
        if self._heard:
            design_id, design_time, mode = self._heard
            heard = {"design_id": design_id, "design_time": design_time + self._clocks[user]}
            heard |= {"modulation": mode.modulation, "fec": mode.fec}
            heard["loss"] = np.mean(self._losses, axis=0)[user]
        return Report(
            f"{user:03}",
            *self._averages[user].update(h if self._is_wide else h[:, 0], variance),
            spacing=1 / 64 if self._is_wide else None,
            time=self.now + self._clocks[user],
            **heard,
        )

    def _sound(self):
        variance = self._antennas * SOUNDING_NOISE[self.settings.waveform]
        H = self.room.sounding(self.now + self.times.sounding_symbols / 2, variance, self._rng)
        reports = [self._report(user, h, variance) for user, h in enumerate(H)]
        planner, started = self.planner, time.process_time()
        group = self._observer.observe(reports, reports, self.is_carousel)
        planner.review(group, self.settings, self.now * 1e-6)
        self._observer.publish(planner.design, planner.mode and planner.mode.modulation)
        self.round_seconds.append(time.process_time() - started)
        self.now += self.times.sounding_symbols
        self.soundings += 1
        self._since_sounding, self._losses = 0, []
        status = describe(planner, group, self.settings)
        answer = planner.design, planner.mode, planner.pacing.interval, status
        self._pending.append((self.now + self._loop_delay, *answer))
