"""Noticing Ctrl-C while a sampler runs, whatever the sampler then does with it."""

import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from streamrelabel.adapters.publishers import Publishers


@contextmanager
def noting_ctrl_c(publishers: Publishers) -> Iterator[None]:
    """Have Ctrl-C also end the chains that are yet to begin, which PyMC and CmdStanPy would go on to run."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, frame: FrameType | None) -> None:
        publishers.interrupted = True
        handler(number, frame)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def noting_ctrl_c_at_once(publishers: Publishers) -> Iterator[None]:
    """The same for a main thread that waits in compiled code, where Python cannot run a handler."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def listen() -> None:
        while numbers := reader.recv(64):
            publishers.interrupted |= signal.SIGINT in numbers

    reader, writer = socket.socketpair()
    writer.setblocking(False)
    listener = threading.Thread(target=listen, name="streamrelabel-signals", daemon=True)
    with reader, writer:
        before = signal.set_wakeup_fd(writer.fileno())
        try:
            listener.start()
            yield
        finally:
            signal.set_wakeup_fd(before)
            writer.shutdown(socket.SHUT_WR)
            listener.join()
