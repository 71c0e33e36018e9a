"""What all the adapters share. None of this needs a sampler."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.adapters.destination import Destination
from streamrelabel.adapters.publishers import Publishers
from streamrelabel.client import link
from streamrelabel.client.connection import Connection
from streamrelabel.layout.inference import contradiction, infer
from streamrelabel.layout.schema import Schema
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
        Destination.checked(None, "default", options)


@pytest.mark.slow
def test_a_pattern_that_does_not_fit_brings_one_warning_and_no_exception(service, run):
    destination = Destination.checked(service.address, run, {"components": "mus[k]"})
    with (
        pytest.warns(sr.StreamWarning, match="sampling goes on.*did you mean 'mu'") as told,
        Publishers(destination, 2) as chains,
    ):
        for chain in (0, 1, 0):
            chains.send(chain, DRAW, 0.0)
    assert len(told) == 1


def test_a_finished_chain_is_closed_while_the_next_one_samples(service, run):
    def states():
        return [chain["state"] for chain in connection.report(run)["chains"]]

    destination = Destination.checked(service.address, run, {"components": "mu[k]"})
    with Publishers(destination, 2, length=2) as chains, Connection(service.address, DEADLINE) as connection:
        for chain in (0, 0, 1):
            chains.send(chain, DRAW, 0.0)
        eventually(lambda: run in [each["run"] for each in connection.runs().runs])
        eventually(lambda: sorted(state == "closed" for state in states()) == [False, True])


def test_an_exception_ends_the_run_though_some_chains_never_began(service, run):
    destination = Destination.checked(service.address, run, {"components": "mu[k]"})
    with pytest.raises(ZeroDivisionError), Publishers(destination, 3) as chains:
        chains.send(1, DRAW, 0.0)
        raise ZeroDivisionError
    assert [draw.chain for draw in received(service.address, run)] == [1]
    assert final_report(service.address, run)["ended"]


def test_with_no_service_every_chain_is_saved_for_later(own_service, run, monkeypatch):
    monkeypatch.setattr(link, "PATIENCE_SECONDS", 0.1)
    destination = Destination.checked(own_service().address, run, {"components": "mu[k]"})
    with (
        pytest.warns(sr.StreamWarning, match="streamrelabel deliver") as told,
        Publishers(destination, 3) as chains,
    ):
        for chain in range(3):
            chains.send(chain, DRAW, 0.0)
    assert len(told) == 3


def shifted_chain(chain, count=150):
    """Two chains that start alike, then keep opposite labellings. `beta` has length K, but is shared."""
    random = np.random.default_rng(chain)
    mu = random.normal([-5.0, 5.0], 0.3, (count, 2))
    mu[1:] = mu[1:, :: (-1) ** chain]  # the first draw to arrive numbers the components, and may be either's
    return {"mu": mu, "beta": random.normal([1.0, 3.0], 0.1, (count, 2))}


def send_in_turn(publishers, chains):
    for chain, values in enumerate(chains):
        for draw in zip(*values.values(), strict=True):
            publishers.send(chain, dict(zip(values, draw, strict=True)), 0.0)


@pytest.mark.slow
def test_with_no_options_a_wrong_first_guess_is_told_and_every_draw_is_sent_again(service, run, capsys):
    chains = [shifted_chain(chain) for chain in range(2)]
    destination = Destination.checked(service.address, run, {})
    with pytest.warns(sr.StreamWarning) as told, Publishers(destination, 2, 150) as publishers:
        send_in_turn(publishers, chains)
    assert "beta[k]" in capsys.readouterr().err
    assert f"{run}-corrected" in str(told[0].message)
    assert final_report(service.address, run)["verdict"] != "converged"
    draws = received(service.address, f"{run}-corrected")
    for chain, values in enumerate(chains):
        own = [draw.values for draw in draws if draw.chain == chain]
        np.testing.assert_array_equal([each["beta"] for each in own], values["beta"])
        np.testing.assert_array_equal([each["mu"] for each in own], np.sort(values["mu"]))


def test_named_dims_are_sent_and_choose_the_components(service, run):
    with Publishers(Destination.checked(service.address, run, {"dim": "cluster"}), 2) as publishers:
        publishers.naming = naming = {"dims": {"mu": ["cluster"], "beta": ["x"]}, "coords": {"x": ["a", "b"]}}
        send_in_turn(publishers, [shifted_chain(chain, 5) for chain in range(2)])
    with Connection(service.address, DEADLINE) as connection:
        described = connection.describe(run)
    assert (described.naming, list(described.options["components"])) == (naming, ["mu[k]"])


def test_a_run_too_short_for_a_first_guess_is_still_sent(service, run):
    destination = Destination.checked(service.address, run, {})
    with Publishers(destination, 1) as publishers:
        publishers.send(0, {"w": np.array([0.3, 0.7]), **DRAW}, None)
    assert len(received(service.address, run)) == 1


def test_the_same_patterns_in_another_order_are_no_contradiction():
    """PyMC's ZarrTrace returns its variables in another order than that in which they were streamed."""
    chains = [{"mu": (mu := shifted_chain(chain)["mu"]), "sd": np.exp(mu / 5)} for chain in range(2)]
    turned = [dict(reversed(chain.items())) for chain in chains]
    first, second = (infer(Schema.of(each[0], many=True), each, {}) for each in (chains, turned))
    assert first.options["components"] == second.options["components"][::-1] == ["mu[k]", "sd[k]"]
    assert contradiction(first, second) is None
