"""How long a run rests between reports, worked out from its state rather than timed."""

from types import SimpleNamespace

import pytest

from streamrelabel.service.reports import SHARE_OF_A_CORE, Reporting


def rest(seconds, head, rivals=1, is_watched=True):
    run = SimpleNamespace(reported=1, events=0, grew=0.0, head=head)
    return Reporting(run, 0, seconds, head=1000).rest(rivals, False, 0.0, is_watched)


def test_a_growing_run_with_a_costly_audit_is_still_worth_watching():
    assert rest(0.3, head=1100) <= 3


def test_a_run_that_has_hardly_grown_rests_longer():
    assert rest(0.3, head=1100) < rest(0.3, head=1010) <= 10


@pytest.mark.parametrize(("seconds", "rivals"), [(5.0, 1), (0.3, 32)])
def test_reports_keep_to_their_share_of_a_core(seconds, rivals):
    assert rivals * seconds / (seconds + rest(seconds, 2000, rivals)) == pytest.approx(SHARE_OF_A_CORE)


def test_growth_hastens_reports_only_for_a_watcher():
    assert rest(0.3, head=1100) < rest(0.3, head=1100, is_watched=False) <= 10
