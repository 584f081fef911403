# SPDX-License-Identifier: GPL-3.0-or-later
"""Does FFmpeg's stream cross `tx` and `rx` whole, key frames and all, beside two busy loops?

    ./run python bench/link/video_stream.py [--seconds 6]

The film is a still picture of noise, so each key frame is a burst of 400 kB or more.
"""

import argparse
import json
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

SBFCAST = [sys.executable, "-m", "gnuradio.sbfcast"]
LINK = "--antennas 1 --waveform ofdm --mod 64qam --fec ctc-3/4 --rate 2e6"
PICTURE = "color=gray:s=1280x720:r=10,noise=alls=40"


def run_ffmpeg(line):
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", *line.split()], check=True)


def make_film(folder, seconds):
    """Returns the size of its largest frame, and the bytes that FFmpeg streams of it."""
    film, stream = folder / "film.mkv", folder / "stream.ts"
    run_ffmpeg(
        f"-f lavfi -i {PICTURE} -t {seconds} -c:v libx264 -preset ultrafast -qp 32 -g 20 {film}"
    )
    run_ffmpeg(f"-i {film} -c copy -f mpegts {stream}")
    probe = f"ffprobe -v error -show_entries packet=size -of json {film}"
    packets = json.loads(subprocess.check_output(probe.split()))["packets"]
    return max(int(packet["size"]) for packet in packets), stream.read_bytes()


def cross(folder, options):
    """What a player gets, and the exit statuses of `tx` and `rx`."""
    with ExitStack() as stack:

        def start(command, **streams):
            process = stack.enter_context(subprocess.Popen(command, **streams))
            stack.callback(process.kill)
            return process

        player = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        player.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        player.bind(("127.0.0.1", 0))
        player.settimeout(0.2)
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            entry = f"udp://127.0.0.1:{spare.getsockname()[1]}"
        air, out = f"ipc://{folder}/air", f"udp://:{player.getsockname()[1]}"
        quiet = {"stdout": subprocess.DEVNULL}
        rx = start([*SBFCAST, *f"rx --waveform ofdm --input {air} -o {out}".split()], **quiet)
        line = f"tx {LINK} --input {entry} -o {air} {options}"
        tx = start([*SBFCAST, *line.split()], stderr=subprocess.PIPE, **quiet)
        assert any(b"listening" in each for each in tx.stderr)
        for _ in range(2):
            start([sys.executable, "-c", "while True: pass"])
        line = f"-nostdin -v error -re -i {folder}/film.mkv -c copy -f mpegts {entry}?pkt_size=1316"
        encoder, heard = start(["ffmpeg", *line.split()]), []
        while True:
            if encoder and encoder.poll() is not None:
                tx.send_signal(signal.SIGINT)
                encoder = None
            has_ended = rx.poll() is not None
            try:
                heard.append(player.recv(2048))
            except TimeoutError:
                if has_ended:
                    return b"".join(heard), (tx.wait(), rx.wait())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=6)
    is_good = True
    with tempfile.TemporaryDirectory() as name:
        largest, sent = make_film(Path(name), parser.parse_args().seconds)
        print(f"{len(sent)} bytes, with key frames of {largest / 1000:.0f} kB")
        for options in ("", "--repair 0.2"):
            heard, statuses = cross(Path(name), options)
            is_good &= heard == sent and statuses == (0, 0)
            verdict = "whole" if heard == sent else "DAMAGED"
            print(f"{options or 'plain':14}{verdict}, {len(heard)} bytes, exit statuses {statuses}")
    return 0 if is_good else 1


if __name__ == "__main__":
    sys.exit(main())
