# SPDX-License-Identifier: GPL-3.0-or-later
"""A receive path: its own frequency, rate and passband, then noise, DC and its converter."""

import math
from collections import deque
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .units import NOISE_RMS, OVERFLOW, PATIENCE, RX, SECOND, TIMEOUT, TX

OVERFLOW_SECONDS = 0.008  # the least that an overflow loses
TAPS, PHASES = 16, 1024


@lru_cache
def band_pass(low, high):
    """For each fractional delay, taps that pass from `low` to `high` cycles a sample."""
    t = np.arange(PHASES)[:, None] / PHASES + TAPS // 2 - 1 - np.arange(TAPS)
    window = np.i0(6 * np.sqrt(np.maximum(0, 1 - (2 * t / TAPS) ** 2))) / np.i0(6)
    width = max(0, high - low)
    taps = width * np.sinc(width * t) * window * np.exp(1j * np.pi * (high + low) * t)
    return taps.astype(np.complex64)


class Receiver:
    def __init__(self, device):
        self.device, self.air = device, device.air
        self.listening, self.heard = False, deque()
        self.received = self.overflowed = 0
        # The samples in one transfer to the host, and those that it has and has not read.
        self.transfer, self.transferred = 1, 0
        # `position` is the next sample's place in the transmitter's samples, from those in `tail`.
        self.tail, self.position, self.turns = None, 0.0, 0.0

    @property
    def users(self):
        return [self.device.user + channel for channel in self.device.streams[RX]]

    @property
    def seconds_behind(self):
        return (self.waiting - self.transfer) / self.device.rate(RX)

    @property
    def waiting(self):
        return sum(y.shape[1] for y in self.heard)

    def listen(self, listening):
        self.listening, self.tail = listening, None
        self.heard.clear()

    def hear(self, sender, y):
        """`y` is what reaches every user, at the sender's rate and round its frequency."""
        device, users = self.device, self.users
        crystal = 1 + device.ppm * 1e-6
        theirs, ours = sender.rate(TX), device.rate(RX) * crystal
        ratio = round(device.clock / device.rate(RX))
        if not device.model.rates and ratio > 1 and ratio % 2:
            self.air.violations.add("an odd decimation drooped")
        if self.tail is None:
            self.tail = np.zeros((len(users), TAPS - 1), np.complex64)
        line = np.concatenate([self.tail, y[users]], axis=1)
        step = theirs / ours
        count = math.ceil((y.shape[1] - self.position) / step)
        places = self.position + step * np.arange(count)
        whole = places.astype(int).clip(0, y.shape[1] - 1)
        phases = ((places - whole) * PHASES).astype(int).clip(0, PHASES - 1)
        self.tail, self.position = line[:, 1 - TAPS :], self.position + step * count - y.shape[1]

        carrier = sender.frequency(TX, sender.streams[TX][0])
        tuned = np.array([device.frequency(RX, channel) for channel in device.streams[RX]])
        apart = carrier - tuned * crystal + self.air.offsets[users]
        turns = (self.turns + np.outer(apart / ours, np.arange(count + 1)).T).T
        self.turns = turns[:, -1] % 1
        heard = np.zeros((len(users), count), np.complex64)
        for row, hertz in enumerate(apart if line.any() else ()):
            edges = np.clip((np.array([-ours, ours]) / 2 - hertz) / theirs, -0.5, 0.5)
            windows = sliding_window_view(line[row], TAPS)[whole]
            heard[row] = np.einsum("tk,tk->t", windows, band_pass(*edges)[phases])
            angle = (2 * np.pi * (turns[row, :-1] % 1)).astype(np.float32)
            heard[row] *= np.cos(angle) + 1j * np.sin(angle)
        if count:
            self.heard.append(heard)

    def read(self, most):
        air, rate, users = self.air, self.device.rate(RX), self.users
        needed = 1 if self.transferred > 0 else self.transfer
        starved = self.listening and not air.changed.wait_for(
            lambda: self.waiting >= needed, PATIENCE
        )
        if starved and not air.is_idle():
            return f"{TIMEOUT} 0"
        if self.transferred <= 0:
            self.transferred = self.waiting if starved else self.transfer
        if starved:
            self.heard.append(np.zeros((len(users), int(rate * PATIENCE / 4)), np.complex64))
        if not self.listening or not self.heard:
            return f"{TIMEOUT} 0"
        y = self.heard.popleft()
        if y.shape[1] > int(most):
            self.heard.appendleft(y[:, int(most) :])
            y = y[:, : int(most)]
        stamp = round(self.received * SECOND / rate)
        due = [k for k in users if 0 < self.received >= air.overflow_due.get(k, math.inf) * rate]
        self.received += y.shape[1]
        self.transferred -= y.shape[1]
        if due:
            self.overflowed += y.shape[1]
            air.lost_samples += y.shape[1]
            if self.overflowed < OVERFLOW_SECONDS * rate:
                return f"{TIMEOUT} 0"
            self.overflowed = 0
            del air.overflow_due[due[0]]
            return f"{OVERFLOW} 0"
        return f"{y.shape[1]} {stamp}", self.convert(y, rate).tobytes()

    def convert(self, y, rate):
        model = self.device.model
        noise = self.air.noise.standard_normal((len(y), 2 * y.shape[1]), np.float32)
        y = y + model.dc + noise.view(np.complex64) * (NOISE_RMS * math.sqrt(rate / 2e6))
        parts = y.astype(np.complex64).view(np.float32).clip(-1, 1)
        if model.bits:
            levels = 2 ** (model.bits - 1)
            parts = np.round(parts * levels).clip(-levels, levels - 1) / np.float32(levels)
        return parts
