# SPDX-License-Identifier: GPL-3.0-or-later
"""How `rx --input` is tuned: as the options say, or else to the signal that it finds in a file.

The search's modules load SciPy, which a capture that is as the options say never needs.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ... import inputs
from ...blocks.tuning.listener import Listener
from ...blocks.tuning.resampler import MAX_SAMPLES_PER_SYMBOL
from ...errors import InputError
from ...files.recording import Recording
from ...radio.settings import DEFAULT_SAMPLE_RATE
from ...search.tuning import Tuning
from ..running import terminate_as_interrupt
from .frequencies import frequency
from .settings import RxSettings
from .sources import samples_per_symbol

# A signal within this many symbol rates of --shift is the one that was meant.
_NEAR_SHIFT = 0.5
# Of a pipe, this many of the latest samples are kept, to say what was there.
_KEPT_SAMPLES = 1 << 19

log = logging.getLogger(__name__)


class RecordingTuner:
    """Chooses `tuning` for one channel of a recording, and can say why it gave no frame."""

    def __init__(self, settings: RxSettings, recording: Recording, listener: Listener) -> None:
        self._settings, self._recording, self._listener = settings, recording, listener
        self.waveform = listener.waveform
        self._rate = settings.rate or recording.sample_rate
        # The shift is checked first, since an error in it applies to every waveform.
        shift = self._given_shift()
        ratio = samples_per_symbol(
            settings, self._rate, recording.samples_per_symbol, self.waveform
        )
        self.tuning = self._given = Tuning(ratio, shift)
        self._loudest = self._kept = 0
        self._latest: deque[np.ndarray] = deque()

    def _given_shift(self) -> float:
        if self._settings.shift is None:
            return 0.0
        if self._rate is None:
            raise InputError("--shift needs the sample rate, which is not stated; add --rate")
        edge = self._rate / 2
        return inputs.number("--shift", self._settings.shift, -edge, edge) / self._rate

    def _stream(self) -> Iterator[np.ndarray]:
        return (chunk[:, self._settings.channel or 0] for chunk in self._recording.preview())

    def _rates(self) -> list[float]:
        """Unless the symbol rate is given, the transmitter's default is tried as well."""
        rates = [self._given.samples_per_symbol]
        settings = self._settings
        given = (
            settings.symbol_rate
            or settings.samples_per_symbol
            or self._recording.samples_per_symbol
        )
        if self._rate and not given:
            native = self.waveform.samples_per_symbol
            ratio = native * self._rate / DEFAULT_SAMPLE_RATE
            rates += [ratio] if native < ratio <= MAX_SAMPLES_PER_SYMBOL else []
        return rates

    def hear_as_given(self, chunks: int | None = None) -> Tuning | None:
        """In so many chunks from the start, or in all."""
        stream = islice(self._stream(), chunks)
        return self._listener.hear(stream, self._given, self._settings.max_offset)

    def other_design(self) -> Tuning | None:
        """Where there were frames of another design."""
        return self._listener.other_design

    def settle(self, found: Tuning) -> None:
        """Tune there, and say so."""
        # What the receiver can search by itself is left to it, since it then also corrects IQ
        # imbalance, whose image it expects about the centre.
        if found.symbol_rates_from(self._given) <= self._settings.max_offset:
            found = replace(found, shift=self._given.shift)
        self.tuning = found
        self._announce()

    def search(self, deadline: float) -> Tuning | None:
        """At the rates that the options allow; for OFDM, then at the one that the samples show."""
        from ...search import spectrum
        from ...search.capture import excerpt

        found = self._search_at(self._rates(), deadline)
        given = self._settings.symbol_rate or self._settings.samples_per_symbol
        if found or given or self.waveform.has_symbol_line:
            return found
        rate = spectrum.ofdm_rate(spectrum.tidy(excerpt(self._stream, self._loudest)))
        return self._search_at([1 / rate], deadline) if rate and rate < 1 else None

    def _search_at(self, rates: list[float], deadline: float) -> Tuning | None:
        from ...search.capture import search_capture
        from ...search.carrier import CarrierSearch

        def hear(chunks: Iterable[np.ndarray], place: Tuning, reach: float) -> Tuning | None:
            if self._settings.shift is None:
                return self._listener.hear(chunks, place, reach)
            # A mirror moves the signal to the other side of where the radio was tuned to put it.
            meant = [self._given, *[replace(place, shift=-self._given.shift)] * place.mirrored]
            near = any(place.symbol_rates_from(each) <= _NEAR_SHIFT for each in meant)
            return self._listener.hear(chunks, place, reach) if near else None

        search = CarrierSearch(hear, rates, self.waveform, self._given.shift)
        outcome = search_capture(self._stream, search, deadline)
        self._loudest = outcome.start
        return outcome.tuning

    def _announce(self) -> None:
        found, given, rate = self.tuning, self._given, self._rate
        if found.samples_per_symbol != given.samples_per_symbol:
            log.info(
                "found the signal at %s symbol rate of %s, which is %g samples a symbol",
                "the default" if found.samples_per_symbol in self._rates() else "a",
                frequency(1 / found.samples_per_symbol, rate),
                found.samples_per_symbol,
            )
        if found.shift != given.shift:
            hint = f"; --shift {found.shift * rate:.0f} goes straight there" if rate else ""
            place = frequency(found.shift, rate, "+")
            log.info("found the signal at an offset of %s from the centre%s", place, hint)
        if found.mirrored:
            log.info("the spectrum is mirrored, as when I and Q are swapped; that was undone")

    def counts(self) -> dict[str, Any]:
        tuning = self.tuning
        return {
            "samples_per_symbol": tuning.samples_per_symbol,
            "shift": tuning.shift,
            "shift_hz": tuning.shift * self._rate if self._rate else None,
            "mirrored": tuning.mirrored,
        }

    def keep(self, chunk: np.ndarray) -> None:
        """Call with each chunk. Those of a pipe cannot be read again."""
        if len(chunk) and self._recording.samples is None:
            self._latest.append(chunk[:, self._settings.channel or 0])
            self._kept += len(chunk)
        while self._latest and self._kept - len(self._latest[0]) >= _KEPT_SAMPLES:
            self._kept -= len(self._latest.popleft())

    def explain_silence(self) -> tuple[list[str], dict[str, Any]]:
        """What is in the samples, in words and for --json."""
        from ...search.capture import excerpt
        from . import no_frame

        is_pipe = self._recording.samples is None
        samples = excerpt((lambda: self._latest) if is_pipe else self._stream, self._loudest)
        return no_frame.explain(samples, self._listener, self._given, self._rate, not is_pipe)


def tune(settings: RxSettings, recording: Recording, listeners: list[Listener]) -> RecordingTuner:
    """The tuner of the waveform that a file holds, or else of the first that its rate allows."""
    tuners, refusals = [], []
    for listener in listeners:
        try:
            tuners.append(RecordingTuner(settings, recording, listener))
        except InputError as error:
            refusals.append(error)
    is_asked = bool(settings.waveform or settings.design)
    if recording.samples is not None:
        with terminate_as_interrupt():
            found = _find(tuners, time.monotonic() + (settings.timeout or math.inf), is_asked)
        if found:
            if found.waveform != listeners[0].waveform and is_asked:
                log.warning("%s holds the waveform %s", recording.name, found.waveform.name)
            return found
    rate_is_given = settings.symbol_rate is not None or settings.samples_per_symbol is not None
    if not tuners or (rate_is_given and tuners[0].waveform != listeners[0].waveform):
        raise refusals[0]
    return tuners[0]


def _find(tuners: list[RecordingTuner], deadline: float, is_asked: bool) -> RecordingTuner | None:
    """Looks for each waveform as given, then everywhere, and last for frames of any design."""
    for look in (
        # If no waveform was asked for, each is tried on one chunk before any on the whole file.
        lambda t: None if is_asked else t.hear_as_given(1),
        RecordingTuner.hear_as_given,
        lambda t: t.search(deadline),
        RecordingTuner.other_design,
    ):
        for tuner in tuners:
            if found := look(tuner):
                tuner.settle(found)
                return tuner
    return None
