# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures for `sbf-alamouti-codebook` in docs/rates.md, on Rayleigh channels with N = 8.

gaps      the gap to capacity, for each K and for `auto`
estimate  what the real receiver loses by estimating 2K numbers
link      the power at which every user gets 99% of its packets, over the real link
fading    whether rate control's fading costs cover a codebook's users
picture   a codebook's beam patterns
"""

import argparse
import dataclasses
from collections import Counter

import numpy as np
import pmt
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast import plots
from gnuradio.sbfcast.apps.demo.graph import AMPLITUDE, PACKET_BYTES
from gnuradio.sbfcast.blocks.messages import stored_values
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.control.policy.loss_model import snr_distribution
from gnuradio.sbfcast.control.policy.modes import MODES
from gnuradio.sbfcast.control.policy.prediction import effective_snr_db, mean_snr_db
from gnuradio.sbfcast.control.state.group import Group
from gnuradio.sbfcast.design.codebook import estimation_loss_db
from gnuradio.sbfcast.design.make import Candidates
from gnuradio.sbfcast.design.sweep import rayleigh_channels
from gnuradio.sbfcast.schemes import CODEBOOK, SCHEMES
from threadpoolctl import threadpool_limits

from tests.support.thresholds import threshold_db

OTHERS = [scheme for scheme in SCHEMES if scheme != CODEBOOK]
FRAME_BITS = 34560
RECEIVERS_AT_ONCE = 16
# Bisection halves a bracket of 3.2 dB down to 0.05 dB.
TARGET, STEP_DB = 0.01, 0.2
# A user whose rate has this much in hand at the bottom of the bracket is not simulated.
SAFE_DB = 2.0


def gaps(args):
    sizes, rows = (2, 4, 8), []
    for power_db in (3, 15):
        for users in (32, 64, 128, 512):
            found, chosen, beaten = [], Counter(), 0
            for H in rayleigh_channels(users, 8, args.trials, args.seed):
                auto = sbfcast.make_design(H, power_db=power_db)
                candidates = Candidates(H)
                other = max(candidates.rate(scheme, power_db) for scheme in OTHERS)
                beaten += max(other, candidates.rate(CODEBOOK, power_db)) > auto.rate_bits + 1e-6
                sized = [sbfcast.make_design(H, CODEBOOK, power_db, codebook_size=K) for K in sizes]
                rates = [other, *(design.rate_bits for design in (*sized, auto))]
                found.append(auto.capacity_bits - np.array(rates))
                chosen[auto.factor.shape[1] // 2] += 1
            means = [f"{gap:.4f}" for gap in np.mean(found, axis=0)]
            error = f"{np.std(found, axis=0)[-1] / args.trials**0.5:.4f}"
            rows.append([str(power_db), str(users), *means, error, str(beaten), f"{dict(chosen)}"])
    header = ["P (dB)", "M", "best other", *(f"K = {K}" for K in sizes), "auto", "+-"]
    print(table([*header, "auto beaten", "K chosen"], rows))


def connect(top, sender, design, H, power_db, seed=0):
    """A receiver for each row of H, behind the lab channel."""
    covariance = design.mean_covariance
    air = sbfcast.channel(H, power_db, AMPLITUDE, seed, impairments="lab", covariance=covariance)
    for antenna in range(design.antennas):
        top.connect((sender, antenna), (air, antenna))
    receivers = [sbfcast.receiver() for _ in H]
    for user, receiver in enumerate(receivers):
        top.connect((air, user), receiver)
    return receivers


def information(design, h, snr_db, frames):
    """The mutual information of a sent QPSK bit and its LLR, over four draws of the lab channel."""
    bits = np.random.default_rng(0).integers(0, 2, (frames, FRAME_BITS), np.uint8)
    top, sender = gr.top_block(), sbfcast.transmitter(8, design, amplitude=AMPLITUDE)
    for row in bits:
        sender._post(pmt.intern("coded"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(FRAME_BITS, row)))
    sender.finish()
    store = blocks.message_debug()
    for receiver in connect(top, sender, design, [h] * 4, snr_db):
        top.msg_connect(receiver, "llrs", store, "store")
    top.run()
    found = []
    for report, llrs in stored_values(store):
        signs = 1 - 2.0 * bits[report["frame"]]
        found.append(1 - np.logaddexp(0, signs * llrs).mean() / np.log(2))
    assert len(found) == 4 * frames
    return np.mean(found)


def estimate(args):
    """One pair, repeated K times: nothing fades and the noise is the same, so only the estimate
    differs."""
    (H,) = rayleigh_channels(32, 8, 1, args.seed)
    pair = sbfcast.make_design(H, CODEBOOK, codebook_size=1)
    h = H[0] / np.sqrt(pair.mean_gains(H)[0])
    sizes, rows = (2, 4, 8, 12, 16, 32), []
    for snr_db in (0, 5):
        base = information(pair, h, snr_db, args.frames)
        slope = (base - information(pair, h, snr_db - 0.1, args.frames)) / 0.1
        losses = []
        for K in sizes:
            design = dataclasses.replace(pair, factor=np.tile(pair.factor, K) / np.sqrt(K))
            losses.append((base - information(design, h, snr_db, args.frames)) / slope)
        rows.append([f"at {snr_db} dB", *(f"{loss:.3f}" for loss in losses)])
    assumed = [estimation_loss_db(K) - estimation_loss_db(1) for K in sizes]
    rows.append(["least squares", *(f"{loss:.3f}" for loss in assumed)])
    print(table(["dB lost beside K = 1", *(f"K = {K}" for K in sizes)], rows))


def delivered(design, H, power_db, mode, packets):
    """The share of the packets that each user gets."""
    data, counts = list(np.random.default_rng(0).bytes(packets * PACKET_BYTES)), []
    for first in range(0, len(H), RECEIVERS_AT_ONCE):
        top = gr.top_block()
        sender = sbfcast.transmitter(8, design, mode.modulation, mode.fec, amplitude=AMPLITUDE)
        top.connect(blocks.vector_source_b(data), sender)
        group = H[first : first + RECEIVERS_AT_ONCE]
        receivers = connect(top, sender, design, group, power_db, seed=first)
        top.run()
        counts += [receiver.counts()["packets"] for receiver in receivers]
    return np.array(counts) / packets


def needed_db(design, H, mode, packets):
    """The least power at which each user gets 99%. Users far above their need are left out."""
    low = mode.threshold_db - mean_snr_db(design, H, 0).min() - 0.6
    H = H[effective_snr_db(design, H, low) < mode.threshold_db + SAFE_DB]

    def worst_loss(power_db):
        return 1 - delivered(design, H, power_db, mode, packets).min()

    return threshold_db(worst_loss, low, TARGET, STEP_DB)


def mode_of(modulation, fec):
    return next(mode for mode in MODES if mode[:2] == (modulation, fec))


def link(args):
    mode = mode_of(*args.mode)
    found = []
    for H in rayleigh_channels(args.users, 8, args.draws, args.seed):
        power_db = mode.threshold_db - 10 * np.log10(sbfcast.max_min_covariance(H).rho_min)
        designs = [sbfcast.make_design(H, scheme, power_db) for scheme in args.schemes]
        found.append([needed_db(design, H, mode, args.packets) for design in designs])
        print(*(f"{db:.2f}" for db in found[-1]), flush=True)
    print(f"P in dB for {mode.modulation} {mode.fec} at M = {args.users}, over {args.draws} draws")
    print(table(args.schemes, [[f"{db:.2f}" for db in np.mean(found, axis=0)]]))


def fading(args):
    """For the user whose gain varies most from pair to pair."""
    (H,) = rayleigh_channels(128, 8, 1, args.seed)
    design, rows = sbfcast.make_design(H, CODEBOOK, 10), []
    H = H / np.sqrt(design.mean_gains(H))[:, None]
    for mode in MODES:
        losses_db = mode.threshold_db - effective_snr_db(design, H, mode.threshold_db)
        h = H[[losses_db.argmax()]]
        snr_db = needed_db(design, h, mode, 4 * args.packets)
        loss_db = snr_db - effective_snr_db(design, h, snr_db)[0]
        allowed_db = (
            -snr_distribution([design], Group.from_matrix(h).forecast).spare_db([mode]).item()
        )
        figures = (loss_db, snr_db, allowed_db)
        rows.append([f"{mode.modulation} {mode.fec}", *(f"{db:.2f}" for db in figures)])
    print(table(["mode", "fading loss (dB)", "needs", "rate control allows"], rows))


def picture(args):
    """Users in a square of 3 wavelengths, which each of 8 antennas reaches by 40 plane waves."""
    from matplotlib.figure import Figure

    rng, half_width, power_db = np.random.default_rng(args.seed), 1.5, 10
    directions = np.exp(2j * np.pi * rng.uniform(size=40))
    amplitudes = rng.standard_normal((40, 2 * 8)).view(complex) / np.sqrt(2 * 40)

    def channels(places):
        return np.exp(2j * np.pi * np.outer(places, directions.conj()).real) @ amplitudes

    users = rng.uniform(-0.93 * half_width, 0.93 * half_width, 2 * 400).view(complex)
    H, line = channels(users), np.linspace(-half_width, half_width, 120)
    floor = channels((line + 1j * line[:, None]).ravel())
    book = sbfcast.make_design(H, CODEBOOK, power_db, codebook_size=4).factor
    panels = {f"pair {k + 1} of 4": 2 * book[:, 2 * k : 2 * k + 2] for k in range(4)} | {
        "the paper's beam": sbfcast.make_design(H, "beamforming", refine=False).factor,
        "refined beam": sbfcast.make_design(H, "beamforming").factor,
        "refined fixed pair": sbfcast.make_design(H, "alamouti").factor,
        "mean of the 4 pairs": book,
    }
    figure = Figure(figsize=(9.6, 5.2), dpi=90, layout="constrained")
    grid = figure.subplots(2, 4, subplot_kw={"xticks": [], "yticks": []})
    for axes, (title, weights) in zip(grid.flat, panels.items(), strict=True):
        on_floor, at_users = (
            10 * np.log10((abs(rows @ weights) ** 2).sum(axis=1)) for rows in (floor, H)
        )
        image = axes.contourf(
            line, line, on_floor.reshape(120, 120), np.arange(-9, 7), cmap="viridis", extend="both"
        )
        worst = users[at_users.argmin()]
        axes.plot(users.real, users.imag, ".", color="white", markersize=2.5)
        axes.plot(worst.real, worst.imag, "o", color="red", fillstyle="none", markersize=10, mew=2)
        axes.set_title(f"{title}\nworst user {at_users.min():.1f} dB", fontsize=10)
        axes.set_aspect("equal")
    figure.colorbar(image, ax=grid, label="gain (dB)", shrink=0.8)
    plots.save(figure, args.plot)


def main():
    parts = {part.__name__: part for part in (gaps, estimate, link, fading, picture)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("part", choices=parts)
    add("--seed", type=int, default=0)
    add("--trials", type=int, default=40, help="channel matrices for gaps")
    add("--frames", type=int, default=12, help="for estimate")
    add("--draws", type=int, default=3, help="channel matrices for link")
    add("--users", type=int, default=128, help="for link")
    add("--mode", nargs=2, default=["16qam", "ctc-3/4"], help="for link")
    add("--schemes", nargs="+", default=["auto", "sbf-alamouti-orthogonal", "alamouti"])
    add("--packets", type=int, default=200, help="for each user at each power")
    add("--plot", default="codebook.png", help="for picture")
    args = parser.parse_args()
    with threadpool_limits(1):
        parts[args.part](args)


if __name__ == "__main__":
    main()
