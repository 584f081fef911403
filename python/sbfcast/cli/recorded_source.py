# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples of `rx --input`: a recording, a pipe or a ZMQ socket."""

import argparse
from contextlib import ExitStack

from ..blocks.recording import recording_source
from ..errors import InputError
from ..files.recording import open_recording
from ..flowgraphs import receive
from ..radio.sample_socket import is_endpoint, subscribe_samples
from .sources import Source, samples_per_symbol


def open_source(args: argparse.Namespace, opened: ExitStack) -> Source:
    opener = subscribe_samples if is_endpoint(args.input) else open_recording
    recording = opened.enter_context(opener(args.input, args.format, args.num_channels))
    if recording.channels > 1 and args.channel is None:
        raise InputError(
            f"{recording.name} has {recording.channels} channels and a receiver has one antenna; "
            "choose with --channel K, or give --num-channels 1 if the metadata is wrong"
        )
    rate = args.rate or recording.sample_rate
    ratio = samples_per_symbol(args, rate, recording.samples_per_symbol)
    block = recording_source(recording, args.channel or 0, receive.padding(ratio))
    return Source(block, ratio, recording)
