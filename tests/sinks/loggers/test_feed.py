import pytest

from streamrelabel.errors import StreamWarning
from streamrelabel.sinks.loggers.feed import Pace, retry

WEEK = 7 * 24 * 3600


def report(verdict="sampling", state="sampling", ended=False):
    return {"verdict": verdict, "ended": ended, "chains": [{"state": state}]}


def test_a_week_of_reports_makes_a_few_thousand_points():
    seconds = iter(range(0, WEEK + 10, 10))
    pace = Pace(clock=lambda: next(seconds))
    assert 2000 < sum(pace.is_due(report()) for _ in range(WEEK // 10)) < 3000


def test_a_change_of_state_is_due_at_once_and_only_once():
    pace = Pace(clock=lambda: 0)
    for changed in (report(), report("converged"), report(state="stalled"), report(ended=True)):
        assert [pace.is_due(changed), pace.is_due(changed)] == [True, False]


def test_a_failure_that_may_pass_is_retried_ever_more_slowly_with_one_warning(monkeypatch):
    monkeypatch.setattr("streamrelabel.sinks.loggers.feed.time", clock := type("Clock", (), {}))
    clock.sleep = (pauses := []).append

    def action():
        if len(pauses) < 10:
            raise ConnectionError("refused")
        return "done"

    with pytest.warns(StreamWarning, match="it is down, and will be retried: refused") as caught:
        assert retry("it", action, lambda error: True) == "done"
    assert len(caught) == 1
    assert pauses == [0.25, 0.5, 1, 2, 4, 8, 16, 30, 30, 30]


def test_any_other_failure_is_raised():
    with pytest.raises(ZeroDivisionError):
        retry("it", lambda: 1 / 0, lambda error: isinstance(error, OSError))
