"""ArviZ's InferenceData or an xarray DataTree, in memory or in a file, as a source."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamrelabel.draws import Array, ChainId, Chunk, sampler_columns
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.arrays import CHUNK_BYTES, LOG_DENSITIES
from streamrelabel.formats.read.kinds import unreadable_as
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import DTYPES, Schema, Variable

GROUPS = ("posterior", "sample_stats", "warmup_posterior", "warmup_sample_stats")


def source_of_tree(tree: Any) -> Source:
    """Read the posterior and warm-up groups of an InferenceData or DataTree, or a bare posterior Dataset."""
    if not hasattr(tree, "posterior") and not hasattr(tree, "data_vars"):
        raise InputError(
            f"a {type(tree).__name__} has no posterior: give an InferenceData, a DataTree or arrays"
        )
    groups = {name: getattr(tree, name) for name in GROUPS if hasattr(tree, name)}
    return TreeSource({"posterior": tree, **groups}, "the posterior")


class TreeSource(Source):
    """Each chain's warm-up draws, where they were kept, then its posterior draws."""

    def __init__(self, groups: Mapping[str, Any], origin: str) -> None:
        posterior = groups["posterior"]
        self.groups = groups  #: xarray Datasets by name
        self._origin = origin
        self._base = int(posterior.attrs.get("label_base", 0))
        variables = _per_draw(posterior)
        if not variables or not posterior.sizes["chain"] * posterior.sizes["draw"]:
            raise InputError(f"{origin} has no draws: it needs variables with chain and draw dimensions")
        if others := [str(name) for name in posterior.data_vars if str(name) not in variables]:
            self._warn(f"{', '.join(others)} left out, as only real numbers by chain and draw are read")
        self.schema = _schema(variables)
        self.naming = _naming(posterior, variables)
        named = "chain" in posterior.coords
        names = posterior["chain"].values.tolist() if named else range(posterior.sizes["chain"])
        self.chains = list(map(_chain_id, names))
        if len(set(self.chains)) < len(self.chains):
            self.chains = list(range(len(self.chains)))
        self._stages = [(variables, _stats(groups.get("sample_stats"), variables), False)]
        if warmup := _per_draw(groups.get("warmup_posterior")):
            warmup = {name: warmup[name] for name in variables if name in warmup}
            if warmup and _schema(warmup) == self.schema and _size(warmup)[0] == len(self.chains):
                self._stages.insert(0, (warmup, _stats(groups.get("warmup_sample_stats"), warmup), True))
            else:
                self._warn("warm-up left out, as its variables or chains are not the posterior's")
        self.size = len(self.chains) * sum(_size(stage[0])[1] for stage in self._stages)
        self._latest: dict[str, Array] = {}

    @property
    def label_base(self) -> int:
        return self._base

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        step = max(CHUNK_BYTES // self.schema.record_size, 1)
        for place, chain in enumerate(self.chains):
            start = 0
            for variables, stats, warmup in self._stages:
                length = _size(variables)[1]
                for first in range(0, length, step):
                    draws = slice(first, min(first + step, length))  # older h5netcdf pads past the end
                    values = self._load(variables, place, draws)
                    count = len(next(iter(values.values())))
                    logp, diverging = self._split_stats(self._load(stats, place, draws), count)
                    yield Chunk(chain, start, values, *sampler_columns(count, logp, warmup, diverging))
                    start += count
                    if advance:
                        advance(count)

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        return self._latest

    def _load(self, variables: Mapping[str, Any], place: int, draws: slice) -> dict[str, Array]:
        with unreadable_as(self._origin, "draws"):
            parts = {name: each.isel(chain=place, draw=draws) for name, each in variables.items()}
            arrays = {
                name: np.moveaxis(part.values, part.dims.index("draw"), 0) for name, part in parts.items()
            }
        return {name: array.astype(DTYPES[array.dtype.name], copy=False) for name, array in arrays.items()}

    def _split_stats(self, stats: dict[str, Array], count: int) -> tuple[Array | None, Any]:
        """PyMC gives a statistic one more axis when several step methods report it."""
        logp = next(
            (stats.pop(name).reshape(count, -1)[:, -1] for name in LOG_DENSITIES if name in stats), None
        )
        diverging = (stats.pop("diverging", np.zeros(count)).reshape(count, -1) > 0).any(axis=1)
        self._latest = {name: array for name, array in stats.items() if array.ndim == 1}
        return logp, diverging

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self._origin}: {message}", StreamWarning, stacklevel=1)


def _per_draw(group: Any) -> dict[str, Any]:
    """Return a group's numeric xarray variables that have a value for each chain and draw."""
    # Through `variables`, since making a DataArray goes through all the coordinates.
    variables = {} if group is None else group.data_vars.variables
    return {
        str(name): variable
        for name, variable in variables.items()
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.name in DTYPES
    }


def _schema(variables: Mapping[str, Any]) -> Schema:
    return Schema(
        Variable(
            name,
            DTYPES[variable.dtype.name],
            tuple(
                length for dimension, length in variable.sizes.items() if dimension not in ("chain", "draw")
            ),
        )
        for name, variable in variables.items()
    )


def _naming(posterior: Any, variables: Mapping[str, Any]) -> Naming:
    dims = {
        name: [str(dim) for dim in each.dims if dim not in ("chain", "draw")]
        for name, each in variables.items()
    }
    known = posterior.coords.variables
    named = {dim: known[dim].values for each in dims.values() for dim in each if dim in known}
    coords: dict[str, list[Any]] = {
        dim: each.tolist() if each.dtype.kind in "iuf" else [*map(str, each)] for dim, each in named.items()
    }
    first = Naming(first_index=1) if str(posterior.attrs.get("first_index")) == "1" else Naming()
    return Naming(dims=dims, coords=coords) | first


def _size(variables: Mapping[str, Any]) -> tuple[int, int]:
    sizes = next(iter(variables.values())).sizes
    return sizes["chain"], sizes["draw"]


def _stats(group: Any, variables: Mapping[str, Any]) -> dict[str, Any]:
    """Statistics belong to the draws only if neither has been thinned or cut apart from the other."""
    stats = _per_draw(group)
    return stats if stats and _size(stats) == _size(variables) else {}


def _chain_id(value: Any) -> ChainId:
    return int(value) if isinstance(value, int | float) and float(value).is_integer() else str(value)
