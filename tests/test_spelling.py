"""Advice that Python and R can use as it stands."""

import ast
import json
import os
import re

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.layout.inference import as_flags
from streamrelabel.options import as_given, parse_options
from streamrelabel.spelling import KINDS, respelled
from streamrelabel.workflows.live.trees import tree_of
from tests.conftest import ROOT
from tests.streams import final_report, switching


def keywords(text):
    return {each.arg: ast.literal_eval(each.value) for each in ast.parse(f"f({text})").body[0].value.keywords}


def left_behind(seed):
    """`sigma` switches with `mu`."""
    mu = switching(400, seed)["mu"]
    return {"mu": mu, "sigma": np.random.default_rng(seed).normal(mu + 20, 0.5)}


@pytest.mark.parametrize(
    "options",
    [
        {"components": ["mu[k]", "it's a name[k,:]", "p{k}", "均值[k]"], "match": ["mu"], "method": "ecr"},
        {"labels": {"z": "k", "v": "l"}, "label_base": 1, "k": 12, "padded": True},
        {"signed": [["U", "V"], ["W"]], "angles": {"hour": 24}, "padded": "Np", "max_rhat": 1.05},
        {"signed": ["L.1", "F"], "rotate": True, "centred": ["Z"], "per_chain": True},
    ],
)
def test_respelled_flags_are_the_same_options(options):
    spelt = re.fullmatch(r"So add (.*)\. Then go on\.", respelled(f"So add {as_flags(options)}. Then go on."))
    assert as_given(*parse_options(keywords(spelt[1]))) == as_given(*parse_options(options))


@pytest.mark.parametrize(
    ("flags", "python", "r"),
    [
        ("set --discard to at least 5", "set `discard` to at least 5", None),
        ("add --padded if NaN", "add padded=True if NaN", "add padded = TRUE if NaN"),
        ("1: --label-base changes that", "1: `label_base` changes that", None),
        ("use -c, as in -c 'mu[k]'", "use `components`, as in components=['mu[k]']", ...),
        ("--signed U,V --signed W,.", "signed=[['U', 'V'], ['W']].", 'signed = list(c("U", "V"), "W").'),
        ("give labels= (--labels) or", "give labels= or", None),
        ("`streamrelabel export --method NAME`, --store, a-c and x--k", None, None),
    ],
)
def test_the_sentence_around_a_flag_is_left_alone(flags, python, r):
    assert respelled(flags) == (python or flags)
    assert r is ... or respelled(flags, "R") == (r or python or flags)
    assert respelled(flags, "flags") == flags


@pytest.mark.slow
def test_no_message_in_the_source_has_a_word_of_its_sentence_taken_for_a_value():
    taken = set()
    for path in (ROOT / "streamrelabel").rglob("*.py"):
        if path.parent.name != "cli" and path.name not in ("spelling.py", "text.py"):
            nodes = ast.walk(ast.parse(path.read_text("utf-8")))
            for text in (n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)):
                new = respelled(text)
                found = re.findall(rf"\b(?:{'|'.join(KINDS)})=\[?'([a-z]+)'", new)
                taken |= {word for word in found if f"'{word}'" not in text}
    assert "none" in taken
    assert {word for word in taken if len(word) > 1} <= {"none", "mu", "minvar", "robust"}


@pytest.mark.slow
def test_python_is_advised_in_keywords_that_work_and_a_service_keeps_its_flags(service, run):
    chains = [left_behind(chain) for chain in range(2)]
    raw = tree_of({"posterior": {name: np.stack([each[name] for each in chains]) for name in chains[0]}}, {})
    report = sr.diagnose(raw, "mu[k]")
    assert "add components=['sigma[k]']." in report["reason"]
    assert "-c" not in repr(report) + report._repr_html_().partition("</style>")[2].replace("-check", "")
    with pytest.warns(sr.StreamWarning, match=re.escape("add components=['sigma[k]']")):
        sr.relabel(raw, "mu[k]")
    with pytest.raises(sr.InputError, match=re.escape("write components=['mu[k]']")):
        sr.relabel(raw, "mu[k,:]")
    with sr.Publisher(service.address, run, chains=1, components="mu[k]") as publisher:
        publisher.send_many(chains[0])
    assert "add -c 'sigma[k]'." in final_report(service.address, run)["reason"]


@pytest.mark.slow
def test_the_command_answers_r_in_its_own_words(cli, tmp_path):
    header = ",".join(f"{name}.{j}" for name in ("mu", "sigma") for j in (1, 2, 3))
    np.savetxt(
        tmp_path / "a.csv", np.hstack([*left_behind(0).values()]), "%g", ",", header=header, comments=""
    )
    from_r = {"env": os.environ | {"STREAMRELABEL_CALLER": "R"}}
    report = json.loads(cli("relabel", tmp_path / "a.csv", "-c", "mu[k]", "--json", **from_r).stdout)
    assert 'add components = "sigma[k]".' in report["reason"]
    assert (
        'write components = "mu[k]"' in cli("relabel", tmp_path / "a.csv", "-c", "mu[k,:]", **from_r).stderr
    )
