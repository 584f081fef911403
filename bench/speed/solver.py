# SPDX-License-Identifier: GPL-3.0-or-later
"""The covariance solver beside the fastest cvxpy set-up, on the same Rayleigh channels.

Each cvxpy problem is built once with parameters and runs at its solver's default tolerance.
Our time is that of the public call, checks and dual bound included. All times are CPU times.
A cold design is `auto` from nothing, and a warm one starts from the design before a small drift.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
from gnuradio.sbfcast import make_design, max_min_covariance
from gnuradio.sbfcast.cli.output import table
from gnuradio.sbfcast.design.sweep import rayleigh_channels
from threadpoolctl import threadpool_limits

SIZES = [(4, 16), (8, 32), (8, 128), (8, 512), (16, 64)]
# For a warm design, each entry of H has moved by this much of its RMS.
DRIFT = 0.01
LARGE_SIZES = [(8, 1000), (8, 10000), (42, 2258), (64, 1000)]
Solve = Callable[[np.ndarray], object]


def cvxpy_setup(antennas: int, users: int, form: str, solver: str) -> Solve:
    import cvxpy as cp

    if form == "dual":
        # The real embedding of each h^H h, so that the M multipliers are the only variables.
        data = cp.Parameter((4 * antennas**2, users))
        y = cp.Variable(users, nonneg=True)
        total = cp.reshape(data @ y, (2 * antennas, 2 * antennas), order="C")
        problem = cp.Problem(cp.Maximize(cp.sum(y)), [np.eye(2 * antennas) - total >> 0])
    else:
        data = cp.Parameter((users, 2 * antennas**2))
        w = cp.Variable((antennas, antennas), hermitian=True)
        gains = data @ cp.hstack([cp.vec(part(w), order="C") for part in (cp.real, cp.imag)])
        power = cp.real(cp.trace(w))
        if form == "max-min":
            worst = cp.Variable()
            problem = cp.Problem(cp.Maximize(worst), [w >> 0, gains >= worst, power == 1])
        else:
            problem = cp.Problem(cp.Minimize(power), [w >> 0, gains >= 1])

    def solve(channels: np.ndarray) -> float:
        outer = channels.conj()[:, :, None] * channels[:, None, :]
        re, im = outer.real, outer.imag
        if form == "dual":
            data.value = np.block([[re, -im], [im, re]]).reshape(users, -1).T
        else:
            data.value = np.hstack([re.reshape(users, -1), im.reshape(users, -1)])
        value = problem.solve(solver=solver)
        return value if form == "max-min" else 1 / value

    return solve


def milliseconds(solvers: list[Solve], draws: list[np.ndarray]) -> np.ndarray:
    """Solvers x draws. They take turns in blocks, so a slow spell of the machine hits them all."""
    times = np.zeros((len(solvers), len(draws)))
    for block in np.array_split(np.arange(len(draws)), min(4, len(draws))):
        for row, solve in enumerate(solvers):
            for column in block:
                start = time.process_time()
                solve(draws[column])
                times[row, column] = 1e3 * (time.process_time() - start)
    return times


def spread(times: np.ndarray) -> str:
    return "{1:.3g} ({0:.3g} to {2:.3g})".format(*np.percentile(times, [25, 50, 75]))


def compare(antennas: int, users: int, trials: int, solvers: list[str]) -> list[str]:
    first, *draws = rayleigh_channels(users, antennas, trials + 1, seed=0)
    optimum = make_design(first).rho_min
    peers = {}
    for form in ("max-min", "min-power", "dual"):
        for solver in solvers:
            peers[f"{solver}, {form}"] = solve = cvxpy_setup(antennas, users, form, solver)
            assert abs(solve(first) / optimum - 1) < 1e-2, (form, solver)
    heats = np.median(milliseconds(list(peers.values()), draws[:3]), axis=1)
    finalists = [name for name, t in zip(peers, heats, strict=True) if t < 1.7 * heats.min()]
    drifts = rayleigh_channels(users, antennas, trials, seed=1)
    starts = {id(H): make_design(H + DRIFT * drift) for H, drift in zip(draws, drifts, strict=True)}

    def follow(H: np.ndarray) -> object:
        return make_design(H, start=starts[id(H)])

    ours, auto, warm, *others = milliseconds(
        [max_min_covariance, make_design, follow, *(peers[name] for name in finalists)], draws
    )
    name, peer = min(zip(finalists, others, strict=True), key=lambda pair: np.median(pair[1]))
    return [
        f"{antennas} x {users}",
        spread(ours),
        spread(peer),
        name,
        f"{np.median(peer) / np.median(ours):.1f}",
        spread(auto),
        f"{np.median(auto) / np.median(peer):.2f}",
        spread(warm),
        f"{np.median(warm) / np.median(auto):.2f}",
    ]


def alone(antennas: int, users: int) -> None:
    """One large problem, in a process of its own so that the peak memory is its own."""
    (channels,) = rayleigh_channels(users, antennas, 1, seed=0)
    max_min_covariance(channels[:2])
    start = time.process_time()
    optimum = max_min_covariance(channels)
    line = f"{antennas} x {users}: W* in {time.process_time() - start:.3g} s"
    if antennas * users < 500_000:
        start = time.process_time()
        make_design(channels)
        line += f", auto design in {time.process_time() - start:.3g} s"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    gap = 1 - optimum.rho_min / optimum.upper_bound
    print(f"{line}, gap {gap:.0e}, whole process {peak:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=24)
    parser.add_argument(
        "--alone", type=int, nargs=2, metavar=("N", "M"), help="time only this size"
    )
    parser.add_argument(
        "--compare", type=int, nargs=2, metavar=("N", "M"), help="compare at only this size"
    )
    parser.add_argument("--solvers", nargs="+", default=["SCS", "CLARABEL"], help="for cvxpy")
    args = parser.parse_args()
    if args.alone:
        return alone(*args.alone)
    # A child inherits its parent's peak memory, so these run before cvxpy is imported.
    for size in [] if args.compare else LARGE_SIZES:
        subprocess.run([sys.executable, __file__, "--alone", *map(str, size)], check=True)
    warnings.filterwarnings("ignore", module="cvxpy")
    max_min_covariance([[1]])
    with threadpool_limits(1):
        sizes = [args.compare] if args.compare else SIZES
        rows = [compare(*size, args.trials, args.solvers) for size in sizes]
    print("\nMilliseconds: median (quartiles)")
    header = ["N x M", "W*", "cvxpy", "set-up", "speed-up", "cold", "cold / cvxpy"]
    print(table([*header, "warm", "warm / cold"], rows))


if __name__ == "__main__":
    main()
