# SPDX-License-Identifier: GPL-3.0-or-later
"""The erasure code's blocks: Mb/s for a core, and memory, with the bare codec as the peer.

    ./run python bench/erasure_speed.py [MEGABYTES]

The file encoder and the decoder run in one flowgraph, round a modem that loses a tenth of the
packets. Each is charged the CPU time of its own thread. Needs temporary space for 3.2 files.
"""

import filecmp
import resource
import sys
import tempfile
import threading
import time
from collections.abc import Callable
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
IN, OUT, TAKEN = map(pmt.intern, ("in", "out", "taken"))


class LossyModem(gr.basic_block):
    """Takes packets no faster than the decoder does, as the air would."""

    def __init__(self, decoder: Any, loss: float) -> None:
        gr.basic_block.__init__(self, "lossy_modem", None, None)
        self.ended = threading.Event()
        self._decoder, self._loss, self._rng = decoder, loss, np.random.default_rng(0)
        self.message_port_register_in(IN)
        self.message_port_register_out(OUT)
        self.message_port_register_out(TAKEN)
        self.set_msg_handler(IN, self._take)

    def _take(self, first: Any) -> None:
        messages = native.take_pdus(self.gateway, IN, first, BATCH)
        draws = self._rng.random(len(messages)).tolist()
        packets = [each for each, draw in zip(messages, draws, strict=True) if draw >= self._loss]
        native.publish_pdus(
            self.gateway, OUT, pmt.PMT_NIL, [each for each in packets if isinstance(each, bytes)]
        )
        while self._decoder.nmsgs(pmt.intern("packets")) > 4 * BATCH:
            time.sleep(0.005)
        self.message_port_pub(TAKEN, pmt.from_long(len(messages)))
        if not isinstance(messages[-1], bytes):
            self.ended.set()


def thread_seconds(name: str) -> float:
    """GNU Radio names each thread after its block, and Linux keeps 15 letters of that."""
    tasks = Path("/proc/self/task").iterdir()
    ours = [task for task in tasks if (task / "comm").read_text().startswith(name[:15])]
    assert ours, f"no thread is named {name}"
    return sum(int((task / "schedstat").read_text().split()[0]) for task in ours) / 1e9


def run(top: gr.top_block, feed: Callable[[], None], done: Callable[[], bool], *names: str) -> list:
    """The CPU seconds of the named blocks."""
    top.start()
    feed()
    while not done():
        time.sleep(0.05)
    seconds = [thread_seconds(name) for name in names]
    top.stop()
    top.wait()
    return seconds


def time_file(folder: Path, megabytes: int) -> tuple[float, float]:
    rng = np.random.default_rng(1)
    with (folder / "sent").open("wb") as file:
        file.writelines(rng.bytes(10**6) for _ in range(megabytes))
    start = time.thread_time()
    encoder = sbfcast.file_encoder(folder / "sent", REPAIR)
    hashing = time.thread_time() - start
    decoder = sbfcast.erasure_decoder(folder / "out")
    modem, top = LossyModem(decoder, LOSS), gr.top_block()
    top.msg_connect(encoder, "packets", modem, "in")
    top.msg_connect(modem, "taken", encoder, "taken")
    top.msg_connect(modem, "out", decoder, "packets")

    def done() -> bool:
        return modem.ended.is_set() and decoder.counts()["files"] == 1

    encoding, decoding = run(top, lambda: None, done, encoder.name(), decoder.name())
    assert filecmp.cmp(folder / "sent", folder / "out/sent", shallow=False)
    return 8 * megabytes / (hashing + encoding), 8 * megabytes / decoding


def time_stream() -> tuple[float, float]:
    """In real time, a few datagrams at once, since waking a block is much of the cost."""
    encoder, decoder = sbfcast.stream_encoder(0.5), sbfcast.erasure_decoder()
    modem, top = LossyModem(decoder, LOSS), gr.top_block()
    top.msg_connect(encoder, "packets", modem, "in")
    top.msg_connect(modem, "out", decoder, "packets")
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

    def done() -> bool:
        return decoder.counts()["datagrams"] == count

    megabits = 8e-6 * DATAGRAM_BYTES * count
    encoding, decoding = run(top, feed, done, encoder.name(), decoder.name())
    return megabits / encoding, megabits / decoding


def time_codec() -> tuple[float, float]:
    block = np.random.default_rng(3).bytes(SYMBOLS * SYMBOL_BYTES)
    start = time.thread_time()
    encoder = codec.library().Encoder.with_defaults(block, SYMBOL_BYTES)
    packets = encoder.get_encoded_packets(int(REPAIR * SYMBOLS))
    middle = time.thread_time()
    decoder = codec.library().Decoder.with_defaults(len(block), SYMBOL_BYTES)
    heard = (packet for index, packet in enumerate(packets) if index % round(1 / LOSS))
    assert next(filter(None, map(decoder.decode, heard))) == block
    megabits = 8e-6 * len(block)
    return megabits / (middle - start), megabits / (time.thread_time() - middle)


def main() -> None:
    megabytes = int(sys.argv[1]) if len(sys.argv) > 1 else 1000

    def show(name: str, rates: tuple[float, float]) -> None:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"{name:20} {rates[0]:12.0f} {rates[1]:12.0f} {peak:15.0f}", flush=True)

    print(f"{'':20} encoder Mb/s decoder Mb/s peak memory, MB")
    show("bare codec", time_codec())
    show("stream at 50 Mb/s", time_stream())
    with tempfile.TemporaryDirectory() as folder:
        show(f"file of {megabytes} MB", time_file(Path(folder), megabytes))


if __name__ == "__main__":
    main()
