# SPDX-License-Identifier: GPL-3.0-or-later
"""Moving users on the real link: `auto` against open loop, in the demo's simulated time.

Both meet the same fading. The goodput is the worst user's payload over the whole air time.

    safety   Doppler from 0 up, with 1, 4 or 8 of 8 users moving
    walk     11 Hz on the wideband link, with a loop delay of 10 ms
    still    the worst user's SNR when nobody moves, with and without the reports' times
    settle   rate control in a still room, at the transmitter's default amplitude
"""

import argparse
import logging
from contextlib import nullcontext
from itertools import pairwise
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from gnuradio.sbfcast.apps.demo.graph import LAB, PACKET_BYTES, SOUNDING_INTERVALS, DemoGraph
from gnuradio.sbfcast.apps.demo.scenario import draw_channels, draw_room
from gnuradio.sbfcast.apps.demo.setup import LOOP_DELAYS
from gnuradio.sbfcast.apps.running import run_to_end
from gnuradio.sbfcast.control.policy.modes import MODES
from gnuradio.sbfcast.waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from gnuradio.sbfcast.wideband.paths import OFFICE_DELAY_SPREAD

WIDEBAND_RATE = 20e6
DOPPLERS = {
    "single-carrier": [1e-6, 3e-6, 1e-5, 3e-5, 1e-4],
    OFDM: [hertz / WIDEBAND_RATE for hertz in (3, 11, 30, 100)],
}
WARM_UP_SOUNDINGS = 16
# More than the fullest frame takes.
QUEUED = 512


class Run(NamedTuple):
    """`bits` is the worst user's, for each symbol, and `sounding` a share of the air time."""

    bits: float
    sounding: float
    statuses: list
    snr_error_db: float
    start: int


def graph_for(args, seed, power_db, dopplers, **options):
    users = len(dopplers)
    if args.waveform == OFDM:
        room = draw_room(users, args.antennas, OFFICE_DELAY_SPREAD, seed)
    else:
        room = draw_channels(users, args.antennas, seed)
    options = {"sounding_interval": SOUNDING_INTERVALS[args.waveform], **options}
    return DemoGraph(
        room,
        power_db,
        seed=seed,
        impairments={**LAB, "doppler": dopplers},
        waveform=args.waveform,
        loop_delay=LOOP_DELAYS[args.waveform] if args.loop_delay is None else args.loop_delay,
        **options,
    )


def play(graph, frames, warm_up=WARM_UP_SOUNDINGS, start=0):
    """Sends so many full frames, after the warm-up and not before the symbol `start`.

    Returns the designer's status at each, when they began, their air time and their soundings.
    """
    statuses, marks = [], []

    def mark():
        marks.append((graph.clock.now, graph.transmitter.counts()["soundings"]))

    def script():
        while graph.clock.answers < warm_up or graph.clock.now < start:
            graph.clock.send_frame(graph)
        mark()
        for _ in range(frames):
            for _ in range(QUEUED - graph.transmitter.counts()["queued"]):
                graph.send(bytes(PACKET_BYTES))
            graph.clock.send_frame(graph)
            statuses.append(graph.clock.status)
        mark()
        # The receivers need a little more to end the last frame; this one is never complete.
        graph.clock.send_frame(graph)
        while not graph.has_read(graph.clock.now * graph.waveform.samples_per_symbol):
            yield
        yield True

    steps = script()
    run_to_end(graph, lambda: next(steps))
    return statuses, marks[0][0], *np.subtract(marks[1], marks[0])


def snr_error_db(graph, statuses):
    """The most by which a user's mean predicted SNR differs from its mean measured one."""
    predicted = 10 ** (np.array([status["snr_db"] for status in statuses]) / 10)
    errors_db = 10 * np.log10(predicted.mean(axis=0)) - [each.read() for each in graph.meters]
    return errors_db[np.abs(errors_db).argmax()]


def goodput(args, seed, doppler, moving, mode=None, is_endless=False, start=0, **options):
    dopplers = [doppler * (user < moving) for user in range(args.users)]
    graph = graph_for(args, seed, args.power_db, dopplers, **options)
    if mode:
        graph.transmitter.set_modulation(mode.modulation)
        graph.transmitter.set_fec(mode.fec)
    if is_endless:
        # As if the users reported that they wait for a carousel. Any packet is then as good.
        graph.designer._service.hub._rounds.ledger.is_carousel = lambda: True
    warm_up = 0 if mode else WARM_UP_SOUNDINGS
    statuses, start, symbols, soundings = play(graph, args.frames, warm_up, start)
    packets = min(each.counts()["packets"] for each in graph.receivers)
    overhead = soundings * graph.waveform.sounding_symbols / symbols
    error_db = np.nan if mode else snr_error_db(graph, statuses)
    return Run(8 * PACKET_BYTES * packets / symbols, overhead, statuses, error_db, start)


def safety(args):
    print("doppler  moving  auto / open loop at equal sounding, by seed;  sounding %;  steered %;")
    print("the largest error of a predicted SNR, in dB")
    for doppler in args.dopplers or DOPPLERS[args.waveform]:
        for moving in args.moving:
            ratios, overheads, steered, errors_db = [], [], [], []
            for seed in args.seeds:
                case = {"seed": seed, "doppler": doppler, "moving": moving}
                case |= {"rate_control": args.rate_control or args.endless}
                case |= {"is_endless": args.endless}
                ours, overhead, statuses, error_db, _ = goodput(args, **case)
                theirs, their_overhead, *_ = goodput(args, scheme="open-loop", **case)
                errors_db.append(error_db)
                ratios.append(ours / (1 - overhead) / (theirs / (1 - their_overhead) + 1e-9))
                overheads.append((overhead, their_overhead))
                steered += [status["scheme"] != "open-loop" for status in statuses]
            cells = " ".join(f"{ratio:6.3f}" for ratio in ratios)
            ours, theirs = 100 * np.mean(overheads, axis=0)
            rest = f"{ours:4.1f} / {theirs:4.1f}  {100 * np.mean(steered):4.0f}"
            print(
                f"{doppler:7.2g} {moving:5}    {cells}   {rest} {max(errors_db, key=abs):6.2f}",
                flush=True,
            )


def best_fixed_mode(args, case):
    """Open loop with no sounding at all, at the mode that hindsight picks."""
    tried = {}

    def at(place):
        if place not in tried and 0 <= place < len(MODES):
            options = {"mode": MODES[place], "sounding_interval": 0}
            tried[place] = goodput(args, **case, **options).bits
        return tried.get(place, -1)

    place = sum(mode.threshold_db < args.power_db - 3 for mode in MODES) - 1
    while (best := max(place, place + 1, place - 1, key=at)) != place:
        place = best
    return tried[place]


def walk(args):
    print("In bit/symbol, sounding included. Under a carousel, the rival is open loop at its best")
    print("fixed mode with no sounding. Otherwise it is open loop under the same rate control.")
    print("moving  seed    auto  open loop   ratio  sounding %  delay  stale %  SNR error dB")
    for doppler in args.dopplers or [11 / WIDEBAND_RATE]:
        for moving in args.moving:
            for seed in args.seeds:
                case = {"seed": seed, "doppler": doppler, "moving": moving}
                ours = goodput(args, rate_control=True, is_endless=args.endless, **case)
                if args.endless:
                    theirs = best_fixed_mode(args, case | {"start": ours.start})
                else:
                    theirs = goodput(args, rate_control=True, scheme="open-loop", **case).bits
                stale = np.mean([status["staleness"][:moving] for status in ours.statuses])
                cells = f"{ours.bits:7.3f} {theirs:10.3f} {ours.bits / theirs:7.3f}"
                cells += f"{100 * ours.sounding:12.1f}{ours.statuses[-1]['loop_delay']:7.0f}"
                cells += f"{100 * stale:9.1f}{ours.snr_error_db:14.2f}"
                print(f"{moving:6} {seed:5} {cells}", flush=True)


def still(args):
    print("seed  worst user's true SNR: as released, with motion handled; users found moving")
    for seed in args.seeds:
        worst_db, found = [], 0
        for is_timed in (False, True):
            graph = graph_for(args, seed, args.power_db, [0] * args.users)
            # Reports without a time are taken as they come, as the released designer does.
            untimed = patch("gnuradio.sbfcast.blocks.reporter._on_the_air", lambda *_: {})
            with nullcontext() if is_timed else untimed:
                statuses, *_ = play(graph, args.frames)
            worst_db.append(graph.true_snr_db().min())
            found += sum(len(status["moving"]) for status in statuses)
        print(f"{seed:4}  {worst_db[0]:6.2f} {worst_db[1]:6.2f} {found:4}", flush=True)


def settle(args):
    print("P dB  seed  changes of mode: first half, second half; last mode; lost packets")
    for power_db in args.powers:
        for seed in args.seeds:
            graph = graph_for(
                args, seed, power_db, [0] * args.users, rate_control=True, sounding_interval=1
            )
            if args.silent:
                graph.msg_disconnect(graph.transmitter, "level", graph.level_reporter, "level")
            graph.transmitter.set_amplitude(0.5)
            graph.channel.set_reference(0.5)
            statuses, *_ = play(graph, args.frames, warm_up=0)
            modes = [(status.get("modulation"), status.get("fec")) for status in statuses]
            early, late = np.array_split([a != b for a, b in pairwise(modes)], 2)
            served = (user not in statuses[-1]["left_out"] for user in graph.users)
            pairs = zip(graph.receivers, served, strict=True)
            lost = max(each.counts()["lost"] for each, is_served in pairs if is_served)
            cells = f"{early.sum():3} {late.sum():3}  {' '.join(modes[-1]):14} {lost}"
            print(f"{power_db:5.2f} {seed:3}  {cells}", flush=True)


def main():
    tables = {each.__name__: each for each in (safety, walk, still, settle)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("table", choices=tables)
    add("--waveform", choices=WAVEFORMS, help="default: OFDM for walk, and else single-carrier")
    add("--antennas", type=int, default=4)
    add("--users", type=int, default=8)
    add("--power-db", type=float, default=10)
    add("--powers", type=float, nargs="+", default=np.arange(0, 30.1, 0.5), help="for settle")
    add("--dopplers", type=float, nargs="+", help="in symbol rates")
    add("--moving", type=int, nargs="+", default=[1, 4, 8])
    add("--loop-delay", type=int, help="in symbols (default: the demo's)")
    add("--frames", type=int, default=200)
    add("--seeds", type=int, nargs="+", default=[0, 1, 2])
    add("--rate-control", action="store_true", help="for safety")
    add("--endless", action="store_true", help="rate control as under an endless carousel")
    add("--silent", action="store_true", help="for settle: the transmitter does not report")
    args = parser.parse_args()
    args.waveform = args.waveform or (OFDM if args.table == "walk" else SINGLE_CARRIER)
    logging.getLogger("gnuradio.sbfcast").setLevel(logging.ERROR)
    tables[args.table](args)


if __name__ == "__main__":
    main()
