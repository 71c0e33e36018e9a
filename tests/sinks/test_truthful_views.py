"""What the views say of numbers, of runs that ended, and of runs that have nothing to relabel."""

import functools
import io
import re

import numpy as np
import pytest
from rich.cells import cell_len
from rich.console import Console

import streamrelabel as sr
from streamrelabel.sinks import view
from streamrelabel.sinks.figures import estimate
from streamrelabel.sinks.fitting import fitted
from streamrelabel.sinks.names import shortened
from streamrelabel.sinks.status_line import status
from streamrelabel.sinks.terminal import print_summary
from tests.sinks import scenes
from tests.sinks.test_findings import VIEWS


@functools.cache
def diagnosed(scene):
    draws, options = scenes.finished(scene, chains=4)
    return sr.diagnose(draws, **options)


def words(text):
    return " ".join(re.sub(r"<[^>]+>", " ", text).split())


def test_a_figure_keeps_the_digits_that_its_sd_justifies_and_no_negative_zero():
    random = np.random.default_rng(0)
    for _ in range(2000):
        sd = 10 ** random.uniform(-15, 15)
        value = sd * random.normal() * 10 ** random.uniform(-4, 9)
        text = estimate(value, sd)
        assert abs(float(text) - value) <= sd / 19
        assert float(text) or not text.startswith("-")
        assert len(text) <= 19
    assert [estimate(1.0, 1e-17), estimate(12_345_678.0, 0.0), estimate(-0.0, None)] == ["1", "12345678", "0"]


@pytest.mark.parametrize("width", [50, 80, 120])
def test_a_narrow_terminal_keeps_names_legible_and_every_figure_whole(width):
    report, console = diagnosed(scenes.awkward), Console(file=io.StringIO(), width=width)
    print_summary(report, console)
    text = console.file.getvalue()
    assert max(map(cell_len, text.splitlines())) <= width
    assert scenes.LONG[:20] in text
    assert "…" not in text
    for scalar in report["variables"]:
        assert {estimate(scalar[key], scalar["sd"]) for key in ("mean", "q5", "q95")} <= set(text.split())


def test_a_table_that_is_too_wide_goes_on_in_another_with_the_same_names():
    row = [view.Cell("name"), *(view.Cell(f"{number:08}") for number in range(7))]
    blocks = fitted(view.Table(list("nabcdefg"), [row], 1, "", ["b"]), 36)
    assert [block.headings for block in blocks] == [list("nacd"), list("nefg")]
    assert blocks[-1].rest == "no room for b"


def test_shortened_names_still_differ():
    names = [f"{scenes.LONG}_{part}_{scenes.LONG}" for part in ("a", "b", "c")] + [scenes.LONG, "mu"]
    short = shortened(names, 17)
    assert (len(set(short)), max(map(len, short)), short[-1]) == (5, 17, "mu")


@pytest.mark.parametrize("name", VIEWS)
def test_an_ended_run_is_not_shown_as_going_on_nor_an_interrupted_one_as_whole(name):
    whole = dict(diagnosed(scenes.two_sets))
    assert "converged, but" not in VIEWS[name](whole)
    for verdict, text in (("sampling", "not converged"), ("waiting", "incomplete")):
        shown = words(VIEWS[name](whole | {"verdict": verdict}))
        assert text in shown
        assert verdict not in shown
    shown = words(VIEWS[name](whole | {"interrupted": True, "announced_chains": 6}))
    assert "converged, but interrupted" in shown
    assert "only 4 of the 6" in shown
    short = whole | {"chains": [chain | {"length": 1000} for chain in whole["chains"]]}
    assert "1,200 of the 4,000 draws" in words(VIEWS[name](short))
    assert "ended early" not in VIEWS[name](short | {"criteria": whole["criteria"] | {"auto_stop": True}})


@pytest.mark.parametrize("show", [*VIEWS.values(), status])
def test_a_run_with_no_components_shows_nothing_of_relabelling(show):
    shown = words(show(diagnosed(scenes.no_components) | {"warnings": []}))
    assert not re.search(r"\braw\b|relabelled|switching|margin|K = ", shown)


def test_chains_that_disagree_have_their_own_estimates():
    report, tau = diagnosed(scenes.odd_chain), scenes.finished(scenes.odd_chain, 4)[0]["posterior/tau"].values
    (own,) = report["by_chain"]
    assert (own["label"], own["chains"]) == ("tau", [0, 1, 2, 3])
    np.testing.assert_allclose([own["mean"], own["sd"]], [tau.mean(axis=1), tau.std(axis=1, ddof=1)])
    for shown in (repr(report), VIEWS["watch"](report)):
        assert f"2 (odd) {tau[2].mean():.1f} ± 1.0" in words(shown)
    assert diagnosed(scenes.two_sets)["by_chain"] == []


@pytest.mark.parametrize(("scene", "rate"), [(scenes.sign_flips, 3 / 4), (scenes.two_sets, 1 - 1 / 48)])
def test_a_change_of_sign_or_of_any_label_set_is_a_switch(scene, rate):
    rates = [chain["switch_rate"] for chain in diagnosed(scene)["chains"]]
    assert np.mean(rates) == pytest.approx(rate, abs=0.03)
