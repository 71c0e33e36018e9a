"""The socket loop's handle on the process that makes reports, which is started again if it dies."""

import contextlib
import math
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from streamrelabel.service.frames import read_frames, write_frame
from streamrelabel.service.mailbox import Mailbox
from streamrelabel.service.problems import log

#: Called on the loop with a job's answer, or with None if the process died first.
Then: TypeAlias = Callable[[Any], None]
_RESTART_SECONDS = 1.0  # between one start and the next


class ReportProcess:
    """Threads do all the reading and writing, so a process that is slow or frozen holds up no draw."""

    def __init__(self, folder: Path, mailbox: Mailbox) -> None:
        self._folder, self._mailbox = folder, mailbox
        self._process: subprocess.Popen[bytes] | None = None
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._unanswered: dict[int, Then] = {}
        self._started = -math.inf
        self.is_up()

    def is_up(self) -> bool:
        """Start the process if there is none and it is time to. Return whether there is one."""
        if self._process is None and time.monotonic() > self._started + _RESTART_SECONDS:
            self._started = time.monotonic()
            try:
                self._start()
            except OSError as error:
                log.warning("the process that makes reports cannot be started: %s", error)
        return self._process is not None

    def ask(self, key: int, job: Any, then: Then) -> None:
        """Have a run looked at, once `is_up`. Each key has one job at a time."""
        self._unanswered[key] = then
        self._jobs.put([key, job])

    def forget(self, key: int) -> None:
        if self._process:
            self._jobs.put([key, None])

    def close(self) -> None:
        """The process holds nothing that is not also in the store."""
        if process := self._process:
            self._process = None
            self._jobs.put(None)
            process.kill()
            process.wait()

    def _start(self) -> None:
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "streamrelabel.service.report_main", str(self._folder.absolute())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C is for the service.
            process_group=0 if os.name == "posix" else None,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._jobs = queue.SimpleQueue()
        for work in (partial(_write, process, self._jobs), partial(self._read, process)):
            threading.Thread(target=work, name="streamrelabel-reports", daemon=True).start()

    def _read(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout is not None
        with process.stdout, contextlib.suppress(OSError, ValueError):
            for key, answer in read_frames(process.stdout):
                self._mailbox.post(partial(self._answered, key, answer))
        process.kill()
        self._mailbox.post(partial(self._died, process.wait()))

    def _answered(self, key: int, answer: Any) -> None:
        self._unanswered.pop(key)(answer)

    def _died(self, status: int) -> None:
        log.warning("the process that makes reports ended with status %d, and will be started again", status)
        self.close()
        unanswered, self._unanswered = self._unanswered, {}
        for then in unanswered.values():
            then(None)


def _write(process: "subprocess.Popen[bytes]", jobs: "queue.SimpleQueue[Any]") -> None:
    assert process.stdin is not None
    with contextlib.suppress(OSError), process.stdin:
        for job in iter(jobs.get, None):
            write_frame(process.stdin, job)
