# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the loop's delay goes, between a designer, `tx`, a live room and two `rx` as processes.

The delay runs from the start of a sounding to that of the first frame designed from it, while both
users walk. Every stage is counted in samples of the air, so the stages add up to the whole. Use an
idle machine. A radio's own delay would come on top; radio_delay.py measures that.
"""

import argparse
import sys

import numpy as np
from gnuradio.sbfcast.waveforms import WAVEFORMS

from bench.loop.live_lab import LEAST_PACE, RATES, Lab, verdict

TARGETS_MS = {"ofdm": 20, "single-carrier": 30}
# In Hz. Each is slow enough to be predicted, so that every round brings a new design.
DOPPLERS = {"ofdm": 5, "single-carrier": 1}
WARM_UP = 3.0  # seconds
STAGES = (
    "the sounding itself",
    "room, sockets and receiver",
    "reporter",
    "report's way, and the round's end",
    "designer",
    "design's way to the transmitter",
    "samples made ahead",
    "rest of the frame",
)


def stages(lab, times, start):
    """For each design from `start` on, the samples that each stage took."""
    sps, notes = times.samples_per_symbol, lab.notes
    soundings = {(user, at): (began, ended) for began, ended, user, at in notes["sounding"]}
    posted = {design: (when, made) for when, design, made in reversed(notes["posted"])}
    first_heard = {(each[1], each[4]): each[5] for each in reversed(notes["report"])}
    seen = set()
    for began, ended, design, user, at in notes["round"]:
        heard, is_new = first_heard.get((user, design)), design not in seen
        seen.add(design)
        if is_new and began > start and heard and design in posted:
            arrived, made = posted[design]
            clocked = lab.aired([*soundings[user, at], began, ended, arrived])
            sounded = sps * at, sps * (at + times.sounding_symbols)
            yield np.diff([*sounded, *clocked, made, sps * heard])


def account(args, waveform):
    """Prints the table, and says whether the target is met."""
    room = f"--power-db 10 --event 0:0,1:walk={DOPPLERS[waveform]}"
    with Lab(
        waveform, args.antennas, args.seed, room, "--rate-control", "--input /dev/zero"
    ) as lab:
        start = lab.start() + WARM_UP
        lab.wait(WARM_UP + args.seconds)
        lab.stop()
    times, pace = WAVEFORMS[waveform], lab.pace(WARM_UP)
    taken = 1e3 * np.array(list(stages(lab, times, start))).reshape(-1, len(STAGES)) / lab.rate
    print(f"\n{waveform} at {lab.rate / 1e6:g} MS/s, {len(taken)} designs")
    print(f"{100 * pace:.1f}% of real time{verdict(pace)}")
    print("cores: " + ", ".join(f"{name} {cores:.2f}" for name, cores in lab.cpu.items()))
    if not len(taken):
        return False
    whole = taken.sum(axis=1)
    print(f"{'ms':36}  mean  median     95%")
    for name, each in (*zip(STAGES, taken.T, strict=True), ("the whole loop", whole)):
        print(f"{name:36}{each.mean():6.1f}{np.median(each):8.1f}{np.percentile(each, 95):8.1f}")
    own = 1e3 * (lab.results["designer"]["loop_delay"] or np.nan) * times.samples_per_symbol
    print(f"{'as the designer last measured it':36}{own / lab.rate:6.1f}", flush=True)
    return pace >= LEAST_PACE and whole.mean() <= TARGETS_MS[waveform]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--waveform", choices=RATES, nargs="+", default=list(RATES))
    add("--antennas", type=int, default=4)
    add("--seconds", type=float, default=8)
    add("--seed", type=int, default=0)
    args = parser.parse_args()
    missed = [waveform for waveform in args.waveform if not account(args, waveform)]
    sys.exit(f"not shown to meet its target: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
