# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the whole loop with each waveform. Fails if its memory grows, or a loss has no cause.

Plain packets and a stream with repair flow under fading with rate control, while the scheme
changes, the signal dips, users of ever new names join and expire, subscribers come and go, and
malformed reports arrive. For half of the time the newcomers know no LDPC code, so rate control
moves between its two ladders of modes.
"""

import argparse
import logging
import os
import sys
import time
from dataclasses import replace

import numpy as np
import pmt
import zmq
from gnuradio import sbfcast
from gnuradio.sbfcast.apps.demo.graph import LAB, PACKET_BYTES, DemoGraph
from gnuradio.sbfcast.apps.demo.scenario import draw_channels, draw_room
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.wire.messages import HEADER_VERSION, Report, encode_report
from gnuradio.sbfcast.waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from gnuradio.sbfcast.wideband.response import even_grid

from bench.loop.soak_audit import REASONS, UNEXPLAINED, Audit, numbered
from tests.support.heap import heap_mb

# Over the second half of the run. The first is warm-up, in which each scheme has its turns.
GROWTH_LIMIT_MB = 1.25
USERS = ANTENNAS = 4
POWER_DB = 20
DELAY_SPREAD = 1.6  # samples
STEP_SECONDS = 0.25
STEPS_A_SCHEME = 8
# Shares no factor with that, so the dips fall on every scheme and every phase of its turn.
STEPS_A_DIP = 37
# From within rate control's margin to where no frame is heard.
DIPS_DB = (3, 6, 12, 40)
# Several times as long as a visitor takes to expire. Without such turns, the LDPC ladder would be
# met only when a stall let all visitors expire, which could be after the warm-up.
STEPS_A_LADDER = 75
QUEUED_PACKETS = 24
# Each fits one packet of the erasure code. A group spans several frames, so it can outlive one.
DATAGRAM_BYTES, DATAGRAMS_A_STEP = 200, 4
REPAIR_SHARE, REPAIR_DELAY = 0.5, 3.0
# A visitor reports at as many frequencies as a receiver does.
REPORTED = even_grid(52)


def resident_mb():
    """Without the pages of files, which the kernel may drop at any time and so hide a leak."""
    with open("/proc/self/statm") as file:
        _, resident, of_files, *_ = map(int, file.read().split())
    return (resident - of_files) * os.sysconf("SC_PAGE_SIZE") / 1e6


class Soak:
    def __init__(self, waveform, sample_rate, seed):
        is_wide = waveform == OFDM
        room = draw_room(USERS, ANTENNAS, DELAY_SPREAD, seed)
        self.graph = graph = DemoGraph(
            room if is_wide else draw_channels(USERS, ANTENNAS, seed),
            POWER_DB,
            seed=seed,
            impairments={**LAB, "doppler": 1.5e-7 if is_wide else 3e-7},
            sounding_interval=40_000 if is_wide else 20_000,
            sample_rate=sample_rate,
            waveform=waveform,
            rate_control=True,
            expiry=5,
        )
        self.encoder = sbfcast.stream_encoder(REPAIR_SHARE, REPAIR_DELAY)
        graph.msg_connect(self.encoder, "packets", graph.transmitter, "repair")
        self.audit = Audit(graph, DATAGRAM_BYTES)
        self.reports = zmq.Context.instance().socket(zmq.PUSH)
        self.reports.connect(graph.designer.endpoints()[1])
        self.steps = self.plain = self.datagrams = 0

    def step(self):
        self.steps += 1
        self._send()
        self._report()
        self._dip()
        with self.reports.context.socket(zmq.SUB) as visitor:
            visitor.connect(self.graph.designer.endpoints()[0])
            visitor.subscribe(b"")
            time.sleep(STEP_SECONDS)
        turn, phase = divmod(self.steps, STEPS_A_SCHEME)
        if not phase:
            self.graph.designer.set_scheme(sbfcast.SCHEMES[turn % len(sbfcast.SCHEMES)])
        self.audit.settle()

    def finish(self):
        self.encoder.finish()
        while self.graph.transmitter.counts()["queued"]:
            time.sleep(STEP_SECONDS)
            self.audit.settle()
        # Like any message source, the encoder has no end of its own.
        done = pmt.cons(pmt.intern("done"), pmt.from_long(1))
        self.encoder.to_basic_block()._post(pmt.intern("system"), done)
        self.graph.wait()
        self.reports.close(linger=0)
        self.audit.settle(ended=True)

    def _send(self):
        room = QUEUED_PACKETS - self.graph.transmitter.counts()["queued"]
        for _ in range(min(room, DATAGRAMS_A_STEP)):
            datagram = list(numbered(self.datagrams, DATAGRAM_BYTES))
            pdu = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(DATAGRAM_BYTES, datagram))
            self.encoder.to_basic_block()._post(pmt.intern("datagrams"), pdu)
            self.datagrams += 1
        for _ in range(room - DATAGRAMS_A_STEP):
            self.graph.send(numbered(self.plain, PACKET_BYTES))
            self.plain += 1

    def _report(self):
        name, step = f"visitor-{self.steps}", self.steps
        if self.graph.waveform.name == SINGLE_CARRIER:
            report = Report(name, 30 * draw_channels(1, ANTENNAS, step)[0])
        else:
            h = draw_room(1, ANTENNAS, DELAY_SPREAD, step).response(REPORTED).values[0]
            report = Report(name, 30 * h, spacing=REPORTED[1] - REPORTED[0])
        if step // STEPS_A_LADDER % 2 == 0:
            report = replace(report, header_version=HEADER_VERSION)
        self.reports.send(encode_report(report))
        self.reports.send(np.random.default_rng(step).bytes(step % 10_000))

    def _dip(self):
        turn, phase = divmod(self.steps, STEPS_A_DIP)
        power_db = POWER_DB - (0 if phase else DIPS_DB[turn % len(DIPS_DB)])
        if power_db != self.graph.power_db:
            self.audit.observe()
            self.graph.set_power_db(power_db)
            self.audit.observe()


def watch_memory(soak, minutes):
    """Runs the soak, and returns whether its memory held."""
    start, rows = time.monotonic(), []
    for tenth in range(1, 11):
        while time.monotonic() < start + 6 * minutes * tenth:
            soak.step()
        counts = soak.graph.designer.status()["counts"]
        rows.append(
            (
                f"{minutes * tenth / 10:g}",
                f"{resident_mb():.1f}",
                f"{heap_mb():.2f}",
                sys.getallocatedblocks(),
                len(os.listdir("/proc/self/fd")),
                *(counts[name] for name in ("reports", "malformed", "expired", "designs")),
                min(receiver.counts()["packets"] for receiver in soak.graph.receivers),
            )
        )
    header = ("minute", "resident MB", "heap MB", "Python blocks", "files")
    header += ("reports", "malformed", "expired", "designs", "packets")
    growth = float(rows[-1][1]) - float(rows[4][1])
    print(table(header, rows), f"\n\ngrowth after warm-up: {growth:.1f} MB")
    return growth <= GROWTH_LIMIT_MB


def show_losses(soak):
    """Returns whether every packet is accounted for."""
    audit, users = soak.audit, soak.audit.users
    sent = soak.plain + soak.encoder.counts()["packets"]
    witnessed = audit.receiver.counts()["packets"]
    print(f"{sent} packets and in them {soak.datagrams} datagrams were sent; {witnessed} went out")
    rows = [
        ("packets received", *(each.counts()["packets"] for each in soak.graph.receivers)),
        ("datagrams received", *(user.decoder.counts()["datagrams"] for user in users)),
        ("of those, mended", *(user.decoder.counts()["mended"] for user in users)),
        *((reason, *(user.lost[reason] for user in users)) for reason in REASONS),
    ]
    print(table(("", *soak.graph.users), rows))
    print(f"a dip ended near the end of {audit.frames[True]} of {audit.frames.total()} frames")
    print(f"the most SNR to spare in a frame with a loss: {audit.most_spare_db:.1f} dB\n")
    return witnessed == sent and not any(user.lost[UNEXPLAINED] for user in users)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=10, help="for each waveform")
    parser.add_argument("--waveform", choices=WAVEFORMS, help="default: each in turn")
    parser.add_argument("--sample-rate", type=float, default=2e5)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    passed = []
    for waveform in [args.waveform] if args.waveform else WAVEFORMS:
        print(waveform, flush=True)
        soak = Soak(waveform, args.sample_rate, args.seed)
        soak.graph.start()
        passed.append(watch_memory(soak, args.minutes))
        soak.finish()
        passed.append(show_losses(soak))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
