"""A method warns of an input that it does not use, wherever it is run, and relabels all the same."""

import warnings

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from streamrelabel.registry import METHODS
from tests.engine.models import COMPONENTS, DATA, mixture

VALUES, LOGP = mixture(3)
VALUES["p"] = np.eye(3)[VALUES["z"]]
INPUTS = {"data": DATA, "mixture": {"mean": "mu", "sd": "sd"}, "probabilities": "p"}
ALL = "data or mixture or probabilities"
#: What the methods that classify leave unused of all three inputs, with labels and without.
UNUSED = {
    "ecr": (ALL, "data or mixture"),
    "membership": (ALL, "data or mixture"),
    "cron-west": ("probabilities", "probabilities"),
    "stephens": ("data or mixture", "data or mixture"),
    "data-based": ("mixture or probabilities", "mixture"),
}


def cautions(**options):
    relabeller = sr.Relabeller(COMPONENTS, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            assert not relabeller.update_many(VALUES, logp=LOGP).flagged.all()
    return [str(each.message) for each in caught if each.category is sr.StreamWarning]


@pytest.mark.parametrize("labels", ["z", None])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_names_what_it_does_not_use_once(method, labels):
    (caution,) = cautions(method=method, labels=labels, **INPUTS)
    unused = UNUSED.get(method, (ALL, ALL))[labels is None]
    assert caution.startswith(f"method {method} does not use {unused} to choose labels")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "minvar", "labels": "z"},
        {"method": "stephens", "data": DATA, "mixture": INPUTS["mixture"]},
        {"method": "cron-west", "probabilities": "p"},
        {"method": "data-based", "labels": "z", "data": DATA},
        {"method": "ecr", "labels": "z", "data": DATA, "pivot": {n: VALUES[n][0] for n in ("mu", "sd", "w")}},
    ],
)
def test_inputs_that_are_used_raise_no_warning(options):
    assert cautions(**options) == []


def test_finished_draws_are_warned_of():
    posterior = xr.Dataset({"mu": (("chain", "draw", "k"), VALUES["mu"][None])})
    with pytest.warns(sr.StreamWarning, match="method minvar does not use data"):
        sr.relabel(posterior, "mu[k]", method="minvar", data=DATA)


@pytest.mark.slow
def test_the_service_warns_the_sampler(service, run):
    with (
        pytest.warns(sr.StreamWarning, match="method minvar does not use data"),
        sr.Publisher(service.address, run, components="mu[k]", method="minvar", data=DATA) as publisher,
    ):
        publisher.send_many(VALUES)
