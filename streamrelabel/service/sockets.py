"""The service's three sockets, and who may use them."""

import platform
from collections.abc import Iterable
from typing import Self
from urllib.parse import urlsplit

import zmq

from streamrelabel import limits
from streamrelabel.errors import InputError, ServiceError
from streamrelabel.loopback import require_loopback
from streamrelabel.service.gate import Gate
from streamrelabel.service.problems import log
from streamrelabel.service.settings import Settings
from streamrelabel.wire.connection_file import Access
from streamrelabel.wire.keys import KeyPair, load_pair

_DOMAIN = "streamrelabel"


class Sockets:
    """`main` takes acknowledged draws and requests, `plain` takes plain draws, and `feed` publishes."""

    def __init__(self, settings: Settings) -> None:
        _check_exposure(settings)
        self._host = "127.0.0.1" if settings.host == "localhost" else settings.host.strip("[]")
        self._keys = load_pair(settings.key) if settings.key else None
        self._owner_keys = None
        if settings.private:
            self._keys, self._owner_keys = (KeyPair(*zmq.curve_keypair()) for _ in range(2))
        self._context = zmq.Context()
        self._sockets: list[zmq.Socket] = []
        try:
            if self._keys:
                Gate(self._context, settings.allow, self._owner_keys and self._owner_keys.public)
            self.main = self._socket(zmq.ROUTER, queue=64)
            self.main.sndhwm = 256  # many chains may share a connection, and each has its own answers
            self.plain = self._socket(zmq.SUB, queue=10_000)
            self.feed = self._socket(zmq.XPUB, queue=64)
            self.plain.subscribe(b"")
            self.feed.maxmsgsize = 1024  # only subscriptions come in
            self.port = self._bind(self.main, settings.port)
            self.plain_port = self._bind_near(self.plain, settings.port and self.port + 1, "plain draws")
            self.feed_port = self._bind_near(self.feed, settings.port and self.port + 2, "the feed")
            self._subscribe(settings.subscribe)
        except BaseException:
            self.close()
            raise

    def address(self, port: int | str) -> str:
        return f"tcp://[{self._host}]:{port}" if ":" in self._host else f"tcp://{self._host}:{port}"

    def access(self) -> Access:
        """Return what the owner of a private service needs to reach it."""
        assert self._keys and self._owner_keys
        host = platform.node() if self._host in ("0.0.0.0", "::", "*") else self._host
        keys = (key.decode() for key in (self._keys.public, *self._owner_keys))
        return Access(f"[{host}]" if ":" in host else host, self.port, *keys)

    def close(self) -> None:
        for socket in self._sockets:
            socket.close(linger=500)
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _socket(self, kind: int, queue: int) -> zmq.Socket:
        self._sockets.append(socket := self._context.socket(kind))
        socket.hwm = queue
        socket.backlog = 1024
        socket.ipv6 = ":" in self._host
        socket.tcp_keepalive = 1
        # ZeroMQ hangs up without a word at this size. Up to it, a sender is told what was wrong.
        socket.maxmsgsize = 2 * limits.MESSAGE_BYTES
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_server = True
            socket.zap_domain = _DOMAIN.encode()
        return socket

    def _bind(self, socket: zmq.Socket, port: int) -> int:
        try:
            socket.bind(self.address(port or "*"))
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise ServiceError(
                    f"port {port} is in use: is a service running? Or choose a --port"
                ) from None
            raise ServiceError(f"cannot listen on {self.address(port)}: {error.strerror}") from None
        return int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def _bind_near(self, socket: zmq.Socket, port: int, purpose: str) -> int:
        """Clients learn these ports from the first, so one that is taken need not stop the service."""
        try:
            return self._bind(socket, port if port < 2**16 else 0)
        except ServiceError:
            instead = self._bind(socket, 0)
            log.warning("port %d is in use, so port %d is used for %s", port, instead, purpose)
            return instead

    def _subscribe(self, endpoints: Iterable[str]) -> None:
        # ZeroMQ never redials a peer that it hung up on, and these peers are the user's own choice.
        self.plain.maxmsgsize = -1
        for endpoint in endpoints:
            try:
                self.plain.connect(endpoint)
            except zmq.ZMQError:
                raise InputError(f"cannot subscribe to {endpoint!r}: write tcp://HOST:PORT") from None


def _check_exposure(settings: Settings) -> None:
    if settings.private and (settings.key or settings.allow or settings.insecure):
        raise InputError("--private makes its own keys: leave out --key, --allow and --insecure")
    if settings.allow and not settings.key:
        raise InputError("--allow needs the service's own --key: make one with `streamrelabel keygen`")
    if settings.key or settings.private or settings.insecure:
        return
    for host in (settings.host, *filter(None, map(_host_of, settings.subscribe))):
        require_loopback(
            host, risk="send and read draws", remedy="give --private, or --key and --allow, or --insecure"
        )


def _host_of(endpoint: str) -> str | None:
    try:
        return None if endpoint.startswith("ipc://") else urlsplit(endpoint).hostname
    except ValueError:
        return endpoint
