"""A service as a process: starting up, saying that it is ready, and stopping on a signal."""

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable

from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.options import parse_options
from streamrelabel.service.mailbox import Mailbox
from streamrelabel.service.problems import RateLimit, log
from streamrelabel.service.settings import Settings
from streamrelabel.service.sockets import Sockets

_SLOW_START_SECONDS = 4.0


def run_service(settings: Settings, say: Callable[[str], None], *, until_stdin_closes: bool = False) -> None:
    for pattern in parse_options(settings.options)[0].components:
        parse_pattern(pattern)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # until it is ready, there is nothing to finish
    _log_to_stderr()
    _raise_file_limit()
    # Sockets first: a port in use is then reported before the slow imports.
    with Sockets(settings) as sockets, contextlib.closing(Mailbox()) as mailbox:
        if until_stdin_closes:
            threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
        from streamrelabel.service.server import Server
        from streamrelabel.store.writer import Store

        with Store(settings.store, durable=settings.durable) as store:
            _warm()
            # Not an Event: a second signal could interrupt the first's handler while that holds its lock.
            caught: set[int] = set()
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, lambda number, _: caught.add(number))
            signal.set_wakeup_fd(mailbox.writing_end.fileno(), warn_on_full_buffer=False)
            # The loop must not wait long for the GIL while a report is made, nor pause to scan the libraries.
            sys.setswitchinterval(0.0002)
            gc.freeze()
            server = Server(sockets, store, settings, mailbox)
            say(
                f"streamrelabel is ready at {sockets.address(sockets.port)}\n"
                f"  plain draws: {sockets.address(sockets.plain_port)}\n"
                f"  store:       {settings.store}"
            )
            server.serve(lambda: bool(caught))
            signal.set_wakeup_fd(-1)


def _warm() -> None:
    from streamrelabel.diagnostics import monitor
    from streamrelabel.engine import engine

    reassurance = threading.Timer(
        _SLOW_START_SECONDS, log.info, ["compiling the methods, which is done once"]
    )
    reassurance.daemon = True
    reassurance.start()
    engine.warm()
    monitor.warm()
    reassurance.cancel()


def _stop_at_end_of_input() -> None:
    """A private service's parent holds the other end of the pipe, however it dies."""
    while os.read(0, 1):
        pass
    signal.raise_signal(signal.SIGTERM)


def _log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    handler.addFilter(RateLimit())
    log.addHandler(handler)
    log.setLevel(logging.INFO)


def _raise_file_limit() -> None:
    """Each chain and consumer takes a file descriptor, and the usual soft limit is 1,024 or less."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2**16 if hard < 0 else min(hard, 2**16)), hard))
