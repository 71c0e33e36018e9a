"""The view's tables drawn by Rich, and those that only a terminal shows.

Cells are Text, never markup, since names come from samplers.
"""

import time
from collections.abc import Iterable
from typing import Any

from rich.console import RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks import view
from streamrelabel.sinks.component_view import component_tables
from streamrelabel.sinks.figures import DOUBTFUL, UNDEFINED, count

STYLES = {"converged": "green", "sampling": "cyan", **dict.fromkeys(DOUBTFUL, "red")}
_TONES = {"quiet": "dim", "active": "cyan", "passing": "green", "failing": "yellow", "alarming": "red"}
_MOST_ESTIMATES = 8


def cell(value: object, style: str = "") -> Text:
    return Text(printable(value), style)


def rhat_cell(value: float | None, report: Report) -> Text:
    text, tone, _ = view.rhat_cell(value, report)
    return cell(text, _TONES.get(tone, ""))


def drawn(shown: view.Table, gap: str = " ") -> Table:
    """`gap` comes between a cell and its note."""
    table = _table(shown.headings[: shown.labels], shown.headings[shown.labels :], shown.rest)
    for row in shown.rows:
        table.add_row(*(_drawn_cell(each, gap) for each in row))
    return table


def variables_table(report: Report, most: int, *, by_rhat: bool = False) -> Table:
    return drawn(view.scalars_table(report, most, without=("q50", "mcse_mean"), by_rhat=by_rhat))


def components_tables(report: Report, most: int, width: int, *, brief: bool = False) -> list[Table]:
    """Return the components' tables with as many estimates as fit. An interval may go under its mean."""
    gaps = " " if brief else " \n"
    for estimates in range(_MOST_ESTIMATES, 0, -1):
        tables = list(component_tables(report, most, estimates, brief=brief))
        fitting = [next((gap for gap in gaps if _width(table, gap) <= width), None) for table in tables]
        if all(gap for gap, table in zip(fitting, tables, strict=True) if "R-hat" in table.headings):
            break
    return [
        drawn(_cut(table, gap or gaps[-1], width), gap or gaps[-1])
        for table, gap in zip(tables, fitting, strict=True)
    ]


def _width(table: view.Table, gap: str) -> int:
    lines = (
        [
            heading,
            *(
                line
                for each in cells
                if isinstance(each, view.Cell)
                for line in _joined(each, gap).split("\n")
            ),
        ]
        for heading, *cells in zip(table.headings, *table.rows, strict=True)
    )
    return sum(max(map(len, column)) + 2 for column in lines) - 2


def _cut(table: view.Table, gap: str, width: int) -> view.Table:
    """Leave out the intervals of a matrix that is too wide with them."""
    if "R-hat" in table.headings or _width(table, gap) <= width:
        return table
    rows = [
        [each._replace(note="") if isinstance(each, view.Cell) else each for each in row]
        for row in table.rows
    ]
    return table._replace(rows=rows)


def _joined(shown: view.Cell, gap: str) -> str:
    return shown.text + (gap + shown.note if shown.note else "")


def runs_table(runs: list[dict[str, Any]]) -> RenderableType:
    if not runs:
        return Text("There are no runs yet.")
    table = _table(["run", "began", "state", "verdict"], ["chains", "draws"])
    for run in runs:
        table.add_row(
            cell(run["run"]),
            time.strftime("%Y-%m-%d %H:%M", time.localtime(run["began"])),
            "ended" if run["ended"] else "open",
            cell(run["verdict"] or UNDEFINED, STYLES.get(run["verdict"], "")),
            count(run["chains"]),
            count(run["draws"]),
        )
    return table


def _table(left: Iterable[str], right: Iterable[str], rest: str = "") -> Table:
    table = Table(box=None, caption=rest or None, pad_edge=False, header_style="bold", caption_justify="left")
    for heading in left:
        table.add_column(cell(heading), overflow="fold")
    for heading in right:
        table.add_column(cell(heading), justify="right", no_wrap=True)
    return table


def _drawn_cell(shown: view.Cell | view.Bar, gap: str) -> RenderableType:
    if isinstance(shown, view.Bar):
        return ProgressBar(shown.total, shown.done, width=10)
    text = cell(shown.text, _TONES.get(shown.tone, ""))
    return Text.assemble(text, gap, cell(shown.note, "dim")) if shown.note else text
