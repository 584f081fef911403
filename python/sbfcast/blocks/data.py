# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the payload of `tx` and `rx` comes from and goes to: files, pipes and UDP."""

import time
from collections.abc import Callable, Iterator
from typing import IO, Any
from urllib.parse import urlsplit

import numpy as np
from gnuradio import gr, network

from ..errors import InputError
from ..files.streams import POLL_SECONDS, read_blocks, write_all
from .arrays import Fallible, array_source

# More than any datagram, so that a long one is counted as dropped and not sent cut short.
_UDP_BUFFER = 1 << 16


class byte_source(array_source):
    """Streams a file or a pipe, beginning once `ready()` is true."""

    def __init__(self, file: IO[bytes], ready: Callable[[], bool]) -> None:
        def arrays() -> Iterator[np.ndarray]:
            while not ready():
                time.sleep(POLL_SECONDS)
                yield np.empty((0, 1), np.uint8)
            for block in read_blocks(file):
                yield np.frombuffer(block, np.uint8).reshape(-1, 1)

        super().__init__(arrays(), np.uint8, [0])


class byte_sink(Fallible, gr.sync_block):
    def __init__(self, file: IO[bytes], name: str) -> None:
        gr.sync_block.__init__(self, "byte_sink", [np.uint8], None)
        self._file, self._name = file, name
        self.items = 0

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        try:
            write_all(self._file, inputs[0].data, self._name)
        except InputError as error:
            return self._fail(error)
        self.items += len(inputs[0])
        return len(inputs[0])


def is_udp(name: str) -> bool:
    return name.startswith("udp://")


def udp_address(address: str, listen: bool) -> tuple[str, int]:
    """With no host, the address is loopback."""
    try:
        parts = urlsplit(address)
        host, port = parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        port = None
    if not port:
        raise InputError(f"{address} is not a UDP address; write udp://HOST:PORT")
    if not listen and host == "0.0.0.0":
        raise InputError(f"cannot send to {address}; name a host")
    return host, port


def udp_socket(address: str, listen: bool) -> Any:
    """A block that turns datagrams into PDUs and back."""
    host, port = udp_address(address, listen)
    kind = "UDP_SERVER" if listen else "UDP_CLIENT"
    try:
        return network.socket_pdu(kind, host, str(port), _UDP_BUFFER)
    except RuntimeError as error:
        cause = str(error).partition(" [")[0]
        remedy = "give a free port on this host" if listen else "give an IPv4 host"
        raise InputError(f"cannot use {address} ({cause}); {remedy}") from error
