# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own scheme: a function of the channels, or a design that is already made.

Either only chooses F and one of the built-in laws. So the air format stays as it is, and any
receiver decodes the result.
"""

import inspect
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from ..errors import InputError, errors_at
from ..schemes import CODEBOOK, LAWS, MAX_RANK, OPEN_LOOP, SCHEMES
from ..wideband import Response, band_of
from ..wideband.response import even_grid
from . import band_weights, user_code
from .band_problem import BandProblem
from .checks import MAX_NAME_LENGTH
from .model import Design, unrated
from .user_code import Function, NamedFunction, PickledFunction

BUILT_IN = ("auto", *SCHEMES)
OWN_FORMS = "FILE.py:FUNCTION, package.module:FUNCTION or a design file"


class OwnScheme:
    """What `Candidates.design` takes in place of a built-in scheme's name.

    `name` is what tables show, and `origin` tells two of one name apart. `digest` changes when the
    scheme does, so that a checkpoint is not resumed with another.
    """

    name: str
    origin: str
    digest: str

    def flat(self, H: np.ndarray, power_db: float) -> Design:
        """Of the result, only the scheme, the factor, the seed and the advances count."""
        raise NotImplementedError

    def banded(
        self, response: Response, advances: tuple[int, ...], problem: BandProblem, power_db: float
    ) -> Design:
        """The same for OFDM, given the advances and the bands that a built-in scheme would use."""
        raise NotImplementedError

    def __str__(self) -> str:
        return self.name


SchemeLike = str | PathLike[str] | Function | Design | OwnScheme


def _in_bands(design: Design) -> Design:
    if design.banded:
        return design
    return replace(design, factor=design.factors, covariance=design.covariance[None])


def _check_fit(design: Design, antennas: int, banded: bool) -> None:
    if design.antennas != antennas:
        raise InputError(
            f"the weights are {design.antennas} x {design.factor.shape[-1]} and the channel has "
            f"{antennas} antennas; give a row for each antenna"
        )
    if design.banded and not banded:
        raise InputError("the design has bands; choose the waveform ofdm, or give one matrix")


class GivenDesign(OwnScheme):
    """The same weights, whatever the channels are."""

    def __init__(self, design: Design, origin: str | None = None) -> None:
        self.design, self.digest = design, f"{design.id:08x}"
        self.name = Path(origin).name[-MAX_NAME_LENGTH:] if origin else design.name or "design"
        self.origin = origin or f"{design.label}-{self.digest}"

    def _fitting(self, antennas: int, banded: bool) -> Design:
        with errors_at(f"{self.name}: "):
            _check_fit(self.design, antennas, banded)
        return self.design

    def flat(self, H: np.ndarray, power_db: float) -> Design:
        return self._fitting(H.shape[1], banded=False)

    def banded(
        self, response: Response, advances: tuple[int, ...], problem: BandProblem, power_db: float
    ) -> Design:
        return _in_bands(self._fitting(response.antennas, banded=True))


class OwnFunction(OwnScheme):
    """f(H, power_db). With a parameter `frequencies` too, it gets OFDM's whole response at once."""

    def __init__(self, source: Function | NamedFunction) -> None:
        self._source: Function | NamedFunction | PickledFunction = source
        if isinstance(source, NamedFunction):
            self.digest = source.load()[1]
            self.name, self.origin = source.name, f"{Path(source.module).name}:{source.name}"
        else:
            self.digest = user_code.source_digest(source)
            self.name = self.origin = user_code.name_of(source)
        self._wants_response = self._check_signature()

    def __getstate__(self) -> dict[str, Any]:
        """A worker loads the function when it first calls it, so that a failure is the task's."""
        source = PickledFunction.of(self._source) if callable(self._source) else self._source
        state = {name: value for name, value in vars(self).items() if name != "_function"}
        return state | {"_source": source}

    @cached_property
    def _function(self) -> Function:
        return self._source if callable(self._source) else self._source.load()[0]

    @property
    def _code(self) -> CodeType | None:
        return user_code.code_of(self._function)

    def _check_signature(self) -> bool:
        try:
            signature = inspect.signature(self._function)
        except ValueError:  # A compiled function may have none.
            return False
        wants_response = "frequencies" in signature.parameters
        try:
            signature.bind(None, None, **({"frequencies": None} if wants_response else {}))
        except TypeError:
            raise InputError(
                f"{self.name}{self._at()} takes {signature}; it must take (H, power_db)"
            ) from None
        return wants_response

    def _at(self, line: int | None = None) -> str:
        code = self._code
        return (
            f" at {user_code.place(code.co_filename, line or code.co_firstlineno)}" if code else ""
        )

    def _call(self, H: np.ndarray, power_db: float, frequencies: np.ndarray | None) -> Design:
        more = {"frequencies": frequencies} if self._wants_response else {}
        code = self._code
        try:
            with user_code.watching(code) as frames:
                # The copy lets the function work in place.
                result = self._function(H.copy(), power_db, **more)
        except user_code.FAULTS as error:
            cause = user_code.explained(error, code.co_filename if code else None)
            raise InputError(f"{self.name} failed{cause}") from error
        try:
            design = result if isinstance(result, Design) else Design.from_weights(result)
            _check_fit(design, H.shape[1], banded=frequencies is not None)
        except InputError as error:
            where = self._at(frames[0].f_lineno if frames else None)
            raise InputError(f"{self.name} returned a bad result{where}: {error}") from None
        return design

    def flat(self, H: np.ndarray, power_db: float) -> Design:
        return self._call(H, power_db, None)

    def banded(
        self, response: Response, advances: tuple[int, ...], problem: BandProblem, power_db: float
    ) -> Design:
        response = response.advanced(advances)
        if self._wants_response:
            design = _in_bands(self._call(response.values, power_db, response.frequencies.copy()))
        else:
            design = self._band_by_band(response, problem, power_db)
        if design.scheme == OPEN_LOOP or not advances:
            return design
        # The function saw the response with the skew undone, so its own advances come on top.
        return replace(design, advances=tuple(np.add(advances, design.advances or 0)))

    def _band_by_band(self, response: Response, problem: BandProblem, power_db: float) -> Design:
        """Each band's H is that of the subcarrier nearest to its centre."""
        places, designs = band_of(response.frequencies, problem.bands), []
        for band, centre in zip(problem.held, even_grid(problem.bands)[problem.held], strict=True):
            distances = np.where(places == band, np.abs(response.frequencies - centre), np.inf)
            designs.append(self.flat(response.values[:, :, distances.argmin()], power_db))
        scheme, held = self._under_one_law(designs)
        factors = problem.in_every_band(held)
        if scheme != OPEN_LOOP:
            factors = band_weights.aligned(factors, LAWS[scheme].beams if _is_finite(scheme) else 1)
        return unrated(scheme, factors, designs[0].seed)

    def _under_one_law(self, designs: Sequence[Design]) -> tuple[str, np.ndarray]:
        """A frame has one law and one shape of F for all of its bands.

        A beam is a pair with a silent second column, and a codebook may hold its pairs twice.
        """
        schemes = sorted({design.scheme for design in designs}, key=SCHEMES.index)
        scheme, widths = schemes[-1], [design.factor.shape[1] for design in designs]
        if len(schemes) > 1 and not all(map(_is_finite, schemes)):
            raise InputError(
                f"{self.name}{self._at()} returned {' and '.join(schemes)} for different bands; "
                "a frame has one law, so return the same for each"
            )
        if scheme != CODEBOOK:
            return scheme, np.array([_widened(design.factor, max(widths)) for design in designs])
        books = [_widened(design.factor, 2) for design in designs]
        width = math.lcm(2, *widths)
        if width > MAX_RANK:
            raise InputError(
                f"{self.name}{self._at()} returned from {min(widths)} to {max(widths)} columns "
                "for different bands; return the same number for each"
            )
        copies = [width // book.shape[1] for book in books]
        return scheme, np.array(
            [np.tile(B, n) / n**0.5 for B, n in zip(books, copies, strict=True)]
        )


def _is_finite(scheme: str) -> bool:
    """Whether the weights come from a finite set: a beam, a pair or a codebook of pairs."""
    return LAWS[scheme].draw in ("fixed", "codebook")


def _widened(factor: np.ndarray, columns: int) -> np.ndarray:
    return np.pad(factor, ((0, 0), (0, max(columns - factor.shape[1], 0))))


def shown_name(scheme: SchemeLike) -> str:
    """A scheme's name, without loading it."""
    if isinstance(scheme, str | PathLike):
        return Path(scheme).name.rpartition(":")[2]
    return str(as_scheme(scheme))


def label_of(scheme: SchemeLike) -> str:
    """Its name on a button, where a scheme of the user's own must differ from the built-in ones."""
    if isinstance(scheme, str) and scheme in BUILT_IN:
        return scheme
    name = shown_name(scheme)
    return f"{name} (yours)" if name in BUILT_IN else name


def names_a_file(scheme: SchemeLike) -> bool:
    return isinstance(scheme, PathLike) or (isinstance(scheme, str) and scheme.endswith(".json"))


def as_scheme(scheme: SchemeLike, built_in: Sequence[str] = BUILT_IN) -> str | OwnScheme:
    """A name of `built_in` as it is, and a function loaded. `load_scheme` takes files too."""
    if isinstance(scheme, OwnScheme) or (isinstance(scheme, str) and scheme in built_in):
        return scheme
    if isinstance(scheme, Design):
        return GivenDesign(scheme)
    if callable(scheme):
        return OwnFunction(scheme)
    text = scheme if isinstance(scheme, str) else ""
    if text.endswith(".py"):
        raise InputError(f"{text} names no function; give {text}:FUNCTION")
    if names_a_file(scheme):
        raise InputError(f"{scheme} is a design file; read it with load_design first")
    if ":" in text:
        return OwnFunction(NamedFunction.parse(text))
    raise InputError(f"the scheme is {scheme!r:.40}; use one of {', '.join(built_in)}, {OWN_FORMS}")
