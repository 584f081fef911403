# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of `rx --input`: a recording, a pipe or a ZMQ socket."""

import argparse
from contextlib import ExitStack

from ..blocks.listener import Listener
from ..blocks.recording import recording_source
from ..blocks.tuner import tuner
from ..errors import InputError
from ..files.recording import open_recording
from ..flowgraphs import receive
from ..radio.sample_socket import is_endpoint, subscribe_samples
from . import paths
from .sources import Source
from .tuning import tune


def open_source(args: argparse.Namespace, opened: ExitStack, listeners: list[Listener]) -> Source:
    """There is a listener for each waveform, the likeliest first."""
    opener = subscribe_samples if is_endpoint(args.input) else open_recording
    recording = opened.enter_context(opener(args.input, args.format, args.num_channels))
    if recording.channels > 1 and args.channel is None:
        raise InputError(
            f"{recording.name} has {recording.channels} channels and a receiver has one antenna; "
            "choose with --channel K, or give --num-channels 1 if the metadata is wrong"
        )
    channel = args.channel or 0
    recording.check_channel(channel)
    paths.refuse_overwriting(args.output, str(recording.path or ""))
    finder = tune(args, recording, listeners)
    tuning = finder.tuning
    padding = receive.padding(tuning.samples_per_symbol, finder.shape)
    return Source(
        recording_source(recording, channel, padding, finder.keep),
        tuning.samples_per_symbol,
        recording,
        finder.counts,
        tuner=tuner(tuning.shift, tuning.mirrored) if tuning.shift or tuning.mirrored else None,
        explain_silence=finder.explain_silence,
        shape=finder.shape,
    )
