"""NetCDF, Zarr, ArviZ's JSON and NumPy's .npz, each opened as xarray Datasets in ArviZ's groups."""

import json
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, StreamWarning, import_extra
from streamrelabel.formats.read.kinds import Kind, unreadable_as
from streamrelabel.formats.read.lines import Lines
from streamrelabel.formats.read.tree import GROUPS, LOG_DENSITIES, TreeSource

TREE_FORMATS = {"hdf5": "NetCDF", "netcdf3": "NetCDF", "zarr": "Zarr", "json": "JSON", "npz": ".npz"}
_LAZY = {"cache": False, "decode_times": False, "decode_timedelta": False}
_DATA_GROUPS = ("observed_data", "constant_data", "predictions_constant_data")
_STATS = (*LOG_DENSITIES, "diverging")
_BYTES_AT_ONCE = 2**25  # a small group is read whole, as each read of a variable takes half a millisecond


def open_tree(path: Path, kind: Kind, encoding: str | None) -> TreeSource:
    xarray = import_extra("xarray", "arviz")
    with unreadable_as(path, TREE_FORMATS[kind]):
        if kind == "json":
            groups = _json_groups(path, json.loads("".join(Lines(path, encoding).read_all())))
        elif kind == "npz":
            groups = _npz_groups(path)
        elif kind == "netcdf3":
            groups = {"": xarray.open_dataset(path, engine="scipy", **_LAZY)}
        elif kind == "zarr":
            import_extra("zarr", "zarr")
            groups = xarray.open_groups(path, engine="zarr", consolidated=False, **_LAZY)
        else:
            groups = _netcdf_groups(path)
    groups = {name.strip("/"): group for name, group in groups.items()}
    if "posterior" not in groups:
        groups["posterior"] = groups.pop("", xarray.Dataset())
    return TreeSource(groups, str(path))


def _netcdf_groups(path: Path) -> dict[str, Any]:
    """Do what `xarray.open_groups` does, in a time that grows only in proportion to the variables."""
    xarray, groups, names = import_extra("xarray", "arviz"), {}, ["/"]
    import_extra("h5netcdf", "arviz")
    with import_extra("h5py", "arviz").File(path) as file:
        for name in names:
            store = xarray.backends.H5NetCDFStore.open(str(path), group=name, phony_dims="access")
            group, stored = store.ds, file[name]
            names += [child.name for child in group.groups.values()]
            # To name a coordinate's own dimension, h5netcdf would go through all the others.
            for dim in set(group.dimensions).intersection(group.variables):
                if stored[dim].ndim == 1 and f"_nc4_non_coord_{dim}" not in stored:
                    group.variables[dim]._dimensions = (dim,)
            groups[name] = dataset = xarray.open_dataset(store, **_LAZY)
            if name.strip("/") in GROUPS and dataset.nbytes <= _BYTES_AT_ONCE:
                dataset.load()
    return groups


def _json_groups(path: Path, given: Any) -> dict[str, Any]:
    """Read what `InferenceData.to_json` writes."""
    if not isinstance(given, dict) or not isinstance(given.get("posterior"), dict):
        raise InputError(
            f"{path} is JSON with no posterior, so it is not ArviZ's: "
            "save the draws with InferenceData.to_json, or as CSV"
        )
    xarray = import_extra("xarray", "arviz")
    groups = {"": xarray.Dataset(attrs=given.get("attrs"))}
    for group, variables in given.items():
        if isinstance(variables, dict) and not group.endswith(("attrs", "coords", "dims")):
            prefix = "pred_" * group.startswith("predictions")
            arrays = {name: _from_json(values) for name, values in variables.items()}
            dataset = _dataset(arrays, group not in _DATA_GROUPS, given.get(f"{prefix}dims") or {})
            coords = {dim: each for dim, each in (given.get("coords") or {}).items() if dim in dataset.dims}
            groups[group] = dataset.assign_coords(coords).assign_attrs(given.get(f"{group}_attrs") or {})
    return groups


def _from_json(values: Any) -> Array:
    array = np.array(values)
    return array.astype(float) if array.dtype == object else array  # null is NaN


def _npz_groups(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as file:
        arrays = {}
        for name in file:
            try:
                arrays[name] = file[name]
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                _warn(f"{path}: {name} is left out, as it is pickled and loading it could run code")
    leading = _leading_axes(path, arrays)
    draws = {
        name: array if len(leading) == 2 else array[None]
        for name, array in arrays.items()
        if array.shape[: len(leading)] == leading
    }
    return {
        "posterior": _dataset({name: each for name, each in draws.items() if name not in _STATS}, True, {}),
        "sample_stats": _dataset({name: each for name, each in draws.items() if name in _STATS}, True, {}),
        "constant_data": _dataset({name: arrays[name] for name in arrays if name not in draws}, False, {}),
    }


def _leading_axes(path: Path, arrays: Mapping[str, Array]) -> tuple[int, ...]:
    """Return the shape (chains, draws), or (draws,) for one chain, with which arrays of draws begin."""
    for name in LOG_DENSITIES:
        if name in arrays and arrays[name].ndim in (1, 2):
            return arrays[name].shape
    weights: Counter[tuple[int, ...]] = Counter()
    for array in arrays.values():
        if array.ndim > 1:
            weights[array.shape[:2] if array.shape[0] < array.shape[1] else array.shape[:1]] += 1
    if not weights:
        raise InputError(f"{path} has no draws: it needs arrays of shape (chain, draw, ...) or (draw, ...)")
    leading = weights.most_common(1)[0][0]
    if leading[:1] in weights:  # one chain, with more observations than draws
        leading = leading[:1]
    if not any(array.ndim > 2 and array.shape[:2] == leading for array in arrays.values()):
        chains = f"{leading[0]:,} chains" if len(leading) == 2 else "one chain"
        _warn(f"{path} is read as {chains} of {leading[-1]:,} draws: add logp to show the shape")
    return leading


def _dataset(arrays: Mapping[str, Array], by_draw: bool, dims: Mapping[str, list[str]]) -> Any:
    leading, variables = ("chain", "draw") if by_draw else (), {}
    for name, array in arrays.items():
        own = [f"{name}_dim_{axis}" for axis in range(array.ndim - len(leading))]
        variables[name] = (
            [*leading, *(dims[name] if len(dims.get(name, ())) == len(own) > 0 else own)],
            array,
        )
    dataset = import_extra("xarray", "arviz").Dataset(variables)
    return dataset.assign_coords({dim: np.arange(length) for dim, length in dataset.sizes.items()})


def _warn(message: str) -> None:
    warnings.warn(message, StreamWarning, stacklevel=1)
