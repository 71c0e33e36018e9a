"""HDF5 and JSON as the nodes that the walk takes. emcee, Eryn and bilby are known by their marks."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import import_extra
from streamrelabel.formats.read.arrays import ByChain
from streamrelabel.formats.read.cells import to_number
from streamrelabel.formats.read.containers import Chains, Node, Table
from streamrelabel.formats.read.lines import Lines, check_unpacked, read_whole

_OTHER = "no table or array"
_BILBYS_MARKS = {"posterior", "search_parameter_keys"}
_BILBYS_OWN = ("log_likelihood", "log_prior")
_NESTED = (
    "has its rows in order of likelihood, as nested sampling leaves them: they are no chain, so R-hat and "
    "ESS do not apply, and none should be discarded"
)


def hdf5_nodes(path: Path) -> Node:
    with import_extra("h5py", "arviz").File(path) as file:
        return _Hdf5(path).node(file)


class _Hdf5:
    """Reads what the file itself stores: no links, and no data kept in other files."""

    def __init__(self, path: Path) -> None:
        self._path, self._h5py = path, import_extra("h5py", "arviz")
        self._bytes, self._seen = 0, set[Any]()

    def node(self, item: Any) -> Node:
        if isinstance(item, self._h5py.Dataset):
            return self._dataset(item)
        if not isinstance(item, self._h5py.Group) or item in self._seen:
            return _OTHER
        self._seen.add(item)
        children = self._children(item)
        if {"nwalkers", "iteration"} <= item.attrs.keys() and "chain" in children:
            return self._ensemble(children, slice(int(item.attrs["iteration"])))
        if children.keys() >= _BILBYS_MARKS:
            return _of_bilby(self.node(children["posterior"]))
        return {name: self.node(child) for name, child in children.items()}

    def _children(self, group: Any) -> dict[str, Any]:
        links = {name: group.get(name, getlink=True) for name in group}
        return {name: group[name] for name, link in links.items() if isinstance(link, self._h5py.HardLink)}

    def _dataset(self, dataset: Any) -> Node:
        if not dataset.shape or dataset.external or dataset.is_virtual:
            return _OTHER
        if (fields := dataset.dtype.names) and all(
            dataset.dtype[name].base.kind in "biuf" for name in fields
        ):
            records = self._read(dataset)
            return {name: records[name] for name in fields}
        return self._read(dataset) if dataset.dtype.kind in "biuf" else _OTHER

    def _read(self, dataset: Any, steps: slice = slice(None), *rest: int) -> Array:
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} is kept in another file")
        self._bytes += dataset.nbytes // max(len(dataset), 1) * len(range(len(dataset))[steps])
        check_unpacked(self._path, self._bytes)
        return np.asarray(dataset[steps, *rest])

    def _ensemble(self, group: Mapping[str, Any], steps: slice) -> Chains:
        """Each walker is a chain. A backend has room for more steps than a stopped run took."""
        if isinstance(group["chain"], self._h5py.Dataset):  # emcee: (step, walker, parameter)
            arrays = {
                "theta": self._read(group["chain"], steps),
                "logp": self._read(group["log_prob"], steps),
            }
        else:  # Eryn: (step, temperature, walker, slot, parameter), of which the first is the posterior's
            present = self._children(group["inds"])
            arrays = {
                name: np.where(
                    self._read(present[name], steps, 0)[..., None], self._read(branch, steps, 0), np.nan
                )
                for name, branch in self._children(group["chain"]).items()
            }
            arrays["logp"] = self._read(group["log_like"], steps, 0) + self._read(
                group["log_prior"], steps, 0
            )
        arrays = {name: array.swapaxes(0, 1) for name, array in arrays.items()}
        return Chains(ByChain.of(arrays, arrays["logp"].shape).chains(self._path), is_marked=True)


def _of_bilby(posterior: Node) -> Node:
    if not isinstance(posterior, dict):
        return "a result of bilby's with no posterior"
    columns = {
        f"{name}__" if name in _BILBYS_OWN else name: column
        for name, column in posterior.items()
        if isinstance(column, np.ndarray) and column.ndim == 1
    }
    steps = np.diff(columns.get("log_likelihood__", [0.0]))
    is_nested = (steps >= 0).all() and steps.any()
    return Table(list(columns), list(columns.values()), is_marked=True, remark=_NESTED if is_nested else "")


def load_json(path: Path, encoding: str | None) -> Any:
    """Parse one value, or else one on each line."""
    lines = Lines(path, encoding)
    text = lines.whole(read_whole(path))
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or text[error.pos - 1] != "\n":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def json_nodes(value: Any) -> Node:
    if isinstance(value, dict):
        if "content" in value and (value.get("__dataframe__") or value.get("__array__")):
            return json_nodes(value["content"])
        if value.keys() >= _BILBYS_MARKS:
            return _of_bilby(json_nodes(value["posterior"]))
        if {"columns", "data"} <= value.keys() <= {"columns", "data", "index"}:  # pandas's "split"
            value = dict(
                zip(map(str, value["columns"]), map(list, zip(*value["data"], strict=True)), strict=True)
            )
        return {name: json_nodes(child) for name, child in value.items()}
    try:
        return np.array(value, float)  # null is NaN
    except (TypeError, ValueError):
        if isinstance(value, str):
            return np.array(value, object) if (number := to_number(value)) is None else np.array(number)
    if all(isinstance(item, str | None) for item in value):
        return np.array(value, object)
    return list(map(json_nodes, value))
