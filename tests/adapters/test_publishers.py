"""What all the adapters share. None of this needs a sampler."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.adapters.publishers import Publishers, publisher_factory
from streamrelabel.client import link
from streamrelabel.client.connection import Connection
from tests.running import DEADLINE, eventually
from tests.streams import final_report, received

SAMPLERS = ["pymc", "nutpie", "numpyro", "blackjax", "emcee"]
DRAW = {"mu": np.array([1.0, 2.0])}


def test_importing_the_adapters_loads_no_sampler_and_no_compiler():
    imports = ", ".join(f"streamrelabel.adapters.{name}" for name in SAMPLERS)
    heavy = {*SAMPLERS, "jax", "numba", "scipy"}
    script = f"import sys, {imports}; print(*sys.modules.keys() & {heavy})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


@pytest.mark.parametrize("name", ["pymc", "nutpie", "numpyro", "emcee"])
@pytest.mark.parametrize("wrong", ["tcp://127.0.0.1:5570", np.mean])
def test_stream_says_what_it_must_be_given(name, wrong):
    with pytest.raises(sr.InputError, match=r"uncalled, as in stream\("):
        importlib.import_module(f"streamrelabel.adapters.{name}").stream(wrong)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"component": "mu[k]"}, "did you mean 'components'"), ({"chains": 4}, "leave it out")],
)
def test_wrong_options_are_refused_before_sampling(options, cause):
    with pytest.raises(sr.InputError, match=cause):
        publisher_factory(None, "default", options)


def test_a_pattern_that_does_not_fit_brings_one_warning_and_no_exception(service, run):
    make = publisher_factory(service.address, run, {"components": "mus[k]"})
    with (
        pytest.warns(sr.StreamWarning, match="sampling goes on.*did you mean 'mu'") as told,
        Publishers(make, 2) as chains,
    ):
        for chain in (0, 1, 0):
            chains.send(chain, DRAW, 0.0)
    assert len(told) == 1


def test_a_finished_chain_is_closed_while_the_next_one_samples(service, run):
    def states():
        return [chain["state"] for chain in connection.report(run)["chains"]]

    make = publisher_factory(service.address, run, {"components": "mu[k]"})
    with Publishers(make, 2, length=2) as chains, Connection(service.address, DEADLINE) as connection:
        for chain in (0, 0, 1):
            chains.send(chain, DRAW, 0.0)
        eventually(lambda: run in [each["run"] for each in connection.runs().runs])
        eventually(lambda: sorted(state == "closed" for state in states()) == [False, True])


def test_an_exception_ends_the_run_though_some_chains_never_began(service, run):
    make = publisher_factory(service.address, run, {"components": "mu[k]"})
    with pytest.raises(ZeroDivisionError), Publishers(make, 3) as chains:
        chains.send(1, DRAW, 0.0)
        raise ZeroDivisionError
    assert [draw.chain for draw in received(service.address, run)] == [1]
    assert final_report(service.address, run)["ended"]


def test_with_no_service_every_chain_is_saved_for_later(own_service, run, monkeypatch):
    monkeypatch.setattr(link, "PATIENCE_SECONDS", 0.1)
    make = publisher_factory(own_service().address, run, {"components": "mu[k]"})
    with pytest.warns(sr.StreamWarning, match="streamrelabel deliver") as told, Publishers(make, 3) as chains:
        for chain in range(3):
            chains.send(chain, DRAW, 0.0)
    assert len(told) == 3
