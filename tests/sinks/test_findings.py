"""Every view shows the audit's findings and the forecast, and takes a report that predates them."""

import io
import re

import pytest
from rich.console import Console

from streamrelabel.sinks.dashboard.markup import render
from streamrelabel.sinks.html_parts import overview
from streamrelabel.sinks.loggers.prometheus import families
from streamrelabel.sinks.loggers.series import Series
from streamrelabel.sinks.status_line import status
from streamrelabel.sinks.terminal import print_summary, show_live
from tests.sinks.logged import finished_run

FINDINGS = {
    "verdict": "check-labels",
    "spare": [2],
    "occupied": {"2": 0.75, "3": 0.25},
    "modes": [{"chains": [0], "mean_logp": -10.0}, {"chains": [1], "mean_logp": -12.5}],
    "forecast": {"draws": 1234, "seconds": 400.0},
}
NUMBERS = {
    "forecast_draws": 1234,
    "forecast_seconds": 400,
    "modes": 2,
    "spare_components": 1,
    "occupied_components": 2.25,
}


def in_console(show, terminal):
    console = Console(
        file=io.StringIO(), color_system=None, force_terminal=terminal, width=200, _environ={"TERM": "xterm"}
    )
    show(console)
    return console.file.getvalue()


LIVE_VIEWS = {
    "watch": lambda report: in_console(lambda console: show_live([report], console, ""), True),
    "dashboard": lambda report: render("headline", {"run": "a", "id": 1}, report, False),
}
VIEWS = {
    **LIVE_VIEWS,
    "summary": lambda report: in_console(lambda console: print_summary(report, console), False),
    "pipe": lambda report: in_console(lambda console: show_live([report], console, ""), False),
    "panel and page": lambda report: "".join(overview(report)),
}


@pytest.fixture(scope="module")
def released(service):
    report = finished_run(service.address, "findings")
    return {key: value for key, value in report.items() if key == "verdict" or key not in FINDINGS}


@pytest.mark.parametrize("view", VIEWS)
def test_a_view_shows_the_findings_that_a_report_has(released, view):
    shown, plain = VIEWS[view](released | FINDINGS), VIEWS[view](released)
    for text in (
        "check-labels",
        "not judged: component 2",
        "2 (75%), 3 (25%)",
        "chain 0 (mean logp -10.0); chain 1 (mean logp -12.5)",
        "1,200 more draws (7 min)",
    ):
        assert text in shown
        assert text not in plain


def test_the_loggers_give_the_findings_as_numbers(released):
    def logged(report):
        *_, (_, figures) = Series(str).points(report)
        samples = (each for family in families({"a": report}) for each in family.samples)
        metrics = {(each.name, each.labels.get("verdict")): each.value for each in samples}
        return (
            {name: figures.get(f"run/{name}") for name in [*NUMBERS, "check_labels"]},
            {name: metrics.get((f"streamrelabel_{name}", None)) for name in NUMBERS}
            | {"check_labels": metrics["streamrelabel_verdict", "check-labels"]},
        )

    assert logged(released | FINDINGS) == (NUMBERS | {"check_labels": 1},) * 2
    assert logged(released) == (dict.fromkeys(NUMBERS) | {"check_labels": 0},) * 2


def test_warm_up_shows_progress_and_traces_in_place_of_dashes(released):
    warming = {"state": "sampling", "draws": 0, "warmup": 50, "received": 50, "length": 400, "rate": 20.0}
    chains = [chain | warming | {"warmup_trace": [-900, 0, 3.5, 7]} for chain in released["chains"]]
    report = released | {"ended": False, "draws": {"0": 0, "1": 0}, "chains": chains, "announced_chains": 3}
    for view in (*LIVE_VIEWS.values(), status):
        assert re.search(
            r"100 (warm-up draws|draws so far).* whole run (has|will have) 1,200", view(report), re.S
        )
    for view in (LIVE_VIEWS["watch"], status):
        assert "▁▁▅█" in view(report)
        assert " - " not in view(report)
