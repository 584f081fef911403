# SPDX-License-Identifier: GPL-3.0-or-later
"""What the OFDM loop gains on two walking users, in real processes and in real time.

The rival is the same designer with `--scheme open-loop`, whose rate control also follows the fades.
Both meet the same fading. The goodput is the worst user's payload over the whole air time,
soundings included. Use an idle machine.
"""

import argparse
import sys

import numpy as np

from bench.loop.live_lab import LEAST_PACE, Lab, verdict

TARGET, TARGET_HERTZ = 1.15, 5
WARM_UP = 3.0  # seconds of air


def goodput(args, hertz, seed, scheme):
    """In Mb/s; and the share of real time, and the loop's last delay in ms."""
    room = f"--power-db {args.power_db} --event 0:0,1:walk={hertz}"
    designer = f"--rate-control --scheme {scheme}"
    with Lab("ofdm", args.antennas, seed, room, designer, "--input /dev/zero") as lab:
        lab.start()
        lab.wait(WARM_UP + args.seconds + 0.5)
        lab.stop()
    span, rates = lab.rate * np.array([WARM_UP, WARM_UP + args.seconds]), []
    for user in lab.users:
        totals = [each[2:4] for each in lab.notes["report"] if each[1] == user and each[3]]
        rates.append(8e-6 * np.ptp(np.interp(span, *np.transpose(totals))) / args.seconds)
    return (
        min(rates),
        lab.pace(WARM_UP),
        1e3 * (lab.results["designer"]["loop_delay"] or 0) / lab.rate,
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--hertz", type=float, nargs="+", default=[TARGET_HERTZ], help="the Doppler shifts")
    add("--seeds", type=int, nargs="+", default=[0, 1, 2])
    add("--antennas", type=int, default=4)
    add("--power-db", type=float, default=10)
    add("--seconds", type=float, default=8)
    args, is_good = parser.parse_args(), True
    print("   Hz  seed  auto Mb/s  open loop   ratio  delay ms  of real time %")
    for hertz in args.hertz:
        for seed in args.seeds:
            ours, pace, delay = goodput(args, hertz, seed, "auto")
            theirs, their_pace, _ = goodput(args, hertz, seed, "open-loop")
            pace = min(pace, their_pace)
            cells = f"{ours:11.2f}{theirs:11.2f}{ours / theirs:8.3f}{delay:10.1f}{100 * pace:16.1f}"
            print(f"{hertz:5g}{seed:6}{cells}{verdict(pace)}", flush=True)
            is_good &= pace >= LEAST_PACE and (hertz != TARGET_HERTZ or ours >= TARGET * theirs)
    sys.exit(0 if is_good else "not shown to meet its target")


if __name__ == "__main__":
    main()
