# SPDX-License-Identifier: GPL-3.0-or-later
"""The worst user's payload under `demo --rate-control`, as a share of the multicast capacity.

shares    N = 4 and M = 8 at each SNR: in drawn rooms, or on the first 4 antennas of each file
room      all the files' users as one group at --power-db, in Mb/s at 20 MS/s
copies    a drawn room for each seed, from 5 to 30 dB, on both waveforms in turn

The SNR is that of a constant channel with the same capacity. Files are named as for bands.py.
It exits with 1 if a target is missed.
"""

import argparse
import logging
import math
import sys
from dataclasses import replace

import numpy as np
from gnuradio.sbfcast import make_design
from gnuradio.sbfcast.apps.demo.run import run_demo
from gnuradio.sbfcast.apps.demo.setup import DemoSettings, prepare
from gnuradio.sbfcast.cli import ranges
from gnuradio.sbfcast.waveforms import OFDM, SINGLE_CARRIER, WAVEFORMS
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.paths import fit_paths

from bench.figures.bands import add_room_arguments, room_of

# The least share of the capacity, by SNR in dB.
TARGETS = {OFDM: {2: 0.5, 7: 0.6, 12: 0.65, 17: 0.7, 25: 0.7}}
MOST_LOST, ROOM_BITS_A_SECOND = 1e-3, 70e6


def demo_of(waveform, seed, room=None):
    settings = DemoSettings(
        antennas=4, users=8, power_db=0, seed=seed, waveform=waveform, rate_control=True
    )
    demo = prepare(settings)
    if room is None:
        return demo
    paths, (users, antennas) = fit_paths(room), room.shape
    sizes = {"users": users, "antennas": antennas, "dopplers": [0.0] * users}
    return replace(demo, room=paths, H=paths.for_design(), **sizes)


def at_snr(demo, snr_db):
    power_db = snr_db
    for _ in range(3):
        bits = make_design(demo.H, "open-loop", power_db).capacity_bits
        power_db += snr_db - 10 * math.log10(2**bits - 1)
    return replace(demo, power_db=power_db - demo.waveform.subcarrier_gain_db)


def run(name, demo, snr_db, symbols):
    """With a file that takes about so many symbols."""
    size = int(symbols * demo.waveform.occupied * 0.7 * math.log2(1 + 10 ** (snr_db / 10)) / 8)
    done = run_demo(demo, "auto", np.random.default_rng(0).bytes(size))
    lost = 1 - min(user.packets for user in done.users) / done.packets_sent
    layout = "/".join(map(str, done.layout.values())) if done.layout else "-"
    print(
        f"{name:<24}{demo.waveform.name:<15}{snr_db:5.1f} dB  P {demo.power_db:5.2f}  "
        f"{size:8} bytes  "
        f"{done.modulation:>7} {done.fec:<11}{layout:<12}{done.goodput_bits:5.2f} of "
        f"{done.capacity_bits:4.2f} = {done.capacity_share:5.1%}  lost {lost:.2%}  "
        f"copies {done.complete}/{demo.users}",
        flush=True,
    )
    return done, lost


def shares(args):
    demos = {f"seed {seed:g}": demo_of(args.waveform, int(seed)) for seed in args.seeds}
    if args.files:
        rooms = {
            name: room_of(argparse.Namespace(**vars(args) | {"files": [name]}))
            for name in args.files
        }
        demos = {
            name.split("/")[-1][-23:]: demo_of(
                OFDM, 0, Response(room.values[:, :4], room.frequencies)
            )
            for name, room in rooms.items()
        }
    for name, demo in demos.items():
        for snr_db in args.snr_db:
            done, lost = run(name, at_snr(demo, snr_db), snr_db, args.symbols)
            least = TARGETS.get(demo.waveform.name, {}).get(snr_db, 0)
            yield done.capacity_share >= least and lost <= MOST_LOST


def room(args):
    demo = replace(demo_of(OFDM, 0, room_of(args)), power_db=args.power_db)
    bits = make_design(
        demo.H, "open-loop", args.power_db + demo.waveform.subcarrier_gain_db
    ).capacity_bits
    done, lost = run("all users", demo, 10 * math.log10(2**bits - 1), args.symbols)
    rate = done.goodput_bits * demo.waveform.occupied * WAVEFORMS[OFDM].symbol_rate
    print(f"{rate / 1e6:.1f} Mb/s for each of {demo.users} users")
    yield rate >= ROOM_BITS_A_SECOND and lost <= MOST_LOST


def copies(args):
    for seed, snr_db in enumerate(np.linspace(5, 30, 20)):
        demo = at_snr(demo_of((OFDM, SINGLE_CARRIER)[seed % 2], seed), snr_db)
        frames = demo.waveform.frame_symbols / WAVEFORMS[OFDM].frame_symbols
        yield run(f"seed {seed}", demo, snr_db, frames * args.symbols)[0].complete == demo.users


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = {part.__name__: part for part in (shares, room, copies)}
    parser.add_argument("part", choices=parts)
    add_room_arguments(parser)
    parser.add_argument("--waveform", choices=WAVEFORMS, default=OFDM)
    parser.add_argument("--snr-db", type=ranges.numbers, default=list(TARGETS[OFDM]))
    parser.add_argument("--seeds", type=ranges.numbers, default=[0])
    parser.add_argument("--power-db", type=float, default=15)
    parser.add_argument("--symbols", type=float, default=2e6, help="the air time of each file")
    args = parser.parse_args()
    logging.disable(logging.INFO)
    sys.exit(not all(list(parts[args.part](args))))
