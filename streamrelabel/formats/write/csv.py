"""One CSV file for all chains: ``chain``, ``draw``, the variables, then columns that end in ``__``."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from streamrelabel.draws import DIVERGING, FLAGGED, PROVISIONAL, WARMUP, Array, ChainId
from streamrelabel.formats.write.staging import Rows, StagedDraws
from streamrelabel.layout.renaming import legal_names

_FLAG_COLUMNS = {
    "warmup__": WARMUP,
    "diverging__": DIVERGING,
    "provisional__": PROVISIONAL,
    "flagged__": FLAGGED,
}
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n#]')


def write_csv(path: Path, staged: StagedDraws, *, with_warmup: bool = True) -> None:
    example = staged.no_rows()
    own = ["logp__", *_FLAG_COLUMNS, "margin__"]
    for name, part in {"permutation": example.permutation, **example.parts}.items():
        own += part_columns(name, part.shape[1:])
    stats = [f"{name.removesuffix('__')}__" for name in staged.stats]
    scalars = [name for variable in staged.schema.values() for name in variable.scalar_names()]
    names = legal_names([*scalars, *stats], defuse, reserved=["chain", "draw", *own])
    header = ["chain", "draw", *names[: len(scalars)], *own, *names[len(scalars) :]]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(header_line(header))
        for chain in staged.chains:
            cell = chain_cell(chain)
            for warmup in (True, False) if with_warmup else (False,):
                for rows in staged.read(chain, warmup):
                    file.writelines(f"{cell},{line}\n" for line in as_lines(_columns(rows)))


def part_columns(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name the columns of one part of a choice.

    >>> part_columns("sign", (2,)), part_columns("margin", ())
    (['sign_0__', 'sign_1__'], ['margin__'])
    """
    return ["_".join([name, *map(str, index)]) + "__" for index in np.ndindex(shape)]


def record_beside(path: Path) -> Path:
    """Return the file that holds a CSV result's attributes, for which a table has no place."""
    return path.with_suffix(".relabelling.json")


def header_line(names: Iterable[str]) -> str:
    return ",".join(_quote(defuse(name)) for name in names) + "\n"


def chain_cell(chain: ChainId) -> str:
    return _quote(defuse(chain)) if isinstance(chain, str) else str(chain)


def without_points(lines: str) -> str:
    """Write whole numbers as integers: text is read as floats, whatever it held."""
    return lines.replace(".0,", ",").replace(".0\n", "\n")


def as_lines(columns: Iterable[Array], order: Array | slice = slice(None)) -> Iterator[str]:
    """Turn arrays with a leading draw axis into a line for each draw, whose numbers read back exactly."""
    parts = [each.reshape(len(each), each[0].size) for each in columns]
    # As Python objects, large integers stay whole and floats print their shortest exact form.
    numbers = [(part.view(np.uint8) if part.dtype == bool else part).astype(object) for part in parts]
    return (",".join(map(repr, row)) for row in np.concatenate(numbers, axis=1)[:, order].tolist())


def _columns(rows: Rows) -> list[Array]:
    flags = [(rows.flags & bits) != 0 for bits in _FLAG_COLUMNS.values()]
    own = [rows.logp, *flags, rows.margin.astype(float).round(6), rows.permutation, *rows.parts.values()]
    return [rows.position, *rows.values.values(), *own, *rows.stats.values()]


def defuse(text: str) -> str:
    """Keep a spreadsheet from running the text as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def _quote(text: str) -> str:
    # The csv module leaves semicolons and tabs bare, and some spreadsheets start a new cell at them.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
