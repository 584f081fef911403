# SPDX-License-Identifier: GPL-3.0-or-later
"""What the erasure code delivers, and what it costs.

    ./run python bench/link/erasure_delivery.py [memory] [demo] [air] [losses] [stream]

`stream` needs ffmpeg, and 20 s of real time for each repair share.
"""

import json
import resource
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, count, islice, product
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, sbfcast
from gnuradio.sbfcast.erasure.bundle import MAX_ENTRIES, MAX_LIST_BYTES, Bundle, Entry
from gnuradio.sbfcast.erasure.carousel import Carousel
from gnuradio.sbfcast.erasure.inbox import MEMORY_LIMIT, Inbox
from gnuradio.sbfcast.erasure.packets import FILE, MAX_BLOCKS, OBJECT_HEADER

SBFCAST = [sys.executable, "-m", "gnuradio.sbfcast"]
FILE_BYTES = 300_000
# Three codewords carry a repair packet, or this much of a plain file.
PLAIN_BYTES = 345
DEMOS = (
    "--doppler 1e-5 --power-db 10 --scheme open-loop",
    "--doppler 3e-6 --power-db 6 --scheme open-loop",
    "--doppler 3e-6 --power-db 6",
)
MODES = ("bpsk ctc-1/3", "qpsk ctc-1/3", "qpsk cc", "qpsk ctc-2/3", "64qam ctc-3/4")
FFMPEG = (
    "ffmpeg -v error -re -f lavfi -i testsrc2=size=640x360:duration=20 "
    "-b:v 1M -minrate 1M -maxrate 1M -bufsize 200k -f mpegts"
)
FRAME_LOSS, TRIALS = 0.05, 20


def command(folder: Path, line: str) -> dict[str, Any]:
    done = subprocess.run([*SBFCAST, *line.split(), "--json"], cwd=folder, capture_output=True)
    return dict(json.loads(done.stdout))


def memory(folder: Path) -> None:
    """The costliest packets: all the blocks that are allowed, the largest, and the longest list."""
    length = MAX_LIST_BYTES // MAX_ENTRIES - 11
    members = [(Entry(b"%*d" % (length, n)), lambda *_: b"") for n in range(MAX_ENTRIES)]
    names = list(Carousel(Bundle(members), 1.1, packet_bytes=526))
    rng, inbox, objects = np.random.default_rng(3), Inbox(folder), 0

    def claims() -> Iterator[bytes]:
        for identity, total in enumerate((MAX_BLOCKS, MAX_BLOCKS // 4 - 8)):
            for number, block in product(range(20), range(total)):
                header = OBJECT_HEADER.pack(FILE, 0, identity, total, 8192, block, number)
                yield header + rng.bytes(48)

    def resident() -> int:
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()

    before = resident()
    inbox.add(claims())
    for batch in names[len(names) // 2 :]:
        inbox.add(packet.tobytes() for packet in batch)
        while inbox.has_work():
            objects += inbox.work() is not None
    grown = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    assert objects == 1 and not inbox.counts["malformed"]
    print(f"resident memory grew by {grown >> 20} MiB; the limit is {MEMORY_LIMIT >> 20}")


def demo(folder: Path) -> None:
    """The demand is the source packets' air time, over the share that the worst user receives."""
    (folder / "sent").write_bytes(np.random.default_rng(0).bytes(FILE_BYTES))
    sizes = "demo --antennas 4 --users 8 --input sent"
    lossless = command(folder, "demo --antennas 4 --users 1 --input sent --power-db 20 --repair 0")
    print("copies  worst loss  packets over demand  air time over demand")
    for options in DEMOS:
        result = command(folder, f"{sizes} {options} --repair endless")
        share = min(user["packets"] for user in result["users"]) / result["packets_sent"]
        packets, air = (
            result[key] * share / lossless[key] - 1 for key in ("packets_sent", "symbols_sent")
        )
        print(f"{result['complete']:4}/8 {1 - share:11.1%} {packets:20.1%} {air:21.1%}  {options}")


def air(folder: Path) -> None:
    (folder / "sent").write_bytes(bytes(FILE_BYTES))
    print("air time of --repair 0 over a plain file")
    for waveform, mode in product(("single-carrier", "ofdm"), MODES):
        line = "tx --antennas 1 --input sent --output /dev/null --waveform {} --mod {} --fec {}"
        plain, coded = (
            command(folder, f"{line.format(waveform, *mode.split())} {flag}")["samples"]
            for flag in ("", "--repair 0")
        )
        print(f"{waveform:15} {mode:14} {coded / plain - 1:.1%}")


def losses(_: Path) -> None:
    rng = np.random.default_rng(1)

    def carousel(data: bytes, run: int = 1) -> Iterator[bytes]:
        batches = Carousel(Bundle.of_blocks("file", [data]), "endless", run=run)
        return (packet.tobytes() for batch in batches for packet in batch)

    def runs(length: int, loss: float) -> Iterator[bool]:
        return chain.from_iterable([rng.random() >= loss] * length for _ in count())

    cases: dict[str, Callable[[bytes], Iterable[bytes]]] = {
        "joins late": lambda data: islice(carousel(data), len(data) // 500 + 9, None),
        "30% at random": lambda data: compress(carousel(data), runs(1, 0.3)),
        "30% in runs of 200": lambda data: compress(carousel(data), runs(200, 0.3)),
        "every third": lambda data: compress(carousel(data), (index % 3 for index in count())),
        "restart half way": lambda data: chain(
            islice(carousel(data), len(data) // 700), carousel(data, run=100)
        ),
    }
    sizes = (0, 1, FILE_BYTES, 10_000_000)
    print(f"{'packets heard':20}", *(f"{size:>16} B" for size in sizes))
    for name, heard in cases.items():
        cells = []
        for size in sizes:
            data, inbox, received = rng.bytes(size), Inbox(), None
            packets = iter(heard(data))
            while not received:
                inbox.add([next(packets)])
                while inbox.has_work() and not received:
                    received = inbox.work()
            assert [b"".join(content) for _, content in received] == [data]
            taken = inbox.counts["packets"]
            over = f" ({taken * PLAIN_BYTES / size - 1:+.1%})" if size > 1 else ""
            cells.append(f"{f'{taken}{over}':>18}")
        print(f"{name:20}", *cells, flush=True)


def record_stream(folder: Path, options: str) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        address = f"udp://127.0.0.1:{spare.getsockname()[1]}"
    line = f"tx --antennas 1 --input {address} --output air.cf32 --mod 16qam --fec ctc-1/2"
    words = [*SBFCAST, *line.split(), *options.split()]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tx:
        assert tx.stderr and b"listening" in tx.stderr.readline()
        subprocess.run([*FFMPEG.split(), f"{address}?pkt_size=1316"], check=True)
        tx.terminate()
        tx.communicate()


def frames_of(recording: Path) -> list[list[bytes]]:
    """The repair packets of each frame, as the receiver gives them."""
    top, rx, heard = gr.top_block(), sbfcast.receiver(), blocks.message_debug()
    top.connect(blocks.file_source(gr.sizeof_gr_complex, str(recording)), rx)
    top.msg_connect(rx, "repair", heard, "store")
    top.run()
    frames: dict[int, list[bytes]] = {}
    for index in range(heard.num_messages()):
        metadata, packet = pmt.to_python(heard.get_message(index))
        frames.setdefault(metadata["frame"], []).append(packet.tobytes())
    assert not rx.counts()["lost"]
    return list(frames.values())


def stream(folder: Path) -> None:
    """One recording for each share, decoded many times, with other frames left out each time."""
    rng = np.random.default_rng(2)
    print(f"share  delay  frames  datagrams  missing with {FRAME_LOSS:.0%} of frames lost")
    for share, delay in ((0.3, 0.2), (0.5, 0.2), (1.0, 0.2), (0.5, 0.5)):
        record_stream(folder, f"--repair {share} --repair-delay {delay}")
        frames = frames_of(folder / "air.cf32")
        sent, missing = Inbox().add(chain.from_iterable(frames)), 0
        for _ in range(TRIALS):
            kept, inbox = compress(frames, rng.random(len(frames)) >= FRAME_LOSS), Inbox()
            got, rest = inbox.add(chain.from_iterable(kept)) + inbox.stream.give_up(), iter(sent)
            assert all(datagram in rest for datagram in got)
            missing += len(sent) - len(got)
        total = TRIALS * len(sent)
        counts = f"{len(frames):7} {total:10} {missing:8}"
        print(f"{share:5} {delay:6} {counts} = {missing / total:.3%}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, demo, air, losses, stream)}
    for chosen in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[chosen](Path(scratch))
