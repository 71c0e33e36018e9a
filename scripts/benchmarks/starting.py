"""How long a user waits: for an import, for help, and for the service to say that it is ready."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

import streamrelabel as sr

REPEATS = 7
COMMANDS = {
    "python alone": ["-c", "pass"],
    "import numpy, zmq, msgpack": ["-c", "import numpy, zmq, msgpack"],
    "import streamrelabel": ["-c", "import streamrelabel"],
    "from streamrelabel import Publisher": ["-c", "from streamrelabel import Publisher"],
    "from streamrelabel import Relabeller": ["-c", "from streamrelabel import Relabeller"],
    "streamrelabel --help": ["-m", "streamrelabel", "--help"],
}


def rows() -> Iterator[tuple[str, float]]:
    """Yield what was waited for, and the seconds."""
    for name, arguments in COMMANDS.items():
        yield name, statistics.median(_run(arguments) for _ in range(REPEATS))
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        yield "service ready, first start", _serve()
        yield "service ready, later starts", statistics.median(_serve() for _ in range(REPEATS))


def _run(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def _serve() -> float:
    began = time.perf_counter()
    with sr.LocalService():
        return time.perf_counter() - began
