# SPDX-License-Identifier: GPL-3.0-or-later
"""sbfcast doctor: checks the installation, and says how to fix what it finds.

Each check imports what it needs itself, so that the command runs on a broken installation.
"""

import argparse
import json
import os
import sys
import textwrap
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import asdict, dataclass
from functools import partial
from importlib import import_module
from inspect import signature
from io import StringIO
from pathlib import Path

from .. import __version__, install_errors, locations
from ..errors import InputError
from ..files.streams import private_stdout
from .settings import flags_of
from .status import FAULT_FOUND

_WIDTH = 100


@dataclass(frozen=True)
class Finding:
    found: str
    status: str = "ok"  # or "warning", or "fault"
    remedy: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags_of(parser)(
        "--radios ARGS",
        "also look for USRPs, which broadcasts on the network unless ARGS narrows the search "
        "(such as type=b200)",
        nargs="?",
        const="",
    )
    either = flags_of(parser.add_mutually_exclusive_group())
    either(
        "--uhd ARGS",
        "open this USRP, without transmitting, and describe it; several are tried as an array",
        action="append",
    )
    either("--soapy ARGS", "the same for a SoapySDR receiver, such as driver=rtlsdr")


def _python() -> Finding:
    return Finding(f"{sys.version.split()[0]}, {sys.executable}")


def _numpy() -> Finding:
    import numpy

    return Finding(f"{numpy.__version__}, {Path(numpy.__file__).parent}")


def _gnuradio() -> Finding:
    from gnuradio import gr

    found = f"{gr.version()}, {Path(gr.__file__).parents[1]}"
    if (gr.major_version(), gr.api_version()) != ("3", "10"):
        return Finding(found, "fault", "install GNU Radio 3.10, and build gr-sbfcast against it")
    return Finding(found)


def _bindings() -> Finding:
    from gnuradio import blocks, gr

    from ..blocks.simulation.channel import channel
    from ..native import native

    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c([1]), channel([[2j]], 0, impairments={"noise": 0}), sink)
    top.run()
    if len(sink.data()) != 1 or abs(sink.data()[0] - 2j) > 1e-3:
        return Finding(f"a test flowgraph gave {sink.data()} for 2j", "fault", "build again")
    return Finding(f"{__version__}, {Path(native.__file__).parent}")


def _packages() -> Finding:
    if missing := install_errors.missing_packages():
        return Finding(
            f"missing {', '.join(missing)}", "fault", install_errors.install_advice(missing)
        )
    for module in install_errors.REQUIRED:
        import_module(module)
    return Finding(", ".join(install_errors.REQUIRED.values()))


def _solver() -> Finding:
    from threadpoolctl import threadpool_info

    from ..design import max_min_covariance

    rho_min = max_min_covariance([[1, 0], [0, 1j]]).rho_min
    if abs(rho_min - 0.5) > 1e-4:
        return Finding(f"a test problem gave {rho_min} for 0.5", "fault", "build again")
    libraries = {info["internal_api"] for info in threadpool_info() if info["user_api"] == "blas"}
    if not libraries:
        remedy = "for faster designs, run: sudo apt-get install libopenblas0-pthread"
        return Finding("works, on no optimised BLAS", "warning", remedy)
    return Finding(f"works, on {' and '.join(sorted(libraries))}")


def _simd() -> Finding:
    from ..native import native

    level, levels = native.simd_level(), native.simd_levels()
    found = f"{level} (of {', '.join(levels)})"
    return Finding(found) if level == levels[0] else Finding(found, "warning", "unset SBFCAST_SIMD")


def _grc_path() -> Finding:
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config

    ours = locations.grc_blocks()
    # Later versions of GNU Radio 3.10 must also be told their prefix.
    prefix = [gr.prefix()] if "install_prefix" in signature(Config).parameters else []
    searched = [Path(path) for path in Config(gr.version(), *prefix, prefs=gr.prefs()).block_paths]
    holders = {path.resolve() for path in searched if any(path.glob("sbfcast_*.block.yml"))}
    if others := holders - {ours.resolve()}:
        remedy = "uninstall that copy, or take it off GRC_BLOCKS_PATH"
        return Finding(f"GRC also loads these blocks from {min(others)}", "warning", remedy)
    if not holders:
        remedy = f"start GRC with `sbfcast grc`, or run: export GRC_BLOCKS_PATH={ours}"
        return Finding(f"GRC does not search {ours}", "warning", remedy)
    return Finding(str(ours))


def _windows() -> Finding:
    qt = ("PyQt5", "pyqtgraph")
    lacking = [f"python3-{module.lower()}" for module in qt if not install_errors.installed(module)]
    try:
        import_module("gi").require_version("Gtk", "3.0")
    except (ImportError, ValueError):
        lacking += ["python3-gi", "gir1.2-gtk-3.0"]
    if lacking:
        remedy = f"run: sudo apt-get install {' '.join(lacking)}"
        return Finding("GRC or the dashboard cannot open", "warning", remedy)
    shown = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return Finding("GTK for GRC, Qt for the dashboard" + ("" if shown else "; no display is set"))


def _uhd() -> Finding:
    from gnuradio import uhd

    from ..radio.families import known_fault

    version = uhd.get_version_string()
    if fault := known_fault(version):
        return Finding(version, "warning", f"{fault}; use UHD 4.2 or later")
    return Finding(version)


def _radios(address: str | None) -> Finding:
    if not install_errors.installed("gnuradio.uhd"):
        status = "warning" if address is None else "fault"
        return Finding("no gr-uhd", status, "for USRPs, install a GNU Radio built with UHD")
    if address is None:
        return Finding("not searched for; add --radios")
    from gnuradio import uhd

    devices = [device.to_string() for device in uhd.find(uhd.device_addr(address))]
    if not devices:
        remedy = (
            "check power and cables; for USB, install uhd-host for its udev rules and run "
            "uhd_images_downloader; for Ethernet, give the host an address on the radio's subnet"
        )
        return Finding("none found", "fault", remedy)
    return Finding("; ".join(devices))


def _attempt(check: Callable[[], Finding]) -> Finding:
    try:
        # NumPy prints a page of its own when an extension does not fit it.
        with redirect_stderr(StringIO()), install_errors.explaining_imports():
            return check()
    except install_errors.InstallError as error:
        return Finding("does not load", "fault", str(error))
    except Exception as error:  # whatever it is, the other checks are still wanted
        remedy = "install the part that this names again; docs/install.md has the steps"
        return Finding(f"{type(error).__name__}: {' '.join(str(error).split())}", "fault", remedy)


def _describe_radio(args: argparse.Namespace) -> dict[str, Finding]:
    findings: dict[str, Finding] = {}

    def describe() -> Finding:
        from ..radio import description

        try:
            if args.uhd is not None:
                found = description.describe_usrp(args.uhd)
            else:
                found = description.describe_soapy(args.soapy)
        except InputError as error:
            return Finding("cannot be used", "fault", str(error))
        findings.update({name: Finding(text, "ok", tip) for name, (text, tip) in found.items()})
        return findings["device"]

    return {"device": _attempt(describe), **findings}


def _text(findings: dict[str, Finding]) -> str:
    lines, said = [], set()
    for name, finding in findings.items():
        lines.append(f"{finding.status:<9}{name:<11}{finding.found}")
        if finding.remedy and finding.remedy not in said:
            said.add(finding.remedy)
            wrapped = textwrap.wrap(
                finding.remedy, _WIDTH - 20, break_long_words=False, break_on_hyphens=False
            )
            lines += [" " * 20 + line for line in wrapped]
    return "\n".join(lines)


def run(args: argparse.Namespace) -> int:
    checks: dict[str, Callable[[], Finding]] = {
        "Python": _python,
        "NumPy": _numpy,
        "GNU Radio": _gnuradio,
        "bindings": _bindings,
        "packages": _packages,
        "solver": _solver,
        "SIMD": _simd,
        "GRC path": _grc_path,
        "windows": _windows,
        **({"UHD": _uhd} if install_errors.installed("gnuradio.uhd") else {}),
        "radios": partial(_radios, args.radios),
    }
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    with private_stdout():
        findings = {name: _attempt(check) for name, check in checks.items()}
        if args.uhd is not None or args.soapy is not None:
            findings |= _describe_radio(args)
    healthy = all(finding.status != "fault" for finding in findings.values())
    # Not through `output`, which needs NumPy.
    result = {"ok": healthy, "checks": {name: asdict(found) for name, found in findings.items()}}
    print(json.dumps(result) if args.json else _text(findings))
    return 0 if healthy else FAULT_FOUND
