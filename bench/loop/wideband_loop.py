# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM closed loop on the demo's flowgraph, in the lab channel with unknown chain phases.

accuracy   the worst user's rate after some soundings, against the design from the true channel
redesigns  packets lost while the design keeps changing under the data
modes      with no margin, what rate control chooses and what the worst user then receives
reporter   the CPU time of the Python that runs for each sounding

The room is named as for bands.py.
"""

import argparse
import logging
import time

import numpy as np
import pmt
from gnuradio import blocks, sbfcast
from gnuradio.sbfcast.apps.demo.graph import LAB, PACKET_BYTES, DemoGraph
from gnuradio.sbfcast.apps.demo.scenario import draw_room
from gnuradio.sbfcast.apps.demo.transfer import sound, transfer
from gnuradio.sbfcast.apps.running import run_to_end
from gnuradio.sbfcast.cli import ranges
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.wire.messages import encode_report
from gnuradio.sbfcast.waveforms import OFDM, WAVEFORMS
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.response import even_grid

from bench.figures.bands import add_room_arguments, room_of

STAGES = (1, 8)
SAMPLE_RATE = 20e6


def shortfalls_bits(room, power_db, seed):
    graph = DemoGraph(room, power_db, seed=seed, sounding_interval=0, waveform=OFDM)
    subcarriers = even_grid(208)
    truth = Response(graph.channel.response(subcarriers), subcarriers)
    best_bits, found = sbfcast.make_design(truth, power_db=power_db).rate_bits, []

    def script():
        for count in range(1, max(STAGES) + 1):
            yield from sound(graph)
            if count in STAGES:
                rates = sbfcast.user_rates(graph.subscriber.design(), truth, power_db)
                found.append(best_bits - rates.min())

    steps = script()
    run_to_end(graph, lambda: next(steps, True))
    return best_bits, *found


def accuracy(args):
    room, rows = room_of(args), []
    for power_db in args.power_db or (3, 15):
        found = [shortfalls_bits(room, power_db, seed) for seed in range(args.seeds)]
        best_bits, *stages = np.transpose(found)
        rows += [
            (
                power_db,
                f"{best_bits.mean():.3f}",
                count,
                f"{np.median(each):.3f}",
                f"{max(each):.3f}",
            )
            for count, each in zip(STAGES, stages, strict=True)
        ]
    print(table(("P dB", "true design, bit", "soundings", "median shortfall", "largest"), rows))


def redesigns(args):
    """Four users fade fast enough that nearly every sounding calls for a new design.

    The scheme is fixed, since `auto` would fall back to open loop and seldom change.
    """
    graph = DemoGraph(
        draw_room(4, 4, args.delay_spread, 0),
        20,
        impairments={**LAB, "doppler": 1e-6},
        sounding_interval=1,
        sample_rate=SAMPLE_RATE,
        waveform=OFDM,
        scheme="alamouti",
        interval=0,
    )
    log, sent = blocks.message_debug(), 0
    graph.msg_connect(graph.receivers[0], "packets", log, "store")
    frames, read, used = blocks.message_debug(), 0, set()
    graph.msg_connect(graph.receivers[0], "frames", frames, "store")
    graph.start()
    while len(used) <= args.designs:
        for _ in range(4 - graph.transmitter.counts()["queued"]):
            graph.send(sent.to_bytes(PACKET_BYTES, "big"))
            sent += 1
        for index in range(read, read := frames.num_messages()):
            frame = pmt.to_python(frames.get_message(index))
            used |= {frame["design_id"]} if frame["packets"] else set()
        time.sleep(0.002)
    graph.transmitter.finish()
    graph.wait()
    heard = [
        bytes(pmt.u8vector_elements(pmt.cdr(log.get_message(i)))) for i in range(log.num_messages())
    ]
    in_order = heard == [number.to_bytes(PACKET_BYTES, "big") for number in range(sent)]
    packets = [receiver.counts()["packets"] for receiver in graph.receivers]
    print(f"{len(used)} designs carried data; of {sent} packets the users have {packets}")
    raise SystemExit(0 if in_order and min(packets) == sent else 1)


def modes(args):
    room, rows = room_of(args).of_users(slice(args.users)), []
    for power_db in args.power_db or range(-4, 18, 2):
        options = {"rate_control": True, "margin_db": args.margin_db, "min_snr_db": -100}
        graph = DemoGraph(room, power_db, sounding_interval=0, waveform=OFDM, interval=0, **options)
        done = transfer(graph, bytes(args.packets * PACKET_BYTES), narrate=False)
        status = graph.designer.status()
        mode, effective_db = f"{status['modulation']} {status['fec']}", status["effective_snr_db"]
        share = min(user.packets for user in done.users) / done.packets_sent
        rows.append((power_db, status["bands"], f"{min(effective_db):.1f}", mode, f"{share:.1%}"))
    print(table(("P dB", "bands", "worst effective dB", "mode", "worst user's packets"), rows))


def reporter(args):
    block, rng = sbfcast.reporter("ipc:///nonexistent"), np.random.default_rng(0)
    h, grid = room_of(args).occupied().values[0, :, :1].repeat(52, axis=1), even_grid(52)
    noisy = h.ravel() + 0.1 * rng.normal(size=(200, h.size, 2)).view(complex)[..., 0]
    shared = {"variance": 0.02, "frequencies": grid.astype(np.float32)}
    soundings = [pmt.to_pmt({"channel": each.astype(np.complex64), **shared}) for each in noisy]
    start = time.process_time()
    for sounding in soundings:
        block._take_frame(sounding)
        block._take_sounding(sounding)
        encode_report(block._last)
    seconds = (time.process_time() - start) / len(soundings)
    share = seconds * SAMPLE_RATE / WAVEFORMS[OFDM].sounding_interval
    print(f"{1000 * seconds:.2f} ms a sounding: {share:.1%} of a core at 20 MS/s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    measures = {each.__name__: each for each in (accuracy, redesigns, modes, reporter)}
    parser.add_argument("measure", choices=measures)
    add_room_arguments(parser)
    parser.add_argument("--power-db", type=ranges.numbers)
    parser.add_argument("--seeds", type=int, default=5, help="for accuracy")
    parser.add_argument("--designs", type=int, default=1000, help="for redesigns")
    parser.add_argument("--users", type=int, default=8, help="for modes")
    parser.add_argument("--packets", type=int, default=300, help="for modes")
    parser.add_argument("--margin-db", type=float, default=0, help="for modes")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    measures[args.measure](args)
