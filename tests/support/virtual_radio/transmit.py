# SPDX-License-Identifier: GPL-3.0-or-later
"""A USRP's transmit path: a buffer of stamped packets, and the state machine that sends them.

The air asks each for its `reach`, and then has all `send` as many samples as the least allows.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from .receive import PHASES, TAPS, band_pass
from .units import BURST_ACK, PATIENCE, SECOND, TIME_ERROR, TIMEOUT, TX, UNDERFLOW

PACKET = 2040  # samples; a B210's USB frame, and about a jumbo frame
SETTLING = 10e-6  # seconds at the start of a burst that the front end's switches spoil
# gr-uhd's report reader sleeps this long after a quiet poll (usrp_sink_impl.cc). Here it has
# always just begun to when a fault comes.
READER_SLEEP = SECOND // 10
MOST_EVENTS = 1000  # that UHD queues


@dataclass
class Packet:
    x: np.ndarray
    stamp: float | None
    first: bool
    last: bool


class Transmitter:
    def __init__(self, device):
        self.device, self.air, self.policy = device, device.air, "next_packet"
        self.buffer, self.held, self.given = deque(), 0, 0
        self.in_burst, self.bursts_given = False, 0  # as the host sees them
        self.sending = self.skipping = self.flags_cached = self.stalled = False
        self.dropping = 0  # samples until a late packet has passed the interpolator
        self.events, self.unheard_until = deque(), 0
        self.channel_lags, self.tail = [], None
        self.starts, self.underflows = [], []  # of bursts, in the air's time

    @property
    def busy(self):
        return self.in_burst or bool(self.buffer)

    def open(self, policy):
        # gr-uhd's start() makes an empty send, which the bridge does not pass on.
        self.policy, self.flags_cached, self.bursts_given = policy, True, 0

    def end_burst(self):
        """An empty send with the end of a burst, as gr-uhd's stop() makes."""
        if self.in_burst:
            self.buffer.append(Packet(np.empty((0, 0)), None, False, True))
        self.in_burst, self.unheard_until = False, 0

    def write(self, timed, stamp, last, samples):
        air, device, last = self.air, self.device, bool(int(last))
        x = np.frombuffer(samples, np.complex64).reshape(len(device.streams[TX]), -1)
        count = x.shape[1]
        air.catch_up()
        air.stall_if_due(self)

        def fits():
            return not self.stalled and (not self.held or self.held + count <= device.model.depth)

        if not air.changed.wait_for(fits, PATIENCE) or TX not in device.streams:
            return TIMEOUT
        if self.flags_cached and last:
            air.violations.add("an end of burst was lost with the first send")
        self.flags_cached = False
        self.bursts_given += not self.in_burst
        for at in range(0, count, PACKET):
            time = int(stamp) + at * SECOND / device.rate(TX) if int(timed) else None
            ends = last and at + PACKET >= count
            self.buffer.append(Packet(x[:, at : at + PACKET], time, not self.in_burst, ends))
            self.in_burst = not ends
        self.held, self.given = self.held + count, self.given + count
        if last:
            self.unheard_until = 0
        return 0

    def early(self, packet):
        """In samples."""
        if packet.stamp is None:
            return 0
        return (packet.stamp - self.device.now) * self.device.rate(TX) / SECOND

    def reach(self):
        """How many samples of time may pass before its state changes, or it needs the host."""
        while self.buffer and not self.dropping:
            packet = self.buffer[0]
            if not packet.x.size:
                self.pop()
            elif self.sending:
                return self.samples_in_burst()
            elif self.skipping or round(self.early(packet)) < 0:
                self.drop(packet)
            elif round(self.early(packet)) > 0:
                return round(self.early(packet))
            else:
                self.begin(packet)
        if self.dropping:
            return self.dropping
        if self.air.patient and not self.stalled:
            is_behind = any(self.bursts_given < each.bursts_given for each in self.siblings())
            return 0 if self.in_burst or is_behind else math.inf
        if self.sending:
            self.run_dry()
        return math.inf

    def siblings(self):
        return [each for each in self.air.transmitters() if each.device.pid == self.device.pid]

    def samples_in_burst(self):
        count = 0
        for packet in self.buffer:
            count += packet.x.shape[1]
            if packet.last:
                break
        return count

    def report(self, event, times=1):
        if event != BURST_ACK and not self.events and self.in_burst and self.air.patient:
            self.unheard_until = self.unheard_until or self.air.now + READER_SLEEP
        room = MOST_EVENTS - len(self.events)
        self.events.extend([(event, round(self.device.now))] * min(times, room))

    def run_dry(self):
        self.report(UNDERFLOW)
        self.underflows.append(self.air.now)
        self.sending, self.skipping = False, self.policy == "next_burst"
        # The digital mixers start again with the next packet that is in time.
        self.air.phases[self.device.antennas] *= np.exp(2j * np.pi * self.air.draws.random())

    def pop(self):
        packet = self.buffer.popleft()
        self.held -= packet.x.shape[1]
        if packet.last:
            if self.sending:
                self.report(BURST_ACK)
            self.sending = self.skipping = False
        return packet.x

    def drop(self, packet):
        device, is_rfnoc = self.device, self.device.model.drops_slowly
        if packet.first and self.air.patient:
            self.air.violations.add("a burst was late")
        if not self.skipping:
            self.report(TIME_ERROR, round(device.clock / device.rate(TX)) if is_rfnoc else 1)
        self.skipping = self.policy == "next_burst"
        self.dropping = self.pop().shape[1] * is_rfnoc

    def begin(self, packet):
        air, channels = self.air, self.device.streams[TX]
        self.sending, self.channel_lags = True, []
        self.tail = np.zeros((len(channels), TAPS - 1), np.complex64)
        if packet.stamp is None and len(channels) > 1:
            air.violations.add("a burst had no time, so its channels were not aligned")
            self.channel_lags = air.draws.integers(0, 500, len(channels))
        if not packet.first:
            return
        air.bursts += self.device.antenna == 0
        self.starts.append(air.now)
        if packet.x[:, : math.ceil(SETTLING * self.device.rate(TX))].any():
            air.violations.add("a signal began before the front end had settled")
        if len(self.siblings()) > 1:
            self.check_array(packet)

    def send(self, count):
        """What leaves its channels in the next `count` samples, or None."""
        self.dropping = max(0, self.dropping - count)
        if not self.sending:
            return None
        if abs(self.early(self.buffer[0])) > 0.6:
            self.air.violations.add("a time stamp jumped within a burst")
        self.check_settings()
        parts = []
        while count:
            packet = self.buffer[0]
            if packet.x.shape[1] <= count:
                parts.append(self.pop())
            else:
                parts.append(packet.x[:, :count])
                packet.x, packet.first, self.held = packet.x[:, count:], False, self.held - count
                if packet.stamp is not None:
                    packet.stamp += count * SECOND / self.device.rate(TX)
            count -= parts[-1].shape[1]
        x = np.concatenate(parts, axis=1)
        if not np.abs(x.view(np.float32)).max() <= 1:
            self.air.violations.add("samples were beyond full scale")
            x = np.nan_to_num(x).view(np.float32).clip(-1, 1).view(np.complex64)
        if any(self.channel_lags):
            x = np.stack([np.roll(row, lag) for row, lag in zip(x, self.channel_lags, strict=True)])
        return self.skewed(x) if len(self.siblings()) > 1 else x

    def skewed(self, x):
        """Delayed by the board's skew, and by half a filter, which is the same for all."""
        advance = 1 - self.device.skew * self.device.rate(TX)
        taps = band_pass(-0.5, 0.5)[round(advance * (PHASES - 1))].real
        line = np.concatenate([self.tail, x], axis=1)
        self.tail = line[:, 1 - TAPS :]
        parts, size = line.view(np.float32), 2 * x.shape[1]
        delayed = sum(tap * parts[:, 2 * k : 2 * k + size] for k, tap in enumerate(taps))
        return delayed.view(np.complex64)

    def check_array(self, packet):
        def tuning(board):
            return board.frequency(TX, board.streams[TX][0]), board.rate(TX)

        device, broken = self.device, self.air.violations
        if device.value("clock_source") == "internal":
            broken.add("the boards did not share a reference")
        for other in (each.device for each in self.siblings()):
            if packet.stamp is None or abs(other.now - device.now) > 1:
                broken.add("the boards did not share a time")
            if tuning(other) != tuning(device):
                broken.add("the boards differ in frequency or rate")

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

    def status(self):
        if self.air.changed.wait_for(
            lambda: self.events and self.air.now >= self.unheard_until, PATIENCE
        ):
            return "{} {}".format(*self.events.popleft())
        return f"{TIMEOUT} 0"

    def cut_off(self):
        """The stream is closed, and what has not been sent never is."""
        self.buffer.clear()
        self.held = self.dropping = self.bursts_given = self.unheard_until = 0
        self.in_burst = self.sending = self.stalled = False
