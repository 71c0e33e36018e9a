import pytest

from streamrelabel.errors import StreamWarning
from streamrelabel.sinks.loggers.series import MOST_VARIABLES, Series
from tests.sinks.logged import HEADLINE, finished_run


def test_history_fills_in_the_steps_that_were_missed_and_repeats_none(service, run):
    final = finished_run(service.address, run)
    history = [{"draws": draws, **dict.fromkeys(HEADLINE, draws / 10)} for draws in (10, 20, 30, 40)]
    series = Series(str)

    def logged(step):
        points = series.points(final | {"draws": {"0": step}, "history": history[: step // 10]})
        return [(step, figures["run/max_rhat"]) for step, figures in points]

    assert logged(20) == [(10, 1), (20, final["max_rhat"])]
    assert logged(40) == [(30, 3), (40, final["max_rhat"])]


def test_a_wide_run_plots_its_monitored_values_first_and_says_so(service, run):
    names = [f"x{number}" for number in range(MOST_VARIABLES + 10)]
    report = finished_run(service.address, run, names, count=30, monitor=[names[-1]])
    with pytest.warns(StreamWarning, match="only 200 of the 213 values"):
        *_, (_, figures) = Series(str).points(report)
    means = [name.removeprefix("mean/") for name in figures if name.startswith("mean/")]
    assert len(means) == MOST_VARIABLES
    assert {names[-1], "mu[0]", "mu[2]"} <= set(means)
