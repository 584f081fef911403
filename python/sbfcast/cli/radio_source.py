# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of `rx --uhd` and `rx --soapy`.

`--rate` is the transmitter's. The radio samples a wider band, in which the carrier is searched for.
"""

import argparse
import logging
from typing import Any

import numpy as np

from .. import inputs
from ..blocks.listener import Listener
from ..errors import InputError
from ..radio import rates
from ..radio.settings import DEFAULT_SAMPLE_RATE, Settings, check_frequency
from ..search.tuning import Tuning
from . import radio_options, waveforms
from .sources import Source, samples_per_symbol

# The two ends' crystals may differ by this much. An RTL-SDR or a HackRF can use it all.
CRYSTAL_ERROR = 100e-6
# The pulse's roll-off adds this many symbol rates to a single carrier's width at half power.
_SKIRTS = 0.35

log = logging.getLogger(__name__)


def check(args: argparse.Namespace) -> None:
    """Refuse options that do not go together, before anything is opened."""
    if sum(source is not None for source in (args.input, args.uhd, args.soapy)) != 1:
        raise InputError("the samples need one source; give either --input or --uhd or --soapy")
    radio_options.settings(args)
    if args.input is None and (args.format or args.num_channels is not None):
        flag = radio_options.flag(args)
        raise InputError(f"--format and --num-channels describe raw samples; drop them with {flag}")
    if args.input is not None and args.freq is not None:
        raise InputError("--freq is for a radio; add --uhd ARGS or --soapy ARGS")


def _open_radio(
    args: argparse.Namespace, carrier: float, rate: float, width: float, span: float
) -> Any:
    """A block that gives at least `rate` samples a second, with a band `span` wide in them."""
    options, channel = radio_options.settings(args), args.channel or 0
    if args.uhd is not None:
        from ..blocks.usrp import raw_usrp_source  # files need no gr-uhd

        wide = rates.wide_rate(rate, span)
        return raw_usrp_source(args.uhd, carrier, wide, channels=[channel], **options)
    from ..blocks.soapy import raw_soapy_source
    from ..radio.soapy_device import SoapyDevice

    settings = Settings(args.soapy, carrier, rate, options.pop("gain", None), (channel,), **options)
    return raw_soapy_source(SoapyDevice(settings, width, span, args.lo_offset))


def open_source(args: argparse.Namespace, listener: Listener) -> Source:
    from ..blocks.carrier_finder import finder_of_shape  # its search loads SciPy

    rate, shape = args.rate or DEFAULT_SAMPLE_RATE, listener.shape
    ratio = samples_per_symbol(args, rate, None, shape)
    symbol_rate, carrier = rate / ratio, check_frequency(args.freq)
    reach = CRYSTAL_ERROR * carrier
    if args.shift is not None:
        carrier, reach = carrier + inputs.number("--shift", args.shift, -1e12, 1e12), 0.0
    width = (shape.width + (_SKIRTS if shape.has_symbol_line else 0)) * symbol_rate
    least = shape.samples_per_symbol * symbol_rate
    block = _open_radio(args, carrier, least, width, width + 2 * reach)
    device = block.device
    expected = carrier - device.frequency
    if reach <= args.max_offset * symbol_rate:
        reach = 0.0  # the receiver's own search covers it
    finder = finder_of_shape(device.sample_rate, symbol_rate, expected, reach, listener)
    log.info(
        "receiving %.9g samples a second round %.10g Hz, at a gain of %g dB",
        *(device.sample_rate, device.frequency, device.gain),
    )

    def counts() -> dict[str, Any]:
        return {
            **block.counts(),
            "radio_rate": device.sample_rate,
            "samples_per_symbol": ratio,
            "shift_hz": device.frequency + finder.shift() - args.freq,
        }

    def explain_silence() -> tuple[list[str], dict[str, Any]]:
        from ..search.survey import survey
        from . import no_frame

        # Offsets are named from --freq, not from where the radio was tuned.
        samples, turns = finder._unheard(), (device.frequency - args.freq) / device.sample_rate
        if turns and len(samples):
            samples = (samples - samples.mean()) * np.exp(
                2j * np.pi * turns * np.arange(len(samples))
            )
        found = survey(samples.astype(np.complex64), listener.hear, shape)
        told = Tuning(device.sample_rate / symbol_rate, (carrier - args.freq) / device.sample_rate)
        words = no_frame.in_words(found, told, device.sample_rate, is_file=False, shape=shape)
        if not found.working:
            others = waveforms.listeners(waveforms.BY_SHAPE[shape], None)[1:]
            heard = samples.astype(np.complex64)
            words = waveforms.name_another(heard, others, device.sample_rate) or words
        return words, no_frame.as_json(found, device.sample_rate)

    return Source(
        block,
        shape.samples_per_symbol,
        counts=counts,
        tuner=finder,
        explain_silence=explain_silence,
        attach=lambda top, receiver: top.msg_connect(receiver, "frames", finder, "frames"),
        stated={
            "sample_rate": device.sample_rate,
            "frequency": device.frequency,
            "samples_per_symbol": device.sample_rate / symbol_rate,
            "gain": device.gain,
            "hardware": device.model,
        },
        shape=shape,
    )
