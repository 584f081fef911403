# SPDX-License-Identifier: GPL-3.0-or-later
"""Mean multicast rates over many channel draws, as in the paper's Fig. 1 and `sbfcast rates`."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import inputs, plots
from ..design.banded import BandedCandidates
from ..design.covariance import DEFAULT_SOLVER
from ..design.kernels import single_threaded
from ..design.make import Candidates, candidates_for
from ..design.own import OwnScheme, SchemeLike
from ..design.problem import checked_limit
from ..design.sweep import (
    DRAWN_ROOMS,
    antennas_of,
    checked_powers,
    drawn_channels,
    given_or_drawn,
)
from ..errors import InputError
from ..files.atomic import replacing
from ..schemes import MAX_ANTENNAS, MAX_SEED, SCHEMES
from ..theory.rates import capacity
from ..waveforms import waveform_named
from ..wideband import Response
from ..wideband.response import wideband_title
from .curves import chosen_curves
from .progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVES = ("capacity", "auto", *SCHEMES, "open-loop-bound")
MAX_TRIALS = 10**7
# The paper's Fig. 1, but for its 1000 trials.
ANTENNAS, USERS, TRIALS = 8, 32, 200
POWER_DB, POWER_SWEEP_DB = 3.0, tuple(map(float, range(-2, 10)))


@dataclass(frozen=True)
class MeanRates:
    """The arrays are curves x powers, in bit/s/Hz. One trial has no standard error: it is NaN.

    `rank_counts` and `rho_min` have an entry for each power, on which a wideband W* depends.
    """

    users: int
    mean: np.ndarray
    standard_error: np.ndarray
    rank_counts: list[dict[int, int]]
    rho_min: list[float]


def _rate(
    candidates: Candidates | BandedCandidates, curve: str | OwnScheme, power_db: float, refine: bool
) -> float:
    if isinstance(curve, OwnScheme):
        return candidates.design(curve, power_db).rate_bits
    if curve == "capacity":
        return capacity(candidates.gain_and_rank(power_db)[0], power_db)
    if curve == "open-loop-bound":
        return candidates.open_loop_bound(power_db)
    scheme = candidates.best(power_db, refine) if curve == "auto" else curve
    return candidates.rate(scheme, power_db, refine)


def mean_rates(
    draws_of_channels: Iterable[np.ndarray | Response],
    curves: Sequence[str | OwnScheme],
    powers_db: Sequence[float],
    *,
    refine: bool = True,
    **search: Any,
) -> MeanRates:
    """The worst user's rate for each of `CURVES` or the user's own, as a mean over the channels.

    `search` has the keywords of `candidates_for`.
    """
    mean, spread = np.zeros((2, len(curves), len(powers_db)))
    ranks: list[Counter[int]] = [Counter() for _ in powers_db]
    total_gains = np.zeros(len(powers_db))
    with single_threaded():
        for count, channels in enumerate(draws_of_channels, 1):
            candidates = candidates_for(channels, **search)
            rates = np.array([[_rate(candidates, c, p, refine) for p in powers_db] for c in curves])
            # Welford's update, so that memory does not grow with the trials.
            change = rates - mean
            mean += change / count
            spread += change * (rates - mean)
            for at, power_db in enumerate(powers_db):
                gain, rank = candidates.gain_and_rank(power_db)
                ranks[at][rank] += 1
                total_gains[at] += gain
    error = np.sqrt(spread / (count * (count - 1))) if count > 1 else np.full_like(mean, np.nan)
    in_order = [dict(sorted(counts.items())) for counts in ranks]
    return MeanRates(len(channels), mean, error, in_order, (total_gains / count).tolist())


@dataclass(frozen=True)
class RateCurves:
    """`curves[name]` is the worst user's mean rate in bit/s/Hz, along what was swept.

    `by_users` has the details for each number of users. `settings` are those that `sbfcast rates`
    prints with --json, where `channels` names the file that H came from.
    """

    names: tuple[str, ...]
    power_db: tuple[float, ...]
    settings: dict[str, Any]
    by_users: list[MeanRates] = field(repr=False)

    @property
    def users(self) -> list[int]:
        return [rates.users for rates in self.by_users]

    @property
    def curves(self) -> dict[str, np.ndarray]:
        """If both were swept, each is users x powers."""
        means = np.stack([rates.mean for rates in self.by_users], axis=1)
        is_grid = min(means.shape[1:]) > 1
        return dict(
            zip(self.names, means if is_grid else means.reshape(len(means), -1), strict=True)
        )

    def points(self) -> list[dict[str, Any]]:
        return [
            {
                "users": rates.users,
                "power_db": power_db,
                "rate_bits": dict(zip(self.names, rates.mean[:, at].tolist(), strict=True)),
                "standard_error_bits": dict(
                    zip(self.names, rates.standard_error[:, at].tolist(), strict=True)
                ),
                "mean_rho_min": rates.rho_min[at],
                "rank_counts": {str(rank): count for rank, count in rates.rank_counts[at].items()},
            }
            for rates in self.by_users
            for at, power_db in enumerate(self.power_db)
        ]

    def title(self) -> str:
        settings = self.settings
        parts = [f"N = {settings['antennas']}"]
        if len(self.users) == 1:
            parts.append(f"M = {self.users[0]}")
        if len(self.power_db) == 1:
            parts.append(f"P = {self.power_db[0]:g} dB")
        drawn = f"{settings['trials']} Rayleigh draws"
        parts.append(Path(settings["channels"]).name if settings["channels"] else drawn)
        if settings["antenna_limit"] is not None:
            parts.append(f"antenna limit {settings['antenna_limit']:g}")
        if not settings["refine"]:
            parts.append("not refined")
        wide = f"\n{wideband_title(settings['delay_spread'], settings['bands'])}"
        return ", ".join(parts) + wide * waveform_named(settings["waveform"]).wideband

    def write_csv(self, path: str | Path) -> None:
        with replacing(path) as scratch, open(scratch, "w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(
                ["antennas", "users", "power_db", "scheme", "rate_bits", "standard_error_bits"]
            )
            for point in self.points():
                for curve, rate in point["rate_bits"].items():
                    error = point["standard_error_bits"][curve]
                    where = [self.settings["antennas"], point["users"], point["power_db"], curve]
                    writer.writerow([*where, rate, "" if math.isnan(error) else error])

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The Matplotlib figure, which is also saved if a .png, .pdf or .svg is named."""
        check_one_axis(self.users, self.power_db)
        by_users = len(self.users) > 1
        label = "users M" if by_users else "power P (dB)"
        figure, axes = plots.new_axes(label, "worst user's rate (bit/s/Hz)", self.title())
        x = self.users if by_users else self.power_db
        for name, style in plots.styles(self.names).items():
            if len(x) == 1:
                style["marker"] = style["marker"] or "_"
            axes.plot(x, self.curves[name], **style)
        if by_users:
            plots.count_axis(axes, self.users)
        plots.save(figure, path)
        return figure


def check_one_axis(users: Sequence[int], powers_db: Sequence[float]) -> None:
    if len(users) > 1 and len(powers_db) > 1:
        raise InputError("a plot has one x axis; give a list for --users or for --power-db")


def sweep_rates(
    schemes: Iterable[SchemeLike] | None = None,
    H: Any = None,
    *,
    antennas: int | None = None,
    users: int | Sequence[int] | None = None,
    power_db: float | Sequence[float] | None = None,
    trials: int | None = None,
    seed: int = 0,
    refine: bool = True,
    antenna_limit: float | None = None,
    draws: int | None = None,
    solver: str = DEFAULT_SOLVER,
    codebook_size: int | None = None,
    waveform: str | None = None,
    bands: int | None = None,
    delay_spread: float | None = None,
    progress: bool = False,
) -> RateCurves:
    """The worst user's rate under each scheme, beside the capacity, as `sbfcast rates` gives it.

    `schemes` are as for `make_design`, and None is all the built-in ones. Without `H`, they share
    `trials` Rayleigh draws. Each keyword is the command's option of that name, with its default.
    """
    names, own = chosen_curves(schemes, CURVES)
    matrix, waveform, delay_spread = given_or_drawn(
        H, waveform, delay_spread, bands, antennas, users, trials
    )
    if matrix is not None:
        (users, antennas), trials = matrix.shape, 1
    if antennas is None:
        antennas = antennas_of(own.values(), ANTENNAS)
    if trials is None:
        trials = DRAWN_ROOMS if waveform_named(waveform).wideband else TRIALS
    antennas = inputs.whole_number("--antennas", antennas, 1, MAX_ANTENNAS)
    trials = inputs.whole_number("--trials", trials, 1, MAX_TRIALS)
    asked = np.ravel(USERS if users is None else users).tolist() or [0]
    counts = sorted({inputs.whole_number("--users", each, 1, inputs.MAX_USERS) for each in asked})
    checked_limit(antenna_limit, antennas)
    if power_db is None:
        power_db = POWER_DB if len(counts) > 1 else POWER_SWEEP_DB
    powers = checked_powers(power_db)
    search: dict[str, Any] = {
        "seed": inputs.whole_number("--seed", seed, 0, MAX_SEED),
        "refine": refine,
        "draws": draws,
        "antenna_limit": antenna_limit,
        "codebook_size": codebook_size,
        "bands": bands,
    }
    curves = [own.get(name, name) for name in names]
    with progress_bar(progress, len(counts) * trials, "channel") as bar:

        def channels(count: int) -> Iterator[Any]:
            drawn = drawn_channels(count, antennas, trials, seed, delay_spread)
            for each in drawn if matrix is None else [matrix]:
                yield each
                bar.update()

        found = [mean_rates(channels(M), curves, powers, solver=solver, **search) for M in counts]
    settings = {"antennas": antennas, "trials": trials, **search, "waveform": waveform}
    settings |= {"delay_spread": delay_spread, "channels": None if H is None else "one channel"}
    return RateCurves(names, powers, settings, found)
