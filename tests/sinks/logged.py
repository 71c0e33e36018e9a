"""Runs for the loggers' tests, and commands that go on beside a test."""

import contextlib
import subprocess

import numpy as np

import streamrelabel as sr
from tests.running import COMMAND, DEADLINE
from tests.streams import COMPONENTS, final_report, switching

HEADLINE = ("max_rhat", "max_rhat_raw", "min_ess_bulk", "min_ess_tail")
WARMUP = 10


def finished_run(address, run, names=(), count=400, **options):
    """Send two chains of `mu` and of a scalar for each name, and return the final report."""
    for chain in range(2):
        random = np.random.default_rng(chain)
        values = switching(count, chain) | {name: random.normal(n, 1, count) for n, name in enumerate(names)}
        with sr.Publisher(address, run, chain, chains=2, components=COMPONENTS, **options) as publisher:
            publisher.send_many(values, warmup=np.arange(count) < WARMUP)
    return final_report(address, run)


@contextlib.contextmanager
def in_background(*arguments, command=COMMAND, **settings):
    """Yield a process, which is ended afterwards. Its output is piped unless `settings` say otherwise."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *map(str, arguments)], **streams | settings) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(DEADLINE)
            finally:
                process.kill()
