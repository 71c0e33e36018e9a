"""R's .rds and .RData files as nodes for the walk. They are parsed as data, and nothing in them is run."""

import itertools
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.arrays import check_chains
from streamrelabel.formats.read.containers import Chains, Node, Table, stacked
from streamrelabel.formats.read.header import check_width
from streamrelabel.formats.read.lines import check_unpacked, read_whole
from streamrelabel.formats.read.names import element_name

_NUMBERED = re.compile(r"(chain\W?)?\d+", re.IGNORECASE)
_ELEMENT = re.compile(r"[0-9\[]|[_.][a-z_]$")  # as in mu[1], p2, mu_a or lp__
_OF_DRAWS = {"draws", "mcmc", "mcmc.list"}
# These keep their draws where only their own package can tell them from warm-up and data.
_CLOSED = {"brmsfit", "stanfit", "stanreg", "CmdStanFit"}
_XDR = re.compile(rb"(RDX[23]\n)?X\n")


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


def r_nodes(path: Path) -> Node:
    """Read the object in an .rds file, or the objects in a workspace."""
    try:
        top = RObject(_parse(path))
    except (ValueError, NotImplementedError, AssertionError, LookupError, RecursionError) as error:
        raise (
            error
            if isinstance(error, InputError)
            else InputError(
                f"cannot read {path} as an R object: it is damaged, or holds more than plain data. "
                "Save the draws alone, as posterior::as_draws_df(fit) gives them"
            )
        ) from None
    if workspace := top.tagged():
        return {name: _node(each, path) for name, each in workspace.items()}
    node, items = _node(top, path), top.items()
    # Matrices with the same elements are chains, whatever the list calls them.
    if isinstance(node, dict) and all(len(each.listed("dim")) == 2 for each in items):
        tables = [each for each in node.values() if isinstance(each, Table) and "[" in "".join(each.names)]
        return (len(tables) == len(node) and stacked(tables)) or node
    return node


def _parse(path: Path) -> Any:
    """Parse a file, within the limits on its size, its objects and the sequences that it only describes."""
    parser, data = import_extra("rdata", "r").parser, read_whole(path)
    size, objects = len(data), limits.R_OBJECTS + path.stat().st_size

    def sequence(state: Any, name: bytes) -> Any:
        nonlocal size
        # rdata holds each number as a Python object at first.
        check_unpacked(path, size := size + 32 * max(int(state.value[0]), 0))
        return parser.DEFAULT_ALTREP_MAP[name](state)

    guarded = {name: partial(sequence, name=name) for name in (b"compact_intseq", b"compact_realseq")}
    settings = {"expand_altrep": True, "altrep_constructor_dict": parser.DEFAULT_ALTREP_MAP | guarded}
    if not (mark := _XDR.match(data)):
        return parser.parse_data(data, **settings).object
    xdr = import_extra("rdata.parser._xdr", "r").ParserXDR(memoryview(data)[mark.end() :], **settings)
    parse, numbers = xdr.parse_R_object, itertools.count()

    def counted(*arguments: Any, **keywords: Any) -> Any:
        if next(numbers) > objects:
            raise InputError(
                f"{path} holds over {objects:,} objects, the limit for a file of its size: "
                "save the draws alone, or without compression"
            )
        return parse(*arguments, **keywords)

    xdr.parse_R_object = counted
    parsed = xdr.parse_all().object
    xdr.check_complete()
    return parsed


def _node(given: RObject, path: Path) -> Node:
    classes = given.listed("class")
    if _CLOSED.intersection(classes) or not (given.is_numeric or given.type in ("VEC", "STR", "NILVALUE")):
        kinds = {"CLO": "a function", "ENV": "an environment"}
        return f"of class {classes[0]}" if classes else kinds.get(given.type, "no table or array")
    check_chains(path, int(next(iter(given.listed("nchains")), 0)))
    node = _of_list(given, path) if given.type == "VEC" else _of_array(given, path)
    return node._replace(is_marked=True) if isinstance(node, Table) and _OF_DRAWS & {*classes} else node


def _of_list(given: RObject, path: Path) -> Node:
    classes, names, items = given.listed("class"), given.listed("names"), given.items()
    if "draws_rvars" in classes:
        return _of_rvars(given, path)
    if "draws_list" in classes:
        return stacked([_of_vectors(each) for each in items]) or "a list of unlike chains"
    if "mcmc.list" in classes:
        chains = [_of_matrix(each) for each in items]
        return stacked(chains, *(items[0].listed("mcpar")[::2] if items else ())) or "a list of unlike chains"
    if "data.frame" in classes and all(not each.items() and len(each.listed("dim")) < 2 for each in items):
        return _of_vectors(given)
    nodes = [_node(each, path) for each in items]
    return dict(zip(names, nodes, strict=True)) if all(names) and len(set(names)) == len(nodes) else nodes


def _of_vectors(given: RObject) -> Table:
    columns = [each.vector() for each in given.items()]
    if len(set(map(len, columns))) > 1 or len(given.listed("names")) != len(columns):
        raise ValueError("a table's columns differ in length")
    return Table([name or "" for name in given.listed("names")], columns)


def _of_array(given: RObject, path: Path) -> Node:
    """Draws come first. Variables are named on the last of three axes, or on the second as coda has them."""
    array, classes = given.array(), given.listed("class")
    if "mcarray" in classes:  # rjags puts the iteration and the chain last
        return np.moveaxis(array, (-1, -2), (0, 1))
    if array.ndim == 2 and array.dtype != object:
        table = _of_matrix(given)
        if not _OF_DRAWS.intersection(classes):
            return table
        return _split(table, given.listed("nchains"), given.listed("mcpar")[::2])
    names = _dimnames(given)
    if array.ndim != 3 or not (named := [axis for axis in (2, 1) if _are_names(names[axis])]):
        return array
    check_chains(path, array.shape[3 - named[0]])
    chains, variables = np.moveaxis(array, (3 - named[0], named[0]), (0, 1)), names[named[0]]
    by_chain = stacked([Table([name or "" for name in variables], chain) for chain in chains]) or "empty"
    dimnames = given.attribute("dimnames")
    words = [*(dimnames.listed("names") if dimnames else []), *names[3 - named[0]]]
    if _OF_DRAWS.intersection(classes) or any(_ELEMENT.search(name or "") for name in variables):
        return by_chain
    if any("chain" in (word or "").lower() for word in words):
        return by_chain
    # Nothing says whether the other axis counts chains or, as for label.switching, components.
    by_component = dict(zip(map(str, variables), np.moveaxis(array, named[0], 0), strict=True))
    return {"by-chain": by_chain, "by-component": Chains([by_component])}


def _are_names(names: list[str]) -> bool:
    return not all(_NUMBERED.fullmatch(name or "") for name in names)


def _dimnames(given: RObject) -> list[list[str]]:
    return [each.vector().tolist() for each in given.listed("dimnames")] or [[] for _ in given.listed("dim")]


def _of_matrix(given: RObject) -> Table:
    if (array := given.array()).ndim != 2:
        return Table([], array.reshape(1, -1))
    return Table([name or "" for name in _dimnames(given)[1]], array.T)


def _of_rvars(given: RObject, path: Path) -> Node:
    names, columns, chains = list[str](), list[Array](), list[float]()
    for name, each in zip(given.listed("names"), given.items(), strict=True):
        if (draws := each.attribute("draws")) is None:
            return f"of class draws_rvars, with no draws of {name}"
        array, chains = draws.array(), each.listed("nchains")
        check_width(path, len(names) + array[:1].size)
        for backwards in np.ndindex(array.shape[:0:-1]):
            index = [place + 1 for place in reversed(backwards)] * (array.shape[1:] != (1,))
            names.append(element_name(name, index))
            columns.append(array[:, *reversed(backwards)])
    return _split(Table(names, columns), chains, [])


def _split(table: Table, chains: list[float], numbering: list[float]) -> Node:
    """Cut a table into chains of equal length. coda's `numbering` is the first iteration and the step."""
    count = int(chains[0]) if chains else 1
    parts = [np.split(column, count) for column in table.columns]
    tables = [Table(table.names, [each[chain] for each in parts]) for chain in range(count)]
    return stacked(tables, *numbering) or "empty"
