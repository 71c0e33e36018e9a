"""How long a user waits: for an import, for help, and for the service to say that it is ready."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

import streamrelabel as sr
from benchmarks.timing import median_seconds, python

COMMANDS = {
    "python alone": python("-c", "pass"),
    "import numpy, zmq, msgpack": python("-c", "import numpy, zmq, msgpack"),
    "import streamrelabel": python("-c", "import streamrelabel"),
    "from streamrelabel import Publisher": python("-c", "from streamrelabel import Publisher"),
    "from streamrelabel import Relabeller": python("-c", "from streamrelabel import Relabeller"),
    "streamrelabel --help": python("-m", "streamrelabel", "--help"),
}


def rows() -> Iterator[tuple[str, float]]:
    """Yield what was waited for, and the seconds."""
    yield from zip(COMMANDS, median_seconds(*COMMANDS.values()), strict=True)
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        yield "service ready, first start", _serve()
        yield "service ready, later starts", statistics.median(_serve() for _ in range(5))


def _serve() -> float:
    began = time.perf_counter()
    with sr.LocalService():
        return time.perf_counter() - began
