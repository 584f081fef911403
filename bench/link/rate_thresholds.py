# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR at which each modulation and code delivers 99% of its packets, on the real link.

The worst user of an 8 x 32 design is received through four draws of the lab channel. The last
lines are the table of control/policy/modes.py: the modes that no faster mode undercuts.
"""

import argparse
import itertools
import math

import numpy as np
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.apps.demo.graph import AMPLITUDE, PACKET_BYTES
from gnuradio.sbfcast.apps.demo.scenario import draw_channels
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.policy.loss_model import snr_distribution
from gnuradio.sbfcast.control.policy.modes import Mode
from gnuradio.sbfcast.control.state.group import Group
from gnuradio.sbfcast.schemes import BITS_PER_SYMBOL, CODES_BY_NAME
from tqdm import tqdm

from tests.support.thresholds import threshold_db

SCHEMES = ("beamforming", "sbf-alamouti-elliptic", "sbf-elliptic", "sbf-gaussian")
DRAWS = 4
TARGET, STEP_DB = 0.01, 0.25
# A mode must save this much over the next faster one to be worth having.
WORTHWHILE_DB = 0.75


def loss(design, h, snr_db, mode, packets):
    top = gr.top_block()
    data = np.random.default_rng(0).bytes(packets * PACKET_BYTES)
    sender = sbfcast.transmitter(design.antennas, design, *mode, amplitude=AMPLITUDE)
    air = sbfcast.channel(
        [h] * DRAWS, snr_db, AMPLITUDE, impairments="lab", covariance=design.covariance
    )
    receivers = [sbfcast.receiver() for _ in range(DRAWS)]
    top.connect(blocks.vector_source_b(list(data)), sender)
    for antenna in range(design.antennas):
        top.connect((sender, antenna), (air, antenna))
    for draw, receiver in enumerate(receivers):
        top.connect((air, draw), receiver)
    top.run()
    return 1 - sum(receiver.counts()["packets"] for receiver in receivers) / (DRAWS * packets)


def needed_db(design, h, mode, packets):
    shannon_db = 10 * math.log10(2 ** bits(mode) - 1)
    return threshold_db(lambda db: loss(design, h, db, mode, packets), shannon_db, TARGET, STEP_DB)


def bits(mode):
    return BITS_PER_SYMBOL[mode[0]] * CODES_BY_NAME[mode[1]].rate


def measure(links, mode, packets):
    """The thresholds, and the most by which a fading scheme needs more than the loss model says."""
    found = [needed_db(design, h, mode, packets) for design, h in links]
    row, excess_db = Mode(*mode, found[0]), []
    for (design, h), snr_db in zip(links[1:], found[1:], strict=True):
        snrs = snr_distribution([design], Group.from_matrix(np.atleast_2d(h)).forecast)
        excess_db.append(snr_db + snrs.spare_db([row]).item())
    return found, max(excess_db)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=240, help="in each of the four draws")
    args = parser.parse_args()
    H, links = draw_channels(32, 8, 0), []
    for scheme in SCHEMES:
        design = sbfcast.make_design(H, scheme)
        gains = design.mean_gains(H)
        links.append((design, H[gains.argmin()] / np.sqrt(gains.min())))
    turbo = [name for name, code in CODES_BY_NAME.items() if code.family == "turbo"]
    modes = sorted(itertools.product(BITS_PER_SYMBOL, turbo), key=bits)
    results = {mode: measure(links, mode, args.packets) for mode in tqdm(modes, disable=None)}
    rows = [
        (" ".join(mode), f"{bits(mode):.2f}", *(f"{db:.1f}" for db in found), f"{excess:.1f}")
        for mode, (found, excess) in results.items()
    ]
    print(table(("mode", "bit/symbol", *SCHEMES, "over the model"), rows), end="\n\n")

    kept, limit_db = [], math.inf
    for mode in sorted(modes, key=lambda mode: (-bits(mode), results[mode][0][0])):
        steady_db = results[mode][0][0]
        if steady_db <= limit_db:
            kept.append(f'    Mode("{mode[0]}", "{mode[1]}", {steady_db:.1f}),')
            limit_db = steady_db - WORTHWHILE_DB
    print(*reversed(kept), sep="\n")


if __name__ == "__main__":
    main()
