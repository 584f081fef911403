# SPDX-License-Identifier: GPL-3.0-or-later
"""The air between the virtual devices, and the faults that a test can inject.

Transmit channel n is antenna n. No result depends on the machine's speed:

- A transmitter's clock moves with the samples it sends, and between bursts only when it is read.
- A transmitter waits for a receiver that is behind. Faults happen only when a test injects them.
- Between bursts receivers get noise. The wall clock only caps the speed, to spare the CPU.
"""

import math
import threading
import time
from collections import deque

import numpy as np

from .units import NOISE_RMS, SECOND, TX

BACKLOG = 0.065  # seconds that a receiver may be behind


class Air:
    """H is users by antennas. At 500,000 symbols a second, a total RMS of 0.5 along a unit-norm w
    gives Es/N0 = P |h w|^2, whatever the gains. Each user has a carrier offset of up to 2 kHz.

    Nothing is sent until `listeners` receive channels have started; by default all M.
    `reference`, `pps`, `lo_locks` and `timed_commands` say what the devices have.
    """

    def __init__(self, H, power_db=15.0, listeners=None, seed=0, **has):
        self.H = np.array(H, complex)
        self.gain = 10 ** (power_db / 20) / 0.5 * NOISE_RMS / np.sqrt(2)
        self.listeners = len(self.H) if listeners is None else listeners
        for name in ("reference", "pps", "lo_locks", "timed_commands"):
            setattr(self, name, has.pop(name, True))
        assert not has, has
        self.draws, self.noise = np.random.default_rng(seed), np.random.default_rng(seed + 1)
        self.offsets = self.draws.uniform(-2000, 2000, len(self.H))
        self.phases = np.ones(self.H.shape[1], complex)
        self.changed = threading.Condition()
        self.devices, self.calls, self.violations = {}, [], set()
        self.sent = self.bursts = self.lost_samples = 0
        self.carriers = set()  # each frequency and sample rate that a signal was sent at
        self.underflow_due, self.overflow_due = math.inf, {}
        self._powers = deque(maxlen=40)

    def matrix(self):
        """The true channel, with the phases that the transmit chains drew when last tuned."""
        return self.H * self.phases

    @property
    def gains(self):
        """Each user's received power over the transmitted power, in the last few frames."""
        if not self._powers:
            return np.zeros(len(self.H))
        *received, sent = np.sum(self._powers, axis=0)
        return np.array(received) / sent

    def wait_for(self, condition, timeout=100):
        with self.changed:
            assert self.changed.wait_for(condition, timeout), "the virtual radio waited in vain"

    def wait_for_samples(self, count):
        """Wait until this many more have been sent."""
        target = self.sent + count
        self.wait_for(lambda: self.sent >= target)

    def underflow(self, at=0):
        """Starve the transmitter at this sample; or now, and wait until a new burst has begun."""
        with self.changed:
            self.underflow_due, target = at, self.bursts + 1
        self.wait_for(lambda: at or (self.underflow_due and self.bursts >= target))

    def overflow(self, user, at=0):
        """Drop some of this user's samples after `at` seconds; or now, and wait for that."""
        with self.changed:
            self.overflow_due[user] = at
        self.wait_for(lambda: at or user not in self.overflow_due)

    def receivers(self):
        return [device.rx for device in self.devices.values() if device.rx.listening]

    def has_room(self):
        if sum(len(receiver.users) for receiver in self.receivers()) >= self.listeners:
            self.listeners = 0
        behind = max((receiver.seconds_behind for receiver in self.receivers()), default=0)
        # Timed commands act at one instant, however long a slow host takes to give them.
        commanding = any(device.command_time for device in self.devices.values())
        return not self.listeners and not commanding and behind < BACKLOG

    def pause(self, seconds):
        self.changed.notify_all()
        end = time.monotonic() + seconds
        self.changed.wait_for(lambda: time.monotonic() >= end, seconds)

    def silence(self, sender, nanoseconds):
        sender.now += nanoseconds
        count = round(nanoseconds / SECOND * sender.rate(TX))
        # In two parts, since only the first needs filtering.
        for part in filter(None, [min(count, 64), max(count - 64, 0)]):
            for receiver in self.receivers():
                receiver.hear(sender, np.zeros((len(self.H), part), np.complex64))

    def radiate(self, sender, x):
        if not np.abs(x.view(np.float32)).max() <= 1:
            self.violations.add("samples were beyond full scale")
            x = np.nan_to_num(x).view(np.float32).clip(-1, 1).view(np.complex64)
        if any(sender.tx.skew):
            x = np.stack([np.roll(row, skew) for row, skew in zip(x, sender.tx.skew, strict=True)])
        chains = sender.streams[TX]
        # Not a matrix product, for which BLAS would start threads.
        y = np.einsum("mn,nt->mt", self.matrix()[:, chains].astype(np.complex64), x)
        if x.any():
            self._powers.append([*np.sum(np.abs(y) ** 2, axis=1), np.sum(np.abs(x) ** 2)])
            self.carriers.add((sender.frequency(TX, chains[0]), sender.rate(TX)))
        y *= self.gain
        for receiver in self.receivers():
            receiver.hear(sender, y)
        self.sent += x.shape[1]
        sender.now += round(x.shape[1] * SECOND / sender.rate(TX))
