"""A panel in a notebook's cell that is updated while the cell runs. It needs no widgets or extension."""

import sys

from streamrelabel.report import Report
from streamrelabel.sinks.figures import (
    expected_draws,
    is_warming_up,
    progress,
    standing,
)
from streamrelabel.sinks.html_parts import (
    Html,
    badge,
    components_tables,
    disagreement_tables,
    overview,
    styled,
    table,
    tag,
)
from streamrelabel.sinks.verdicts import Badge
from streamrelabel.sinks.view import warmup_table

_MOST_CHAINS = 8
_MOST_COMPONENTS = 12


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class NotebookPanel:
    """Make it on the cell's own thread. Any thread may then update it."""

    def __init__(self) -> None:
        from IPython.display import display

        self._notes: list[str] = []
        self._text = "Waiting for the first draws."
        self._parts = [tag("p", badge(Badge("waiting", "waiting")), " ", self._text)]
        self._output = display(self._bundle(), raw=True, display_id=True)

    def say(self, note: str) -> None:
        self._notes.append(note)
        self._output.update(self._bundle(), raw=True)

    def show(self, report: Report) -> None:
        self._text, self._parts = standing(report), overview(report)
        if not report["ended"]:
            self._parts += _progress(report)
        else:
            self._parts += disagreement_tables(report, _MOST_CHAINS)
            self._parts += components_tables(report, _MOST_COMPONENTS)
        self._output.update(self._bundle(), raw=True)

    def finish(self, report: Report | None) -> None:
        """Leave the report on the returned draws in the cell. With none, leave no verdict there."""
        if report:
            self.show(report)
        else:
            self._text, self._parts = "The draws were not relabelled.", []
            self.say(self._text)

    def _bundle(self) -> dict[str, str]:
        notes = (tag("p", note, kind="quiet") for note in self._notes)
        return {"text/html": str(styled(*self._parts, *notes)), "text/plain": self._text}


def _progress(report: Report) -> list[Html]:
    received, expected = sum(chain["received"] for chain in report["chains"]), expected_draws(report)
    bar = tag("progress", value=received, max=expected) if expected else tag("progress")
    parts = [bar, tag("p", progress(report), kind="quiet")]
    if is_warming_up(report):
        parts.append(table(warmup_table(report, _MOST_CHAINS)))
    return parts
