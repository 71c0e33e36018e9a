"""Where the service is, and the keys that it asks for."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import zmq

from streamrelabel.errors import InputError
from streamrelabel.wire.keys import KeyPair, load_pair, load_public
from streamrelabel.wire.messages import DEFAULT_PORT

_ADDRESS = re.compile(
    r"(?:tcp://)?(?P<host>\[[0-9a-fA-F:.]+\]|\w[\w.-]*)(?::(?P<port>[0-9]{1,5}))?", re.ASCII
)


class KeylessAddress(str):
    """The address of a private service, to which the keys named in the environment do not apply."""


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    keys: KeyPair | None = None
    server_key: bytes | None = None

    @staticmethod
    def of(
        address: "str | Endpoint | None" = None,
        key: str | Path | None = None,
        server_key: str | Path | None = None,
    ) -> "Endpoint":
        """Read an address and key files. The environment supplies whatever is not given.

        >>> Endpoint.of("node7:6000").address
        'tcp://node7:6000'
        """
        if isinstance(address, Endpoint):
            return address
        given = str(address or os.environ.get("STREAMRELABEL_ADDRESS") or DEFAULT_PORT).strip()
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
        return f"tcp://{self.host}:{self.port}"

    @property
    def absence(self) -> str:
        """What to tell a user when nothing answers. A refused key looks the same from here."""
        keys = "that it allows your key" if self.keys else "whether it needs keys"
        return f"no service answers at {self.address}: start `streamrelabel serve`, or check {keys}"

    def connect(self, kind: int, port: int | None = None) -> zmq.Socket:
        """Return a socket that queues nothing while the service is away, and reconnects by itself."""
        socket: zmq.Socket = zmq.Context.instance().socket(kind)
        socket.linger = 0
        socket.immediate = kind == zmq.DEALER
        socket.rcvhwm = 64
        socket.ipv6 = self.host.startswith("[")
        # Without these, a connection to a machine that lost power would wait for ever.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 30, 5
        if self.keys:
            socket.curve_publickey, socket.curve_secretkey = self.keys
            socket.curve_serverkey = self.server_key or b""
        socket.connect(f"tcp://{self.host}:{port or self.port}")
        return socket
