"""Names for a table that has none, or whose own the user has replaced with ``--columns``."""

import math
from pathlib import Path

import numpy as np

from streamrelabel import limits
from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import to_number
from streamrelabel.formats.read.columns import CHAIN, ITERATION, Columns
from streamrelabel.formats.read.header import Header
from streamrelabel.formats.read.names import element_name
from streamrelabel.formats.read.reading import UNNAMED_LABELS, UNNAMED_VALUES, Reading
from streamrelabel.formats.read.reshaping import Shapes, described, fitted, misfit, parse_shapes, replaced


def renamed(path: Path, header: Header, reading: Reading, from_stan: bool) -> Header:
    """Return the header with the user's names in it. A table with no names is refused, unless of labels."""
    if (
        reading.columns is None
        and not header.has_names
        and (guess := _guess(header)) != f"{UNNAMED_LABELS}[*]"
    ):
        raise InputError(
            f"{header.where(path, header.line + 1)}: numbers come before any header: name the "
            f"{len(list(filter(None, header.names))):,} columns in order, each name with its lengths, as "
            f"in 'w[3] peak[2,3]'. As far as the numbers show, that is\n  --columns '{guess}'"
        )
    for columns in reading.renamings:
        header = _renamed(path, header, parse_shapes(columns), from_stan)
    return header


def _renamed(path: Path, header: Header, shapes: Shapes, from_stan: bool) -> Header:
    width = max(len(header.names), len(header.rows[0]))
    names = header.names + [""] * (width - len(header.names))
    every = [column for column in range(width) if names[column] or any(header.cells(column))]
    found = f"{len(every):,} columns"
    if own := _own_columns(path, header, from_stan):
        every = [column for column in every if names[column] or column not in own.row_numbers]
        roles = ((own.chain, CHAIN), (own.iteration, ITERATION))
        names_a_role = any(at is not None and any(map(role.fullmatch, shapes)) for at, role in roles)
        if not names_a_role and (choice := replaced(shapes, own.variables.schema)):
            places = np.concatenate([own.variables.columns[name].ravel() for name in choice[0]]).tolist()
            return _with_names(header, names, places, choice[1], own.variables.counts_from_one)
        found = f"{len(every):,} columns, with {described(own.variables.schema)}"
    counters = [] if header.has_names else _guess(header).partition("[")[0].split()[:-1]
    with_counters: Shapes = {**dict.fromkeys(counters, ()), **shapes}
    if not (full := fitted(shapes, len(every)) or fitted(with_counters, len(every))):
        raise misfit(path, shapes, found)
    return _with_names(header, names, every, full, False)


def _own_columns(path: Path, header: Header, from_stan: bool) -> Columns | None:
    """Return what the table's own names say, if they can be read at all."""
    try:
        return Columns(path, header, dict(enumerate(header.names)), from_stan) if header.has_names else None
    except InputError:
        return None


def _with_names(header: Header, names: list[str], places: list[int], shapes: Shapes, base: int) -> Header:
    new = (
        element_name(name, (place + base for place in index))
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    )
    changes = dict(zip(places, new, strict=True))
    return header._replace(names=[changes.get(at, name) for at, name in enumerate(names)], has_names=True)


def _guess(header: Header) -> str:
    """Return ``--columns`` as far as the first rows show it: counters, then labels and other values."""
    cells = (header.cells(column) for column, name in enumerate(header.names) if name)
    table = np.array([[to_number(cell) for cell in column] for column in cells], float)
    with np.errstate(invalid="ignore"):
        is_whole = (table % 1 == 0).all(axis=1)
        rises = is_whole & (np.diff(table) > 0).all(axis=1) & (table.shape[1] > 2)
    counters: list[str] = []
    if len(table) > 2 and is_whole[:2].all() and not rises[0] and _rises_within(table[1], table[0]):
        counters = ["chain", "iteration"]
    elif len(table) > 2 and is_whole[:2].all() and not rises[0] and _rises_within(table[0], table[1]):
        counters = ["iteration", "chain"]
    elif len(table) > 1 and rises[0]:
        counters = ["iteration"]
    is_label = (is_whole & (table >= 0).all(axis=1) & (table <= limits.COMPONENTS).all(axis=1))[
        len(counters) :
    ]
    edges = np.flatnonzero(np.diff(is_label)) + 1
    if len(edges) == 1 and is_label.sum() > 2:
        first, last = (UNNAMED_LABELS, UNNAMED_VALUES)[:: 1 if is_label[0] else -1]
        return " ".join([*counters, f"{first}[{edges[0]}]", f"{last}[*]"])
    return " ".join(
        [*counters, f"{UNNAMED_LABELS if is_label.all() and len(is_label) > 1 else UNNAMED_VALUES}[*]"]
    )


def _rises_within(counter: np.ndarray, groups: np.ndarray) -> bool:
    """Whether a column rises among the rows of each group, of which there are few."""
    ids = np.unique(groups)
    is_few = len(ids) <= math.isqrt(len(groups)) and len(groups) > 2
    return is_few and all((np.diff(counter[groups == each]) > 0).all() for each in ids)
