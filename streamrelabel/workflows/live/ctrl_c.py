"""Noticing Ctrl-C while a sampler runs, whatever the sampler then does with it."""

import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from streamrelabel.adapters.publishers import Publishers

_GRACE_SECONDS = 3.0
_WINDING_UP = (
    f"The draws so far are being gathered. Ctrl-C again, after {_GRACE_SECONDS:.0f} seconds, may lose them."
)


@contextmanager
def noting_ctrl_c(publishers: Publishers) -> Iterator[None]:
    """Have Ctrl-C also end the chains that are yet to begin, which PyMC and CmdStanPy would go on to run.

    A second Ctrl-C would land where the sampler gathers its draws, and lose them. It only brings a note,
    and no other is passed on until the user has had time to read that.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    presses, told = 0, 0.0

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal presses, told
        publishers.interrupted, presses = True, presses + 1
        if presses == 2:
            told = time.monotonic()
            with suppress(Exception):  # the signal may have come in the middle of another write
                publishers.destination.say(_WINDING_UP)
        elif presses == 1 or time.monotonic() - told > _GRACE_SECONDS:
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
