"""Reports in a terminal: a live view, plain lines for a pipe, and a summary."""

import math
import time
from collections.abc import Iterable
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.sinks.figures import about, count, findings, is_warming_up, one_line, progress, remarks
from streamrelabel.sinks.terminal_tables import (
    STYLES,
    cell,
    components_tables,
    drawn,
    rhat_cell,
    runs_table,
    variables_table,
)
from streamrelabel.sinks.view import chains_table, warmup_table

_LINE_SECONDS = 2.0


def print_summary(report: Report, console: Console | None = None) -> None:
    console = console or Console()
    console.print(summary(report, console.width))


def summary(report: Report, width: int) -> RenderableType:
    tables = [
        *components_tables(report, 40, width),
        drawn(chains_table(report, 16)),
        variables_table(report, 40),
    ]
    return _stack([_heading(report), *tables, _remarks(report)], spaced=True)


def print_runs(runs: list[dict[str, Any]], problems: Iterable[str] = ()) -> None:
    Console().print(runs_table(runs), *[cell(f"* {problem}", "yellow") for problem in problems], sep="\n")


def show_live(reports: Iterable[Report], console: Console, waiting: str) -> Report | None:
    """Show each report as it comes, and return the last."""
    if not console.is_terminal or console.is_dumb_terminal:
        return _print_lines(reports, console)
    report = None
    with Live(cell(waiting, "dim"), console=console, auto_refresh=False, transient=True) as live:
        live.refresh()
        for report in reports:
            live.update(_screen(report, console), refresh=True)
    return report


def _print_lines(reports: Iterable[Report], console: Console) -> Report | None:
    """Print a line every few seconds and at each change of verdict, and each remark once."""
    report, verdict, printed, said = None, None, -math.inf, list[str]()
    for report in reports:
        is_news = report["ended"] or report["verdict"] != verdict
        if is_news or time.monotonic() - printed > _LINE_SECONDS:
            verdict, printed = report["verdict"], time.monotonic()
            stalled = [
                f"Chain {each['chain']} has stalled."
                for each in report["chains"]
                if each["state"] == "stalled"
            ]
            # A finding's figures change with every report, so it waits for a change of verdict or the end.
            current = [*stalled, *(findings(report) if is_news else []), *remarks(report)]
            for line in [one_line(report), *(f"  {remark}" for remark in current if remark not in said)]:
                console.out(printable(line), highlight=False)
            said = current
    return report


def _screen(report: Report, console: Console) -> RenderableType:
    """Fit the view to the window: what room the rest leaves goes to the worst scalars."""
    if is_warming_up(report):
        chains = drawn(warmup_table(report, max(3, console.height - 8)))
        return _stack([_heading(report), chains, _remarks(report)], spaced=True)
    rows = max(3, (console.height - 10 - len(findings(report))) // 2)
    components = components_tables(report, rows, console.width, brief=True)[:1]
    parts = [_heading(report), *components, drawn(chains_table(report, rows))]
    used = len(console.render_lines(_stack([*parts, _remarks(report)], spaced=True)))
    spare = min(console.height - used - 4, 8 if components else 40)
    if report["variables"] and spare >= 2:
        parts.append(variables_table(report, spare, by_rhat=True))
    return _stack([*parts, _remarks(report)], spaced=used < console.height)


def _heading(report: Report) -> RenderableType:
    stage = "ended" if report["ended"] else "stopping" if report.get("stopping") else "live"
    title = Text.assemble(
        cell(report["run"], "bold"),
        "  ",
        cell(f" {report['verdict']} ", f"bold reverse {STYLES.get(report['verdict'], '')}"),
        cell(f"  {about(report)}, {stage}", "dim"),
    )
    if is_warming_up(report):
        return Group(title, cell(f"Warm-up, {progress(report)}. R-hat and ESS begin when it ends."))
    figures = Text.assemble(
        "Worst R-hat ",
        rhat_cell(report["max_rhat_raw"], report),
        " raw, ",
        rhat_cell(report["max_rhat"], report),
        f" relabelled. Least ESS {count(report['min_ess_bulk'])} bulk, {count(report['min_ess_tail'])} tail.",
    )
    if report["rhat_logp"] is not None:
        figures.append_text(Text.assemble(" logp ", rhat_cell(report["rhat_logp"], report), "."))
    return Group(title, cell(report["reason"]), figures, *map(cell, findings(report)))


def _remarks(report: Report) -> RenderableType | None:
    lines = [cell(f"* {remark}", "yellow") for remark in remarks(report)]
    return Group(*lines) if lines else None


def _stack(parts: Iterable[RenderableType | None], *, spaced: bool) -> Group:
    gap = [""] if spaced else []
    return Group(*[each for part in parts if part is not None for each in (*gap, part)][len(gap) :])
