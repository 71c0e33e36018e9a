"""Who may connect to a service that has keys."""

import contextlib
import threading
from pathlib import Path

import zmq
from zmq.utils import z85

from streamrelabel.errors import InputError
from streamrelabel.service.problems import log
from streamrelabel.wire.keys import PUBLIC, load_public


class Gate:
    """Answers ZeroMQ's authentication requests (RFC 27) on a thread, until the context is terminated.

    pyzmq's own authenticator needs an asyncio loop that can watch sockets, which Windows's default cannot.
    `places` are public key files, or folders of them. They are read at each handshake, so changes need no
    restart.
    """

    def __init__(self, context: zmq.Context, places: tuple[Path, ...], owner: bytes | None) -> None:
        self._places, self._owner = places, owner
        if not owner and not [load_public(file) for file in self._files()]:
            raise InputError(f"--key needs --allow, with at least one client's {PUBLIC} file")
        # Bound before any other socket, since ZeroMQ admits everyone while nothing is bound here.
        socket = context.socket(zmq.REP)
        socket.linger = 0
        socket.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._answer, args=(socket,), name="streamrelabel-gate", daemon=True).start()

    def _answer(self, socket: zmq.Socket) -> None:
        with socket, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, request, _domain, _address, _identity, mechanism, *keys = socket.recv_multipart()
                try:
                    is_allowed = mechanism == b"CURVE" and self._allows(z85.encode(keys[0]))
                except Exception:  # if this thread ended, nobody would be checked
                    is_allowed = False
                    log.exception("a client was refused, as the allowed keys cannot be read")
                socket.send_multipart([version, request, b"200" if is_allowed else b"400", b"", b"", b""])

    def _allows(self, key: bytes) -> bool:
        if key == self._owner:
            return True
        for file in self._files():
            try:
                if load_public(file) == key:
                    return True
            except InputError as error:
                log.warning("%s", error)
        log.warning("a client was refused, as its key %s is not allowed", key.decode())
        return False

    def _files(self) -> list[Path]:
        folders = (place.glob(f"*{PUBLIC}") if place.is_dir() else [place] for place in self._places)
        return [file for files in folders for file in files]
