import itertools
import warnings

import matplotlib.pyplot as plt
import pytest
from matplotlib.colors import to_rgb

import streamrelabel as sr
from streamrelabel.sinks.plotting.styling import Lettering, shade
from tests.sinks import scenes


@pytest.mark.slow
def test_a_dark_figure_shows_every_name_whole_and_its_r_hats():
    draws, options = scenes.finished(scenes.awkward)
    with plt.style.context("dark_background"), warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        warnings.filterwarnings("ignore", "no font")
        figure = sr.plot(draws, **options)
        figure.draw_without_rendering()
        assert all(max(to_rgb(shade(j, k))) > 0.5 for k in (8, 30) for j in range(k))
    plt.close(figure)
    rows = [axes for axes in figure.axes if axes.get_ylabel()]
    assert [axes.get_ylabel().replace("\n", "") for axes in rows[1:]] == options["components"][1:3]
    boxes = [axes.yaxis.label.get_window_extent() for axes in rows]
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))
    figures = figure.findobj(lambda each: "hat{R}" in getattr(each, "get_text", str)())
    assert [to_rgb(text.get_color()) for text in figures] == [(1, 1, 1)] * 6


def test_a_character_that_no_font_has_is_written_as_its_code():
    with pytest.warns(sr.StreamWarning, match="no font"):
        lettering = Lettering(["mu\U0010fffd"])
    assert lettering.written(["mu\U0010fffd"], 20) == [r"mu\U0010fffd"]


def test_draws_with_no_components_and_no_logp_get_a_trace_and_a_density_each():
    figure = sr.plot(scenes.finished(scenes.no_components)[0])
    plt.close(figure)
    assert [axes.get_ylabel() for axes in figure.axes] == ["alpha", "", "beta[0]", ""]
