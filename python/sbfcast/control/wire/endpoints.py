# SPDX-License-Identifier: GPL-3.0-or-later
"""Checking ZMQ endpoints, and binding them with errors that a user can act on."""

import errno
import ipaddress
import re
import resource
import socket
from contextlib import suppress
from pathlib import Path

import zmq

from ...errors import InputError

DESIGN_ENDPOINT = "tcp://127.0.0.1:5601"
REPORT_ENDPOINT = "tcp://127.0.0.1:5602"

_TCP = re.compile(r"tcp://(?P<host>\*|[\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\*|\d{1,5})", re.ASCII)


def check_endpoint(endpoint: str, binding: bool = False) -> str:
    """The endpoint as ZMQ takes it. Only a socket that binds may use `*`."""
    text = endpoint if isinstance(endpoint, str) else ""
    if text.startswith("ipc://") and text != "ipc://":
        if len(text.removeprefix("ipc://").encode()) > zmq.IPC_PATH_MAX_LEN:
            raise InputError(f"{text} is over {zmq.IPC_PATH_MAX_LEN} bytes; use a shorter path")
        return text
    parts = _TCP.fullmatch(text)
    if not parts or (parts["port"] != "*" and int(parts["port"]) > 65535):
        raise InputError(f"{endpoint!r} is not an endpoint; write tcp://HOST:PORT or ipc://PATH")
    if not binding and (parts["host"] == "*" or not parts["port"].strip("*0")):
        raise InputError(f"cannot connect to {text}; give the designer's address and port")
    # ZMQ resolves no host names when it binds.
    return text.replace("//localhost:", "//127.0.0.1:")


def is_local(endpoint: str) -> bool:
    """Whether only this host can reach a socket bound to this checked endpoint."""
    parts = _TCP.fullmatch(endpoint)
    if not parts:
        return True
    try:
        return ipaddress.ip_address(parts["host"].strip("[]")).is_loopback
    except ValueError:
        return parts["host"] == "lo"


def open_socket(context: zmq.Context, kind: int, endpoint: str) -> zmq.Socket:
    """A socket that never delays an exit, and notices within 30 s that a host has vanished."""
    opened = context.socket(kind)
    opened.linger = 0
    opened.ipv6 = "[" in endpoint
    opened.tcp_keepalive = 1
    opened.tcp_keepalive_idle = 10
    opened.tcp_keepalive_intvl = 5
    opened.tcp_keepalive_cnt = 4
    return opened


def bind(listener: zmq.Socket, endpoint: str) -> str:
    """Bind, and return the endpoint with any `*` port filled in."""
    in_use = f"{endpoint} is in use; stop the program that holds it, or choose another endpoint"
    if endpoint.startswith("ipc://"):
        # ZMQ would delete whatever is at the path, a live socket or a user's file alike.
        path = Path(endpoint.removeprefix("ipc://"))
        if path.exists() and not path.is_socket():
            raise InputError(f"{path} exists and is not a socket; choose another path")
        with socket.socket(socket.AF_UNIX) as probe:
            if path.exists() and probe.connect_ex(str(path)) == 0:
                raise InputError(in_use)
    try:
        listener.bind(endpoint)
    except zmq.ZMQError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(in_use) from error
        raise InputError(
            f"cannot bind {endpoint}: {zmq.strerror(error.errno)}; "
            "give an address of this host, or a path in a writable folder"
        ) from error
    return listener.getsockopt_string(zmq.LAST_ENDPOINT)


def allow_open_files(count: int) -> None:
    """Make room for this many sockets and files. A process usually starts with 1024 in all."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count + 256 if hard < 0 else min(count + 256, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
