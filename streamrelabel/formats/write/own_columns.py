"""CSV with the columns that a run's naming records, and none of the relabeller's."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from streamrelabel.draws import DIVERGING, WARMUP, Array, ChainId
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.write.csv import as_lines, chain_cell, header_line, without_points
from streamrelabel.formats.write.staging import Rows, StagedDraws
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema

_NUMBERS = ("iteration", "row", "logp", "warmup", "diverging")
_CHAIN = "\0"  # stands in a line for the chain's id, which may be text


def write_own_columns(path: Path, staged: StagedDraws, naming: Naming) -> list[Path]:
    """Write `path`, or else a numbered file for each chain if no column tells them apart. Return them."""
    naming = naming if _fits(naming, staged.schema) else _plain_naming(staged.schema)
    pairs = list(zip(naming["columns"], naming["roles"], strict=True))
    if lost := [name for name, role in pairs if role == "other" and name]:
        message = f"a run does not keep {', '.join(lost[:8])}: `relabel --keep-names` on the files does"
        warnings.warn(message, StreamWarning, stacklevel=1)
    header = header_line(name for name, role in pairs if role != "other")
    files: dict[Path, Sequence[ChainId]] = {path: staged.chains}
    if "chain" not in naming["roles"] and len(staged.chains) > 1:
        files = {numbered(path, number): [chain] for number, chain in enumerate(staged.chains, 1)}
    for target, chains in files.items():
        with target.open("w", encoding="utf-8", newline="") as file:
            file.write(header)
            _write_rows(file, staged, chains, naming)
    return list(files)


def numbered(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}_{number}{path.suffix}")


def _write_rows(file: TextIO, staged: StagedDraws, chains: Sequence[ChainId], naming: Naming) -> None:
    """Warm-up is written only where a column marks it."""
    roles, written = naming["roles"], 0
    # Where each column lies among a draw's numbers, which are the _NUMBERS and then its values.
    order = np.array([_NUMBERS.index(role) if role in _NUMBERS else -1 for role in roles])
    places = [place for name in staged.schema for place in naming["places"][name]]
    order[places] = len(_NUMBERS) + np.arange(len(places))
    chain_at = [role for role in roles if role != "other"].index("chain") if "chain" in roles else None
    for chain in chains:
        for warmup in (True, False) if "warmup" in roles else (False,):
            for rows in staged.read(chain, warmup):
                lines = as_lines([*_numbers(rows, naming, written), *rows.values.values()], order[order >= 0])
                if chain_at is not None:
                    lines = (_insert(line, chain_at, _CHAIN) for line in lines)
                text = without_points("\n".join([*lines, ""]))
                file.write(
                    text.replace("nan", "NaN").replace("inf", "Inf").replace(_CHAIN, chain_cell(chain))
                )
                written += len(rows.logp)


def _numbers(rows: Rows, naming: Naming, written: int) -> list[Array]:
    iteration = naming.get("first_iteration", 0) + naming.get("iteration_step", 1) * rows.position
    row = written + 1 + np.arange(len(rows.logp))
    return [iteration, row, rows.logp, rows.flags & WARMUP != 0, rows.flags & DIVERGING != 0]


def _insert(line: str, place: int, cell: str) -> str:
    cells = line.split(",", place)
    return ",".join([*cells[:place], cell, *cells[place:]])


def _fits(naming: Naming, schema: Schema) -> bool:
    """Whether a naming has one column for each scalar."""
    roles, places = naming.get("roles", []), naming.get("places", {})
    return (
        len(roles) == len(naming.get("columns", []))
        and roles.count("chain") <= 1
        and {name: len(each) for name, each in places.items()} == {name: schema[name].size for name in schema}
        and sorted(place for each in places.values() for place in each)
        == [place for place, role in enumerate(roles) if role == "variable"]
    )


def _plain_naming(schema: Schema) -> Naming:
    """Name the columns of draws that came from no table."""
    naming = Naming(columns=["chain", "draw"], roles=["chain", "iteration"], places={})
    for name, variable in schema.items():
        naming["places"][name] = list(range(len(naming["columns"]), len(naming["columns"]) + variable.size))
        naming["columns"] += variable.scalar_names()
        naming["roles"] += ["variable"] * variable.size
    return naming
