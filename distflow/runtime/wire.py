"""Messages over a socket: a small head, and a body that may be too large to hold."""

import hmac
import pickle
import socket
import struct
import time
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

CHUNK = 1 << 20
_SIZES = struct.Struct("<IQ")
_GREETING_SECONDS = 5.0
_SILENCE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 30_000}
"""A machine that vanishes closes no socket. With these, the kernel gives it up after 30 s."""


class Hangup(Exception):
    """The other end is gone."""


class Chunked(Protocol):
    def __len__(self) -> int: ...

    def chunks(self) -> Iterable[bytes]: ...


class Wire:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        if connection.family != socket.AF_UNIX:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, head: Any, body: bytes | Chunked = b"") -> None:
        packed = pickle.dumps(head)
        opening = _SIZES.pack(len(packed), len(body)) + packed
        if not isinstance(body, bytes | bytearray):
            self._write(opening)
            for chunk in body.chunks():
                self._write(chunk)
        elif len(body) <= CHUNK:
            self._write(opening + body)  # One write wakes the reader once.
        else:
            self._write(opening)
            self._write(body)

    def receive(self) -> tuple[Any, bytes]:
        head, size = self.receive_head()
        return head, self.read(size)

    def receive_head(self) -> tuple[Any, int]:
        """The head, and the size of the body, which must be read next."""
        head_size, body_size = _SIZES.unpack(self.read(_SIZES.size))
        return pickle.loads(self.read(head_size)), body_size

    def read(self, size: int) -> bytes:
        pieces = []
        while size:
            try:
                pieces.append(self.socket.recv(size, socket.MSG_WAITALL))
            except OSError as error:
                raise Hangup(str(error)) from error
            if not pieces[-1]:
                raise Hangup("the connection closed")
            size -= len(pieces[-1])
        return b"".join(pieces)

    def chunks(self, size: int) -> Iterator[bytes]:
        return (self.read(min(CHUNK, size - done)) for done in range(0, size, CHUNK))

    def close(self) -> None:
        self.socket.close()

    def _write(self, data: bytes) -> None:
        try:
            self.socket.sendall(data, getattr(socket, "MSG_NOSIGNAL", 0))
        except OSError as error:
            raise Hangup(str(error)) from error


def listen(host: str) -> socket.socket:
    return socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET)


def admit(listener: socket.socket, secret: bytes, seconds: float) -> Wire:
    """The one caller who knows the secret's first half; it is answered with the second, and the port closes.

    Neither side unpickles a byte before that.
    """
    password, countersign = _halves(secret)
    deadline = time.monotonic() + seconds
    with listener:
        while (left := deadline - time.monotonic()) > 0:
            listener.settimeout(left)
            try:
                wire = Wire(listener.accept()[0])
            except OSError:
                continue
            try:
                wire.socket.settimeout(_GREETING_SECONDS)
                if hmac.compare_digest(wire.read(len(password)), password):
                    wire.socket.sendall(countersign)
                    wire.socket.settimeout(None)
                    return wire
            except (Hangup, OSError):
                pass
            wire.close()
    raise Hangup("no one called")


def dial(host: str, port: int, secret: bytes) -> Wire:
    password, countersign = _halves(secret)
    try:
        wire = Wire(socket.create_connection((host, port), _GREETING_SECONDS))
    except OSError as error:
        raise Hangup(str(error)) from error
    try:
        wire.socket.settimeout(6 * _GREETING_SECONDS)
        wire._write(password)
        if not hmac.compare_digest(wire.read(len(countersign)), countersign):
            raise Hangup("someone else answered")
    except Hangup:
        wire.close()
        raise
    wire.socket.settimeout(None)
    wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _SILENCE.items():
        if hasattr(socket, option):
            wire.socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return wire


def _halves(secret: bytes) -> tuple[bytes, bytes]:
    return secret[: len(secret) // 2], secret[len(secret) // 2 :]
