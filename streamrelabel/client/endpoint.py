"""Where the service is, and the keys that it asks for."""

import contextlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

import zmq

from streamrelabel.errors import InputError
from streamrelabel.wire.connection_file import read_access
from streamrelabel.wire.keys import KeyPair, load_pair, load_public
from streamrelabel.wire.messages import DEFAULT_PORT

_ADDRESS = re.compile(
    r"(?:tcp://)?(?P<host>\[[0-9a-fA-F:.]+\]|\w[\w.-]*)(?::(?P<port>[0-9]{1,5}))?", re.ASCII
)
_FILE = re.compile(r"(?!.*://)(.*[/\\].*|.*\.json)")


class KeylessAddress(str):
    """The address of a service that asks for no keys, so that the environment's are not used."""


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    keys: KeyPair | None = None
    server_key: bytes | None = None
    #: A private service's connection file. If set, it gives all the rest, and need not exist yet.
    file: Path | None = None

    @staticmethod
    def of(
        address: "str | Path | Endpoint | None" = None,
        key: str | Path | None = None,
        server_key: str | Path | None = None,
    ) -> "Endpoint":
        """Read an address and key files, or the path of a connection file.

        The environment supplies whatever is not given.

        >>> Endpoint.of("node7:6000").address
        'tcp://node7:6000'
        """
        if isinstance(address, Endpoint):
            return address
        given = str(address or os.environ.get("STREAMRELABEL_ADDRESS") or DEFAULT_PORT).strip()
        if isinstance(address, Path) or _FILE.fullmatch(given):
            (private := Endpoint("", 0, file=Path(given).absolute())).locate()
            return private
        found = _ADDRESS.fullmatch(f"127.0.0.1:{given}" if given.isdigit() else given)
        if found is None or not 0 < (port := int(found["port"] or DEFAULT_PORT)) < 2**16:
            raise InputError(f"{given!r} is not an address: write one such as tcp://127.0.0.1:{DEFAULT_PORT}")
        if not isinstance(address, KeylessAddress):
            key = key or os.environ.get("STREAMRELABEL_KEY")
            server_key = server_key or os.environ.get("STREAMRELABEL_SERVER_KEY")
        if key and server_key:
            return Endpoint(found["host"], port, load_pair(key), load_public(server_key))
        if key or server_key:
            raise InputError("give both your own secret key and the service's public key, or neither")
        return Endpoint(found["host"], port)

    @property
    def address(self) -> str:
        return str(self.file or f"tcp://{self.host}:{self.port}")

    @property
    def absence(self) -> str:
        """What to tell a user when nothing answers. A refused key looks the same from here."""
        if self.file:
            return f"no service answers through {self.file}: start one with `streamrelabel serve --private`"
        keys = "that it allows your key" if self.keys else "whether it needs keys"
        return f"no service answers at {self.address}: start `streamrelabel serve`, or check {keys}"

    def locate(self) -> "Endpoint | None":
        """Return where the service is now, or None if its connection file has yet to appear."""
        if self.file is None:
            return self
        access = read_access(self.file)
        return access and Endpoint(access.host, access.port, access.keys, access.server_key.encode())

    def connect(self, socket: zmq.Socket, port: int | None = None) -> None:
        """Connect a socket, which then reconnects by itself."""
        socket.ipv6 = self.host.startswith("[")
        if self.keys:
            socket.curve_publickey, socket.curve_secretkey = self.keys
            socket.curve_serverkey = self.server_key or b""
        try:
            socket.connect(f"tcp://{self.host}:{port or self.port}")
        except (zmq.ZMQError, UnicodeError):
            raise InputError(f"{self.address!r} is not an address") from None


class Dealer:
    """A socket to the service's main port, which follows a private service to each new address."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.socket = new_socket(zmq.DEALER)
        #: Where it is connected, once `dial` has found out.
        self.target: Endpoint | None = None
        self._endpoint = endpoint

    def dial(self) -> None:
        """Call this at first, and whenever the service is silent."""
        if (found := self._endpoint.locate()) and found != self.target:
            if self.target:
                with contextlib.suppress(zmq.ZMQError):  # a failed handshake has ended it already
                    self.socket.disconnect(self.target.address)
            found.connect(self.socket)
            self.target = found


def new_socket(kind: int) -> zmq.Socket:
    """Return a socket that queues nothing while the service is away."""
    socket: zmq.Socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.immediate = kind == zmq.DEALER
    socket.rcvhwm = 64
    # Without these, a connection to a machine that lost power would wait for ever.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 30, 5
    return socket
