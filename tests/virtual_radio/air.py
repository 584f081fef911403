# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's behaviour: devices, their clocks, and the air between them, in NumPy.

Each process that opens the radio gets a device with N transmit channels, and M receive channels
of which channel k is user k. No result depends on the machine's speed:

- A transmitter's clock moves with the samples it sends, and between bursts only when it is read.
- A transmitter waits for a receiver that is behind. Faults happen only when a test injects them.
- Between bursts receivers get noise. The wall clock only caps the speed, to spare the CPU.
"""

import math
import threading
import time
from collections import deque

import numpy as np

TX, RX = 0, 1
BURST_ACK, TIMEOUT, OVERFLOW, TIME_ERROR, UNDERFLOW = 0, -1, -4, -6, -7  # SoapySDR's codes
SECOND = 10**9
MASTER_CLOCK = 100e6
CLOCK_READ = SECOND // 100  # the time that passes when an idle device's clock is read
BACKLOG = 1 << 16  # samples that a receiver may be behind
OVERFLOW_SAMPLES = 8000  # the least that an overflow loses
PATIENCE = 0.1  # wall seconds before a stream call times out
NOISE_RMS = 0.01
DC = 0.004 - 0.003j
_DEFAULTS = {"clock_source": "internal", "time_source": "internal", "rate": 1e6}


class Refused(Exception):
    """The driver throws this as a UHD error."""


class Device:
    """One process's radio. The methods named on_* are the driver's calls."""

    def __init__(self, air):
        self.air, self.settings, self.streams = air, {}, {}
        self.now, self.command_time, self.next_pps = 3 * SECOND, 0, None
        self.tunes = {}  # channel: the command time of its last transmit tune
        self.burst = None  # None between bursts, else "sending" or "dropping"
        self.skew, self.dropped = [], 0
        self.events, self.sent_when_asked = deque(), 0
        self.listening, self.heard = False, deque()
        self.received = self.overflowed = 0

    def value(self, name, *where):
        return self.settings.get((name, *map(int, where)), _DEFAULTS.get(name, 0))

    def rate(self, way):
        return self.value("rate", way, self.streams[way][0])

    def frequency(self, way, channel):
        # UHD adds the transmitter's digital shift, and subtracts the receiver's.
        shift = self.value("BB", way, channel)
        return self.value("RF", way, channel) + (shift if way == TX else -shift)

    def on_channels(self, way):
        return self.air.H.shape[1 - int(way)]

    def on_get(self, name, *where):
        return self.value(name, *where)

    def on_set(self, name, *words):
        key = (name, *map(int, words[:-1]))
        self.settings[key] = words[-1]
        self.air.calls.append((name, *words))

    def on_rate(self, way, channel, rate):
        self.on_set("rate", way, channel, MASTER_CLOCK / round(MASTER_CLOCK / float(rate)))

    def on_tune(self, stage, way, channel, hertz):
        self.on_set(stage, way, channel, float(hertz))
        if stage == "RF" and int(way) == TX:
            in_time = self.command_time > self.now
            self.tunes[int(channel)] = self.command_time if in_time else None
            self.air.phases[int(channel)] = np.exp(2j * np.pi * self.air.draws.random())

    def on_sensor(self, name):
        if name == "lo_locked":
            return str(self.air.lo_locks).lower()
        return str(self.air.reference or self.value("clock_source") == "internal").lower()

    def on_time(self, what=""):
        if what == "PPS":
            if self.air.pps or self.value("time_source") == "internal":
                self.now = (self.now // SECOND + 1) * SECOND
            return self.now // SECOND * SECOND
        if self.next_pps is not None:
            self.now, self.next_pps = self.next_pps, None
        if self.burst != "sending":
            self.now += CLOCK_READ
        self.sent_when_asked = self.air.sent
        return self.now

    def on_set_time(self, time, what="NOW"):
        self.air.calls.append((what, int(time)))
        if what == "CMD" and not self.air.timed_commands:
            raise Refused("timed commands are not implemented")
        setattr(self, {"CMD": "command_time", "PPS": "next_pps", "NOW": "now"}[what], int(time))

    def on_open(self, way, *channels):
        self.streams[int(way)] = list(map(int, channels))

    def on_left_open(self):
        # gr-uhd's sink keeps a thread until it is freed, which can crash a process as it exits.
        if TX in self.streams:
            self.air.violations.add("a transmitter was still open at exit")

    def on_activate(self, way, active):
        if int(way) == RX:
            self.listening = bool(int(active))
            self.heard.clear()
        elif not int(active):
            self.end_burst()
        return 0

    def end_burst(self):
        if self.burst == "sending":
            self.events.append((BURST_ACK, self.now))
        self.burst = None

    def begin_burst(self, stamp):
        channels, air = self.streams[TX], self.air
        self.skew, self.dropped = [0] * len(channels), 0
        if stamp is None and len(channels) > 1:
            air.violations.add("a burst had no time, so its channels were not aligned")
            self.skew = air.draws.integers(0, 500, len(channels))
        if len({(self.frequency(TX, ch), self.value("rate", TX, ch)) for ch in channels}) > 1:
            air.violations.add("the channels differ in frequency or rate")
        late = stamp is not None and stamp < self.now
        self.burst = "dropping" if late else "sending"
        if late:
            air.violations.add("a burst was late")
        elif stamp is not None:
            air.silence(self, stamp - self.now)
        air.bursts += 1

    def check_tuning(self):
        times = {self.tunes.get(channel) for channel in self.streams[TX]}
        if len(self.streams[TX]) > 1 and self.air.timed_commands and None in times:
            self.air.violations.add("a channel was tuned with no command time, or a late one")

    def on_write(self, timed, stamp, last, samples):
        air, stamp = self.air, int(stamp) if int(timed) else None
        x = np.frombuffer(samples, np.complex64).reshape(len(self.streams[TX]), -1)
        if x.size and not air.changed.wait_for(air.has_room, PATIENCE):
            return TIMEOUT
        if x.size and self.burst is None:
            self.begin_burst(stamp)
        elif x.size and self.burst == "sending":
            if air.sent >= air.underflow_due:
                # The stamps now lag the clock. As on a device whose underflow policy is
                # next_burst, every packet is late until the burst ends.
                air.underflow_due, self.burst = math.inf, "dropping"
                air.silence(self, SECOND // 50)
                self.events.append((UNDERFLOW, self.now))
            elif stamp is not None and abs(stamp - self.now) > SECOND / self.rate(TX) / 2:
                air.violations.add("a time stamp jumped within a burst")
        if x.size and self.burst == "dropping":
            self.events.append((TIME_ERROR, self.now))
            self.dropped += x.shape[1]
            # A slow host loses no more than a fast one before it hears of the fault.
            air.pause(PATIENCE if self.dropped > BACKLOG // 2 else x.shape[1] / self.rate(TX))
        elif x.size:
            self.check_tuning()
            air.radiate(self, x)
        if int(last):
            self.end_burst()
        return 0

    def on_status(self):
        self.air.changed.wait_for(lambda: self.events, PATIENCE)
        return "{} {}".format(*(self.events.popleft() if self.events else (TIMEOUT, 0)))

    def on_read(self, most):
        air, rate, users = self.air, self.rate(RX), self.streams[RX]
        starved = self.listening and not air.changed.wait_for(lambda: self.heard, PATIENCE)
        if starved and not any(device.burst for device in air.devices.values()):
            self.heard.append(np.zeros((len(users), int(rate * PATIENCE)), np.complex64))
        if not self.listening or not self.heard:
            return f"{TIMEOUT} 0"
        y = self.heard.popleft()
        if y.shape[1] > int(most):
            self.heard.appendleft(y[:, int(most) :])
            y = y[:, : int(most)]
        stamp = round(self.received * SECOND / rate)
        due = [k for k in users if 0 < self.received >= air.overflow_due.get(k, math.inf)]
        self.received += y.shape[1]
        if due:
            self.overflowed += y.shape[1]
            air.lost_samples += y.shape[1]
            if self.overflowed < OVERFLOW_SAMPLES:
                return f"{TIMEOUT} 0"
            self.overflowed = 0
            del air.overflow_due[due[0]]
            return f"{OVERFLOW} 0"
        noise = air.noise.standard_normal((len(users), 2 * y.shape[1]), np.float32)
        y = (y + DC + noise.view(np.complex64) * (NOISE_RMS / np.sqrt(2))).astype(np.complex64)
        return f"{y.shape[1]} {stamp}", y.view(np.float32).clip(-1, 1).tobytes()


class Air:
    """H is users by antennas. At 2 samples a symbol, a total RMS of 0.5 along a unit-norm w gives
    Es/N0 = P |h w|^2. Each user has a carrier offset and DC.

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
        self.offsets = self.draws.uniform(-0.002, 0.002, len(self.H))  # cycles a sample
        self.phases = np.ones(self.H.shape[1], complex)
        self.changed = threading.Condition()
        self.devices, self.calls, self.violations = {}, [], set()
        self.sent = self.bursts = self.lost_samples = 0
        self.underflow_due, self.overflow_due = math.inf, {}
        self._powers = deque(maxlen=40)

    def matrix(self):
        """The true channel, with the phases that the transmit chains drew when last tuned."""
        return self.H * self.phases

    @property
    def gains(self):
        """Each user's received power over the transmitted power, in the last few frames."""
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
        """Drop some of this user's samples at this one; or now, and wait until that is done."""
        with self.changed:
            self.overflow_due[user] = at
        self.wait_for(lambda: at or user not in self.overflow_due)

    def receivers(self):
        return [device for device in self.devices.values() if device.listening]

    def has_room(self):
        if sum(len(device.streams[RX]) for device in self.receivers()) >= self.listeners:
            self.listeners = 0
        behind = (sum(y.shape[1] for y in device.heard) for device in self.receivers())
        return not self.listeners and max(behind, default=0) < BACKLOG

    def pause(self, seconds):
        self.changed.notify_all()
        end = time.monotonic() + seconds
        self.changed.wait_for(lambda: time.monotonic() >= end, seconds)

    def silence(self, sender, nanoseconds):
        sender.now += nanoseconds
        for device in self.receivers():
            count = round(nanoseconds / SECOND * device.rate(RX))
            if count:
                device.heard.append(np.zeros((len(device.streams[RX]), count), np.complex64))

    def radiate(self, sender, x):
        if not np.abs(x.view(np.float32)).max() <= 1:
            self.violations.add("samples were beyond full scale")
            x = np.nan_to_num(x).view(np.float32).clip(-1, 1).view(np.complex64)
        if any(sender.skew):
            x = np.stack([np.roll(row, skew) for row, skew in zip(x, sender.skew, strict=True)])
        rate, chains, count = sender.rate(TX), sender.streams[TX], x.shape[1]
        # Not a matrix product, for which BLAS would start threads.
        y = np.einsum("mn,nt->mt", self.matrix()[:, chains], x)
        self._powers.append([*np.sum(np.abs(y) ** 2, axis=1), np.sum(np.abs(x) ** 2)])
        for device in self.receivers():
            users = device.streams[RX]
            apart = [sender.frequency(TX, chains[0]) - device.frequency(RX, k) for k in users]
            offsets = (np.array(apart) / rate + self.offsets[users])[:, None]
            in_band = (np.abs(offsets) < 0.5) & (device.rate(RX) == rate)
            turns = offsets * (self.sent + np.arange(count))
            device.heard.append(self.gain * y[users] * in_band * np.exp(2j * np.pi * turns))
        self.sent += count
        sender.now += round(count * SECOND / rate)
        self.pause(count / rate)
