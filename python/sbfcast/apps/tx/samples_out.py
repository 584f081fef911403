# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the samples of `tx` go: a radio, a ZMQ socket, a pipe or a recording."""

import math
import mmap
from contextlib import ExitStack
from typing import Any

from gnuradio import gr

from ...blocks.recording import recording_sink
from ...files.recording_writer import RecordingWriter, create_recording
from ...radio.sample_socket import await_receivers, is_endpoint, publish_samples
from ...radio.settings import LOOP_LEAD_TIME
from ...waveforms import Waveform
from .settings import TxSettings

_FILE_BUFFER = 1 << 15  # samples
# What the transmitter has made ahead keeps a new design off the air.
# On a socket each buffer is a message, whose CPU time in every process delays the loop even more.
_LOOP_BUFFER_SECONDS, _SOCKET_BUFFER_SECONDS = 0.002, 0.004
_USUAL_BUFFER = 8192  # samples; GNU Radio's choice, unless a least or a most is set


def _make_little_ahead(settings: TxSettings, tx: Any, antennas: int) -> None:
    page = mmap.PAGESIZE // gr.sizeof_gr_complex  # a buffer is a whole number of these
    seconds = _SOCKET_BUFFER_SECONDS if is_endpoint(settings.output) else _LOOP_BUFFER_SECONDS
    ahead = min(page * math.ceil(seconds * settings.rate / page), _FILE_BUFFER)
    is_short = ahead < _USUAL_BUFFER and settings.is_live
    for port in range(antennas):
        (tx.set_max_output_buffer if is_short else tx.set_min_output_buffer)(port, ahead)


def _fixed_mode(settings: TxSettings, design_id: int) -> dict[str, Any]:
    """For a recording's metadata. A designer may change all of it from frame to frame."""
    if settings.design_endpoint:
        return {}
    design = settings.design
    law = {"scheme": design.scheme, "seed": design.seed} if design else {"scheme": "open-loop"}
    return {**law, "design_id": design_id, "modulation": settings.mod, "fec": settings.fec}


def open_samples(settings: TxSettings, waveform: Waveform, tx: Any, opened: ExitStack) -> Any:
    """A block with an input for each antenna."""
    antennas = tx.output_signature().max_streams()
    if settings.design_endpoint:
        _make_little_ahead(settings, tx, antennas)
    if settings.uhd is not None:
        from ...blocks.usrp import usrp_sink  # files need no gr-uhd

        assert settings.freq is not None
        options = settings.radio_options()
        if settings.design_endpoint:
            options.setdefault("lead_time", LOOP_LEAD_TIME)
        return usrp_sink(antennas, settings.uhd, settings.freq, settings.rate, **options)
    assert settings.output is not None
    if is_endpoint(settings.output):
        publisher = opened.enter_context(publish_samples(settings.output, antennas, settings.rate))
        await_receivers([publisher])
        return recording_sink(publisher, publisher.pause)
    # Delay is no concern in a file, and larger writes save a quarter of the CPU time.
    for port in range(antennas):
        tx.set_min_output_buffer(port, _FILE_BUFFER)
    writer: RecordingWriter = opened.enter_context(
        create_recording(
            settings.output,
            antennas,
            sample_rate=settings.rate,
            frequency=settings.freq,
            samples_per_symbol=settings.samples_per_symbol or waveform.samples_per_symbol,
            description="Multicast transmission, one channel for each antenna",
            signal={"waveform": waveform.name, **_fixed_mode(settings, tx.counts()["design_id"])},
        )
    )
    opened.callback(lambda: setattr(writer, "level", tx.counts()["level"]))
    return recording_sink(writer)
