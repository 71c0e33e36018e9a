"""The process that makes reports. It takes jobs on its standard input, and ends when that does."""

import contextlib
import os
import queue
import sys
import threading
from pathlib import Path
from typing import IO, Any

from streamrelabel.heap import keep_freed_memory
from streamrelabel.service.frames import read_frames, write_frame
from streamrelabel.service.problems import log_to_stderr
from streamrelabel.spelling import speak


def main(folder: Path) -> None:
    # No library may print into the answers, and on Windows a blocked read of stdin can stop one loading.
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, jobs), daemon=True).start()
    log_to_stderr()
    speak("flags")
    keep_freed_memory()
    from streamrelabel.service.reporter import Reporter, Snapshot

    reporters: dict[int, Reporter] = {}
    lock = threading.Lock()

    def look(key: int, reporter: Reporter, snapshot: Snapshot) -> None:
        outcome = reporter.look(snapshot)
        with lock, contextlib.suppress(OSError):
            write_frame(answers, [key, outcome])

    while True:
        key, job = jobs.get()
        if job is None:
            reporters.pop(key, None)
        else:
            # A thread for each, so that a long report keeps no other waiting.
            reporter = reporters.setdefault(key, Reporter(folder))
            threading.Thread(target=look, args=(key, reporter, Snapshot(*job)), daemon=True).start()
            del reporter


def _listen(source: IO[bytes], jobs: "queue.SimpleQueue[Any]") -> None:
    try:
        for job in read_frames(source):
            jobs.put(job)
    finally:  # the service has gone, however it did
        os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
