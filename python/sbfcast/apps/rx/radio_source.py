# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of `rx --uhd` and `rx --soapy`.

`--rate` is the transmitter's. The radio samples a wider band, in which the carrier is searched for.
"""

import logging
from typing import Any

import numpy as np

from ... import inputs
from ...blocks.tuning.listener import Listener
from ...errors import InputError
from ...radio import rates
from ...radio.settings import DEFAULT_SAMPLE_RATE, Settings, check_frequency
from ...search.tuning import Tuning
from .settings import RxSettings
from .sources import Source, samples_per_symbol

# The two ends' crystals may differ by this much. An RTL-SDR or a HackRF can use it all.
CRYSTAL_ERROR = 100e-6

log = logging.getLogger(__name__)


def check(settings: RxSettings) -> None:
    """Refuse options that do not go together, before anything is opened."""
    if sum(source is not None for source in (settings.input, settings.uhd, settings.soapy)) != 1:
        raise InputError("the samples need one source; give either --input or --uhd or --soapy")
    settings.radio_options()
    if settings.input is None and (settings.format or settings.num_channels is not None):
        flag = settings.radio_flag
        raise InputError(f"--format and --num-channels describe raw samples; drop them with {flag}")
    if settings.input is not None and settings.freq is not None:
        raise InputError("--freq is for a radio; add --uhd ARGS or --soapy ARGS")


def _open_radio(
    settings: RxSettings, carrier: float, rate: float, width: float, span: float
) -> Any:
    """A block that gives at least `rate` samples a second, with a band `span` wide in them."""
    options, channel = settings.radio_options(), settings.channel or 0
    if settings.uhd is not None:
        from ...blocks.usrp import raw_usrp_source  # files need no gr-uhd

        wide = rates.wide_rate(rate, span)
        return raw_usrp_source(settings.uhd, carrier, wide, channels=[channel], **options)
    from ...blocks.soapy import raw_soapy_source
    from ...radio.soapy_device import SoapyDevice

    assert settings.soapy is not None
    asked = Settings(
        settings.soapy, carrier, rate, options.pop("gain", None), (channel,), **options
    )
    return raw_soapy_source(SoapyDevice(asked, width, span, settings.lo_offset))


def open_source(settings: RxSettings, listener: Listener) -> Source:
    from ...blocks.tuning.carrier_finder import finder_with_listener  # its search loads SciPy

    rate, waveform = settings.rate or DEFAULT_SAMPLE_RATE, listener.waveform
    ratio = samples_per_symbol(settings, rate, None, waveform)
    symbol_rate = rate / ratio
    carrier = centre = check_frequency(settings.freq)
    reach = CRYSTAL_ERROR * carrier
    if settings.shift is not None:
        carrier, reach = carrier + inputs.number("--shift", settings.shift, -1e12, 1e12), 0.0
    width = (waveform.occupied + waveform.roll_off) * symbol_rate
    least = waveform.samples_per_symbol * symbol_rate
    block = _open_radio(settings, carrier, least, width, width + 2 * reach)
    device = block.device
    expected = carrier - device.frequency
    if reach <= settings.max_offset * symbol_rate:
        reach = 0.0  # the receiver's own search covers it
    finder = finder_with_listener(device.sample_rate, symbol_rate, expected, reach, listener)
    log.info(
        "receiving %.9g samples a second round %.10g Hz, at a gain of %g dB",
        *(device.sample_rate, device.frequency, device.gain),
    )

    def counts() -> dict[str, Any]:
        return {
            **block.counts(),
            "radio_rate": device.sample_rate,
            "samples_per_symbol": ratio,
            "shift_hz": device.frequency + finder.shift() - centre,
        }

    def explain_silence() -> tuple[list[str], dict[str, Any]]:
        from . import no_frame

        # Offsets are named from --freq, not from where the radio was tuned.
        samples, turns = finder._unheard(), (device.frequency - centre) / device.sample_rate
        if turns and len(samples):
            samples = (samples - samples.mean()) * np.exp(
                2j * np.pi * turns * np.arange(len(samples))
            )
        told = Tuning(device.sample_rate / symbol_rate, (carrier - centre) / device.sample_rate)
        heard = samples.astype(np.complex64)
        return no_frame.explain(heard, listener, told, device.sample_rate, is_file=False)

    def attach(top: Any, receiver: Any) -> None:
        top.msg_connect(receiver, "frames", finder, "frames")
        receiver.set_live_rate(waveform.samples_per_symbol * symbol_rate)

    return Source(
        block,
        waveform,
        waveform.samples_per_symbol,
        counts=counts,
        tuner=finder,
        explain_silence=explain_silence,
        attach=attach,
        stated={
            "sample_rate": device.sample_rate,
            "frequency": device.frequency,
            "samples_per_symbol": device.sample_rate / symbol_rate,
            "gain": device.gain,
            "hardware": device.model,
        },
    )
