"""A program written for any release finds every name, flag, route and field. More may be added."""

import json

import numpy as np
import pytest
import xarray as xr

import streamrelabel as sr
from tests.compatibility import surface
from tests.compatibility.releases import RELEASES

PYTHON, COMMANDS, MESSAGES, WEB = (
    [json.loads((release / f"{name}.json").read_text()) for release in RELEASES]
    for name in ("python", "commands", "messages", "web")
)
PATHS = sorted(set().union(*PYTHON))
MODEL_OPTIONS = {
    "components": ["mu[k]"],
    "labels": ["z"],
    "label_base": 1,
    "complement": ["w"],
    "match": ["mu"],
    "probabilities": "p",
    "k": 2,
    "method": "minvar",
    "pivot": {"mu": [0, 1]},
    "data": [0.0, 1.0],
    "mixture": {"mean": "mu"},
    "per_chain": True,
    "padded": True,
    "logits": ["gamma[k]"],
    "baseline": "last",
    "signed": ["mu"],
    "rotate": True,
}
CRITERIA = {"discard": 10, "max_rhat": 1.05, "min_ess": 100, "monitor": ["mu"], "auto_stop": True}
CRITERIA |= {"superchains": 2}


def broken_calls(then, now):
    """Yield each way in which a call that suited the old parameters would fail or mean something else."""
    by_position = [name for name, (kind, _) in now.items() if kind.startswith("POSITIONAL")]
    for position, (name, (kind, default)) in enumerate(then.items()):
        if kind.startswith("VAR"):
            continue
        if kind.startswith("POSITIONAL"):
            found = by_position[position] if position < len(by_position) else None
            if found != name and now.get(found, [None])[0] != "POSITIONAL_ONLY":
                yield f"{name} is no longer argument {position}"
        if "KEYWORD" in kind and "KEYWORD" not in now.get(name, [""])[0]:
            yield f"{name} cannot be given by name"
        elif (
            name in now
            and default not in ("required", now[name][1])
            and not is_extended(default, now[name][1])
        ):
            yield f"the default of {name} was {default}"
    for name, (kind, default) in now.items():
        if name not in then and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is newly required"


def is_extended(then, now):
    """Whether a default that is a tuple, such as that of all the methods, has only gained items."""
    return then.startswith("(") and now.startswith(f"{then[:-1]}, ")


def lost_fields(then, now, where):
    """Yield each field that has gone or changed its type. A null or an empty list says nothing of type."""
    if isinstance(then, dict) and isinstance(now, dict):
        yield from (f"{where}.{name} is gone" for name in then.keys() - now.keys())
        for name in then.keys() & now.keys():
            yield from lost_fields(then[name], now[name], f"{where}.{name}")
    elif isinstance(then, list) and isinstance(now, list):
        for pair in zip(then, now, strict=False):
            yield from lost_fields(*pair, f"{where}[]")
    elif then is not None and then != now:
        yield f"{where} was {then} and is {now}"


def test_the_comparisons_allow_additions_and_nothing_else():
    def calls(now):
        return list(broken_calls(surface.parameters(lambda a, b=1: 0), surface.parameters(now)))

    assert not calls(lambda a=0, b=1, c=2, *, d=3: 0)
    for changed in (lambda a: 0, lambda a, b=2: 0, lambda a, c=0, b=1: 0, lambda a, b=1, *, c: 0):
        assert calls(changed)
    assert not list(lost_fields({"a": [{"b": "str"}]}, {"a": [{"b": "str", "c": "str"}]}, ""))
    for changed in ({}, {"a": [{}]}, {"a": [{"b": "number"}]}, {"a": None}):
        assert list(lost_fields({"a": [{"b": "str"}]}, changed, ""))


@pytest.mark.parametrize(
    "path", [pytest.param(path, marks=[pytest.mark.integration] * (".adapters." in path)) for path in PATHS]
)
def test_a_public_name_takes_the_calls_that_it_took(path):
    now = surface.python_object(path)
    for then in (release[path] for release in PYTHON if path in release):
        assert set(then["members"]) <= set(now["members"])
        assert set(then["bases"]) <= set(now["bases"])
        for method, parameters in then["calls"].items():
            assert not list(broken_calls(parameters, now["calls"][method])), method


def test_a_star_import_brings_the_same_names():
    assert {path.split(".")[1] for path in PATHS if path.count(".") == 1} <= set(sr.__all__)


def test_every_option_is_still_taken():
    sr.Relabeller(**MODEL_OPTIONS)
    sr.Publisher(**MODEL_OPTIONS, **CRITERIA).close()


def test_relabel_takes_its_draws_by_name():
    draws = xr.Dataset({"mu": (("chain", "draw", "k"), [[[0.0, 9.0], [9.0, 0.0]]])})
    np.testing.assert_array_equal(sr.relabel(data=draws, components="mu[k]")["mu"], [[[0, 9], [0, 9]]])


@pytest.mark.parametrize(
    ("command", "released"),
    [pytest.param(command, flags, id=command) for release in COMMANDS for command, flags in release.items()],
)
def test_a_command_takes_the_flags_that_it_took(command, released):
    flags = surface.commands()[command]
    for flag, then in released.items():
        now = flags[flag]
        assert now["values"] == then["values"] or (flag.startswith("argument") and now["values"] == -1), flag
        assert now["repeats"] >= then["repeats"], flag
        assert then["default"] in (None, now["default"]), flag
        assert then["environment"] in (None, now["environment"]), flag
        assert not now["choices"] or set(now["choices"]) >= set(then["choices"]) > set(), flag
    required = {flag for flag, then in released.items() if then["required"]}
    assert {flag for flag, now in flags.items() if now["required"]} <= required


def test_the_service_sends_every_field_that_it_sent(service):
    now = surface.messages(service)
    assert not [lost for then in MESSAGES for lost in lost_fields(then, now, "message")]


@pytest.mark.slow
def test_the_routes_and_metrics_are_still_served(service):
    now = surface.web(service)
    assert not [lost for then in WEB for lost in lost_fields(then, now, "web")]
