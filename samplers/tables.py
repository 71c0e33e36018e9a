"""A comparison as Markdown, with the paper's figures in brackets."""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from . import published
from .comparison import Comparison, Outcome
from .measures import misclassification_rate

_PAPERS_MINVAR = "the paper's minvar"


def as_markdown(name: str, comparison: Comparison) -> str:
    """Return all the tables of the example called `name`."""
    burn_in, draws = comparison.length
    parts = [
        f"{draws:,} draws after a burn-in of {burn_in:,}; {comparison.empty:.1%} have an empty component.",
        _measures(name, comparison),
    ]
    lost = [method for method in comparison.methods if method not in comparison.outcomes]
    parts += [f"{method} excluded every draw." for method in lost]
    parts.append(_folded("Posterior means", _estimates(name, comparison)))
    if "z" in comparison.reference:
        parts.append(_folded("Misclassification matrices", _matrices(name, comparison)))
    return "\n\n".join(parts)


def _measures(name: str, comparison: Comparison) -> str:
    rows = {
        method: _measures_row(outcome, published.ROWS[name].get(method, published.Row()))
        for method, outcome in comparison.outcomes.items()
    }
    if not comparison.empty:
        for row in rows.values():
            del row["with none empty"]
    return _table(rows)


def _measures_row(ours: Outcome, theirs: published.Row) -> dict[str, str]:
    rate = "" if ours.matrix is None else f"{misclassification_rate(ours.matrix):.1%}"
    return {
        "KL": _beside(_figure(ours.kl), theirs.kl),
        "misclassified": _beside(rate, theirs.misclassified),
        "total variance": _beside(_figure(ours.total_variance), theirs.total_variance),
        "with none empty": _figure(ours.occupied_variance),
        "excluded": _beside(f"{ours.excluded:.1%}" if ours.excluded else "", theirs.excluded),
        "CPU seconds": _beside(_figure(ours.seconds, digits=2), theirs.seconds),
    }


def _estimates(name: str, comparison: Comparison) -> str:
    rows: dict[str, Mapping[str, ArrayLike]] = {
        "truth" if "z" in comparison.reference else "best draw": comparison.reference,
        **{method: outcome.estimates for method, outcome in comparison.outcomes.items()},
        _PAPERS_MINVAR: published.MINVAR_ESTIMATES[name],
    }
    return _table(_merged({label: _estimates_row(estimates) for label, estimates in rows.items()}))


def _estimates_row(estimates: Mapping[str, ArrayLike]) -> dict[str, str]:
    cells = {}
    for variable, given in estimates.items():
        values = np.asarray(given)
        if variable == "cov":
            cells["cov, upper triangle"] = _listed(values[:, *np.triu_indices(values.shape[1])])
        elif variable != "z":
            cells[variable] = _listed(values)
    return cells


def _matrices(name: str, comparison: Comparison) -> str:
    matrices = {
        method: outcome.matrix.tolist()
        for method, outcome in comparison.outcomes.items()
        if outcome.matrix is not None
    }
    if name in published.MINVAR_MATRICES:
        matrices[_PAPERS_MINVAR] = published.MINVAR_MATRICES[name]
    rows = {
        label: {f"true {j}": " ".join(map(str, counts)) for j, counts in enumerate(matrix)}
        for label, matrix in matrices.items()
    }
    return _table(_merged(rows))


def _merged(rows: Mapping[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """Give rows that are equal one line, under all their labels."""
    labels: dict[tuple[str, ...], list[str]] = {}
    for label, row in rows.items():
        labels.setdefault(tuple(row.values()), []).append(label)
    return {", ".join(alike): rows[alike[0]] for alike in labels.values()}


def _listed(values: np.ndarray) -> str:
    if values.ndim == 2:
        return "<br>".join(map(_listed, values))
    return " ".join(f"{value:.2f}" for value in values.flat)


def _figure(value: float, digits: int = 3) -> str:
    """Round to significant digits, with no exponent."""
    return "" if math.isnan(value) else f"{Decimal(f'{value:.{digits - 1}e}'):f}"


def _beside(ours: str, theirs: str) -> str:
    return f"{ours} ({theirs})".strip() if theirs else ours


def _table(rows: Mapping[str, Mapping[str, str]]) -> str:
    """Lay out rows of named cells, leaving out any column that is blank throughout."""
    named = dict.fromkeys(column for row in rows.values() for column in row)
    columns = [column for column in named if any(row.get(column) for row in rows.values())]
    lines = [_line(["method", *columns]), _line(["---"] * (1 + len(columns)))]
    lines += [_line([label, *(row.get(column, "") for column in columns)]) for label, row in rows.items()]
    return "\n".join(lines)


def _line(cells: Iterable[str]) -> str:
    return "|" + "|".join(cells) + "|"


def _folded(title: str, table: str) -> str:
    return f"<details><summary>{title}</summary>\n\n{table}\n\n</details>"
