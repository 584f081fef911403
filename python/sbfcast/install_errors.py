# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns a failed import into its cause and remedy, keeping the original error.

It needs only the standard library, since it runs when nothing else imports, and in CMake.
"""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

# Each module that the package needs, and its name for pip.
REQUIRED = {
    "numpy": "numpy",
    "scipy": "scipy",
    "zmq": "pyzmq",
    "sigmf": "sigmf",
    "matplotlib": "matplotlib",
    "h5py": "h5py",
    "tqdm": "tqdm",
    "threadpoolctl": "threadpoolctl",
}
# Only repair needs this one, and pip installs it with the package only on x86-64.
REPAIR = "raptorq>=2,<3"
_NOT_IN_DEBIAN = {"sigmf"}
_IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()
_REBUILD = "delete the build folder, then build and install gr-sbfcast again"
_NUMPY_MISMATCH = re.compile(r"_ARRAY_API|multiarray|NumPy [12]\.x|numpy\.dtype size|numpy\._?core")


class InstallError(ImportError):
    """The installation is at fault. The message is one line: cause, remedy and original error."""


@contextmanager
def explaining_imports() -> Iterator[None]:
    """An import error with a known cause becomes an InstallError. Any other passes unchanged."""
    try:
        yield
    except InstallError:
        raise
    except ImportError as error:
        explanation = _explain(error)
        if explanation is None:
            raise
        raise InstallError(f"{explanation} [{' '.join(str(error).split())}]") from error


def installed(module: str) -> bool:
    try:
        return module in sys.modules or find_spec(module) is not None
    except ImportError:
        return False


def missing_packages() -> list[str]:
    return [module for module in REQUIRED if not installed(module)]


def install_advice(modules: list[str]) -> str:
    """How to get these without pip replacing the NumPy that GNU Radio needs."""
    packaged = [f"python3-{module}" for module in modules if module not in _NOT_IN_DEBIAN]
    held = [f"'numpy<{_numpy_major() + 1}'"] if installed("numpy") else []
    pip = " ".join([sys.executable, "-m pip install", *held, *(REQUIRED[m] for m in modules)])
    if _pip_may_install():
        return f"run: {pip}"
    rest = [REQUIRED[module] for module in modules if module in _NOT_IN_DEBIAN]
    steps = [f"run: sudo apt-get install {' '.join(packaged)}"] if packaged else []
    if rest:
        steps.append(
            f"for {', '.join(rest)}, use a venv made with --system-site-packages, and in it run: "
            + " ".join(["pip install", *held, *rest])
        )
    return "; ".join(steps)


def repair_advice() -> str:
    where = "" if _pip_may_install() else "in a venv made with --system-site-packages, "
    python = sys.executable if _pip_may_install() else "python"
    return (
        f"{where}run: {python} -m pip install '{REPAIR}'; on Arm pip compiles it, so first install "
        "Rust (with rustup, or conda-forge's package `rust`)"
    )


def pybind11_abi(extension: Path) -> str | None:
    """Two extensions can share types only if this tag is the same in both."""
    match = re.search(rb"__pybind11_internals_(v\w+?)__", extension.read_bytes())
    return match[1].decode() if match else None


def gnuradio_extensions() -> list[Path]:
    """GNU Radio's runtime bindings, whichever Python they are for, found without loading them."""
    spec = find_spec("gnuradio.gr") if installed("gnuradio.gr") else None
    return sorted(Path(spec.origin).parent.glob("gr_python*.so")) if spec and spec.origin else []


def _pip_may_install() -> bool:
    """Debian's own Python takes packages only from apt."""
    return _IN_CONDA or sys.prefix != sys.base_prefix or not shutil.which("apt-get")


def _numpy_major() -> int:
    import numpy

    return int(numpy.__version__.partition(".")[0])


def _explain(error: ImportError) -> str | None:
    name, text = error.name or "", str(error)
    python = f"{sys.executable} (Python {sys.version_info[0]}.{sys.version_info[1]})"
    if isinstance(error, ModuleNotFoundError) and name in REQUIRED:
        return f"{python} lacks {REQUIRED[name]}; {install_advice([name])}"
    if isinstance(error, ModuleNotFoundError) and name == "raptorq":
        return f"repair needs raptorq, which {python} lacks; {repair_advice()}"

    ours = name.rpartition(".")[2]
    if isinstance(error, ModuleNotFoundError) and ours in ("_native", "_maths"):
        built = sorted(path.name for path in Path(__file__).parent.glob(f"{ours}.*.so"))
        if built:
            return (
                f"gr-sbfcast was built for another Python ({built[0]}) than {python}; "
                "use that one, or build again with -DPYTHON_EXECUTABLE set to this one"
            )
        return "gr-sbfcast's C++ part is not built; run ./run, or build and install it with CMake"

    theirs = gnuradio_extensions()
    loadable = [path for path in theirs if f".{path.name.partition('.')[2]}" in EXTENSION_SUFFIXES]
    if not loadable and name.partition(".")[0] in ("gnuradio", "pmt"):
        return f"{python} cannot load GNU Radio; {_which_python()}"
    if _numpy_is_at_fault(error):
        return (
            f"the NumPy in {Path(sys.modules['numpy'].__path__[0]).parent} is not the one that GNU "
            f"Radio was built with; run: {sys.executable} -m pip install "
            f"'numpy{'<2' if _numpy_major() >= 2 else '>=2'}'"
        )
    if text.startswith("SIMD level"):
        return "SBFCAST_SIMD names a level that cannot run here; unset it"
    if "unknown base type" in text and loadable:
        return (
            "gr-sbfcast was built with another pybind11 or compiler than GNU Radio "
            f"({pybind11_abi(loadable[0])}); use pybind11-dev and g++, or in conda those of "
            f"environment.yml, and not pip's pybind11: {_REBUILD}"
        )
    if ours == "_native" and re.search("undefined symbol|cannot open shared object", text):
        return f"a library has changed or moved since gr-sbfcast was built; {_REBUILD}"
    return None


def _numpy_is_at_fault(error: BaseException) -> bool:
    if "numpy" not in sys.modules:
        return False
    causes = f"{error} {error.__cause__} {error.__context__}"
    # pybind11 reports a failure of NumPy's C interface only as "initialization failed".
    silent = "initialization failed" in causes and "gnuradio.gr" not in sys.modules
    return bool(_NUMPY_MISMATCH.search(causes)) or (silent and _numpy_major() >= 2)


def _which_python() -> str:
    for python in filter(None, ["/usr/bin/python3", shutil.which("python3")]):
        probe = [python, "-I", "-c", "import gnuradio.gr"]
        if Path(python).exists() and subprocess.run(probe, capture_output=True).returncode == 0:
            return f"use {python}, or a venv made by: {python} -m venv --system-site-packages DIR"
    return (
        "install GNU Radio 3.10 (apt-get install gnuradio, or the conda environment in "
        "environment.yml), or add its folder to PYTHONPATH"
    )
