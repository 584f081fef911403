# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop's policy under motion, on a model that has the real control code and no samples.

Channels are sums of rays, soundings are the channel plus noise, and a packet arrives as rate
control's own model says it does on the true channel. It is for tuning: bench/motion.py confirms.
"""

import argparse
import time

import numpy as np
from gnuradio.sbfcast.control.averaging import ChannelAverage
from gnuradio.sbfcast.control.messages import Report
from gnuradio.sbfcast.control.observer import Observer
from gnuradio.sbfcast.control.planner import Planner
from gnuradio.sbfcast.control.pursuit import arrivals
from gnuradio.sbfcast.control.rate_control import MODES, receiver_loss_db
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.design.kernels import single_threaded
from gnuradio.sbfcast.flowgraphs.demo import SOUNDING_INTERVALS
from gnuradio.sbfcast.motion.candidates import open_loop
from gnuradio.sbfcast.motion.forecast import Forecast
from gnuradio.sbfcast.motion.outlook import outlook
from gnuradio.sbfcast.motion.pacing import AIR_TIMES
from gnuradio.sbfcast.wideband import OFDM, WAVEFORMS, Response
from gnuradio.sbfcast.wideband.response import even_grid

RAYS, TAPS, DELAY_SPREAD = 16, 8, 1.6
# A sounding's error variance for each antenna, near what the real receivers report.
SOUNDING_NOISE = {"single-carrier": 1 / 3000, OFDM: 1 / 300}
WARM_UP_FRAMES = 40
# The cosine of a ray's angle of arrival, for each kind of room.
ROOMS = {
    "clarke": lambda u: np.cos(np.pi * u),
    "flat": lambda u: 2 * u - 1,
    "corridor": lambda u: np.where(u < 0.75, 1 - 0.2 * u, -1 + 0.2 * (1 - u)),
}


class Room:
    def __init__(self, args, doppler, moving, rng):
        is_wide = args.waveform == OFDM
        self.frequencies = even_grid(52) if is_wide else np.zeros(1)
        delays = np.arange(TAPS if is_wide else 1)
        profile = np.exp(-delays / DELAY_SPREAD)
        profile *= 10 ** (args.power_db / 10) / profile.sum() / RAYS
        self._taps = np.sqrt(profile)[:, None] * np.exp(
            -2j * np.pi * np.outer(delays, self.frequencies)
        )
        shape = (args.users, args.antennas, len(delays), RAYS)
        speeds = doppler * (np.arange(args.users) < moving)[:, None, None, None]
        self._shifts = speeds * ROOMS[args.room]((np.arange(RAYS) + rng.random(shape)) / RAYS)
        self._phases = rng.random(shape)

    def at(self, symbol):
        rays = np.exp(2j * np.pi * (self._phases + self._shifts * symbol))
        return rays.sum(axis=3) @ self._taps


def arriving(design, modes, room, symbol):
    """As modes x users, and the mean SNR."""
    H = room.at(symbol)
    zeros, ones = np.zeros(len(H)), np.ones(len(H))
    view = outlook([design], Forecast(Response(H, room.frequencies), zeros, ones, ones, zeros))
    return arrivals(view, modes, -receiver_loss_db(design))[0], view.mean_db[0]


def run(args, doppler, moving, seed):
    """The worst user's goodput in bits a symbol of data frames, and other figures."""
    rng, times, is_wide = (
        np.random.default_rng(seed),
        AIR_TIMES[args.waveform],
        args.waveform == OFDM,
    )
    room = Room(args, doppler, moving, rng)
    settings = Settings(scheme=args.scheme, rate_control=args.rate_control, waveform=args.waveform)
    observer, planner = Observer(), Planner()
    planner.is_endless = args.endless
    averages = [ChannelAverage() for _ in range(args.users)]
    isotropic = open_loop(args.antennas, is_wide)
    design, mode, interval, design_time = isotropic, MODES[2], None, 0
    now, since, pending, losses = 0, np.inf, [], []
    ours, blind = np.zeros(args.users), np.zeros((len(MODES), args.users))
    soundings, lost, stale, steered, seconds = 0, 0, [], 0, []
    for frame in range(-WARM_UP_FRAMES, args.frames):
        while pending and pending[0][0] <= now:
            _, new, new_mode, interval = pending.pop(0)
            design_time = now if new.id != design.id else design_time
            design, mode = new, new_mode or mode
        if since >= min(interval or np.inf, SOUNDING_INTERVALS[args.waveform]):
            variance = args.antennas * SOUNDING_NOISE[args.waveform]
            H = room.at(now + times.sounding / 2)
            H = H + rng.normal(size=(*H.shape, 2)).view(complex)[..., 0] * np.sqrt(variance / 2)
            H *= np.exp(2j * np.pi * rng.random((args.users, 1, 1)))
            loss = np.mean(losses, axis=0) if losses else [None] * args.users
            reports = [
                Report(
                    f"{user:03}",
                    *averages[user].update(h if is_wide else h[:, 0], variance),
                    spacing=1 / 64 if is_wide else None,
                    loss=loss[user],
                    time=now,
                    **(heard if losses else {}),  # noqa: F821
                )
                for user, h in enumerate(H)
            ]
            started = time.process_time()
            group = observer.observe(reports, reports)
            planner.review(group, settings, now * 1e-6)
            observer.publish(planner.design, planner.mode and planner.mode.modulation)
            seconds.append(time.process_time() - started)
            now, since, losses = now + times.sounding, 0, []
            answer = planner.design, planner.mode, planner.sounding_interval
            pending.append((now + args.loop_delay, *answer))
            soundings += frame >= 0
            stale += [group.motion.forecast.staleness[0]] if group.motion and frame >= 0 else []
        moment = now + times.frame * rng.random()
        shares = arriving(design, [mode], room, moment)[0][0]
        losses.append(1 - shares)
        heard = {"design_id": design.id, "design_time": design_time}
        heard |= {"modulation": mode.modulation, "fec": mode.fec}
        if frame >= 0:
            ours += mode.bits * shares
            lost += 1 - shares
            blind += arriving(isotropic, MODES, room, moment)[0]
            steered += design.scheme != "open-loop"
        now, since = now + times.frame, since + times.frame
    fixed = [each.bits * shares.min() for each, shares in zip(MODES, blind, strict=True)]
    rival = max(fixed) if args.rate_control else fixed[2]
    air = args.frames * times.frame
    return [
        ours.min() / rival,
        100 * soundings * times.sounding / (air + soundings * times.sounding),
        100 * lost.max() / args.frames,
        100 * np.mean(stale or 0),
        100 * steered / args.frames,
        1e3 * np.median(seconds),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--waveform", choices=WAVEFORMS, default=WAVEFORMS[0])
    add("--room", choices=ROOMS, default="clarke")
    add("--scheme", default="auto")
    add("--antennas", type=int, default=4)
    add("--users", type=int, default=8)
    add("--power-db", type=float, default=10)
    add("--loop-delay", type=int, default=10_000)
    add("--dopplers", type=float, nargs="+", default=[1e-6, 3e-6, 1e-5, 1e-4])
    add("--moving", type=int, nargs="+", default=[1, 8])
    add("--frames", type=int, default=300)
    add("--seeds", type=int, default=2)
    add("--rate-control", action="store_true")
    add("--endless", action="store_true", help="as under an endless carousel")
    args = parser.parse_args()
    print("The rival is open loop: with rate control at its best fixed mode, found with hindsight.")
    print("doppler moving  least  mean/rival sounding %  lost %  stale %  steered %  round ms")
    for doppler in args.dopplers:
        for moving in args.moving:
            rows = np.array([run(args, doppler, moving, seed) for seed in range(args.seeds)])
            cells = "".join(f"{value:10.1f}" for value in rows.mean(axis=0)[1:])
            ratios = f"{rows[:, 0].min():7.3f}{rows[:, 0].mean():10.3f}"
            print(f"{doppler:7.2g}{moving:7}{ratios}{cells}", flush=True)


if __name__ == "__main__":
    with single_threaded():
        main()
