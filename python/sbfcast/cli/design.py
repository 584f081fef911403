# SPDX-License-Identifier: GPL-3.0-or-later
"""`sbfcast design`: from a channel file to a design file."""

import argparse
import logging
import math
from dataclasses import replace
from pathlib import Path

from .. import inputs
from ..apps import paths
from ..control.policy.rate_control import allowed_mode
from ..design import Design
from ..design.kernels import single_threaded
from ..design.make import candidates_for
from ..design.model import AllowedMode
from ..errors import InputError
from ..files.design_file import design_to_dict, load_scheme, save_design
from ..schemes import CODEBOOK, SCHEMES
from ..theory import capacity, user_rates
from ..wideband import Response
from . import channel_options, design_options, wideband_options
from .output import show, table
from .settings import flags_of

log = logging.getLogger(__name__)

# A worst-user SNR outside this range is far more often a matter of units than a real link.
PLAUSIBLE_SNR_DB = (-20.0, 60.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    design_options.add_scheme(parser)
    add = flags_of(parser)
    add("--power-db P", "total transmit power over unit noise (default: 3)", float, default=3.0)
    add("--seed K", "seed of the weights (default: 0)", int, default=0)
    add("--compare", "also list every scheme's rate")
    add("-o --output FILE", "write the design here, as JSON")
    channel_options.add_arguments(parser)
    design_options.add_arguments(parser)
    wideband_options.add_arguments(parser)


def _bits(rate: float) -> str:
    return f"{rate:#.4g} bit/s/Hz"


def _certificate(design: Design) -> list[str]:
    assert design.upper_bound is not None
    if design.banded:
        return ["dual bound", _bits(capacity(design.upper_bound, design.power_db))]
    return ["rho_min", f"{design.rho_min:.7g} (dual bound {design.upper_bound:.7g})"]


def _mode(mode: AllowedMode) -> str:
    sizes = ", FFT {}, prefix {}, pilot period {}".format(*mode.layout) if mode.layout else ""
    return f"{mode.modulation} {mode.fec}{sizes}, for tx --mod auto"


def _summary(design: Design, worst_user: int, snr_db: float, open_loop: float) -> list[list[str]]:
    rows = [
        ["scheme", f"{design.name}, sent as {design.scheme}" if design.name else design.scheme],
        ["rate", f"{_bits(design.rate_bits)} at P = {design.power_db:g} dB"],
        ["capacity", _bits(design.capacity_bits)],
        ["open-loop bound", _bits(open_loop)],
        ["worst user", f"row {worst_user}, mean SNR {snr_db:.2f} dB"],
        *([["mode", _mode(design.mode)]] if design.mode else []),
        _certificate(design),
        ["rank of W*", str(design.rank)],
    ]
    if design.scheme == CODEBOOK:
        rows.append(["codebook size", str(design.factor.shape[-1] // 2)])
    if design.advances:
        rows.append(["skew undone", " ".join(map(str, design.advances)) + " samples"])
    if design.antenna_limit is not None:
        power = design.mean_covariance.trace().real
        rows.append(["antenna limit", f"{design.antenna_limit:g} of P; {power:.3g} of P is used"])
    return [*rows, ["seed", str(design.seed)], ["id", f"{design.id:08x}"]]


def run(args: argparse.Namespace) -> int:
    power_db = inputs.decibels(args.power_db)
    chosen = load_scheme(args.scheme)
    channels, H = wideband_options.read_for_design(args)
    if len(channels.subcarriers) > 1 and not isinstance(H, Response):
        log.info(
            "this is one beam design for all these subcarriers, held back by the deepest notch; "
            "--waveform ofdm makes one for each band, which reaches a higher rate"
        )
    if args.output:
        paths.check_writable(args.output)
        if Path(args.output).exists() and Path(args.output).samefile(args.channels):
            raise InputError(f"{args.output} is the channel file; name another file with -o")

    with single_threaded():
        candidates = candidates_for(H, args.seed, args.bands, **design_options.keywords(args))
        compared = SCHEMES if args.compare else ()
        others = {scheme: candidates.rate(scheme, power_db, args.refine) for scheme in compared}
        design = candidates.design(chosen, power_db, args.refine)
        design = replace(design, mode=allowed_mode(design, H))
    if others and design.name:
        others[args.scheme if design.name in others else design.name] = design.rate_bits
    if args.output:
        save_design(design, args.output)

    rates = user_rates(design, H)
    worst = int(rates.argmin())
    snr_db = power_db + 10 * math.log10(design.mean_gains(H)[worst])
    if not PLAUSIBLE_SNR_DB[0] <= snr_db <= PLAUSIBLE_SNR_DB[1]:
        log.warning(
            "the worst user's SNR is %.0f dB; if the file is not scaled to unit noise, "
            "give --noise-db or --power-db",
            snr_db,
        )
    open_loop = candidates.open_loop_bound(power_db)

    rows = [
        ["channels", channels.summary],
        *_summary(design, worst, snr_db, open_loop),
        ["file", args.output or "not written; name one with -o"],
    ]
    if isinstance(H, Response):
        bands = f"{design.bands}, over {len(H.frequencies)} subcarriers within OFDM's width"
        rows.insert(1, ["bands", bands])
    text = "\n".join(f"{name:<17}{value}" for name, value in rows)
    result = {
        **design_to_dict(design),
        "users": channels.users,
        "subcarriers": channels.subcarriers,
        "open_loop_bound_bits": open_loop,
        "worst_user": worst,
        "user_rates_bits": rates,
        "output": args.output,
    }
    if others:
        result["scheme_rates_bits"] = others
        text += "\n\n" + table(
            ["scheme", "bit/s/Hz", "below capacity"],
            [
                [scheme, f"{rate:.4f}", f"{max(design.capacity_bits - rate, 0):.4f}"]
                for scheme, rate in sorted(others.items(), key=lambda item: -round(item[1], 7))
            ],
        )
    show(args.json, result, text)
    return 0
