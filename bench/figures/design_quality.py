# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures of docs/rates.md: the paper's results measured again, and what refinement adds."""

import argparse

import numpy as np
from gnuradio.sbfcast import SCHEMES, gap_bound, max_min_covariance
from gnuradio.sbfcast.ber.rates import mean_rates
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.design.kernels import single_threaded
from gnuradio.sbfcast.design.make import BEAMS, Candidates
from gnuradio.sbfcast.design.sweep import rayleigh_channels
from gnuradio.sbfcast.theory import capacity, open_loop_bound
from gnuradio.sbfcast.theory.rates import STOCHASTIC
from scipy.stats import chi2_contingency

PAPER_RANKS = {2: 64, 3: 846, 4: 90}
POWER_DB = 3.0


def bounds() -> None:
    ranks = (1, 2, 3, 4, 8, None)
    rows = [[s, *(f"{gap_bound(s, rank):.4f}" for rank in ranks)] for s in STOCHASTIC]
    print("Gap bounds in bit/s/Hz (Tables I and II)")
    print(table(["rank", *(str(rank or "any") for rank in ranks)], rows), end="\n\n")


def rank_thresholds(trials: int) -> None:
    draws = rayleigh_channels(32, 8, trials, seed=0)
    values = np.array([np.linalg.eigvalsh(max_min_covariance(h).covariance) for h in draws])
    rows = []
    for threshold in (1e-6, 1e-4, 1e-2):
        ranks = (values > threshold * values[:, -1:]).sum(axis=1)
        rows.append([f"{threshold:g}", *(f"{1000 * np.mean(ranks == r):.0f}" for r in PAPER_RANKS)])
    print(f"Ranks in each 1000 of {trials} draws at N = 8, M = 32")
    print(table(["threshold", *map(str, PAPER_RANKS)], rows), end="\n\n", flush=True)


def paper_setting(trials: int) -> None:
    curves, powers = ["capacity", *SCHEMES, "open-loop-bound"], [-2, 3, 9]
    rates = mean_rates(rayleigh_channels(32, 8, trials, seed=0), curves, powers, refine=False)
    counts = rates.rank_counts[0]
    ours = [sum(n for rank, n in counts.items() if min(max(rank, 2), 4) == r) for r in PAPER_RANKS]
    p = chi2_contingency([ours, list(PAPER_RANKS.values())])[1]
    print(f"N = 8, M = 32, {trials} draws, not refined: mean rho_min {rates.rho_min[0]:.3f}")
    print(f"ranks {counts}; the paper has {PAPER_RANKS}; chi-square p = {p:.2f}")
    gaps = rates.mean[0] - rates.mean
    rows = [
        [curve, *(f"{gap:.3f}" for gap in row)] for curve, row in zip(curves, gaps, strict=True)
    ]
    print(table(["gap at P (dB)", *map(str, powers)], rows[1:]), end="\n\n", flush=True)


def every_rate(channels: np.ndarray) -> dict[str, float]:
    candidates = Candidates(channels)
    rates = {"capacity": capacity(candidates.optimum.rho_min, POWER_DB)}
    rates["auto"] = candidates.rate(candidates.best(POWER_DB), POWER_DB)
    for scheme in SCHEMES:
        if scheme in BEAMS:
            rates[f"{scheme}, not refined"] = candidates.rate(scheme, POWER_DB, refine=False)
        rates[scheme] = candidates.rate(scheme, POWER_DB)
    rates["open-loop-bound"] = open_loop_bound(channels, POWER_DB)
    return rates


def against_users(trials: int) -> None:
    sizes = (8, 16, 32, 64, 128)
    papers = ["beamforming, not refined", "alamouti, not refined", *STOCHASTIC[:-1]]
    columns = []
    for users in sizes:
        draws = [every_rate(h) for h in rayleigh_channels(users, 8, trials, seed=0)]
        rates = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
        column = {name: f"{values.mean():.3f}" for name, values in rates.items()}
        best_of_paper = max(papers, key=lambda name: rates[name].mean())
        for label, name in [("auto", "auto"), ("the paper's best", best_of_paper)]:
            gap = rates["capacity"] - rates[name]
            column[f"gap of {label}"] = f"{gap.mean():.3f} +- {gap.std() / trials**0.5:.4f}"
        highest = np.max([rates[scheme] for scheme in SCHEMES], axis=0)
        column["draws where auto missed the best"] = str((rates["auto"] < highest - 1e-6).sum())
        columns.append(column)
    print(f"N = 8, P = {POWER_DB:g} dB, {trials} draws: mean rate in bit/s/Hz")
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print(table(["users", *map(str, sizes)], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    bounds()
    with single_threaded():
        rank_thresholds(10 * trials)
        paper_setting(trials)
        against_users(trials)


if __name__ == "__main__":
    main()
