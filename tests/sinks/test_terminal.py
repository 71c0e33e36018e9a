import io

import numpy as np
import pytest
from rich.console import Console

import streamrelabel as sr
from streamrelabel.sinks.terminal import print_summary, show_live
from tests.streams import final_report

NAME = "[bold]x[/red]\x1b[2J\x9b"


def shown(show, **settings):
    console = Console(file=io.StringIO(), color_system=None, **settings)
    show(console)
    return console.file.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_names_are_shown_as_text(service, run, terminal):
    with sr.Publisher(service.address, run + NAME, NAME, chains=1, components="mu[k]") as publisher:
        publisher.send_many({"mu": np.eye(8, 2), NAME: np.arange(8.0)})
    report = final_report(service.address, run + NAME)
    settings = {"force_terminal": terminal, "width": 200, "_environ": {"TERM": "xterm"}}
    for show in (
        lambda console: print_summary(report, console),
        lambda console: show_live([report], console, ""),
    ):
        output = shown(show, **settings)
        assert r"[bold]x[/red]\x1b[2J\x9b" in output
        assert "\x1b[2J" not in output
        assert "\x9b" not in output


@pytest.mark.slow
def test_the_live_view_of_a_large_model_fits_a_small_window(service, run):
    mu = np.random.default_rng(0).normal(size=(20, 40, 5)) + 10 * np.arange(40)[:, None]
    for chain in range(12):
        with sr.Publisher(service.address, run, chain, chains=12, components="mu[k,:]") as publisher:
            publisher.send_many({"mu": mu})
    report = final_report(service.address, run)
    settings = {"force_terminal": True, "width": 80, "height": 24, "_environ": {"TERM": "xterm"}}
    output = shown(lambda console: show_live([report], console, ""), **settings)
    assert "mu[k,0]" in output
    assert "more chains" in output
    assert "more components" in output
