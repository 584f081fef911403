# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of `tx`. Files, sockets and radios differ only in the blocks at its ends."""

from typing import Any

from gnuradio import gr

from .running import has_port


def transmit_graph(data: Any, transmitter: Any, samples: Any, encoder: Any = None) -> gr.top_block:
    """`data` gives bytes or PDUs, and `samples` takes a stream for each antenna.

    An erasure `encoder` comes after `data`, or with files takes its place.
    """
    top = gr.top_block("tx")
    if encoder:
        top.msg_connect(encoder, "packets", transmitter, "repair")
        if data:
            top.msg_connect(data, "pdus", encoder, "datagrams")
        else:
            top.msg_connect(transmitter, "taken", encoder, "taken")
    elif has_port(data, "pdus"):
        top.msg_connect(data, "pdus", transmitter, "packets")
    else:
        top.connect(data, transmitter)
    for port in range(transmitter.output_signature().max_streams()):
        top.connect((transmitter, port), (samples, port))
    if has_port(samples, "sound"):
        top.msg_connect(samples, "sound", transmitter, "sound")
    return top
