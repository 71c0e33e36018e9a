"""What a report shows, as plain tables and tiles. The terminal, the notebook and the pages draw these."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from streamrelabel.report import ChainReport, Report, ScalarReport
from streamrelabel.sinks.figures import (
    UNDEFINED,
    count,
    estimate,
    figure,
    is_relabelled,
    label,
    rhat,
    share,
    sparkline,
    worst_first,
)

#: How a cell stands out. Each medium has its own colours for these.
Tone = Literal["", "quiet", "active", "passing", "failing", "alarming"]

#: The heading of each of a scalar's figures.
HEADINGS = {
    "name": "variable",
    "mean": "mean",
    "sd": "sd",
    "q5": "5%",
    "q50": "median",
    "q95": "95%",
    "mcse_mean": "MCSE",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "rhat_raw": "raw R-hat",
    "rhat": "R-hat",
}
#: A chain's counts that should be 0, each with the word for what befell those draws.
TROUBLES = {"divergences": "diverged", "flagged": "flagged", "gaps": "lost", "rejected": "rejected"}
#: What the headings of a chain's figures mean.
TERMS = {
    "switching": "the share of draws in which the sampler changed the order or the signs of the components",
    "margin": "how clearly a draw's labelling beat the next best, on average, from 0 for a tie to 1",
    "divergences": "draws after warm-up that the sampler marked as divergent",
    "flagged": "draws that could not be relabelled, which are kept as sent and left out of the figures",
    "gaps": "draws that never arrived",
    "rejected": "messages that the service could not use",
}


class Cell(NamedTuple):
    text: str
    tone: Tone = ""
    note: str = ""  #: shown quietly beside it


class Bar(NamedTuple):
    done: int
    total: int


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[Cell | Bar]]
    labels: int  #: how many of the first columns hold no figures
    rest: str  #: says how many rows were left out, if any
    optional: Sequence[str] = ()  #: the headings to leave out, in this order, where there is no room


class Tile(NamedTuple):
    """A headline figure."""

    title: str
    value: Cell
    note: str
    before: str = ""  #: the same figure before relabelling


def rhat_cell(value: float | None, report: Report) -> Cell:
    if value is None:
        return Cell(UNDEFINED)
    return Cell(rhat(value), "passing" if value < report["criteria"]["max_rhat"] else "failing")


def ess_cell(value: float | None, report: Report) -> Cell:
    fails = value is not None and value <= report["criteria"]["min_ess"]
    return Cell(count(value), "failing" if fails else "")


def scalar_cell(scalar: ScalarReport, key: str, report: Report) -> Cell:
    """Return a scalar's entry under one of the HEADINGS."""
    if key == "name":
        doubt = "may depend on labels" * scalar.get("possibly_label_dependent", False)
        return Cell(label(scalar), note="depends on labels" if scalar.get("label_dependent") else doubt)
    value = figure(scalar, key)
    if scalar.get("label_dependent"):
        return scalar_cell(scalar | {"label_dependent": False}, key, report)._replace(tone="quiet")
    if key == "rhat":
        return rhat_cell(value, report)
    if key == "rhat_raw":
        return Cell(rhat(value), "quiet")
    if key.startswith("ess"):
        return ess_cell(value, report)
    return Cell(estimate(value, value if key == "mcse_mean" else scalar["sd"]))


def scalars_table(report: Report, most: int, *, without: Sequence[str], by_rhat: bool = False) -> Table:
    """Return the scalars in their own order, or the `most` that have the worst R-hat.

    What the table of components folds away is left out. The components' own come before a larger variable's.
    """
    without = [*without, *["rhat_raw"] * (not is_relabelled(report))]
    spare, keys = set(report.get("spare", [])), [key for key in HEADINGS if key not in without]
    scalars = [
        scalar
        for scalar in report["variables"]
        if not scalar["variable"].startswith("checksum(")
        and (scalar["monitored"] or scalar["component"] not in spare)
    ]
    shown = worst_first(scalars)[:most] if by_rhat else _most_wanted(scalars, most, report)
    rows: list[list[Cell | Bar]] = [[scalar_cell(scalar, key, report) for key in keys] for scalar in shown]
    left = rest(len(scalars) - most, "with lower R-hat" if by_rhat else "scalars")
    return Table([HEADINGS[key] for key in keys], rows, 1, left, ["median", "tail ESS", "raw R-hat"])


def _most_wanted(scalars: list[ScalarReport], most: int, report: Report) -> list[ScalarReport]:
    """Take the few worst if they fail, then whole variables from the smallest, in the run's own order."""
    if len(scalars) <= most:
        return scalars
    sizes, limit = Counter(scalar["variable"] for scalar in scalars), report["criteria"]["max_rhat"]
    owned = {scalar["variable"] for scalar in scalars if scalar["component"] is not None}
    worst = worst_first(scalars)[: max(1, most // 4)]
    failing = {each["name"] for each in worst if each["monitored"] and (each["rhat"] or 0) >= limit}

    def precedence(place: int) -> tuple[bool, bool, bool, int]:
        name, size = scalars[place]["variable"], sizes[scalars[place]["variable"]]
        return scalars[place]["name"] not in failing, size > most, name not in owned, size

    return [scalars[place] for place in sorted(sorted(range(len(scalars)), key=precedence)[:most])]


def tiles(report: Report) -> list[Tile]:
    criteria, present = report["criteria"], sum(map(bool, report["draws"].values()))
    expected = max(report["announced_chains"] or 0, len(report["chains"]))
    chains = f"{present} of {expected}" if present < expected else present
    worst, least_ess = rhat_cell(report["max_rhat"], report), f"needs over {count(criteria['min_ess'])}"
    draws = Cell(count(sum(report["draws"].values())))
    raw = rhat(report["max_rhat_raw"]) if is_relabelled(report) else ""
    title = "Worst R-hat" + ", raw → relabelled" * bool(raw)
    return [
        Tile(title, worst, f"needs under {criteria['max_rhat']:g}", raw),
        Tile("Least bulk ESS", ess_cell(report["min_ess_bulk"], report), least_ess),
        Tile("Least tail ESS", ess_cell(report["min_ess_tail"], report), least_ess),
        Tile("Draws after warm-up", draws, f"in {chains} chain{'s' * (expected != 1)}"),
    ]


def chain_cells(chain: ChainReport, report: Report) -> dict[str, Cell]:
    """Return all that is shown of a chain, by heading."""
    state = "closed" if report["ended"] and chain["state"] == "sampling" else chain["state"]
    is_warming = state == "sampling" and chain["warmup"] and not chain["draws"]
    is_odd, margin = chain["chain"] in report["odd_chains"], chain["mean_margin"]
    tones: dict[str, Tone] = {"sampling": "active", "stalled": "alarming"}
    return {
        "chain": Cell(f"{chain['chain']} (odd)", "alarming") if is_odd else Cell(str(chain["chain"])),
        "state": Cell("warm-up" if is_warming else state, tones.get(state, "")),
        "warm-up": Cell(count(chain["warmup"])),
        "draws": Cell(count(chain["warmup"] if is_warming else chain["draws"])),
        "per s": Cell(speed(chain["rate"])),
        "switching": Cell(share(chain["switch_rate"])),
        "margin": Cell(UNDEFINED if margin is None else f"{margin:.2f}"),
        **{key: Cell(count(figure(chain, key)), "failing" if figure(chain, key) else "") for key in TROUBLES},
    }


def chain_bar(chain: ChainReport, report: Report) -> Bar:
    """Set a chain's draws against its announced length, or else against the longest chain."""
    if chain["length"] and chain["state"] != "closed":
        return Bar(chain["received"], chain["length"])
    return Bar(chain["received"], max(each["received"] for each in report["chains"]) or 1)


def chains_table(report: Report, most: int) -> Table:
    chains, is_live = report["chains"], not report["ended"]
    figures = ["warm-up"] * (not is_live and any(chain["warmup"] for chain in chains))
    figures += ["draws", *["per s"] * is_live, *["switching", "margin"] * is_relabelled(report)]
    figures += [key for key in TROUBLES if any(figure(chain, key) for chain in chains)]
    rows: list[list[Cell | Bar]] = []
    for chain in _most_telling(report, most):
        cells, bars = chain_cells(chain, report), [chain_bar(chain, report)] if is_live else []
        rows.append([cells["chain"], cells["state"], *bars, *(cells[heading] for heading in figures)])
    labels = ["chain", "state", *[""] * is_live]
    return Table([*labels, *figures], rows, len(labels), rest(len(chains) - most, "chains"), ["margin"])


def glossary(table: Table) -> list[str]:
    """Return a sentence on each of a table's headings that needs one."""
    return [f"{heading.capitalize()}: {TERMS[heading]}." for heading in table.headings if heading in TERMS]


def estimates_by_chain(report: Report, most: int) -> Iterator[Table]:
    """Yield a table of each chain's own means and sds, if the chains disagree."""
    if not (scalars := report.get("by_chain")):
        return
    places = {chain: place for place, chain in enumerate(scalars[0]["chains"])}
    rows: list[list[Cell | Bar]] = []
    for chain in _most_telling(report, most):
        if (place := places.get(chain["chain"])) is not None:
            pairs = ((scalar["mean"][place], scalar["sd"][place]) for scalar in scalars)
            cells = (Cell(estimate(mean, sd), note=f"± {estimate(sd, sd)}") for mean, sd in pairs)
            rows.append([chain_cells(chain, report)["chain"], *cells])
    headings = ["chain alone", *(scalar["label"] for scalar in scalars)]
    yield Table(headings, rows, 1, rest(len(places) - len(rows), "chains"))


def warmup_table(report: Report, most: int) -> Table:
    """A row for each chain: how far it has come, and its trace so far with the latest value."""
    rows: list[list[Cell | Bar]] = []
    for chain in _most_telling(report, most):
        cells, trace = chain_cells(chain, report), chain.get("warmup_trace", [])
        figures = cells["warm-up"], cells["per s"], Cell(sparkline(trace), "active")
        latest = Cell(estimate(trace[-1], None) if trace else "")
        rows.append([cells["chain"], cells["state"], chain_bar(chain, report), *figures, latest])
    headings = ["chain", "state", "", "draws", "per s", report.get("warmup_trace_of", ""), ""]
    return Table(headings, rows, 3, rest(len(report["chains"]) - most, "chains"))


def speed(draws_a_second: float | None) -> str:
    is_slow = draws_a_second is not None and draws_a_second < 10
    return f"{draws_a_second:.2g}" if is_slow else count(draws_a_second)


def rest(number: int, what: str) -> str:
    return f"and {number:,} more {what}" if number > 0 else ""


def _most_telling(report: Report, most: int) -> list[ChainReport]:
    """Return up to `most` chains. Those in trouble must be among them."""
    chains, odd = report["chains"], report["odd_chains"]
    if len(chains) <= most:
        return chains
    return sorted(chains, key=lambda chain: (chain["state"] != "stalled", chain["chain"] not in odd))[:most]
