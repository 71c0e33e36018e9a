"""How long a user waits: for an import, for help, and for the service to say that it is ready."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import streamrelabel as sr
from benchmarks.files import write_chains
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
FIRST_HIDDEN_MARKOV = """
import numpy, streamrelabel as sr
random = numpy.random.default_rng(0)
values = {
    "mu": random.normal([0, 5, 10], size=(200, 3)),
    "A": random.dirichlet([1, 1, 1], size=(200, 3)) / 5 + 0.8 * numpy.eye(3),
    "z": numpy.tile(numpy.arange(3).repeat(30), (200, 1)),
}
options = {"components": ["mu[k]", "A[k,k]"], "labels": "z"}
with sr.LocalService() as service, sr.Publisher(service.address, **options) as publisher:
    publisher.send_many(values)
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

    def with_empty_cache(*arguments: str) -> Work:
        def work() -> None:
            with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
                python(*arguments)()

        return work

    with tempfile.TemporaryDirectory() as folder:
        paths = write_chains(Path(folder), megabytes=0.4, k=3, observations=0)
        firsts = {
            "a first report, through the service": with_empty_cache("-c", FIRST_REPORT),
            "the same for a hidden Markov model with labels": with_empty_cache("-c", FIRST_HIDDEN_MARKOV),
            "a first `relabel` of four small Stan files": with_empty_cache(
                "-m", "streamrelabel", "relabel", *paths
            ),
        }
        trivial, *seconds = median_seconds(
            with_empty_cache("-c", TRIVIAL_KERNEL), *firsts.values(), repeats=3
        )
    for name, ours in zip(firsts, seconds, strict=True):
        yield name, ours, trivial


def _serve() -> float:
    began = time.perf_counter()
    with sr.LocalService():
        return time.perf_counter() - began
