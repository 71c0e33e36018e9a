"""The view's tables drawn by Rich, and those that only a terminal shows.

Cells are Text, never markup, since names come from samplers.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from rich.console import Console, ConsoleOptions, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks import view
from streamrelabel.sinks.component_view import component_tables
from streamrelabel.sinks.figures import DOUBTFUL, UNDEFINED, count
from streamrelabel.sinks.fitting import BAR_WIDTH, fits, fitted, shared_widths
from streamrelabel.sinks.verdicts import UNFINISHED, listed_badge

STYLES = {"converged": "green", "sampling": "cyan", UNFINISHED: "yellow", **dict.fromkeys(DOUBTFUL, "red")}
_TONES = {"quiet": "dim", "active": "cyan", "passing": "green", "failing": "yellow", "alarming": "red"}
_MOST_ESTIMATES = 8


def cell(value: object, style: str = "") -> Text:
    return Text(printable(value), style)


def rhat_cell(value: float | None, report: Report) -> Text:
    text, tone, _ = view.rhat_cell(value, report)
    return cell(text, _TONES.get(tone, ""))


@dataclass
class Drawn:
    """A table that fits itself to the console that it is printed on."""

    shown: view.Table
    gap: str = " "  #: comes between a cell and its note

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        for number, block in enumerate(fitted(self.shown, options.max_width, self.gap)):
            table = _table(block.headings[: block.labels], block.headings[block.labels :])
            for column, width in zip(
                table.columns, shared_widths(block, options.max_width, self.gap), strict=True
            ):
                column.width = width
            for row in block.rows:
                table.add_row(*(_drawn_cell(each, self.gap) for each in row))
            if number:
                yield ""
            yield table
            if block.rest:
                yield cell(block.rest, "dim italic")


def variables_table(report: Report, most: int, *, by_rhat: bool = False) -> Drawn:
    return Drawn(view.scalars_table(report, most, without=("q50", "mcse_mean"), by_rhat=by_rhat))


def components_tables(report: Report, most: int, width: int, *, brief: bool = False) -> list[Drawn]:
    """Return the components' tables with as many estimates as fit. An interval may go under its mean."""
    gaps = " " if brief else " \n"
    for estimates in range(_MOST_ESTIMATES, 0, -1):
        tables = list(component_tables(report, most, estimates, brief=brief))
        fitting = [next((gap for gap in gaps if fits(table, width, gap)), None) for table in tables]
        if all(gap for gap, table in zip(fitting, tables, strict=True) if "R-hat" in table.headings):
            break
    return [
        Drawn(table if gap or "R-hat" in table.headings else _without_notes(table), gap or gaps[-1])
        for table, gap in zip(tables, fitting, strict=True)
    ]


def _without_notes(table: view.Table) -> view.Table:
    """Leave out the intervals of a matrix that is too wide with them."""
    rows = [
        [each._replace(note="") if isinstance(each, view.Cell) else each for each in row]
        for row in table.rows
    ]
    return table._replace(rows=rows)


def runs_table(runs: list[dict[str, Any]]) -> RenderableType:
    if not runs:
        return Text("There are no runs yet.")
    table = _table(["run", "began", "state", "verdict"], ["chains", "draws"])
    for run in runs:
        badge = listed_badge(run["verdict"] or UNDEFINED, run["ended"])
        table.add_row(
            cell(run["run"]),
            time.strftime("%Y-%m-%d %H:%M", time.localtime(run["began"])),
            "ended" if run["ended"] else "open",
            cell(badge.text, STYLES.get(badge.kind, "")),
            count(run["chains"]),
            count(run["draws"]),
        )
    return table


def _table(left: Iterable[str], right: Iterable[str]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    for heading in left:
        table.add_column(cell(heading), overflow="fold")
    for heading in right:
        table.add_column(cell(heading), justify="right", overflow="fold")
    return table


def _drawn_cell(shown: view.Cell | view.Bar, gap: str) -> RenderableType:
    if isinstance(shown, view.Bar):
        return ProgressBar(shown.total, shown.done, width=BAR_WIDTH)
    text = cell(shown.text, _TONES.get(shown.tone, ""))
    return Text.assemble(text, gap, cell(shown.note, "dim")) if shown.note else text
