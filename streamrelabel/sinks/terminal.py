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
from streamrelabel.sinks.figures import (
    about,
    count,
    findings,
    is_relabelled,
    is_warming_up,
    one_line,
    progress,
    remarks,
)
from streamrelabel.sinks.terminal_tables import (
    STYLES,
    Drawn,
    cell,
    components_tables,
    rhat_cell,
    runs_table,
    variables_table,
)
from streamrelabel.sinks.verdicts import badge, stage
from streamrelabel.sinks.view import chains_table, estimates_by_chain, glossary, warmup_table
from streamrelabel.spelling import respelled_report

_LINE_SECONDS = 2.0


def print_summary(report: Report, console: Console | None = None) -> None:
    console = console or Console()
    console.print(summary(report, console.width))


def summary(report: Report, width: int) -> RenderableType:
    chains = chains_table(report, 16)
    tables: list[RenderableType] = [
        *map(Drawn, estimates_by_chain(report, 16)),
        *components_tables(report, 40, width),
        Group(Drawn(chains), *(cell(sentence, "dim") for sentence in glossary(chains))),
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
    for report in map(respelled_report, reports):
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
        chains = Drawn(warmup_table(report, max(3, console.height - 8)))
        return _stack([_heading(report), chains, _remarks(report)], spaced=True)
    rows = max(3, (console.height - 10 - len(findings(report))) // 2)
    # Where chains disagree, their own estimates say more than those of all of them together.
    components = [*map(Drawn, estimates_by_chain(report, rows))]
    components = components or components_tables(report, rows, console.width, brief=True)[:1]
    parts = [_heading(report), *components, Drawn(chains_table(report, rows))]
    used = len(console.render_lines(_stack([*parts, _remarks(report)], spaced=True)))
    spare = min(console.height - used - 4, 8 if components else 40)
    for most in range(spare if report["variables"] else 0, 1, -1):  # a long name takes several lines
        if (
            used + len(console.render_lines(worst := variables_table(report, most, by_rhat=True)))
            < console.height - 1
        ):
            parts.append(worst)
            break
    return _stack([*parts, _remarks(report)], spaced=used < console.height)


def _heading(report: Report) -> RenderableType:
    verdict = badge(report)
    title = Text.assemble(
        cell(report["run"], "bold"),
        "  ",
        cell(f" {verdict.text} ", f"bold reverse {STYLES.get(verdict.kind, '')}"),
        cell(f"  {about(report)}, {stage(report)}", "dim"),
    )
    if is_warming_up(report):
        return Group(title, cell(f"{progress(report)}. R-hat and ESS begin after warm-up."))
    worst = rhat_cell(report["max_rhat"], report)
    if is_relabelled(report):
        worst = Text.assemble(rhat_cell(report["max_rhat_raw"], report), " raw, ", worst, " relabelled")
    figures = Text.assemble(
        "Worst R-hat ",
        worst,
        f". Least ESS {count(report['min_ess_bulk'])} bulk, {count(report['min_ess_tail'])} tail.",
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
