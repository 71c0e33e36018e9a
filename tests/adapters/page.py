"""The snippets of docs/samplers.md, and what a subscriber makes of the runs that they start."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.client.connection import Connection
from tests.manual import blocks
from tests.running import DEADLINE
from tests.streams import final_report, received

SETUP = "From a sampler to a result"


def snippets(heading, language="python"):
    return blocks("docs/samplers.md", language, heading)


def run_snippet(heading, service, names=None, folder=None):
    """Run a section's snippet after the data's, or with `names`, and return all that is then defined."""
    names = dict(names or {})
    (snippet,) = snippets(heading)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STREAMRELABEL_ADDRESS", service.address)
        if folder:
            patch.chdir(folder)
        exec(snippet if names else snippets(SETUP)[0] + snippet, names)
    return names


class Ended:
    """A run's draws and final report, once it has ended."""

    def __init__(self, service, run):
        self.draws = received(service.address, run)
        self.report = final_report(service.address, run)
        self.names = set(self.draws[0].values)

    def of_chain(self, chain, warmup=False):
        return [draw for draw in self.draws if draw.chain == chain and draw.warmup == warmup]

    def raw(self, name, chain, warmup=False):
        """Undo the relabelling. The tests' variables are scalars, or have one value a component."""
        pairs = [(draw.values[name], np.argsort(draw.permutation)) for draw in self.of_chain(chain, warmup)]
        return np.array([value[undo] if np.ndim(value) else value for value, undo in pairs])

    def stat(self, name, chain):
        return [getattr(draw, name) for draw in self.of_chain(chain)]

    def assert_equals(self, values, logp=None, diverging=None):
        """Compare the draws after warm-up with a sampler's own arrays, of shape (chains, draws, ...)."""
        assert self.names == set(values)
        for name, chains in values.items():
            assert {draw.chain for draw in self.draws} == set(range(len(chains)))
            for chain, own in enumerate(np.asarray(chains)):
                np.testing.assert_array_equal(self.raw(name, chain), own, strict=True)
        for name, chains in (("logp", logp), ("diverging", diverging)):
            for chain, own in enumerate([] if chains is None else np.asarray(chains)):
                np.testing.assert_array_equal(self.stat(name, chain), own)

    def assert_switching_is_undone(self):
        raw, relabelled = self.report["max_rhat_raw"], self.report["max_rhat"]
        print(f"{self.report['run']}: R-hat falls from {raw:.3f} to {relabelled:.3f}")
        assert raw > 1.5
        assert relabelled < 1.05


def assert_is_as_published(tree, ended):
    """The result of `live` has the raw draws that were streamed, and the labels that the service gave."""
    ended.assert_equals({name: tree["raw_posterior"][name] for name in ended.names})
    for chain, own in enumerate(tree["posterior"]["mu"].values):
        np.testing.assert_array_equal(own, [draw.values["mu"] for draw in ended.of_chain(chain)])


def stop_once_seen(service, run, wanted=lambda draw: True):
    """Wait until a subscriber has a wanted draw, then ask the run to stop."""
    with sr.Subscriber(service.address, run, timeout=DEADLINE) as subscriber:
        next(filter(wanted, subscriber.draws()))
    with Connection(service.address, patience=DEADLINE) as connection:
        connection.stop(run)


@contextmanager
def stopped_once_seen(service, run, wanted=lambda draw: True):
    """Do that beside a sampler which, left alone, would outlast the test."""
    with ThreadPoolExecutor(1) as pool:
        stopping = pool.submit(stop_once_seen, service, run, wanted)
        yield
        stopping.result()
