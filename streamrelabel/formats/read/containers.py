"""One walk that finds the draws among nested lists, names and arrays, from R, HDF5, JSON or NumPy.

A reader turns its file into nodes. The draws are a table, named arrays whose first axis is the draw, a list
of chains, or a list with one item a draw.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, StreamWarning, did_you_mean
from streamrelabel.formats.read.arrays import (
    FEW_CHAINS,
    ArraySource,
    ByChain,
    are_whole,
    check_chains,
    leading_axes,
)
from streamrelabel.formats.read.columns import R_STEM
from streamrelabel.formats.read.frames import Frame, FrameSource
from streamrelabel.formats.read.lines import check_unpacked
from streamrelabel.formats.read.names import split_name
from streamrelabel.formats.read.reading import Reading
from streamrelabel.formats.read.reshaping import fitted, parse_shapes
from streamrelabel.formats.read.source import Source

_NUMBERED = re.compile(r"(chain|run|rep|replicate|walker)?[\W_]?([0-9]{1,9})", re.IGNORECASE)
_OF_DRAWS = re.compile(r"(posterior|mcmc)?[._]?(samples?|draws|chains?|trace|posterior|mcmc)", re.IGNORECASE)
_NOT_DRAWS = re.compile(r"(.*_)?(data|summary|priors?|inits?|args|call|model|warmup)(_.*)?", re.IGNORECASE)
_LEAST_ROWS = 10  # a shorter table is passed over where there is a longer one
_TOP, _LISTED = "/", 12


class Table(NamedTuple):
    """Named columns of one length. A matrix gives its transpose, and may have no names."""

    names: Sequence[str]
    columns: Sequence[Array] | Array
    is_marked: bool = False  #: its class or its writer says that it holds draws
    remark: str = ""  #: what to tell the user if it is read


class Chains(NamedTuple):
    """For each chain, arrays of shape (draws, ...). One that has no name is under ""."""

    chains: list[dict[str, Array]]
    is_marked: bool = False
    remark: str = ""


#: Text says what a node is that cannot hold draws.
Node: TypeAlias = "Array | Table | Chains | dict[str, Node] | list[Node] | str"
Draws: TypeAlias = Table | Chains


def source_in(path: Path, top: Node, reading: Reading, *, is_r: bool = False) -> Source:
    """Read the draws that ``--select`` names, or the only ones that there are."""
    walk = _Walk(path, reading, is_r)
    found = dict(walk.under(top, ()))
    if reading.select is None:
        place = _likeliest(path, top, found)
    else:
        place, found = walk.selected(top, reading.select, found)
    draws = found[place]
    remarks = [draws.remark] * bool(draws.remark)
    if place and reading.select is None and not draws.is_marked:
        remarks.insert(0, f"is read from {_name(place)}" + ": --select chooses another" * (len(found) > 1))
    if isinstance(draws, Chains) and "" in draws.chains[0]:
        first = draws.chains[0][""]
        name = reading.name_for(first.ndim == 2 and are_whole(first))
        chains = f"{len(draws.chains):,} chains" if len(draws.chains) > 1 else "one chain"
        remedy = "--columns names its values"
        if len(draws.chains) == 1 and first.ndim == 3 and not np.isnan(first[:100]).any():
            remedy = f"if the second axis counts chains or walkers, add --columns '{name}[{first.shape[2]}]'"
        remarks.append(
            f"has an array with no name, which is read as {chains} of {len(first):,} draws of {name}, "
            f"each of shape {first.shape[1:]}: {remedy}"
        )
        draws = Chains([{name: chain[""]} for chain in draws.chains])
    for remark in remarks:
        warnings.warn(f"{path} {remark}", StreamWarning, stacklevel=1)
    if isinstance(draws, Chains):
        return ArraySource(draws.chains, path, label_base=int(is_r))
    return FrameSource(path, Frame.of(_names_of(draws), draws.columns), reading)


def stacked(chains: Sequence[Table], first: float = 1, step: float = 1) -> Table | None:
    """Put tables one under another as chains, numbered from 1. None if their columns differ."""
    names = _names_of(chains[0]) if chains else []
    if not names or any(_names_of(chain) != names for chain in chains):
        return None
    lengths = list(map(_rows, chains))
    columns = [np.concatenate([chain.columns[at] for chain in chains]) for at in range(len(names))]
    if ".chain" in names or "chain" in names:
        return Table(names, columns, chains[0].is_marked)
    ids = np.repeat(np.arange(1, len(chains) + 1), lengths)
    counters = {".chain": ids}
    if not any(name.lstrip(".").lower() in ("iteration", "iter", "draw") for name in names):
        counters[".iteration"] = np.concatenate([first + step * np.arange(length) for length in lengths])
    return Table([*counters, *names], [*counters.values(), *columns], chains[0].is_marked)


class _Walk(NamedTuple):
    path: Path
    reading: Reading
    is_r: bool

    def under(self, node: Node, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Draws]]:
        """Yield each set of draws in a node, with the names that lead to it."""
        if draws := self._draws(node, place[-1] if place and not _OF_DRAWS.fullmatch(place[-1]) else ""):
            yield place, draws
        if isinstance(node, dict) and not (draws and self._items(node)):
            members = self._members(node)
            for name, child in node.items():
                is_spent = name in members and not (isinstance(child, Table) and child.names)
                if not is_spent and not (draws and name in _variables(draws)):
                    yield from self.under(child, (*place, name))
        elif isinstance(node, list) and not draws and len(node) <= FEW_CHAINS:
            for number, child in enumerate(node, self.is_r):
                yield from self.under(child, (*place, str(number)))

    def selected(
        self, top: Node, select: str, found: dict[tuple[str, ...], Draws]
    ) -> tuple[tuple[str, ...], dict[tuple[str, ...], Draws]]:
        """Return the place that a name stands for. A name may leave out the first or last of its parts."""
        parts = tuple(filter(None, re.split(r"[/$]", select)))
        named = [place for place in found if _name(place) == select or place == parts]
        if len(named := named or [place for place in found if place[-len(parts) :] == parts]) == 1:
            return named[0], found
        node = top
        for part in parts:
            node = node.get(part, "") if isinstance(node, dict) else ""
        if not (inside := dict(self.under(node, parts))):
            hint = did_you_mean(select, map(_name, found))
            raise InputError(f"{self.path} has no draws named {select!r} for --select: {hint}")
        return parts if parts in inside else _likeliest(self.path, node, inside), inside

    def _draws(self, node: Node, name: str) -> Draws | None:
        """Read a node as one set of draws. A lone array is given the name."""
        if isinstance(node, Table | Chains):
            return node
        if items := self._items(node):
            if chains := self._chains(node, items, name):
                return chains
            if len(records := [item for item in items if isinstance(item, dict)]) == len(items):
                columns = {key: self._padded([each.get(key, "") for each in records]) for key in records[0]}
                members = {key: column for key, column in columns.items() if column is not None}
                return self._split(members, (len(items),))
            array = self._padded(items)
            return None if array is None else self._split({name: array}, (len(items),))
        members = {name: node} if isinstance(node, np.ndarray) else {}
        members = self._members(node) if isinstance(node, dict) else members
        if len(members) == 1 and isinstance(node, dict) and _OF_DRAWS.fullmatch(next(iter(members))):
            members = {"": next(iter(members.values()))}
        if len(members) == 1 and self._has_walkers(lone := next(iter(members.values()))):
            return self._split(dict.fromkeys(members, lone.swapaxes(0, 1)), lone.shape[1::-1])
        return self._split(members, leading_axes(members, draws_come_first=self.is_r))

    def _has_walkers(self, array: Array) -> bool:
        """Whether ``--columns`` shows an array to be (draws, chains, values), as emcee's is."""
        if array.ndim != 3 or self.reading.columns is None or len(array) < array.shape[1]:
            return False
        shapes = parse_shapes(self.reading.renamings[0])
        return bool(fitted(shapes, array.shape[2]) and not fitted(shapes, math.prod(array.shape[1:])))

    def _items(self, node: Node) -> list[Node]:
        """Return the items of a list, or of a mapping whose names only number them."""
        if not isinstance(node, dict):
            return node if isinstance(node, list) else []
        numbers = {name: int(found[2]) for name in node if (found := _NUMBERED.fullmatch(name))}
        return [node[name] for name in sorted(numbers, key=numbers.__getitem__)] * (len(numbers) == len(node))

    def _chains(self, node: Node, items: list[Node], name: str) -> Draws | None:
        """Items are chains if their names say so, or if they are few and long."""
        are_named = isinstance(node, dict) and not any(key[0].isdigit() for key in node)
        are_tables = all(isinstance(item, Table) and item.names for item in items)
        if not (are_named or are_tables or len(items) <= FEW_CHAINS):
            return None
        if not are_named and any(isinstance(item, np.ndarray) and item.ndim < 2 for item in items):
            return None
        parts = [part for item in items if (part := self._draws(item, name))]
        if len(parts) < len(items) or not (are_named or len(items) < min(map(_rows, parts))):
            return None
        check_chains(self.path, len(parts))
        if len(tables := [part for part in parts if isinstance(part, Table)]) == len(parts):
            return stacked(tables)
        chains = [chain for part in parts if isinstance(part, Chains) for chain in part.chains]
        forms = [{key: (each.shape[1:], each.dtype) for key, each in chain.items()} for chain in chains]
        return (
            None
            if tables or any(form != forms[0] for form in forms)
            else Chains(chains, remark=parts[0].remark)
        )

    def _members(self, node: dict[str, Node]) -> dict[str, Array]:
        """Return a mapping's arrays. A matrix with names counts where it looks like one of its variables."""
        arrays = {name: array for name, child in node.items() if (array := self._array(child)) is not None}
        lengths = [len(array) for array in arrays.values() if array.ndim]
        for name, child in node.items():
            if isinstance(child, Table) and child.names and name in arrays:
                stems = {stem for stem, index in map(split_name, child.names) if index}
                if stems != {name} and (stems or child.is_marked or lengths.count(len(arrays[name])) < 2):
                    del arrays[name]
        return arrays

    def _array(self, node: Node) -> Array | None:
        if isinstance(node, Table):
            return node.columns.T if isinstance(node.columns, np.ndarray) else None
        if isinstance(node, np.ndarray):
            return node
        items = self._items(node)
        if len(items) <= FEW_CHAINS and any(isinstance(item, Table) and item.names for item in items):
            return None
        return self._padded(items)

    def _padded(self, items: list[Node]) -> Array | None:
        """Stack arrays, with NaN past the end of those that are smaller."""
        arrays = [array for item in items if (array := self._array(item)) is not None]
        if not items or len(arrays) < len(items):
            return None
        if len({array.shape for array in arrays}) == 1:
            is_scalar = self.is_r and arrays[0].shape == (1,)
            return np.concatenate(arrays) if is_scalar else np.stack(arrays)
        are_chains = len(arrays) <= FEW_CHAINS < min(len(np.atleast_1d(array)) for array in arrays)
        if are_chains or any(array.dtype == object for array in arrays):
            return None
        axes = max(array.ndim for array in arrays)
        shape = np.max([array.shape for array in arrays if array.ndim == axes], axis=0).tolist()
        check_unpacked(self.path, 8 * len(arrays) * math.prod(shape))
        padded = np.full((len(arrays), *shape), np.nan)
        for row, array in zip(padded, arrays, strict=True):
            if array.size and array.ndim < axes:  # R drops an axis of length 1
                if array.ndim != axes - 1 or array.shape not in (row.shape[:-1], row.shape[1:]):
                    return None
                array = array[..., None] if array.shape == row.shape[:-1] else array[None]
            if array.size:
                row[tuple(map(slice, array.shape))] = array
        return padded

    def _split(self, members: dict[str, Array], leading: tuple[int, ...]) -> Draws | None:
        """Scalars alone make a table, so that names such as ``mu[1]`` and ``chain`` have their meaning."""
        own = {name: each for name, each in members.items() if each.shape[: len(leading)] == leading != ()}
        if not any(each.dtype != object and each.size for each in own.values()):
            return None
        others = [name for name, each in members.items() if name not in own and each.size >= _LEAST_ROWS]
        remark = f"has arrays of other lengths than its {leading[-1]:,} draws, which are not read: "
        remark = (remark + ", ".join(others[:_LISTED])) * bool(others)
        if texts := [name for name, each in own.items() if each.dtype == object and each.ndim > len(leading)]:
            remark = f"has arrays with text in them, which are not read: {', '.join(texts[:_LISTED])}"
        if "" in own or any(each.ndim > len(leading) for each in own.values()):
            return Chains(ByChain.of(own, leading).chains(self.path), remark=remark)
        if len(leading) == 1:
            return Table(list(own), list(own.values()), remark=remark)
        check_chains(self.path, leading[0])
        table = stacked([Table(list(own), [each[at] for each in own.values()]) for at in range(leading[0])])
        return table and table._replace(remark=remark)


def _likeliest(path: Path, top: Node, found: dict[tuple[str, ...], Draws]) -> tuple[str, ...]:
    """Choose by marks, then by names. Where that leaves several, list them."""
    places = [place for place in found if not any(map(_NOT_DRAWS.fullmatch, place)) or found[place].is_marked]
    places = [place for place in places if _rows(found[place]) >= _LEAST_ROWS] or places
    for is_likely in (
        lambda place: found[place].is_marked,
        lambda place: any(map(_OF_DRAWS.fullmatch, place)),
    ):
        places = list(filter(is_likely, places)) or places
    if len(places) == 1:
        return places[0]
    if not found:
        what = f"it is {top}" if isinstance(top, str) else "nothing in it is a table or an array of them"
        raise InputError(
            f"{path} holds no draws, as {what}: save a table of the draws, or arrays with a row for each "
            "(in R, also an mcmc.list or posterior::as_draws_df(fit))"
        )
    lines = []
    for place in (places or list(found))[:_LISTED]:
        contents = f"{_rows(found[place]):,} rows of {', '.join(_variables(found[place])[:4])}"
        lines.append(f"  --select {_name(place)!r}  # {contents}")
    heading = "several objects that could be the draws" if places else "nothing that is plainly draws"
    raise InputError("\n".join([f"{path} holds {heading}: add the line that fits", *lines]))


def _name(place: tuple[str, ...]) -> str:
    return "/".join(place) or _TOP


def _names_of(table: Table) -> list[str]:
    return list(table.names) or [f"{R_STEM}{number + 1}" for number in range(len(table.columns))]


def _variables(draws: Draws) -> list[str]:
    names = _names_of(draws) if isinstance(draws, Table) else draws.chains[0]
    return list(dict.fromkeys(split_name(name)[0] or "an array" for name in names))


def _rows(draws: Draws) -> int:
    if isinstance(draws, Table):
        return len(draws.columns[0]) if len(draws.columns) else 0
    return sum(len(array) for chain in draws.chains for array in list(chain.values())[:1])
