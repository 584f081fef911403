# SPDX-License-Identifier: GPL-3.0-or-later
"""An experiment's results as the curves of `ber`, over those that `ber` gives for its channels."""

import logging
from collections import defaultdict
from typing import Any

from ... import plots
from ...ber import report
from ...ber.run import sweep_ber
from ...ber.sweep import SISO_BOUND
from ...errors import InputError
from .folder import Folder
from .plan import Plan

log = logging.getLogger(__name__)

Mode = tuple[str, str]


def worst_user_curves(rows: list[dict[str, Any]], mode: Mode) -> report.Curves:
    """At each point, the user with the highest bit error rate."""
    found: dict[str, dict[float, dict[str, Any]]] = defaultdict(dict)
    for row in sorted(rows, key=lambda each: each["ber"]):
        if (row["modulation"], row["fec"]) == mode:
            # To `ber` a frame is one codeword.
            words = {"frames": row["codewords"], "frame_errors": row["codeword_errors"]}
            found[row["scheme"]][row["power_db"]] = row | words
    names = dict.fromkeys(row["scheme"] for row in rows if row["scheme"] in found)
    return {name: report.curve([found[name][P] for P in sorted(found[name])]) for name in names}


def _simulated(plan: Plan, folder: Folder, mode: Mode, progress: bool) -> report.Curves:
    settings = plan.settings
    try:
        found = sweep_ber(
            [plan.own.get(name, name) for name in plan.schemes],
            folder.load_users(),
            power_db=plan.powers_db,
            modulation=mode[0],
            fec=mode[1],
            receiver="full",
            refine=settings.refine,
            bands=settings.bands,
            progress=progress,
            **plan.design_options,
        )
    except InputError as error:
        log.warning("%s with %s has no simulated curves, since for `ber` %s", *mode, error)
        return {}
    return {name: curve for name, curve in found.details.items() if name != SISO_BOUND}


def draw(plan: Plan, folder: Folder, simulates: bool, progress: bool) -> None:
    """A plot for each mode. Those after the first have a number in their name."""
    rows, manifest = folder.rows(), folder.manifest
    users = f"{len(manifest['users'])} {'emulated stand-ins' if plan.is_emulated else 'users'}"
    where = " in a simulated room" * manifest["simulated"]
    for number, mode in enumerate(plan.modes, 1):
        if not (found := worst_user_curves(rows, mode)):
            continue
        ending = f"-{number}" * (number > 1)
        under = _simulated(plan, folder, mode, progress) if simulates else {}
        if under:
            report.write_csv(under, folder.path / f"simulated{ending}.csv")
        heading = (
            f"Measured{where}: N = {manifest['antennas']}, {users}, {', '.join(mode)}, "
            f"{plan.waveform.name}, {plan.settings.frames} frames a point"
            + " (unfinished)"
            * (not folder.is_complete)
        )
        figure = report.plot(found, heading, under=under)
        figure.axes[-1].set_ylabel("codeword error rate")
        if not plan.is_emulated:
            figure.axes[-1].set_xlabel("power (dB from the transmitter's full level)")
        plots.save(figure, folder.path / f"plot{ending}.png")
