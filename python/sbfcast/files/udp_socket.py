# SPDX-License-Identifier: GPL-3.0-or-later
"""Sockets for udp://HOST:PORT: one host, a multicast group or a broadcast address, IPv4 or IPv6.

RTP packets are datagrams, so rtp:// means the same. The options `localaddr` and `ttl` are FFmpeg's.
"""

import errno
import ipaddress
import logging
import re
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from ..errors import InputError

log = logging.getLogger(__name__)

# An encoder writes a key frame at once. Linux grants twice what is asked, up to twice rmem_max,
# and charges about 2,300 bytes for a datagram of 1,316. So this holds 9 MB of video.
_BUFFER_BYTES = 8 << 20
_SMALL_BUFFER_BYTES = 1 << 20
# The most datagrams that the buffer could hold.
MOST_BUFFERED = 1 << 16
OVERFLOW_REMEDY = (
    f"send more evenly, or allow a larger buffer with: sysctl -w net.core.rmem_max={_BUFFER_BYTES}"
)
_SEND_SECONDS = 1.0
# Linux's options, which Python does not name. The ninth word of SO_MEMINFO counts drops.
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_MEMINFO = struct.Struct("9I")
_REMEDIES = {
    errno.EADDRINUSE: "give a free port",
    errno.EADDRNOTAVAIL: "give an address of this host, or 0.0.0.0 for all of them",
    errno.EACCES: "give a port above 1023",
    errno.ENODEV: "the group has no route, so choose an interface with ?localaddr=ITS_ADDRESS",
}


def is_udp(name: str) -> bool:
    return name.lower().startswith(("udp://", "rtp://"))


def refuse_other_protocols(name: str) -> None:
    """Such a name would be taken for a file's."""
    if (match := re.match(r"([a-zA-Z][a-zA-Z0-9+]*)://", name)) and not is_udp(name):
        raise InputError(
            f"{match[1]}:// cannot carry the data; give a file, - for a pipe, or udp://HOST:PORT"
        )


def listening(address: str) -> socket.socket:
    """A bound socket that does not block."""
    with _opened(address) as (opened, place, options):
        try:
            opened.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        except OSError:
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        if ipaddress.ip_address(place[0]).is_multicast:
            # A player on this host may listen to the group as well.
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            _join(opened, place, options.get("localaddr", "0.0.0.0"))
        opened.bind(place)
        opened.setblocking(False)
    if (size := opened.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) < _SMALL_BUFFER_BYTES:
        log.info("bursts over %d kB may overflow the socket; %s", size // 2000, OVERFLOW_REMEDY)
    return opened


def overflowed(listener: socket.socket) -> int:
    """How many datagrams the kernel has dropped. It is 0 on a system that does not tell."""
    with suppress(OSError, struct.error):
        words = listener.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
        return int(_MEMINFO.unpack(words)[-1])
    return 0


def sending(address: str) -> tuple[socket.socket, Any]:
    """A socket and where to send. It is not connected, so a player may start late."""
    with _opened(address) as (opened, place, options):
        if ipaddress.ip_address(place[0]).is_unspecified:
            raise InputError(f"cannot send to {address}; name a host")
        opened.settimeout(_SEND_SECONDS)
        hops = int(options.get("ttl", 1))
        if opened.family == socket.AF_INET6:
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, hops)
        else:
            interface = socket.inet_aton(options.get("localaddr", "0.0.0.0"))
            opened.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
            opened.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, hops)
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    return opened, place


def _join(listener: socket.socket, place: Any, interface: str) -> None:
    group = ipaddress.ip_address(place[0]).packed
    if listener.family == socket.AF_INET6:
        request = group + struct.pack("I", place[3])  # the interface named after a %
        listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    else:
        request = group + socket.inet_aton(interface)
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)


@contextmanager
def _opened(address: str) -> Iterator[tuple[socket.socket, Any, dict[str, str]]]:
    """With no host, the address is loopback. A name with both kinds of address gives IPv4."""
    try:
        parts = urlsplit(address)
        host, port = parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        port = None
    if not port or not is_udp(address):
        raise InputError(
            f"{address} is not a UDP address; write udp://HOST:PORT, or [HOST] in IPv6"
        )
    opened = None
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        family, kind, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
        opened = socket.socket(family, kind)
        yield opened, place, dict(parse_qsl(parts.query))
    except (OSError, ValueError, OverflowError) as error:
        if opened:
            opened.close()
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        remedy = _REMEDIES.get(getattr(error, "errno", 0), "check the host and the options")
        raise InputError(f"cannot use {address} ({cause}); {remedy}") from error
