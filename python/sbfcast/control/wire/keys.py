# SPDX-License-Identifier: GPL-3.0-or-later
"""CURVE keys, kept in a folder as ZeroMQ certificates."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from ...errors import InputError

DESIGNER_FILES = ("designer.key_secret", "client.key")
CLIENT_FILES = ("client.key_secret", "designer.key")
_Z85_KEY_LENGTH = 40


def generate_keys(folder: str | Path) -> list[Path]:
    """Write one key pair for the designer and one for its clients. Nothing is overwritten."""
    folder = Path(folder)
    paths = [folder / name for name in sorted(DESIGNER_FILES + CLIENT_FILES)]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the keys")
    if any(path.exists() for path in paths):
        raise InputError(f"{folder} already holds keys; name a new folder, or delete them first")
    _require_curve()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The scratch folder is private, so a secret is never readable by others, even briefly.
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        for name in ("designer", "client"):
            zmq.auth.create_certificates(scratch, name)
        for path in paths:
            made = Path(scratch, path.name)
            made.chmod(0o600 if path.suffix == ".key_secret" else 0o644)
            made.replace(path)
    return paths


@dataclass(frozen=True, repr=False)
class ServerKeys:
    secret: bytes
    admitted: frozenset[bytes]
    """The clients' public keys, as 32 raw bytes each."""

    @classmethod
    def load(cls, folder: str | Path) -> "ServerKeys":
        """Admit every `*.key` in the folder but the designer's own."""
        _, secret = _read(Path(folder, "designer.key_secret"), secret=True)
        # Hidden files are no keys: macOS leaves ._NAME beside each file that it copies.
        keys = Path(folder).glob("[!.]*.key")
        clients = [path for path in keys if path.name != "designer.key"]
        if not clients:
            raise InputError(f"{folder} admits no client; copy client.key into it")
        return cls(secret, frozenset(z85.decode(_read(path)[0]) for path in clients))

    def protect(self, socket: zmq.Socket) -> None:
        socket.curve_server = True
        socket.curve_secretkey = self.secret
        socket.zap_domain = b"sbfcast"


@dataclass(frozen=True, repr=False)
class ClientKeys:
    public: bytes
    secret: bytes
    server: bytes

    @classmethod
    def load(cls, folder: str | Path) -> "ClientKeys":
        public, secret = _read(Path(folder, "client.key_secret"), secret=True)
        return cls(public, secret, _read(Path(folder, "designer.key"))[0])

    def protect(self, socket: zmq.Socket) -> None:
        socket.curve_publickey = self.public
        socket.curve_secretkey = self.secret
        socket.curve_serverkey = self.server


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ was built without CURVE; install pyzmq from its wheel")


def _read(path: Path, secret: bool = False) -> tuple[bytes, bytes]:
    _require_curve()
    remedy = "make keys with 'sbfcast keygen'"
    if not path.is_file():
        raise InputError(f"{path} is missing; {remedy}, or copy it from the host that has them")
    try:
        public_key, secret_key = zmq.auth.load_certificate(path)
    except (ValueError, IndexError):
        public_key, secret_key = b"", None
    keys = public_key, secret_key or b""
    for key in keys if secret else keys[:1]:
        if len(key) != _Z85_KEY_LENGTH or not set(key) <= set(z85.Z85CHARS):
            raise InputError(f"{path} holds no valid CURVE key; {remedy}")
    return keys
