# SPDX-License-Identifier: GPL-3.0-or-later
"""One open radio: its settings, and how its model coerces them."""

import math
import time

import numpy as np

from .receive import Receiver
from .transmit import Transmitter
from .units import RX, SECOND, TX, Refused

# The time that passes as a clock is read while nothing is sent: by a host that waits for a timed
# command, by one that waits for a PPS edge, and by one that is about to stamp a burst.
CLOCK_READ, PPS_READ, BRIEF_READ = SECOND // 100, SECOND // 20, 1000
AD9361_CLOCK = 61.44e6
_DEFAULTS = {"clock_source": "internal", "time_source": "internal", "rate": 1e6}


def _words(values):
    return " ".join(str(value) for value in np.ravel(values))


class Device:
    """The methods named on_* are the driver's calls.

    Receive channel k is user `user` + k, and transmit channel k is antenna `antenna` + k. A board
    `lacks` its "reference" or its "pps", or gets the PPS `pps_delay` seconds after the others.
    """

    def __init__(
        self, air, model, pid, user=0, ppm=None, master_clock_rate=None, antenna=0, **options
    ):
        self.air, self.model, self.settings, self.streams = air, model, {}, {}
        self.pid, self.antenna, self.lacks = pid, int(antenna), options.get("lacks")
        self.pps_delay = float(options.get("pps_delay", 0)) * SECOND
        self.receive_frames = int(options.get("num_recv_frames", 16))  # b200_impl.cpp
        self.user, self.ppm = int(user), model.ppm if ppm is None else float(ppm)
        self.clock = float(master_clock_rate or model.clocks[0])
        self.automatic_clock = model.ad9361 and not master_clock_rate
        if not model.ad9361 and self.clock not in model.clocks:
            raise Refused(f"invalid master clock rate {self.clock}")
        # The register has counted since the board was opened, and the skew is less than a tick.
        self.now, self.skew, self.last_pps = (3 + 0.37 * self.antenna) * SECOND, 0.0, 0
        self.command_time = self.last_command = 0
        self.next_pps, self.set_by_pps = None, None  # the second is when, by the wall clock
        self.last_told = self.now  # the time that the host last read
        self.tunes = {}  # channel: the command time of its last transmit tune
        self.tune_counts = {}
        self.tx, self.rx = Transmitter(self), Receiver(self)
        self.on_write, self.on_status = self.tx.write, self.tx.status
        self.on_read = self.rx.read

    @property
    def now(self):
        return self.air.now + self.offset

    @now.setter
    def now(self, time):
        self.offset = time - self.air.now

    @property
    def antennas(self):
        return [self.antenna + channel for channel in self.streams[TX]]

    def has(self, cable, source):
        return self.value(source) == "internal" or (
            getattr(self.air, cable) and self.lacks != cable
        )

    def pps_edge(self, edge):
        """timekeeper_legacy.v. The board sees the edge at the next tick of its own clock."""
        if not self.has("pps", "time_source"):
            return
        edge += self.pps_delay
        if self.next_pps is not None:
            self.offset, self.next_pps = self.next_pps - edge, None
            self.skew = self.air.draws.random() / self.clock
        self.last_pps = edge + self.offset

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
            "amplifiers": ["PGA", *["AMP"] * bool(model.amplifier)],
            "amplifier": (0, model.amplifier, model.amplifier),
            "stream_args": model.stream_args,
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
        if stage == "RF":
            self.tune_counts[way, channel] = self.tune_counts.get((way, channel), 0) + 1
        if stage == "RF" and int(way) == TX:
            in_time = self.command_time > self.last_told
            self.tunes[int(channel)] = self.command_time if in_time else None
            phase = np.exp(2j * np.pi * self.air.draws.random())
            self.air.phases[self.antenna + int(channel)] = phase
            if self.command_time and not self.model.timed_tuning:
                self.air.violations.add("tuning was timed on a device that cannot time it")

    def on_sensor(self, name):
        if name == "lo_locked":
            tries = min(self.tune_counts.values(), default=math.inf)
            return str(self.air.lo_locks and tries >= self.air.lo_tries).lower()
        return str(self.has("reference", "clock_source")).lower()

    def on_time(self, what=""):
        air = self.air
        air.catch_up()
        if what == "PPS":
            air.pass_idle_time(PPS_READ)
            return round(self.last_pps)
        if self.next_pps is not None and time.monotonic() > self.set_by_pps + 1:
            air.pass_idle_time(SECOND - air.now % SECOND)  # the host has slept through the edge
        is_waiting = self.now < self.last_command or not air.transmitters()
        air.pass_idle_time(CLOCK_READ if is_waiting else BRIEF_READ)
        self.last_told = self.now
        return round(self.now)

    def on_set_time(self, when, what="NOW"):
        self.air.calls.append((what, int(when)))
        if what == "CMD":
            if not self.air.timed_commands:
                raise Refused("timed commands are not implemented")
            self.command_time, self.last_command = int(when), int(when) or self.last_command
        elif what == "PPS":
            self.next_pps, self.set_by_pps, self.last_command = int(when), time.monotonic(), 0
        else:
            self.now, self.set_by_pps = int(when), None

    def on_open(self, way, policy, transfer_bytes, *channels):
        had_two = 2 in map(len, self.streams.values())
        self.streams[int(way)] = list(map(int, channels))
        self.air.calls.append(("open", way))
        if int(way) == TX:
            self.tx.open(policy)
        elif self.model.stream_args:
            self.rx.transfer = (int(transfer_bytes) or self.model.transfer_bytes) // 2
        if self.model.ad9361:
            self.choose_clock()
            self.check_codec(self.clock)
            if len(channels) == 2 and not had_two:
                self.disturb_time()

    def disturb_time(self):
        """A second channel changes the codec's clock, and sync_times in b200_impl.cpp follows."""
        if self.set_by_pps is not None:
            if not self.has("pps", "time_source"):
                self.air.violations.add("UHD waited for ever for a PPS edge")
            self.air.pass_idle_time(SECOND - self.air.now % SECOND)
            self.next_pps, self.set_by_pps = self.last_pps + SECOND, math.inf
        # Or else it reads the time and writes it back, which loses a round trip.
        self.offset -= self.air.draws.uniform(100e-6, 300e-6) * SECOND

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
