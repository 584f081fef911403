# SPDX-License-Identifier: GPL-3.0-or-later
"""The Es/N0 at which each LDPC mode loses 1% of its longest codewords, in white noise.

The receiver knows the SNR, so these are the figures of the code and the constellation alone. The
last lines are the ladder of control/policy/modes.py: the fewest modes that leave no step over
1 dB, wherever there is one to fill it.
"""

import argparse
import itertools
import math

import numpy as np
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.policy.information import bit_information
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES_BY_NAME
from tqdm import tqdm

from tests.support.ldpc_words import word_loss
from tests.support.thresholds import threshold_db

TARGET, STEP_DB = 0.01, 0.1
WIDEST_RUNG_DB = 1.0
# The bits a symbol over which each constellation is worth trying.
RANGES = {
    "qpsk": (0.4, 1.6),
    "16qam": (1.3, 3.0),
    "64nuc": (2.6, 4.5),
    "256nuc": (4.4, 6.3),
    "1024nuc": (6.2, 8.0),
}


def bits(modulation, fec):
    return BITS_PER_SYMBOL[modulation] * CODES_BY_NAME[fec].rate


def shannon_db(mode):
    return 10 * math.log10(2 ** bits(*mode) - 1)


def needed_db(mode, words):
    start_db = shannon_db(mode) + 0.9 + 0.12 * bits(*mode)
    return threshold_db(lambda db: word_loss(*mode, db, words), start_db, TARGET, STEP_DB)


def ladder(found):
    """Slowest first, from each mode's threshold."""
    useful = []
    for mode in sorted(found, key=lambda mode: (-round(bits(*mode), 2), found[mode])):
        if not useful or found[mode] < found[useful[-1]]:
            useful.append(mode)
    kept = useful[:1]
    for mode, slower in itertools.pairwise(useful[1:]):
        if found[kept[-1]] - found[slower] > WIDEST_RUNG_DB:
            kept.append(mode)
    return [*useful[1:][-1:], *reversed(kept)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--words", type=int, default=1000, help="at each SNR")
    parser.add_argument("--mode", nargs=2, action="append", help="only this modulation and code")
    args = parser.parse_args()
    modes = [tuple(mode) for mode in args.mode or ()] or [
        (modulation, fec)
        for modulation, (least, most) in RANGES.items()
        for fec, code in CODES_BY_NAME.items()
        if code.family == "ldpc" and least <= round(bits(modulation, fec), 2) <= most
    ]
    found = {mode: needed_db(mode, args.words) for mode in tqdm(modes, disable=None)}
    carried = {mode: bit_information(mode[0], np.array([db]))[0] for mode, db in found.items()}
    rows = [
        (
            " ".join(mode),
            *(f"{x:.2f}" for x in (bits(*mode), db, db - shannon_db(mode))),
            f"{carried[mode]:.3f}",
        )
        for mode, db in found.items()
    ]
    print(table(("mode", "bit/symbol", "Es/N0", "over Shannon", "information"), rows), end="\n\n")

    for mode in ladder(found):
        print(f'    Mode("{mode[0]}", "{mode[1]}", {found[mode]:.2f}),')


if __name__ == "__main__":
    main()
