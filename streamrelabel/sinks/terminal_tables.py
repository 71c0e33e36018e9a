"""The view's tables drawn by Rich, and those that only a terminal shows.

Cells are Text, never markup, since names come from samplers.
"""

import re
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from rich.console import RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from streamrelabel.printable import printable
from streamrelabel.report import Report, ScalarReport
from streamrelabel.sinks import view
from streamrelabel.sinks.figures import (
    DOUBTFUL,
    UNDEFINED,
    count,
    estimate,
    worst,
)

STYLES = {"converged": "green", "sampling": "cyan", **dict.fromkeys(DOUBTFUL, "red")}
_TONES = {"quiet": "dim", "active": "cyan", "passing": "green", "failing": "yellow", "alarming": "red"}


def cell(value: object, style: str = "") -> Text:
    return Text(printable(value), style)


def rhat_cell(value: float | None, report: Report) -> Text:
    text, tone = view.rhat_cell(value, report)
    return cell(text, _TONES.get(tone, ""))


def drawn(shown: view.Table) -> Table:
    table = _table(shown.headings[: shown.labels], shown.headings[shown.labels :], shown.rest)
    for row in shown.rows:
        table.add_row(*map(_drawn_cell, row))
    return table


def variables_table(report: Report, most: int, *, by_rhat: bool = False) -> Table:
    return drawn(view.scalars_table(report, most, without=("q50", "mcse_mean"), by_rhat=by_rhat))


def components_table(report: Report, most: int, width: int) -> Table | None:
    """A row for each component: its first few estimates, and its worst R-hat before and after."""
    components: dict[int, list[ScalarReport]] = {}
    owned = [scalar for scalar in report["variables"] if scalar["component"] is not None]
    labels: defaultdict[str, set[int | None]] = defaultdict(set)
    for scalar in owned:
        labels[scalar["variable"]].add(scalar["component"])
    for scalar in owned:
        # An array with an implied value, or of another label set, would not fill a column.
        if len(labels[scalar["variable"]]) in (1, report["k"]):
            components.setdefault(scalar["component"] or 0, []).append(scalar)
    if not components:
        return None
    rows = [components[label] for label in sorted(components)]
    shown = min(max(1, (width - 28) // 17), *map(len, rows))
    headings = [_generic_name(rows[0][n]["name"], rows[-1][n]["name"]) for n in range(shown)]
    table = _table(["k"], [*headings, "raw R-hat", "R-hat"], view.rest(len(rows) - most, "components"))
    ambiguous = {label for pair in report["ambiguous"] for label in pair}
    spare = report.get("spare", [])
    for label, scalars in list(zip(sorted(components), rows, strict=True))[:most]:
        table.add_row(
            Text(f"{label}*", "yellow") if label in ambiguous else f"{label}{' spare' * (label in spare)}",
            *[
                Text.assemble(estimate(s["mean"], s["sd"]), (f" ± {estimate(s['sd'], s['sd'])}", "dim"))
                for s in scalars[:shown]
            ],
            *[rhat_cell(worst(scalars, key), report) for key in ("rhat_raw", "rhat")],
        )
    return table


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


def _drawn_cell(shown: view.Cell | view.Bar) -> RenderableType:
    if isinstance(shown, view.Bar):
        return ProgressBar(shown.total, shown.done, width=10)
    return cell(shown.text, _TONES.get(shown.tone, ""))


def _generic_name(first: str, last: str) -> str:
    """Name a value that every component has, from its names in two of them.

    >>> _generic_name("cov[0,1,0]", "cov[5,1,0]")
    'cov[k,1,0]'
    """
    pieces = zip(re.split(r"(\d+)", first), re.split(r"(\d+)", last), strict=False)
    return "".join(one if one == other else "k" for one, other in pieces)
