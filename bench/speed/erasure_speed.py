# SPDX-License-Identifier: GPL-3.0-or-later
"""The erasure code's blocks: Mb/s for a core, and memory, with the bare codec as the peer.

    ./run python bench/speed/erasure_speed.py [MEGABYTES]

Encoder and decoder run in two processes, with a pipe between them that loses a tenth of the
packets. Each block is charged the CPU time of its own thread. Needs temporary space for 3.2 files.
"""

import filecmp
import multiprocessing
import resource
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr, sbfcast
from gnuradio.sbfcast.blocks.erasure import BATCH
from gnuradio.sbfcast.erasure import codec
from gnuradio.sbfcast.native import native

LOSS, REPAIR = 0.1, 0.15
SYMBOLS, SYMBOL_BYTES = 8192, 336
DATAGRAM_BYTES, STREAM_BITS_PER_SECOND, STREAM_SECONDS = 1316, 50e6, 2
IN, OUT, TAKEN, PACKETS = map(pmt.intern, ("in", "out", "taken", "packets"))

Cost = tuple[float, float]
"""CPU seconds, and the process's peak memory in MB."""


class PipeModem(gr.basic_block):
    """Either end of the pipe."""

    def __init__(self, pipe: Connection) -> None:
        gr.basic_block.__init__(self, "pipe_modem", None, None)
        self.ended = threading.Event()
        self._pipe, self._rng = pipe, np.random.default_rng(0)
        self.message_port_register_in(IN)
        self.message_port_register_out(OUT)
        self.message_port_register_out(TAKEN)
        self.set_msg_handler(IN, self._take)

    def _take(self, first: Any) -> None:
        messages = native.take_pdus(self.gateway, IN, first, BATCH)
        packets = [each for each in messages if isinstance(each, bytes)]
        kept = (self._rng.random(len(packets)) >= LOSS).tolist()
        self._pipe.send([each for each, keep in zip(packets, kept, strict=True) if keep])
        self.message_port_pub(TAKEN, pmt.from_long(len(packets)))
        if len(packets) < len(messages):
            self._pipe.send(None)
            self.ended.set()


def cost_of(block: Any, top: gr.top_block) -> Cost:
    """Ends the flowgraph. GNU Radio names a thread after its block, and Linux keeps 15 letters."""
    tasks = Path("/proc/self/task").iterdir()
    ours = [task for task in tasks if (task / "comm").read_text().startswith(block.name()[:15])]
    assert ours
    seconds = sum(int((task / "schedstat").read_text().split()[0]) for task in ours) / 1e9
    top.stop()
    top.wait()
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def receive(pipe: Connection, folder: Path, goal: str, count: int) -> None:
    top, modem, decoder = gr.top_block(), PipeModem(pipe), sbfcast.erasure_decoder(folder)
    top.msg_connect(modem, "out", decoder, "packets")
    top.start()
    pipe.send("ready")
    for packets in iter(pipe.recv, None):
        native.publish_pdus(modem.gateway, OUT, pmt.PMT_NIL, packets)
        while decoder.nmsgs(PACKETS) > 4 * BATCH:
            time.sleep(0.005)
    while decoder.counts()[goal] < count:
        time.sleep(0.05)
    pipe.send(cost_of(decoder, top))


def send(encoder: Any, feed: Callable[[], None] | None, *wanted: Any) -> tuple[Cost, Cost]:
    """With no `feed`, the encoder is a source. `wanted` goes to `receive`."""
    near, far = multiprocessing.Pipe()
    receiver = multiprocessing.get_context("spawn").Process(target=receive, args=(far, *wanted))
    receiver.start()
    near.recv()
    top, modem = gr.top_block(), PipeModem(near)
    top.msg_connect(encoder, "packets", modem, "in")
    if feed is None:
        top.msg_connect(modem, "taken", encoder, "taken")
    top.start()
    if feed:
        feed()
    modem.ended.wait()
    costs = cost_of(encoder, top), near.recv()
    receiver.join()
    return costs


def show(name: str, megabytes: float, encoding: Cost, decoding: Cost) -> None:
    cells = (
        f"{8 * megabytes / cpu:6.0f} Mb/s {peak:5.0f} MB" for cpu, peak in (encoding, decoding)
    )
    print(f"{name:20}", *cells, flush=True)


def time_file(folder: Path, megabytes: int) -> None:
    rng = np.random.default_rng(1)
    with (folder / "sent").open("wb") as file:
        file.writelines(rng.bytes(10**6) for _ in range(megabytes))
    start = time.thread_time()
    encoder = sbfcast.file_encoder(folder / "sent", REPAIR)
    hashing = time.thread_time() - start
    (seconds, peak), decoding = send(encoder, None, folder / "out", "files", 1)
    assert filecmp.cmp(folder / "sent", folder / "out/sent", shallow=False)
    show(f"file of {megabytes} MB", megabytes, (hashing + seconds, peak), decoding)


def time_stream(folder: Path) -> None:
    """In real time, since waking a block is much of the cost."""
    encoder = sbfcast.stream_encoder(0.5)
    data = list(np.random.default_rng(2).bytes(DATAGRAM_BYTES))
    datagram = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), data))
    spacing = 8 * DATAGRAM_BYTES / STREAM_BITS_PER_SECOND
    count = int(STREAM_SECONDS / spacing)

    def feed() -> None:
        start = time.monotonic()
        for index in range(count):
            if (early := start + index * spacing - time.monotonic()) > 0:
                time.sleep(early)
            encoder.to_basic_block()._post(pmt.intern("datagrams"), datagram)
        encoder.finish()

    costs = send(encoder, feed, folder, "datagrams", count)
    show("stream at 50 Mb/s", DATAGRAM_BYTES * count / 1e6, *costs)


def time_codec() -> None:
    block = np.random.default_rng(3).bytes(SYMBOLS * SYMBOL_BYTES)
    start = time.thread_time()
    encoder = codec.library().Encoder.with_defaults(block, SYMBOL_BYTES)
    packets = encoder.get_encoded_packets(int(REPAIR * SYMBOLS))
    middle = time.thread_time()
    decoder = codec.library().Decoder.with_defaults(len(block), SYMBOL_BYTES)
    heard = (packet for index, packet in enumerate(packets) if index % round(1 / LOSS))
    assert next(filter(None, map(decoder.decode, heard))) == block
    costs = (middle - start, np.nan), (time.thread_time() - middle, np.nan)
    show("bare codec", len(block) / 1e6, *costs)


if __name__ == "__main__":
    print(f"{'':20} {'encoder':>20} {'decoder':>20}")
    time_codec()
    with tempfile.TemporaryDirectory() as scratch:
        time_stream(Path(scratch))
        time_file(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
