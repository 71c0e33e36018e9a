"""A service for one script or notebook."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from pathlib import Path
from typing import IO, TYPE_CHECKING, Self

from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import KeylessAddress
from streamrelabel.errors import ServiceError
from streamrelabel.kernels.notice import COMPILING, announce_compiling
from streamrelabel.printable import printable
from streamrelabel.report import Report

if TYPE_CHECKING:
    from xarray import DataTree


class LocalService:
    """Runs a service in a process of its own, on a free loopback port, until the `with` block ends.

    The service also ends if this process dies.

    Args:
        store: the folder that keeps the draws. By default it is a temporary one that goes when the service
            does, so call `report` and `result` inside the block.
        private: give the service keys of its own, since any user of the machine can reach its port. `address`
            is then the path of a file that holds them, which only you can read.

    Examples:
        >>> import streamrelabel as sr
        >>> with sr.LocalService() as service:
        ...     with sr.Publisher(service.address, chains=1, components="mu[k]") as publisher:
        ...         publisher.send_many({"mu": [[1.0, 9.0], [9.1, 0.9]]})
        ...     service.result().posterior["mu"].values[0].tolist()
        [[1.0, 9.0], [0.9, 9.1]]
    """

    def __init__(self, store: str | Path | None = None, *, private: bool = False) -> None:
        temporary = Path(tempfile.mkdtemp(prefix="streamrelabel-"))
        self.store = Path(store) if store else temporary
        flags = [
            f"--private={temporary / 'service.json'}" if private else "--port=0",
            f"--store={self.store}",
        ]
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "streamrelabel", "serve", *flags, "--until-stdin-closes"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            # Ctrl-C is for the sampler, which then has draws left to deliver.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._stop = weakref.finalize(self, _stop, process, temporary, bool(store), os.getpid())
        try:
            #: What to give a Publisher, a Subscriber, an adapter or `--address`.
            self.address: str = KeylessAddress(_await_address(process))
        except BaseException:
            self.close()
            raise
        threading.Thread(target=_read_log, args=(process.stdout,), daemon=True).start()

    def report(self, run: str | None = None) -> Report:
        """Return the current report on a run; by default, on the latest."""
        with self._connect() as connection:
            return connection.report(run or connection.latest_run())

    def result(self, run: str | None = None) -> "DataTree":
        """Return the draws so far, relabelled, as an xarray DataTree for ArviZ. Needs the `arviz` extra."""
        from streamrelabel.workflows.offline.export import as_tree

        with self._connect() as connection:
            return as_tree(self.store, run or connection.latest_run())

    def close(self) -> None:
        self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _connect(self) -> Connection:
        if not self._stop.alive:
            raise ServiceError(
                "this LocalService has stopped: ask for its report and result inside the with block"
            )
        return Connection(self.address)


def _await_address(process: "subprocess.Popen[str]") -> str:
    assert process.stdout is not None
    cause = ""
    for line in process.stdout:
        if ready := re.search(r"is ready at (.+)", line):
            return ready[1]
        cause = line.strip().removeprefix("Error: ") or cause
    if (status := process.wait()) < 0:
        cause = f"it was killed by signal {-status}"
    raise ServiceError(f"the local service did not start: {printable(cause) or f'exit status {status}'}")


def _read_log(output: IO[str]) -> None:
    """Keep the pipe from filling, and pass on the one line that the report does not repeat."""
    with output:
        for line in output:
            if COMPILING in line:
                announce_compiling()


def _stop(process: "subprocess.Popen[str]", temporary: Path, keeps_store: bool, owner: int) -> None:
    if os.getpid() != owner:  # a forked child must leave its parent's service alone
        return
    assert process.stdin is not None
    # Given the chance, the service ends the process that makes its reports before it ends itself.
    process.stdin.close()
    # A forked child may hold the pipe open. On Windows there is none, and terminate is a kill.
    if os.name == "posix":
        process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(20 if keeps_store else 6)
    process.kill()
    process.wait()
    shutil.rmtree(temporary, ignore_errors=True)
