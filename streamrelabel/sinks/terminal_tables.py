"""The tables of the terminal view. Cells are Text, never markup, since names come from samplers."""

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
from streamrelabel.sinks.figures import (
    DOUBTFUL,
    UNDEFINED,
    count,
    estimate,
    figure,
    rhat,
    share,
    sparkline,
    worst,
    worst_first,
)

STYLES = {"converged": "green", "sampling": "cyan", **dict.fromkeys([*DOUBTFUL, "stalled"], "red")}


def cell(value: object, style: str = "") -> Text:
    return Text(printable(value), style)


def rhat_cell(value: float | None, report: Report) -> Text:
    style = "" if value is None else "green" if value < report["criteria"]["max_rhat"] else "yellow"
    return Text(rhat(value), style)


def chains_table(report: Report, most: int) -> Table:
    chains = report["chains"]
    if len(chains) > most:  # those in trouble must be among the ones shown
        chains = sorted(
            chains, key=lambda c: (c["state"] != "stalled", c["chain"] not in report["odd_chains"])
        )
    troubles = [
        name
        for name in ("divergences", "flagged", "gaps", "rejected")
        if any(figure(c, name) for c in chains)
    ]
    live = [] if report["ended"] else ["per s"]
    table = _table(["chain", "state", ""], ["draws", *live, "switching", "margin", *troubles])
    longest = max((chain["received"] for chain in chains), default=0)
    for chain in chains[:most]:
        warming = chain["state"] == "sampling" and chain["warmup"] and not chain["draws"]
        odd = chain["chain"] in report["odd_chains"]
        total = chain["length"] if chain["length"] and chain["state"] != "closed" else longest
        table.add_row(
            cell(f"{chain['chain']} (odd)", "red") if odd else cell(chain["chain"]),
            Text("warm-up" if warming else chain["state"], STYLES.get(chain["state"], "")),
            "" if report["ended"] else ProgressBar(total or 1, chain["received"], width=14),
            count(chain["warmup"] if warming else chain["draws"]),
            *[count(chain["rate"]) for _ in live],
            share(chain["switch_rate"]),
            UNDEFINED if chain["mean_margin"] is None else f"{chain['mean_margin']:.2f}",
            *[Text(count(figure(chain, name)), "yellow" if figure(chain, name) else "") for name in troubles],
        )
    return _with_rest(table, len(chains) - most, "chains")


def warmup_table(report: Report, most: int) -> Table:
    """A row for each chain: how far it has come, and its trace so far with the latest value."""
    table = _table(["chain", "state", "", "draws", "per s", report.get("warmup_trace_of", "")], [""])
    longest = max(chain["received"] for chain in report["chains"])
    for chain in sorted(report["chains"], key=lambda chain: chain["state"] != "stalled")[:most]:
        trace = chain.get("warmup_trace", [])
        table.add_row(
            cell(chain["chain"]),
            Text(
                "warm-up" if chain["state"] == "sampling" else chain["state"], STYLES.get(chain["state"], "")
            ),
            ProgressBar(chain["length"] or longest, chain["received"], width=10),
            count(chain["warmup"]),
            count(chain["rate"]),
            Text(sparkline(trace), "cyan", no_wrap=True),
            estimate(trace[-1], None) if trace else "",
        )
    return _with_rest(table, len(report["chains"]) - most, "chains")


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
    table = _table(["k"], [*headings, "raw R-hat", "R-hat"])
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
    return _with_rest(table, len(rows) - most, "components")


def variables_table(report: Report, most: int, *, by_rhat: bool = False) -> Table:
    scalars = report["variables"]
    if by_rhat or len(scalars) > most:
        scalars = worst_first(scalars)
    table = _table([""], ["mean", "sd", "5%", "95%", "bulk ESS", "tail ESS", "raw R-hat", "R-hat"])
    for scalar in scalars[:most]:
        table.add_row(
            cell(scalar["name"]),
            *[estimate(figure(scalar, key), scalar["sd"]) for key in ("mean", "sd", "q5", "q95")],
            *[count(figure(scalar, key)) for key in ("ess_bulk", "ess_tail")],
            *[rhat_cell(figure(scalar, key), report) for key in ("rhat_raw", "rhat")],
        )
    return _with_rest(table, len(scalars) - most, "with lower R-hat")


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


def _table(left: Iterable[str], right: Iterable[str]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold", caption_justify="left")
    for heading in left:
        table.add_column(cell(heading), overflow="fold")
    for heading in right:
        table.add_column(cell(heading), justify="right", no_wrap=True)
    return table


def _with_rest(table: Table, rest: int, what: str) -> Table:
    table.caption = f"and {rest:,} more {what}" if rest > 0 else None
    return table


def _generic_name(first: str, last: str) -> str:
    """Name a value that every component has, from its names in two of them.

    >>> _generic_name("cov[0,1,0]", "cov[5,1,0]")
    'cov[k,1,0]'
    """
    pieces = zip(re.split(r"(\d+)", first), re.split(r"(\d+)", last), strict=False)
    return "".join(one if one == other else "k" for one, other in pieces)
