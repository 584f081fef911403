# SPDX-License-Identifier: GPL-3.0-or-later
"""The air between the virtual devices, and the faults that a test can inject.

The air has the true time, and a PPS edge at each of its whole seconds. Each board has a time
register of its own. No result depends on the machine's speed, since the air is patient:

- Its time runs no faster than the wall clock. It stands still while a board that is in a burst has
  no samples, or a receiver is behind. Faults happen only when a test injects them.
- When nothing is being sent, time passes only as clocks are read, and receivers get noise.

With `patient=False` it keeps to the wall clock, and a slow host makes real underflows.
"""

import math
import threading
import time
from collections import deque

import numpy as np

from .units import NOISE_RMS, SECOND, TX

BACKLOG = 0.065  # seconds that a receiver may be behind
STEP = 4096  # the most samples that are sent at a time
# How long an injected underflow leaves a board without samples. When the host stalls, it is for
# longer than GNU Radio's buffers last. One board's link stalls so briefly that the others go on.
HOST_STALL_SECONDS, HOST_STALL_SAMPLES, LINK_STALL_SAMPLES = 0.02, 16_384, 1000


class Air:
    """H is users by antennas. At 500,000 symbols a second, a total RMS of 0.5 along a unit-norm w
    gives Es/N0 = P |h w|^2, whatever the gains. Each user has a carrier offset of up to 2 kHz.

    Nothing is sent until `listeners` receive channels have started; by default all M.
    `reference`, `pps`, `lo_locks` and `timed_commands` say what the devices have, and an oscillator
    locks from tune number `lo_tries` on. The phase of each board but the first wanders by `wander`
    degrees a second, and neighbours go opposite ways.
    """

    def __init__(self, H, power_db=15.0, listeners=None, seed=0, wander=0.0, lo_tries=1, **has):
        self.H = np.array(H, complex)
        self.gain = 10 ** (power_db / 20) / 0.5 * NOISE_RMS / np.sqrt(2)
        self.listeners = len(self.H) if listeners is None else listeners
        for name in ("reference", "pps", "lo_locks", "timed_commands", "patient"):
            setattr(self, name, has.pop(name, True))
        assert not has, has
        self.draws, self.noise = np.random.default_rng(seed), np.random.default_rng(seed + 1)
        self.offsets = self.draws.uniform(-2000, 2000, len(self.H))
        self.phases = np.ones(self.H.shape[1], complex)
        self.changed = threading.Condition()
        self.devices, self.calls, self.violations = {}, [], set()
        self.sent = self.bursts = self.lost_samples = 0
        self.carriers = set()  # each frequency and sample rate that a signal was sent at
        self.wander, self.lo_tries = wander, lo_tries
        self.underflow_due, self.underflow_board, self.overflow_due = math.inf, None, {}
        self.now, self._wall, self._stall = 0.0, time.monotonic(), 0
        # For each stretch of STEP samples: each user's energy, the energy sent, and its length.
        self._powers = deque(maxlen=40)

    def matrix(self):
        """The true channel, with the phases that the transmit chains have now."""
        return self.H * self.phases

    @property
    def gains(self):
        """Each user's received power over the transmitted power, in the last few frames."""
        if not self._powers:
            return np.zeros(len(self.H))
        *received, sent, _ = np.sum(self._powers, axis=0)
        return np.array(received) / sent

    def wait_for(self, condition, timeout=100):
        with self.changed:
            assert self.changed.wait_for(condition, timeout), "the virtual radio waited in vain"

    def wait_for_samples(self, count):
        """Wait until this many more have been sent."""
        target = self.sent + count
        self.wait_for(lambda: self.sent >= target)

    def underflow(self, at=0, board=None):
        """Starve all boards, or this one, at this sample; or now, and wait until a new burst has
        begun and the host has all reports."""
        with self.changed:
            self.underflow_due, self.underflow_board, target = at, board, self.bursts + 1
        self.wait_for(lambda: at or (self.underflow_due and self.bursts >= target))
        self.wait_for(lambda: at or not any(each.events for each in self.transmitters()))

    def overflow(self, user, at=0):
        """Drop some of this user's samples after `at` seconds; or now, and wait for that."""
        with self.changed:
            self.overflow_due[user] = at
        self.wait_for(lambda: at or user not in self.overflow_due)

    def receivers(self):
        return [device.rx for device in self.devices.values() if device.rx.listening]

    def transmitters(self):
        """In the order of their antennas."""
        boards = [device for device in self.devices.values() if TX in device.streams]
        return [device.tx for device in sorted(boards, key=lambda device: device.antenna)]

    def is_idle(self):
        return not any(device.tx.busy for device in self.devices.values())

    def has_room(self):
        if sum(len(receiver.users) for receiver in self.receivers()) >= self.listeners:
            self.listeners = 0
        behind = max((receiver.seconds_behind for receiver in self.receivers()), default=0)
        # Timed commands act at one instant, however long a slow host takes to give them.
        commanding = any(device.command_time for device in self.devices.values())
        return not self.listeners and not commanding and behind < BACKLOG

    def stall_if_due(self, writer):
        if not writer.sending or self.sent + writer.held < self.underflow_due:
            return
        boards, rate = writer.siblings(), writer.device.rate(TX)
        length = max(HOST_STALL_SAMPLES, round(HOST_STALL_SECONDS * rate))
        if self.underflow_board is not None:
            boards, length = [boards[self.underflow_board]], LINK_STALL_SAMPLES
        for each in boards:
            each.stalled = True
        self.underflow_due, self._stall = math.inf, max(each.held for each in boards) + length

    def pass_time(self, nanoseconds):
        for second in range(int(self.now // SECOND), int((self.now + nanoseconds) // SECOND)):
            for device in self.devices.values():
                device.pps_edge((second + 1) * SECOND)
        self.now += nanoseconds
        for k, each in enumerate(self.transmitters() if self.wander else ()):
            degrees = bool(k) * (-1) ** k * self.wander * nanoseconds / SECOND
            self.phases[each.device.antennas] *= np.exp(1j * np.radians(degrees))

    def pass_idle_time(self, nanoseconds):
        if self.patient and self.is_idle():
            self.pass_time(nanoseconds)

    def catch_up(self):
        if not self.patient:
            self.tick()

    def tick(self):
        """Let as much time pass as the wall clock has since the last call, or as may."""
        before, self._wall = self._wall, time.monotonic()
        seconds = self._wall - before
        while not self.is_idle() and self.has_room():
            boards = self.transmitters()
            rate = next(each.device.rate(TX) for each in boards if each.busy)
            if seconds * rate < 1:
                self._wall -= seconds
                return
            reaches = [each.reach() for each in boards]
            count = min(int(seconds * rate), STEP, self._stall or STEP, *reaches)
            self.changed.notify_all()
            if not count or self.is_idle():
                break
            self.radiate(boards, count)
            self.pass_time(count * SECOND / rate)
            seconds -= count / rate
            self._stall = max(0, self._stall - count)
            for each in boards if not self._stall else ():
                each.stalled = False
        if not self.patient:
            self.pass_time(seconds * SECOND)

    def radiate(self, boards, count):
        sender = next(each.device for each in boards if each.busy)
        signals = [(each.device, x) for each in boards if (x := each.send(count)) is not None]
        y = np.zeros((len(self.H), count), np.complex64)
        if signals:
            self.sent += count
            x = np.concatenate([x for _, x in signals])
            antennas = [antenna for device, _ in signals for antenna in device.antennas]
            # Not a matrix product, for which BLAS would start threads.
            y = np.einsum("mn,nt->mt", self.matrix()[:, antennas].astype(np.complex64), x)
            if x.any():
                if not self._powers or self._powers[-1][-1] >= STEP:
                    self._powers.append(np.zeros(len(y) + 2))
                self._powers[-1] += [*np.sum(np.abs(y) ** 2, axis=1), np.sum(np.abs(x) ** 2), count]
                self.carriers.add((sender.frequency(TX, sender.streams[TX][0]), sender.rate(TX)))
            y *= self.gain
        for receiver in self.receivers():
            receiver.hear(sender, y)
