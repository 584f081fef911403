# SPDX-License-Identifier: GPL-3.0-or-later
"""A file through `design`, `tx`, `channel` and `rx` with OFDM, to every user of a room.

The room is named as for bands.py. Prints the payload rate, and what each user received.
"""

import argparse
import contextlib
import io
import json
import logging
import os
import tempfile
from pathlib import Path

import numpy as np
from gnuradio.sbfcast.cli.main import main
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.schemes import STREAM_PAYLOAD

from bench.figures.bands import add_room_arguments, room_of


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*map(str, words), "--json"])
    return json.loads(printed.getvalue())


def cross(room, args, bands):
    np.save("room.npy", room.values)
    step = np.diff(room.frequencies).min()
    grid = ["--spacing", step, "--positions", ",".join(map(str, room.frequencies / step))]
    given = ["room.npy", *grid, "--power-db", args.power_db]
    chosen = ["--bands", bands] if bands else []
    design = command("design", *given, "--waveform", "ofdm", *chosen, "-o", "design.json")
    Path("sent").write_bytes(np.random.default_rng(0).bytes(args.packets * STREAM_PAYLOAD))
    mode = ["--mod", args.mod, "--fec", args.fec]
    command("tx", "--design", "design.json", *mode, "--input", "sent", "--output", "tx.sigmf-meta")
    samples = Path("tx.sigmf-data").stat().st_size // (8 * room.antennas)
    air = ["--impairments", args.impairments, "--seed", args.seed]
    command("channel", *given, *air, "--input", "tx.sigmf-meta", "-o", "{user}.sigmf-meta")
    heard = [
        command("rx", "--input", f"{user}.sigmf-meta", "--output", "copy")["packets"]
        for user in range(room.users)
    ]
    shares = np.array(heard) / args.packets
    rate = 8 * STREAM_PAYLOAD * args.packets / samples * args.sample_rate
    figures = f"{design['rate_bits']:.3f}", f"{rate / 1e6:.1f}"
    return [design["bands"], *figures, f"{shares.min():.2%}", f"{shares.mean():.2%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_room_arguments(parser)
    parser.add_argument("--power-db", type=float, default=15)
    parser.add_argument("--mod", default="64qam")
    parser.add_argument("--fec", default="ctc-2/3")
    parser.add_argument("--impairments", default="lab")
    parser.add_argument("--packets", type=int, default=1040)
    parser.add_argument("--sample-rate", type=float, default=20e6)
    parser.add_argument("--bands", type=int, nargs="+", default=[None])
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    room = room_of(args)
    logging.disable(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        rows = [cross(room, args, bands) for bands in args.bands]
    print(table(["bands", "bit/s/Hz", "payload (Mb/s)", "worst user's packets", "mean"], rows))
