"""R's .rds and .RData files as a frame. They are parsed as data, and nothing in them is run."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.columns import R_STEM
from streamrelabel.formats.read.frames import Frame
from streamrelabel.formats.read.kinds import unreadable_as
from streamrelabel.formats.read.names import element_name

#: One chain, or a whole data frame: each column's name and values.
Named: TypeAlias = list[tuple[str, Array]]

_REMEDY = "save a matrix, an array, a data frame or an mcmc.list of draws, or posterior::as_draws_df(fit)"
_NUMBERED = re.compile(r"(chain\W?)?\d+", re.IGNORECASE)


class _NoDraws(Exception):
    """An object holds no draws. The text says what it is."""


class RObject:
    """One of rdata's parsed objects. Its own converter would also convert, and warn of, all their classes."""

    def __init__(self, parsed: Any) -> None:
        self._parsed = parsed.referenced_object or parsed
        self.type: str = self._parsed.info.type.name

    @property
    def is_numeric(self) -> bool:
        return self.type in ("REAL", "INT", "LGL")

    def tagged(self) -> dict[str, "RObject"]:
        """Return the items of a pairlist, which holds attributes or a workspace."""
        items, node = {}, self._parsed
        while node.info.type.name == "LIST":
            if node.tag is not None:
                items[_text(RObject(node.tag)._parsed.value) or ""] = RObject(node.value[0])
            node = node.value[1]
        return items

    def attribute(self, name: str) -> "RObject | None":
        return self._parsed.attributes and RObject(self._parsed.attributes).tagged().get(name)

    def listed(self, attribute: str) -> list[Any]:
        """Return the values of an attribute, which may be absent."""
        found = self.attribute(attribute)
        return [] if found is None else found.items() if found.type == "VEC" else found.vector().tolist()

    def items(self) -> list["RObject"]:
        return list(map(RObject, self._parsed.value)) if self.type == "VEC" else []

    def vector(self) -> Array:
        """Return numbers with NaN for NA, or text and factors as objects with None for NA."""
        if self.type == "STR":
            return np.array([_text(each) for each in self._parsed.value], object)
        if not self.is_numeric:
            return np.empty(0)
        numbers = self._parsed.value
        if np.ma.is_masked(numbers):
            numbers = numbers.astype(float).filled(np.nan)
        if levels := self.listed("levels"):
            return np.array([None, *levels], object)[np.nan_to_num(numbers).astype(int)]
        return np.asarray(numbers)

    def array(self) -> Array:
        return self.vector().reshape(self.listed("dim") or -1, order="F")


def _text(char: Any) -> str | None:
    try:
        return None if char.value is None else str(char.value.decode())
    except UnicodeDecodeError:
        return str(char.value.decode("cp1252", errors="replace"))


def r_frame(path: Path) -> Frame:
    """Read the object in an .rds file, or the one object in a workspace that holds draws."""
    rdata = import_extra("rdata", "r")
    with unreadable_as(path, "an R object"), warnings.catch_warnings(action="ignore"):
        top = RObject(rdata.parser.parse_file(path).object)
        found, refused = {}, []
        for name, each in (top.tagged() or {"": top}).items():
            try:
                found[name] = _columns(each)
            except _NoDraws as what:
                refused.append(f"{name} is {what}" if name else f"it is {what}")
    workspace = top.tagged()
    classed = [name for name in found if workspace and _is_of_draws(workspace[name])]
    if len(chosen := classed or list(found)) > 1:
        raise InputError(f"{path} holds several tables ({', '.join(chosen[:8])}): save the draws alone")
    if not chosen:
        raise InputError(f"{path} holds no draws, as {'; '.join(refused[:4])}: {_REMEDY}")
    return Frame.of([name for name, _ in found[chosen[0]]], [column for _, column in found[chosen[0]]])


def _is_of_draws(given: RObject) -> bool:
    return bool({"draws", "mcmc", "mcmc.list"}.intersection(given.listed("class")))


def _columns(given: RObject) -> Named:
    classes, items, axes = given.listed("class"), given.items(), len(given.listed("dim"))
    if "data.frame" in classes:
        return _named_vectors(given)
    if "draws_rvars" in classes:
        return _stacked(_of_rvars(given))
    if given.is_numeric and axes == 3:
        return _stacked(_of_array(given))
    if given.is_numeric and axes == 2:
        chains = _split(_of_matrix(given), *given.listed("nchains"))
        return _stacked(chains, given.listed("mcpar")) if classes else chains[0]
    if items and all(each.is_numeric and len(each.listed("dim")) == 2 for each in items):
        return _stacked([_of_matrix(each) for each in items], items[0].listed("mcpar"))
    if items and all(each.listed("names") and each.items() for each in items) and "draws_list" in classes:
        return _stacked([_named_vectors(each) for each in items])
    kinds = {"VEC": "a list of other things than chains", "CLO": "a function", "ENV": "an environment"}
    raise _NoDraws(f"of class {classes[0]}" if classes else kinds.get(given.type, "not a table of numbers"))


def _named_vectors(given: RObject) -> Named:
    columns = [
        (name or "", each.vector()) for name, each in zip(given.listed("names"), given.items(), strict=True)
    ]
    if len({len(column) for _, column in columns}) != 1:
        raise _NoDraws("a table whose columns are lists or matrices")
    return columns


def _dimnames(given: RObject) -> list[list[str]]:
    return [each.vector().tolist() for each in given.listed("dimnames")] or [[] for _ in given.listed("dim")]


def _of_matrix(given: RObject) -> Named:
    columns = given.array().T
    names = _dimnames(given)[1] or [f"{R_STEM}{number + 1}" for number in range(len(columns))]
    return [(name or "", column) for name, column in zip(names, columns, strict=True)]


def _of_array(given: RObject) -> list[Named]:
    """Draws come first. The variables are named on the last axis, or on the second as coda has them."""
    names = _dimnames(given)
    named = [axis for axis in (2, 1) if not all(_NUMBERED.fullmatch(name or "") for name in names[axis])]
    if not named:
        raise _NoDraws("an array whose dimnames do not name the variables, to tell them from the chains")
    chains = np.moveaxis(given.array(), (3 - named[0], named[0]), (0, 1))
    return [list(zip([name or "" for name in names[named[0]]], chain, strict=True)) for chain in chains]


def _of_rvars(given: RObject) -> list[Named]:
    columns, chains = [], 1
    for name, each in zip(given.listed("names"), given.items(), strict=True):
        if (draws := each.attribute("draws")) is None:
            raise _NoDraws(f"of class draws_rvars, with no draws of {name}")
        array, chains = draws.array(), each.listed("nchains")[0]
        for backwards in np.ndindex(array.shape[:0:-1]):
            index = [place + 1 for place in reversed(backwards)] * (array.shape[1:] != (1,))
            columns.append((element_name(name, index), array[:, *reversed(backwards)]))
    return _split(columns, chains)


def _split(columns: Named, chains: float = 1) -> list[Named]:
    parts = [(name, np.split(column, int(chains))) for name, column in columns]
    return [[(name, each[chain]) for name, each in parts] for chain in range(int(chains))]


def _stacked(chains: Sequence[Named], mcpar: Sequence[float] = ()) -> Named:
    """Put chains one under another, numbered from 1. coda's `mcpar` is the first, the last and the step."""
    names = [name for name, _ in chains[0]] if chains else []
    if not names or any([name for name, _ in chain] != names for chain in chains):
        raise _NoDraws("a list of tables with different columns" if names else "empty")
    first, _, step = mcpar or (1, None, 1)
    lengths = [len(chain[0][1]) for chain in chains]
    return [
        (".chain", np.repeat(np.arange(1, len(chains) + 1), lengths)),
        (".iteration", np.concatenate([first + step * np.arange(length) for length in lengths])),
        *((name, np.concatenate([chain[at][1] for chain in chains])) for at, name in enumerate(names)),
    ]
