# SPDX-License-Identifier: GPL-3.0-or-later
"""One open radio: its settings, and how its model coerces them."""

import math

import numpy as np

from .receive import Receiver
from .transmit import Transmitter
from .units import RX, SECOND, TX, Refused

CLOCK_READ = SECOND // 100  # the time that passes when an idle device's clock is read
AD9361_CLOCK = 61.44e6
_DEFAULTS = {"clock_source": "internal", "time_source": "internal", "rate": 1e6}


def _words(values):
    return " ".join(str(value) for value in np.ravel(values))


class Device:
    """The methods named on_* are the driver's calls. Receive channel k is user `user` + k."""

    def __init__(self, air, model, user=0, ppm=None, master_clock_rate=None, **_):
        self.air, self.model, self.settings, self.streams = air, model, {}, {}
        self.user, self.ppm = int(user), model.ppm if ppm is None else float(ppm)
        self.clock = float(master_clock_rate or model.clocks[0])
        self.automatic_clock = model.ad9361 and not master_clock_rate
        if not model.ad9361 and self.clock not in model.clocks:
            raise Refused(f"invalid master clock rate {self.clock}")
        self.now, self.command_time, self.next_pps = 3 * SECOND, 0, None
        self.last_told = self.now  # the time that the host last read
        self.tunes = {}  # channel: the command time of its last transmit tune
        self.tx, self.rx = Transmitter(self), Receiver(self)
        self.on_write, self.on_status = self.tx.write, self.tx.status
        self.on_read = self.rx.read

    def value(self, name, *where):
        return self.settings.get((name, *map(int, where)), _DEFAULTS.get(name, 0))

    def ratio(self, way, channel):
        wanted = self.value("rate", way, channel)
        return min(self.model.ratios, key=lambda ratio: abs(self.clock / ratio - wanted))

    def rate(self, way, channel=None):
        """As the device states it, by its own crystal."""
        channel = self.streams[way][0] if channel is None else channel
        key = ("actual", way, channel, self.clock, self.value("rate", way, channel))
        if key not in self.settings:
            self.settings[key] = key[-1] if self.model.rates else key[3] / self.ratio(way, channel)
        return self.settings[key]

    def frequency(self, way, channel):
        # UHD adds the transmitter's digital shift, and subtracts the receiver's.
        shift = self.value("BB", way, channel)
        return self.value("RF", way, channel) + (shift if way == TX else -shift)

    def on_describe(self, what, way=0, channel=0):
        model, way = self.model, int(way)
        low_band = way == RX and self.value("RF", way, channel) < 500e6
        channels = 0 if way == TX and model.rates else model.channels or self.air.H.shape[1 - way]
        facts = {
            "name": model.name,
            "channels": channels,
            "antennas": model.antennas[way],
            "gains": (low_band and model.low_band_rx_gain) or model.gains[way],
            "stages": ["RF"] if model.rates else ["RF", "BB"],
            "RF": model.frequencies,
            "BB": (-self.clock / 2, self.clock / 2),
            "bandwidths": (200e3, model.bandwidth),
            "rates": model.rates or (self.clock / max(model.ratios), self.clock),
            "references": [] if model.rates else ["internal", "external"],
        }
        return _words(facts[what])

    def on_get(self, name, *where):
        if name == "rate":
            return self.rate(*map(int, where))
        if name == "bandwidth":
            return self.value(name, *where) or self.model.bandwidth
        return self.clock if name == "clock" else self.value(name, *where)

    def on_set(self, name, *words):
        key = (name, *map(int, words[:-1]))
        self.settings[key] = words[-1]
        self.air.calls.append((name, *words))

    def on_antenna(self, way, channel, name):
        name = self.model.aliases.get(name, name)
        if name not in self.model.antennas[int(way)]:
            raise Refused(f"{name} is not a valid antenna")
        self.on_set("antenna", way, channel, name)

    def on_gain(self, way, channel, gain):
        least, most, step = map(float, self.on_describe("gains", way, channel).split())
        gain = min(max(float(gain), least), most)
        self.on_set("gain", way, channel, f"{step * round(gain / step) if step else gain:g}")

    def change_clock(self, clock):
        # The time is a count of ticks, and the mixers are set again, as near as they can.
        self.now, self.clock = round(self.now * self.clock / clock), clock
        for key in [key for key in self.settings if key[0] == "BB"]:
            self.settings[key] = math.remainder(self.settings[key], clock)

    def on_clock(self, clock):
        if self.model.ad9361:
            self.automatic_clock = False
            self.check_codec(float(clock))
            self.change_clock(float(clock))

    def check_codec(self, clock):
        counts = [len(channels) for channels in self.streams.values()]
        if clock > AD9361_CLOCK / max(counts, default=1):
            raise Refused("current master clock rate exceeds maximum possible master clock rate")
        if sum(counts) == 3:
            raise Refused("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")

    def choose_clock(self):
        """ad936x_manager.cpp: the largest power of two times the rates' least common multiple."""
        rates = [round(rate) for key, rate in self.settings.items() if key[0] == "rate"]
        top = AD9361_CLOCK / max(map(len, self.streams.values()), default=1)
        if self.automatic_clock and rates and math.lcm(*rates) <= top:
            factor = 2 ** int(math.log2(top / math.lcm(*rates)))
            self.change_clock(float(math.lcm(*rates) * (1 if factor == 2 else factor)))

    def on_rate(self, way, channel, rate):
        self.on_set("rate", way, channel, float(rate))
        self.choose_clock()

    def on_tune(self, stage, way, channel, hertz):
        hertz = float(hertz)
        within = np.clip(hertz, *self.model.frequencies)
        self.on_set(
            stage, way, channel, math.remainder(hertz, self.clock) if stage == "BB" else within
        )
        if stage == "RF" and int(way) == TX:
            in_time = self.command_time > self.last_told
            self.tunes[int(channel)] = self.command_time if in_time else None
            self.air.phases[int(channel)] = np.exp(2j * np.pi * self.air.draws.random())
            if self.command_time and not self.model.timed_tuning:
                self.air.violations.add("tuning was timed on a device that cannot time it")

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
        self.tx.idle_until(self.now + CLOCK_READ)
        self.last_told = self.now
        return self.now

    def on_set_time(self, time, what="NOW"):
        self.air.calls.append((what, int(time)))
        if what == "CMD" and not self.air.timed_commands:
            raise Refused("timed commands are not implemented")
        setattr(self, {"CMD": "command_time", "PPS": "next_pps", "NOW": "now"}[what], int(time))

    def on_open(self, way, policy, *channels):
        self.streams[int(way)] = list(map(int, channels))
        self.air.calls.append(("open", way))
        if int(way) == TX:
            self.tx.open(policy)
        if self.model.ad9361:
            self.choose_clock()
            self.check_codec(self.clock)

    def on_close(self, way):
        self.on_activate(way, 0)
        if int(way) == TX:
            self.tx.cut_off()
        self.streams.pop(int(way), None)

    def on_activate(self, way, active):
        if int(way) == RX:
            self.rx.listen(bool(int(active)))
        elif not int(active):
            self.tx.end_burst()  # the bridge deactivates after each burst
        return 0

    def on_left_open(self):
        # gr-uhd's sink keeps a thread until it is freed, which can crash a process as it exits. A
        # network device that is not closed stays claimed for a while.
        self.air.violations.add("a radio was still open at exit")
