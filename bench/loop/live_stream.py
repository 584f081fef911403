# SPDX-License-Identifier: GPL-3.0-or-later
"""FFmpeg's stream to two users under `--max-delay 0.5`, while user 0 is behind a 25 dB wall.

This script passes FFmpeg's datagrams on to `tx`, and is each user's player, so it knows how late
each datagram is. A user has its picture back once it has a whole key frame, and all that follows.
Use an idle machine.
"""

import argparse
import select
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np

from bench.loop.live_lab import LEAST_PACE, RATES, Lab, verdict

MAX_DELAY, LATEST, BACK_WITHIN = 0.5, 0.6, 2.0  # seconds
BEFORE, AFTER = 5.0, 5.0
TS_BYTES = 188


def listening(stack):
    each = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    each.bind(("127.0.0.1", 0))
    return each


def address(each):
    return f"udp://127.0.0.1:{each.getsockname()[1]}"


def opens_key_frame(datagram):
    """Whether a transport packet in it has an adaptation field with the random access flag."""
    packets = (datagram[at : at + TS_BYTES] for at in range(0, len(datagram), TS_BYTES))
    return any(each[3] & 0x20 and each[4] and each[5] & 0x40 for each in packets)


def play(args, stack):
    """The lab, its start, the (time, datagram) that were sent, and those that each user got."""
    camera, *players = (listening(stack) for _ in range(3))
    with ExitStack() as spare:
        entry = listening(spare).getsockname()
    room = f"--power-db {args.power_db} --event {BEFORE}:0:wall=25 "
    room += f"--event {BEFORE + args.wall_seconds}:0:wall=0"
    tx = f"--input udp://127.0.0.1:{entry[1]} --max-delay {MAX_DELAY} {args.tx}"
    outputs = [address(each) for each in players]
    lab = stack.enter_context(Lab(args.waveform, 4, 0, room, "--rate-control", tx, outputs))
    start, kilobits = lab.start(), args.kilobits
    # The loop closes first, since the transmitter's own mode does not carry the stream.
    lab.wait(1.5)
    line = (
        f"ffmpeg -nostdin -v fatal -re -f lavfi -i testsrc2=s=320x240:r=25,noise=alls=30:allf=t "
        f"-t {BEFORE + args.wall_seconds + AFTER - 2} -c:v mpeg2video -g 12 -b:v {kilobits}k "
        f"-maxrate {kilobits}k -bufsize {kilobits // 4}k -f mpegts {address(camera)}?pkt_size=1316"
    )
    ffmpeg = stack.enter_context(subprocess.Popen(line.split()))
    stack.callback(ffmpeg.kill)
    taken = {each: [] for each in (camera, *players)}
    while (ready := select.select(list(taken), [], [], 2 * LATEST)[0]) or ffmpeg.poll() is None:
        for each in ready:
            taken[each].append((time.monotonic(), datagram := each.recv(2048)))
            if each is camera:
                camera.sendto(datagram, entry)
    lab.stop()
    return lab, start, *taken.values()


def arrivals(sent, heard):
    """When each datagram arrived, or NaN. They arrive in order."""
    times, places = np.full(len(sent), np.nan), iter(range(len(sent)))
    for when, datagram in heard:
        times[next(at for at in places if sent[at][1] == datagram)] = when
    return times


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--waveform", choices=RATES, default="ofdm")
    add("--kilobits", type=int, default=3000, help="the video's rate, a second")
    add("--power-db", type=float, default=20)
    add("--wall-seconds", type=float, default=20)
    add("--tx", default="", help="more flags for tx, as in --tx='--repair 0.2'")
    args = parser.parse_args()
    with ExitStack() as stack:
        lab, start, sent, *heard = play(args, stack)
        print(*(line for line in lab.log("designer").splitlines() if "user0" in line), sep="\n")
    left = np.array([when for when, _ in sent])
    walled, other = (arrivals(sent, each) for each in heard)
    rate = 8e-6 * sum(len(datagram) for _, datagram in sent) / np.ptp(left)
    print(f"{len(sent)} datagrams at {rate:.2f} Mb/s; tx dropped {lab.results['tx']['dropped']}")
    for name, times in (("behind the wall", walled), ("the other user", other)):
        late = 1e3 * (times - left)
        cells = f"{np.nanmedian(late):.0f} ms late in the median, {np.nanmax(late):.0f} at most"
        print(f"{name}: {np.isnan(times).sum()} missing, {cells}")

    # The first key frame after which nothing is missing, and that left once the user was out.
    out, keys = start + BEFORE + args.wall_seconds, [opens_key_frame(each) for _, each in sent]
    is_whole_from = np.cumsum(np.isnan(walled)[::-1])[::-1] == 0
    back = min(walled[is_whole_from & keys & (left > out)], default=np.inf) - out
    print(f"the picture was back {back:.2f} s after the wall")
    print(f"{100 * lab.pace():.1f}% of real time{verdict(lab.pace())}")
    is_good = (other - left <= LATEST).all() and back <= BACK_WITHIN and lab.pace() >= LEAST_PACE
    sys.exit(0 if is_good else "not shown to meet its target")


if __name__ == "__main__":
    main()
