# SPDX-License-Identifier: GPL-3.0-or-later
"""A USRP's transmit path: a buffer of stamped packets, and the state machine that sends them.

The clock moves only as packets leave the buffer, so a slow host never starves it by accident.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from .units import BURST_ACK, PATIENCE, SECOND, TIME_ERROR, TIMEOUT, TX, UNDERFLOW

STALL = SECOND // 50  # how long an injected underflow leaves the device without samples
SETTLING = 10e-6  # seconds at the start of a burst that the front end's switches spoil


@dataclass
class Packet:
    x: np.ndarray
    stamp: int | None
    first: bool
    last: bool


class Transmitter:
    def __init__(self, device):
        self.device, self.air, self.policy = device, device.air, "next_packet"
        self.buffer, self.held = deque(), 0
        self.in_burst = False  # as the host sees it
        self.sending = self.skipping = self.flags_cached = self.starved = False
        self.events, self.withheld, self.skew = deque(), None, []

    @property
    def busy(self):
        return self.in_burst or bool(self.buffer)

    def open(self, policy):
        # gr-uhd's start() makes an empty send, which the bridge does not pass on.
        self.policy, self.flags_cached = policy, True

    def end_burst(self):
        """An empty send with the end of a burst, as gr-uhd's stop() makes."""
        if self.in_burst:
            self.buffer.append(Packet(np.empty((0, 0)), None, False, True))
        self.in_burst = False

    def write(self, timed, stamp, last, samples):
        air, device, last = self.air, self.device, bool(int(last))
        x = np.frombuffer(samples, np.complex64).reshape(len(device.streams[TX]), -1)
        if not air.changed.wait_for(air.has_room, PATIENCE):
            return TIMEOUT
        if self.flags_cached and last:
            air.violations.add("an end of burst was lost with the first send")
        self.flags_cached = False
        if self.in_burst and not self.starved and air.sent + self.held >= air.underflow_due:
            self.starve()
        self.buffer.append(Packet(x, int(stamp) if int(timed) else None, not self.in_burst, last))
        self.held += x.shape[1]
        self.in_burst, self.starved = not last, self.starved and not last
        # The worst case: the host hears of an underflow only when it has filled the buffer again.
        if self.withheld is not None and (last or self.held > device.model.depth):
            self.events.extend(self.withheld)
            self.withheld = None
        before = device.now
        while self.held > device.model.depth:
            self.take()
        # A slow host loses no more than a fast one before it acts on that report.
        told = self.starved and self.withheld is None
        air.pause(PATIENCE if told else min((device.now - before) / SECOND, PATIENCE))
        return 0

    def starve(self):
        while self.buffer:
            self.take()
        self.air.underflow_due, self.withheld = math.inf, [(UNDERFLOW, self.device.now)]
        self.sending, self.starved, self.skipping = False, True, self.policy == "next_burst"
        self.air.silence(self.device, STALL)

    def take(self):
        packet, device = self.buffer.popleft(), self.device
        self.held -= packet.x.shape[1]
        half_sample = SECOND / device.rate(TX) / 2
        early = 0 if packet.stamp is None else packet.stamp - device.now
        if not packet.x.size:
            pass
        elif not self.sending and (self.skipping or early < -half_sample):
            self.drop(packet)
        else:
            if not self.sending:
                self.begin(packet, early)
            elif abs(early) > half_sample:
                self.air.violations.add("a time stamp jumped within a burst")
            device.now = packet.stamp or device.now
            self.check_settings()
            self.air.radiate(device, packet.x)
        if packet.last:
            if self.sending:
                self.events.append((BURST_ACK, device.now))
            self.sending = self.skipping = False

    def drop(self, packet):
        device = self.device
        if packet.first:
            self.air.violations.add("a burst was late")
        if not self.skipping:
            self.events.append((TIME_ERROR, device.now))
        self.skipping = self.policy == "next_burst"
        if device.model.drops_slowly:
            self.air.silence(device, round(packet.x.shape[1] / device.rate(TX) * SECOND))

    def begin(self, packet, early):
        air, channels = self.air, self.device.streams[TX]
        self.sending, self.skew = True, []
        if packet.stamp is None and len(channels) > 1:
            air.violations.add("a burst had no time, so its channels were not aligned")
            self.skew = air.draws.integers(0, 500, len(channels))
        air.silence(self.device, max(0, early))
        if packet.first:
            air.bursts += 1
            if packet.x[:, : math.ceil(SETTLING * self.device.rate(TX))].any():
                air.violations.add("a signal began before the front end had settled")

    def check_settings(self):
        device, broken = self.device, self.air.violations
        channels = device.streams[TX]
        if len({(device.frequency(TX, ch), device.rate(TX, ch)) for ch in channels}) > 1:
            broken.add("the channels differ in frequency or rate")
        ratio = round(device.clock / device.rate(TX))
        if ratio > 1 and ratio % 2:
            broken.add("an odd interpolation drooped")
        can_time = self.air.timed_commands and device.model.timed_tuning
        if len(channels) > 1 and can_time and any(device.tunes.get(ch) is None for ch in channels):
            broken.add("a channel was tuned with no command time, or a late one")

    def idle_until(self, time):
        """Let time pass, unless the host is in the middle of a burst."""
        if self.in_burst:
            return
        while self.buffer and self.device.now < time and (self.buffer[0].stamp or 0) <= time:
            self.take()
        self.device.now = max(self.device.now, time)

    def status(self):
        if not self.air.changed.wait_for(lambda: self.events, PATIENCE):
            while self.buffer and not self.in_burst:
                self.take()
        return "{} {}".format(*(self.events.popleft() if self.events else (TIMEOUT, 0)))

    def cut_off(self):
        """The stream is closed, and what has not been sent never is."""
        self.buffer.clear()
        self.held, self.in_burst, self.sending = 0, False, False
