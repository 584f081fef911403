# SPDX-License-Identifier: GPL-3.0-or-later
"""`experiment` beside `ber --receiver full`: the power that each needs for a BER of 1e-2.

room: `experiment --simulate` for 4 antennas, 4 users, 4 schemes and 7 powers, with its time.
stand-ins: the lab guide's commands on two virtual B210s and a virtual RTL-SDR. Each crowd is
measured only near the power that `ber` finds for it, unless --whole is given.

The second needs the packages that `./run test` installs.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import sbfcast
from gnuradio.sbfcast.design.sweep import rayleigh_channels

from tests.support.experiments import needed_db, rows_of, stand_in_recipe
from tests.support.virtual_radio import VirtualRadio, build_driver
from tests.support.virtual_radio.models import B210

ROOM_SCHEMES = ("beamforming", "sbf-gaussian", "sbf-elliptic", "sbf-alamouti-elliptic")
CROWD_SCHEMES = ("beamforming-unrefined", "sbf-alamouti-elliptic")


def by_ber(scheme, H, powers, **options):
    found = sbfcast.sweep_ber([scheme], H, power_db=list(powers), **options).details[scheme]
    return needed_db([{"scheme": scheme, **point} for point in found["points"]], scheme)


def room(args, folder):
    # Like levels, and a draw for which W* has rank 2, so that the schemes differ.
    draws = (H / np.linalg.norm(H, axis=1)[:, None] for H in rayleigh_channels(4, 4, 100, 0))
    H = next(H for H in draws if sbfcast.make_design(H).rank == 2)
    H *= (10**0.5 / sbfcast.make_design(H).rho_min) ** 0.5
    np.save(folder / "room.npy", H)
    powers = np.arange(-6.5, -3.4, 0.5) - (args.waveform == "ofdm")
    words = f"experiment --simulate room.npy --output-dir run --waveform {args.waveform} --quiet"
    words += f" --schemes {','.join(ROOM_SCHEMES)} --power-db {','.join(map(str, powers))}"
    began = time.monotonic()
    command = [sys.executable, "-m", "gnuradio.sbfcast", *words.split()]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{time.monotonic() - began:.0f} s, with {used.ru_utime + used.ru_stime:.0f} s of CPU")
    if args.plot:
        shutil.copy(folder / "run/plot.png", args.plot)
    for scheme in ROOM_SCHEMES:
        measured = needed_db(rows_of(folder / "run"), scheme)
        simulated = by_ber(scheme, H, powers, receiver="full", frames=480, waveform=args.waveform)
        print(f"{scheme:24} {measured:6.2f} dB, and by ber {simulated:6.2f} dB")


def measure(radio, command, manifest):
    """The air stands still while the experiment starts and plots, which halves the CPU time."""
    program = radio.start(*command)
    while program.poll() is None:
        is_measuring = manifest.exists() and not json.loads(manifest.read_text())["complete"]
        radio.listeners = 0 if is_measuring else 2  # the air waits for a second one
        time.sleep(0.1)
    program.finish()


def stand_ins(args, folder):
    radio = VirtualRadio(build_driver(folder), [[1, 1j, -1, 0.5]], B210, power_db=17, wander=1)
    commands, found = stand_in_recipe(radio), []
    try:
        for name in ("rx", "tx"):
            radio.start(*commands[name])
        for seed in range(args.first, args.first + args.crowds):
            H, pairs = next(rayleigh_channels(32, 4, 1, seed)), []
            for scheme in CROWD_SCHEMES:
                ideal = by_ber(scheme, H, np.arange(-2, 14, 0.5), frames=48, seed=seed)
                powers = np.round(ideal + np.array([-0.4, 0.3, 1.0]), 1)
                run = folder / (f"{seed}" if args.whole else f"{seed}-{scheme}")
                near = f"--schemes {scheme} --power-db {','.join(map(str, powers))} --frames 1"
                words = f"--seed {seed} --output-dir {run} {'' if args.whole else near}"
                measure(radio, [*commands["experiment"], *words.split()], run / "manifest.json")
                tables = ("results.csv", "simulated.csv")
                pairs.append([needed_db(rows_of(run, name), scheme) for name in tables])
            found.append(pairs)
            print(f"crowd {seed}, measured and by ber: {np.round(pairs, 2).tolist()}", flush=True)
            if args.plot:
                shutil.copy(run / "plot.png", args.plot)
    finally:
        radio.close(quietly=True)
    leads, gaps = -np.diff(found, axis=1).mean(axis=(0, 1)), -np.diff(found, axis=2)
    print(f"lead of {CROWD_SCHEMES[1]}: {leads[0]:.2f} dB, and by ber {leads[1]:.2f} dB")
    print(f"gap to ber: {gaps.mean():+.2f} dB on average, and at most {abs(gaps).max():.2f} dB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=("room", "stand-ins"))
    parser.add_argument("--waveform", default="single-carrier", help="of the room")
    parser.add_argument("--crowds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first crowd's seed")
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("--plot", help="keep the last plot here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (room if args.case == "room" else stand_ins)(args, Path(folder))


if __name__ == "__main__":
    main()
