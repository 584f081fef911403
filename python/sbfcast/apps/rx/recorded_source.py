# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of `rx --input`: a recording, a pipe or a ZMQ socket."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from ...blocks.recording import recording_source
from ...blocks.tuning.listener import Listener
from ...blocks.tuning.resampler import padding
from ...errors import InputError
from ...files.recording import open_recording
from ...native import native
from ...radio.sample_socket import is_endpoint, subscribe_samples
from .. import paths
from .settings import RxSettings
from .sources import Source
from .tuning import tune


def open_source(
    settings: RxSettings,
    opened: ExitStack,
    listeners: list[Listener],
    awaits_restart: Callable[[], bool],
) -> Source:
    """There is a listener for each waveform, the likeliest first."""
    assert settings.input is not None
    subscribe = partial(subscribe_samples, awaits_restart=awaits_restart)
    opener = subscribe if is_endpoint(settings.input) else open_recording
    recording = settings.recording or opened.enter_context(
        opener(settings.input, settings.format, settings.num_channels)
    )
    if recording.channels > 1 and settings.channel is None:
        raise InputError(
            f"{recording.name} has {recording.channels} channels and a receiver has one antenna; "
            "choose with --channel K, or give --num-channels 1 if the metadata is wrong"
        )
    channel = settings.channel or 0
    recording.check_channel(channel)
    paths.refuse_overwriting(settings.output, str(recording.path or ""))
    finder = tune(settings, recording, listeners)
    tuning = finder.tuning
    zeros = padding(tuning.samples_per_symbol, finder.waveform)
    needs_tuner = tuning.shift or tuning.mirrored
    return Source(
        recording_source(recording, channel, zeros, finder.keep),
        finder.waveform,
        tuning.samples_per_symbol,
        recording,
        finder.counts,
        tuner=native.tuner(tuning.shift, tuning.mirrored) if needs_tuner else None,
        explain_silence=finder.explain_silence,
    )
