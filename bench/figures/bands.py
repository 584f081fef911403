# SPDX-License-Identifier: GPL-3.0-or-later
"""Wideband designs: how near the capacity they come, and how long they take.

Name measured files as FILE or FILE:VARIABLE. Their users are pooled, each at a mean gain of 1.
Without any, the room is drawn.
"""

import argparse
import time
from functools import partial

import numpy as np
from gnuradio.sbfcast import load_channels, make_design, user_rates
from gnuradio.sbfcast.cli import ranges
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.theory import capacity
from gnuradio.sbfcast.wideband import Response
from gnuradio.sbfcast.wideband.paths import rayleigh_paths

POWERS_DB, BANDS = (3, 15), (1, 4, 13)
ANTENNAS, DELAY_SPREAD, ROUNDS = 8, 1.6, 15
# From one round of reports to the next, a channel changes by -26 dB.
CHANGE = 0.05


def drawn(users, seed=0, delay_spread=DELAY_SPREAD):
    return rayleigh_paths(users, ANTENNAS, delay_spread, [seed]).for_design()


def add_room_arguments(parser):
    parser.add_argument("files", nargs="*")
    parser.add_argument("--spacing", type=float)
    parser.add_argument("--positions", type=ranges.numbers)
    parser.add_argument("--delay-spread", type=float, default=DELAY_SPREAD)


def room_of(args):
    if not args.files:
        return drawn(24, delay_spread=args.delay_spread)
    H = np.concatenate([load_channels(*name.split(":"), wideband=True) for name in args.files])
    H /= np.sqrt(np.mean(np.abs(H) ** 2, axis=(1, 2), keepdims=True))
    if args.positions:
        return Response.checked(H, frequencies=args.spacing * np.array(args.positions))
    return Response.checked(H, args.spacing)


def quality(room):
    every_constraint = room.occupied().values.swapaxes(1, 2).reshape(-1, room.antennas)
    rows = []
    for power_db in POWERS_DB:
        auto = make_design(room, power_db=power_db)
        rates = [
            make_design(room, "open-loop", power_db).rate_bits,
            user_rates(make_design(every_constraint, power_db=power_db), room).min(),
            *(make_design(room, power_db=power_db, bands=bands).rate_bits for bands in BANDS),
            auto.rate_bits,
            auto.capacity_bits,
            capacity(auto.upper_bound, power_db),
        ]
        choice = f"{auto.scheme}, {auto.bands} bands"
        rows.append([power_db, *(f"{rate:.4f}" for rate in rates), choice])
    titles = ["open-loop", "--subcarrier all", *(f"{bands} bands" for bands in BANDS)]
    print(table(["P (dB)", *titles, "auto", "capacity", "bound", "auto is"], rows), end="\n\n")


def timed(function):
    start = time.process_time()
    result = function()
    return 1e3 * (time.process_time() - start), result


def speed(users, power_db):
    """Medians over rounds of reports. The flat channel is one subcarrier of the same room."""
    room, row = drawn(users), [users, power_db]
    for part in (lambda values: values[:, :, 26], partial(Response, frequencies=room.frequencies)):
        values, cold, warm, losses = room.values, [], [], []
        last = make_design(part(values), power_db=power_db)
        for seed in range(1, ROUNDS + 1):
            values = np.sqrt(1 - CHANGE**2) * values + CHANGE * drawn(users, seed).values
            design = partial(make_design, part(values), power_db=power_db)
            took, last = timed(partial(design, start=last))
            warm.append(took)
            if seed % 5 == 0:
                took, fresh = timed(design)
                cold.append(took)
                losses.append(fresh.rate_bits - last.rate_bits)
        row += [f"{np.median(cold):.1f}", f"{np.median(warm):.2f}", f"{max(losses):.4f}"]
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_room_arguments(parser)
    parser.add_argument("--speed", action="store_true", help="time the designs instead")
    args = parser.parse_args()
    if args.speed:
        columns = ("cold (ms)", "warm (ms)", "warm loses (bit)")
        titles = [f"{kind} {column}" for kind in ("flat", "wideband") for column in columns]
        rows = [speed(users, power_db) for users, power_db in ((32, 3), (32, 15), (256, 15))]
        print(table(["users", "P (dB)", *titles], rows))
    else:
        quality(room_of(args))
