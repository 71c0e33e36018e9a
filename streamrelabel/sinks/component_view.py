"""The table of components and the matrices between them, as every view draws them."""

from collections.abc import Iterator, Mapping
from typing import Any

from streamrelabel.errors import InputError, did_you_mean, import_extra
from streamrelabel.report import ComponentTable, Matrix, Report, ScalarReport
from streamrelabel.sinks.figures import (
    UNDEFINED,
    component_labels,
    estimate,
    is_relabelled,
    label_sets,
    rhat,
    share,
)
from streamrelabel.sinks.view import Bar, Cell, Table, rest, rhat_cell

_MOST_ACROSS = 12  # columns of a matrix
_MOST_MATRICES = 4
_MOST_OVERLAPS = 4


def component_tables(report: Report, most: int, estimates: int, *, brief: bool = False) -> Iterator[Table]:
    """Yield each label set's table of up to `most` components and so many `estimates`, then its matrices.

    An estimate is a mean with its 90% interval. If `brief` it has its sd, and matrices are left out.
    """
    sets = label_sets(report)
    for letter, part in sets.items():
        if (table := part.get("component_table")) and any(report["draws"].values()):
            title = "component" if len(sets) == 1 else f"component of {letter}"
            yield _components(report, part, title, most, estimates, brief)
            for heading, matrix in list(table["matrices"].items())[: 0 if brief else _MOST_MATRICES]:
                yield _matrix(report, heading, matrix, part, sets[matrix["across"]], most)


def component_frame(report: Report, letter: str, spare: bool) -> Any:
    """Return a label set's table as a pandas DataFrame, with or without its `spare` components."""
    pandas, sets = import_extra("pandas", "arviz"), label_sets(report)
    if letter not in sets:
        raise InputError(f"there is no label set {letter!r}: {did_you_mean(str(letter), sets)}")
    part, scalars = sets[letter], report["variables"]
    if not (table := part.get("component_table")):
        return pandas.DataFrame(index=pandas.Index([], name="component"))
    cells = dict(table["columns"])
    for heading, matrix in table["matrices"].items():
        # Row k of A[k,k] becomes the columns A[k,0], A[k,1] and so on.
        across, at = sets[matrix["across"]], heading.rindex(matrix["across"])
        for label, column in zip(component_labels(across), zip(*matrix["cells"], strict=True), strict=True):
            cells[f"{heading[:at]}{label}{heading[at + 1 :]}"] = column
    figures = {
        heading + ending: [None if place is None else scalars[place][key] for place in places]  # type: ignore[literal-required]
        for heading, places in cells.items()
        for key, ending in (("mean", ""), ("sd", "_sd"), ("q5", "_q5"), ("q95", "_q95"))
    }
    own = {"size": _sizes(table), "share": table["shares"]}
    own |= {key: table[key] for key in ("rhat", "rhat_raw", "ess_bulk")}
    labels = table["labels"]
    figures = {
        f"{name}[{letter}]" if name in (*own, "overlaps", "spare") else name: each
        for name, each in figures.items()
    }
    frame = pandas.DataFrame(figures | own, pandas.Index(labels, name="component"), dtype=float)
    frame["overlaps"] = [[labels[other] for other in _overlaps(part, j)] for j in range(len(labels))]
    frame["spare"] = [j in part["spare"] for j in range(len(labels))]
    return frame if spare else frame.iloc[_in_use(part)].drop(columns="spare")


def _components(
    report: Report, part: Mapping[str, Any], title: str, most: int, estimates: int, brief: bool
) -> Table:
    table: ComponentTable = part["component_table"]
    labels, columns, in_use = table["labels"], list(table["columns"].items()), _in_use(part)
    shown: dict[str, list[Cell]] = {}
    if sizes := _sizes(table):
        shown["size"] = [Cell(f"{size:,.{1 if size < 1000 else 0}f}") for size in sizes]
    if table["shares"] and not columns:
        shown["share"] = [Cell(share(each)) for each in table["shares"]]
    if brief and is_relabelled(report):
        shown["raw R-hat"] = [Cell(rhat(each), "quiet") for each in table["rhat_raw"]]
    shown["R-hat"] = [rhat_cell(each, report) for each in table["rhat"]]
    if part["ambiguous"]:
        others = ([str(labels[other]) for other in _overlaps(part, j)] for j in range(len(labels)))
        shown["overlaps"] = [
            Cell(", ".join(each[:_MOST_OVERLAPS]) + "…" * (len(each) > _MOST_OVERLAPS), "failing")
            for each in others
        ]
    rows: list[list[Cell | Bar]] = [
        [
            Cell(str(labels[j])),
            *(_estimate(report["variables"], places[j], brief) for _, places in columns[:estimates]),
            *(cells[j] for cells in shown.values()),
        ]
        for j in in_use[:most]
    ]
    spare = len(labels) - len(in_use)
    notes = [
        rest(len(in_use) - most, "components"),
        f"and {spare:,} spare component{'s' * (spare > 1)}" * (spare > 0),
        "" if brief else rest(len(columns) - estimates, "values of each"),
    ]
    headings = [title, *(heading for heading, _ in columns[:estimates]), *shown]
    return Table(headings, rows, 1, ", ".join(filter(None, notes)))


def _matrix(
    report: Report,
    heading: str,
    matrix: Matrix,
    down: Mapping[str, Any],
    across: Mapping[str, Any],
    most: int,
) -> Table:
    rows, columns = _in_use(down), _in_use(across)
    names, others = component_labels(down), component_labels(across)
    cells: list[list[Cell | Bar]] = [
        [
            Cell(names[row]),
            *(
                _estimate(report["variables"], matrix["cells"][row][at], False)
                for at in columns[:_MOST_ACROSS]
            ),
        ]
        for row in rows[:most]
    ]
    notes = rest(len(rows) - most, "rows"), rest(len(columns) - _MOST_ACROSS, "columns")
    headings = [heading, *(others[at] for at in columns[:_MOST_ACROSS])]
    return Table(headings, cells, 1, ", ".join(filter(None, notes)))


def _estimate(scalars: list[ScalarReport], place: int | None, brief: bool) -> Cell:
    if place is None or (scalar := scalars[place])["mean"] is None:
        return Cell(UNDEFINED)
    mean, sd, low, high = (
        estimate(each, scalar["sd"]) for each in (scalar["mean"], scalar["sd"], scalar["q5"], scalar["q95"])
    )
    return Cell(mean, note=f"± {sd}" if brief else f"[{low}, {high}]")


def _sizes(table: ComponentTable) -> list[float] | None:
    count, shares = table["observations"], table["shares"]
    return [count * each for each in shares] if count and shares else None


def _in_use(part: Mapping[str, Any]) -> list[int]:
    return sorted(set(range(part["k"])) - set(part.get("spare", [])))


def _overlaps(part: Mapping[str, Any], component: int) -> list[int]:
    return sorted(sum(pair) - component for pair in part["ambiguous"] if component in pair)
