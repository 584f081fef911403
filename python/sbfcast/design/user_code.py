# SPDX-License-Identifier: GPL-3.0-or-later
"""Loading a user's function, and saying where in it a fault lies.

Only a command's argument, a block's parameter or a caller names code to load. The `name` in a
design file or a message is text to show, and never comes here.
"""

import hashlib
import inspect
import linecache
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any

from ..errors import InputError

Function = Callable[..., Any]
# A function that calls sys.exit() must not end a designer.
FAULTS = (Exception, SystemExit)


def _unwrapped(function: Function) -> Any:
    while isinstance(function, partial):
        function = function.func
    return inspect.unwrap(function)


def name_of(function: Function) -> str:
    inner = _unwrapped(function)
    return str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")


def code_of(function: Function) -> CodeType | None:
    inner = _unwrapped(function)
    return getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)


def place(file: str, line: int) -> str:
    """Such as `mine.py, line 7 (w = H @ x)`."""
    text = linecache.getline(file, line).strip()
    return f"{Path(file).name}, line {line}" + (f" ({text:.80})" if text else "")


def explained(error: BaseException, file: str | None) -> str:
    """The exception, at the last line of the user's `file` that it passed through."""
    what = f"{type(error).__name__}: {error}".removeprefix("InputError: ").removesuffix(": ")
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f" at {place(error.filename, error.lineno)}: SyntaxError: {error.msg}"
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename == file]
    where = f" at {place(frames[-1].filename, frames[-1].lineno or 0)}" if frames else ""
    return f"{where}: {what}"


@contextmanager
def watching(code: CodeType | None) -> Iterator[list[FrameType]]:
    """Catches the frame in which `code` runs. Afterwards it holds the line that returned."""
    frames: list[FrameType] = []

    def catch(frame: FrameType, event: str, _: Any) -> None:
        if frame.f_code is code:
            frames.append(frame)
            sys.setprofile(None)

    if code is None or sys.getprofile():  # A profiler that is running is left alone.
        yield frames
        return
    sys.setprofile(catch)
    try:
        yield frames
    finally:
        sys.setprofile(None)


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


@cache
def _run_file(path: str, source: str) -> tuple[ModuleType, str]:
    """The module, and a digest of its source and of the modules that it imports from beside it."""
    folder = Path(path).parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    # Messages quote this text, also on a worker that lacks the file.
    linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
    module = ModuleType(f"_sbfcast_user_{_digest(path.encode(), source.encode())}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    before = set(sys.modules)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    files = (getattr(sys.modules[name], "__file__", None) for name in set(sys.modules) - before)
    beside = sorted(Path(file) for file in files if file and Path(file).parent == folder)
    return module, _digest(source.encode(), *(file.read_bytes() for file in beside))


def source_digest(function: Function) -> str:
    """Of the file that defines a function, and of the arguments that `partial` gave it."""
    code = code_of(function)
    text = "".join(linecache.getlines(code.co_filename)) if code else ""
    bound = (function.args, function.keywords) if isinstance(function, partial) else ()
    return _digest(text.encode(), repr(bound).encode())


@dataclass(frozen=True)
class NamedFunction:
    """`FILE.py:FUNCTION` or `package.module:FUNCTION`.

    A file's text is read once and kept. So workers need no copy of the file, and an edit during a
    sweep cannot mix two versions of the function.
    """

    module: str
    name: str
    source: str | None

    @classmethod
    def parse(cls, text: str) -> "NamedFunction":
        module, _, name = text.rpartition(":")
        if not module or not name.isidentifier():
            raise InputError(f"{text} names no function; give FILE.py:FUNCTION")
        if not module.endswith(".py") and "/" not in module:
            return cls(module, name, None)
        path = Path(module).expanduser()
        try:
            return cls(str(path.resolve()), name, decode_source(path.read_bytes()))
        except OSError as error:
            raise InputError(f"cannot read {module}: {error.strerror}; check the path") from None
        except (SyntaxError, ValueError):
            raise InputError(f"{module} is not Python source; give FILE.py:FUNCTION") from None

    def load(self) -> tuple[Function, str]:
        """The function, and a digest that changes when its source does."""
        shown = Path(self.module).name
        try:
            if self.source is None:
                # As `python -m` does, look in the working folder too.
                if "" not in sys.path:
                    sys.path.append("")
                module, digest = import_module(self.module), None
            else:
                module, digest = _run_file(self.module, self.source)
        except FAULTS as error:
            frames = traceback.extract_tb(error.__traceback__)
            file = next((each.filename for each in frames if each.name == "<module>"), None)
            raise InputError(f"loading {shown} failed{explained(error, file)}") from error
        function = getattr(module, self.name, None)
        if not callable(function):
            own = [
                name
                for name, value in vars(module).items()
                if inspect.isfunction(value) and value.__module__ == module.__name__
            ]
            raise InputError(
                f"{shown} has no function {self.name}; it defines {', '.join(own) or 'none'}"
            )
        return function, digest or source_digest(function)


@dataclass(frozen=True)
class PickledFunction:
    """A caller's own function on its way to one of that caller's workers."""

    name: str
    data: bytes

    @classmethod
    def of(cls, function: Function) -> "PickledFunction":
        # Dask brings cloudpickle, which also carries lambdas and a notebook's functions.
        pickler = import_module("cloudpickle") if find_spec("cloudpickle") else pickle
        try:
            return cls(name_of(function), pickler.dumps(function))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"{name_of(function)} cannot be sent to a worker ({error}); "
                "name it as FILE.py:FUNCTION, or use one worker"
            ) from None

    def load(self) -> tuple[Function, str]:
        try:
            return pickle.loads(self.data), _digest(self.data)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"a worker cannot find {self.name} ({error}); name it as FILE.py:FUNCTION"
            ) from None
