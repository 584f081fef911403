# SPDX-License-Identifier: GPL-3.0-or-later
"""A broken installation gets its cause and remedy. `.ci/install` breaks real ones."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import sbfcast
from gnuradio.sbfcast import install_errors, locations
from packaging.requirements import Requirement

from tests.support.paths import ROOT


def doctor(cli, *args, status=0, **variables):
    done = cli("doctor", "--json", *args, status=status, env=os.environ | variables)
    return json.loads(done.stdout)["checks"]


def test_healthy_installation(cli):
    checks = doctor(cli, GRC_BLOCKS_PATH=str(locations.grc_blocks()))
    for name in ("Python", "NumPy", "GNU Radio", "bindings", "packages", "SIMD"):
        assert checks[name]["status"] == "ok", checks[name]
    assert "not searched" in checks["radios"]["found"]


def test_second_copy_of_the_blocks(cli, tmp_path):
    shutil.copy(ROOT / "grc" / "sbfcast_channel.block.yml", tmp_path)
    check = doctor(cli, GRC_BLOCKS_PATH=str(tmp_path))["GRC path"]
    assert check["status"] == "warning" and "GRC also loads" in check["found"]


def test_unknown_simd_level_is_a_fault(cli):
    check = doctor(cli, status=1, SBFCAST_SIMD="mmx")["bindings"]
    assert "SBFCAST_SIMD" in check["remedy"] and "portable" in check["remedy"]


def test_radios_are_found_when_asked(virtual_radio):
    radio = virtual_radio([[1]])
    command = ("-m", "gnuradio.sbfcast", "doctor", "--json", "--radios")
    assert (
        "virtual" in json.loads(radio.run(*command, radio.args).stdout)["checks"]["radios"]["found"]
    )
    check = json.loads(radio.run(*command, "type=absent", status=1).stdout)["checks"]["radios"]
    assert check["found"] == "none found" and "cables" in check["remedy"]


@pytest.fixture
def copy(tmp_path):
    """The package without its extensions, as a top-level `sbfcast`, and a way to import it."""
    source, package = Path(sbfcast.__file__).parent, tmp_path / "sbfcast"
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("*.so", "__pycache__"))

    def last_line(*flags):
        command = [sys.executable, *flags, "-c", "import sbfcast.native"]
        clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run(command, cwd=tmp_path, env=clean, capture_output=True, timeout=60)
        line = done.stderr.decode().splitlines()[-1]
        assert "direct cause" in done.stderr.decode() or "InstallError" not in line
        return line

    return package, last_line


def test_not_built(copy):
    assert re.search(r"not built.*\[No module named 'sbfcast._native'\]", copy[1]())


def test_built_for_another_python(copy):
    package, last_line = copy
    (package / "_native.cpython-38-x86_64-linux-gnu.so").touch()
    assert re.search("another Python.*cpython-38.*-DPYTHON_EXECUTABLE", last_line())


def test_python_that_cannot_see_gnuradio(copy):
    assert re.search("cannot load GNU Radio; .*(system-site-packages|PYTHONPATH)", copy[1]("-S"))


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        ('generic_type: type "x" referenced unknown base type "gr::block"', "pybind11-dev"),
        ("numpy.core.multiarray failed to import", "pip install 'numpy[<>]"),
        ("libgnuradio-runtime.so.3.10.1: cannot open shared object file", "build and install"),
        ("something new", "^ImportError: something new$"),
    ],
)
def test_extension_that_fails_to_load(copy, error, remedy):
    package, last_line = copy
    (package / "_native.py").write_text(f"raise ImportError({error!r}, name='_native')")
    line = last_line()
    assert re.search(remedy, line) and error in line


def test_one_list_of_packages():
    project = (ROOT / "pyproject.toml").read_text()
    listed = re.search(r"^dependencies = \[(.*?)\]", project, re.S | re.M)[1]
    requirements = [Requirement(text) for text in re.findall(r'"(.*)"', listed)]

    def wanted_on(machine):
        chosen = {"platform_machine": machine}
        return [
            each.name for each in requirements if not each.marker or each.marker.evaluate(chosen)
        ]

    assert wanted_on("aarch64") == list(install_errors.REQUIRED.values())
    assert wanted_on("x86_64") == [*wanted_on("aarch64"), "raptorq"]
    assert f'repair = ["{install_errors.REPAIR}"]' in project


def test_without_raptorq_only_repair_is_missing(cli, tmp_path):
    (tmp_path / "raptorq.py").write_text("raise ModuleNotFoundError('gone', name='raptorq')")
    hidden = os.environ | {"PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"}
    demo = ("demo", "--antennas", 2, "--users", 2)
    cli(*demo, env=hidden)
    line = cli(*demo, "--repair", 0.5, env=hidden, status=2).stderr.splitlines()[-1]
    assert re.search("repair needs raptorq.*pip install 'raptorq.*Rust", line)
