"""The tutorial, run as it is written. Its picture is drawn by: python -m tests.test_tutorial"""

import contextlib
import io
import re

import pytest

from tests.conftest import ROOT

pytestmark = [pytest.mark.integration, pytest.mark.timeout(900)]
STEP = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"\d+\.\d+")


def follow_tutorial(names):
    """Yield what each step prints, beside what the page shows."""
    for code, shown in STEP.findall((ROOT / "docs" / "tutorial.md").read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        if shown:
            yield printed.getvalue(), shown


def test_the_tutorial_prints_what_it_shows(monkeypatch):
    monkeypatch.delenv("STREAMRELABEL_ADDRESS")
    steps = list(follow_tutorial({}))
    assert len(steps) == 6
    for printed, shown in steps:
        assert NUMBER.sub("x", printed).split() == NUMBER.sub("x", shown).split()
        ours, theirs = ([*map(float, NUMBER.findall(text))] for text in (printed, shown))
        assert ours == pytest.approx(theirs, rel=0.15, abs=0.02)


if __name__ == "__main__":
    for printed, _ in follow_tutorial(names := {}):
        print(printed)
    names["figure"].savefig(ROOT / "docs" / "images" / "tutorial.png", dpi=100)
