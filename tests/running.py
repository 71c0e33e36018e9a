"""Real services and commands, as processes that the tests start and end."""

import random
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "streamrelabel"]
DEADLINE = 120


def eventually(condition, seconds=DEADLINE):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def free_port():
    """Return the first of three free ports, below the range from which the system hands them out."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000, 3)
        try:
            for each in range(port, port + 3):
                socket.create_server(("127.0.0.1", each)).close()
        except OSError:
            continue
        return port


def run_cli(*arguments, **settings):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=2 * DEADLINE, **settings)


class Service:
    """A `serve` process. It can be killed and started again on the same port and store.

    `prelude` is Python for the process to run first, and `report_prelude` for the one that makes reports.
    """

    def __init__(self, folder, *flags, prelude=None, report_prelude=None):
        self.store = Path(folder) / "store"
        self.port = free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.flags = list(map(str, flags))
        self.process = None
        if report_prelude:
            (site := Path(folder) / "site").mkdir()
            (site / "sitecustomize.py").write_text(report_prelude)
            prelude = f"import sys\nsys.path.insert(0, {str(site)!r})\n{prelude or ''}"
        main = f"{prelude}\nfrom streamrelabel.cli.main import main\nmain()"
        self._command = [sys.executable, "-c", main] if prelude else COMMAND
        self._log = Path(folder) / f"service-{self.port}.log"

    def start(self, **settings):
        command = [
            *self._command,
            "serve",
            "--until-stdin-closes",
            f"--port={self.port}",
            f"--store={self.store}",
        ]
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                command + self.flags, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, **settings
            )
        greeting = b"".join(self.process.stdout.readline() for _ in range(3)).decode()
        assert "is ready" in greeting, self.log
        self.plain_address = re.search(r"plain draws: (\S+)", greeting)[1]
        return self

    @property
    def log(self):
        return self._log.read_text()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def stop(self):
        if self.process and self.process.returncode is None:
            self.process.terminate()
            self.process.communicate(timeout=DEADLINE)
        return self.process and self.process.returncode
