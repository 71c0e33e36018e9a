"""A service as a process: starting up, saying that it is ready, and stopping on a signal."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from streamrelabel.errors import InputError, ServiceError
from streamrelabel.heap import keep_freed_memory
from streamrelabel.layout.patterns import parse_pattern
from streamrelabel.options import parse_options
from streamrelabel.service.mailbox import Mailbox
from streamrelabel.service.problems import log_to_stderr
from streamrelabel.service.report_process import ReportProcess
from streamrelabel.service.settings import Settings
from streamrelabel.service.sockets import Sockets
from streamrelabel.wire.connection_file import Access, read_access, write_access


def run_service(settings: Settings, say: Callable[[str], None], *, until_stdin_closes: bool = False) -> None:
    for pattern in parse_options(settings.options)[0].components:
        parse_pattern(pattern)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # until it is ready, there is nothing to finish
    log_to_stderr()
    _raise_file_limit()
    # Sockets first: a port in use is then reported before the slow imports.
    with contextlib.ExitStack() as stack:
        sockets = stack.enter_context(Sockets(settings))
        mailbox = stack.enter_context(contextlib.closing(Mailbox()))
        reporting = stack.enter_context(contextlib.closing(ReportProcess(settings.store, mailbox)))
        from streamrelabel.service.server import Server
        from streamrelabel.store.writer import Store

        # After the imports, since on Windows a blocked read of stdin can block the loading of a library.
        if until_stdin_closes:
            threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
        store = stack.enter_context(Store(settings.store, durable=settings.durable))
        stack.callback(reporting.close)  # before the store, which is then the last to have its files open
        if settings.private:
            stack.enter_context(_announced(settings.private, sockets.access()))
        # Not an Event: a second signal could interrupt the first's handler while that holds its lock.
        caught: set[int] = set()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, _: caught.add(number))
        signal.set_wakeup_fd(mailbox.writing_end.fileno(), warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, -1)
        # The loop must not wait long for the GIL while a worker runs, nor pause to scan the libraries.
        sys.setswitchinterval(0.0002)
        gc.freeze()
        keep_freed_memory()
        server = Server(sockets, store, settings, mailbox, reporting)
        say(
            f"streamrelabel is ready at {settings.private or sockets.address(sockets.port)}\n"
            f"  plain draws: {sockets.address(sockets.plain_port)}\n"
            f"  store:       {settings.store}"
        )
        is_quiet = server.serve(lambda: bool(caught))
    if not is_quiet:  # all is saved, and Python's own ending could crash a thread that is compiling
        os._exit(0)


@contextlib.contextmanager
def _announced(path: Path, access: Access) -> Iterator[None]:
    """Keep a private service's connection file in place. One that a killed service left is replaced."""
    if (earlier := read_access(path)) and earlier.port != access.port and _is_listening(earlier):
        raise ServiceError(f"another service is using {path}: choose another file, or remove that one")
    write_access(path, access)
    try:
        yield
    finally:
        with contextlib.suppress(OSError, InputError):
            if read_access(path) == access:
                path.unlink()


def _is_listening(access: Access) -> bool:
    try:
        socket.create_connection((access.host.strip("[]"), access.port), timeout=2).close()
    except (OSError, OverflowError, UnicodeError):
        return False
    return True


def _stop_at_end_of_input() -> None:
    """A LocalService's parent holds the other end of the pipe, however it dies."""
    while os.read(0, 1):
        pass
    signal.raise_signal(signal.SIGTERM)


def _raise_file_limit() -> None:
    """Each chain and consumer takes a file descriptor, and the usual soft limit is 1,024 or less."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (10_240, 2**16):  # macOS may refuse the second, though its hard limit is infinite
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (max(soft, wanted if hard < 0 else min(hard, wanted)), hard)
            )
