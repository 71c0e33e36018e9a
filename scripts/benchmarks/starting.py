"""How long a user waits: for an import, for help, and for the service to say that it is ready."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

import streamrelabel as sr
from benchmarks.timing import Work, median_seconds, python

COMMANDS = {
    "python alone": python("-c", "pass"),
    "import numpy, zmq, msgpack": python("-c", "import numpy, zmq, msgpack"),
    "import streamrelabel": python("-c", "import streamrelabel"),
    "from streamrelabel import Publisher": python("-c", "from streamrelabel import Publisher"),
    "from streamrelabel import Relabeller": python("-c", "from streamrelabel import Relabeller"),
    "streamrelabel --help": python("-m", "streamrelabel", "--help"),
}
TRIVIAL_KERNEL = "import numba, numpy; numba.njit(lambda values: values.sum())(numpy.ones(3))"
FIRST_REPORT = """
import numpy, streamrelabel as sr
with sr.LocalService() as service, sr.Publisher(service.address, components="mu[k]") as publisher:
    publisher.send_many({"mu": numpy.random.default_rng(0).normal([0, 5, 10], size=(200, 3))})
    next(report for report in sr.Subscriber(service.address).reports() if any(report["draws"].values()))
"""


def rows() -> Iterator[tuple[str, float]]:
    """Yield what was waited for, and the seconds."""
    yield from zip(COMMANDS, median_seconds(*COMMANDS.values()), strict=True)
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        yield "service ready, first start", _serve()
        yield "service ready, later starts", statistics.median(_serve() for _ in range(5))


def first_report() -> Iterator[tuple[str, float, float]]:
    """Yield the seconds from an empty Numba cache to a report on some draws, and to one trivial kernel."""

    def with_empty_cache(code: str) -> Work:
        def work() -> None:
            with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
                python("-c", code)()

        return work

    seconds = median_seconds(with_empty_cache(FIRST_REPORT), with_empty_cache(TRIVIAL_KERNEL), repeats=3)
    yield "from an empty Numba cache to a first report", *seconds


def _serve() -> float:
    began = time.perf_counter()
    with sr.LocalService():
        return time.perf_counter() - began
