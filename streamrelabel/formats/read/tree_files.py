"""NetCDF, Zarr, ArviZ's JSON and NumPy's .npz, each opened as xarray Datasets in ArviZ's groups."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, StreamWarning, did_you_mean, import_extra
from streamrelabel.formats.read.arrays import LOG_DENSITIES, check_chains, leading_axes
from streamrelabel.formats.read.kinds import Kind
from streamrelabel.formats.read.lines import check_unpacked
from streamrelabel.formats.read.tree import GROUPS, TreeSource

_LAZY = {"cache": False, "decode_times": False, "decode_timedelta": False}
_DATA_GROUPS = ("observed_data", "constant_data", "predictions_constant_data")
_STATS = (*LOG_DENSITIES, "diverging")
_LAZILY = 10  # what is read a block at a time may be this many times larger than what is read whole
_BYTES_AT_ONCE = 2**25  # a small group is read whole, as each read of a variable takes half a millisecond


def open_tree(path: Path, kind: Kind, select: str | None, parsed: Any = None) -> TreeSource:
    """Open the posterior, or the group or array that is selected. JSON has been `parsed`."""
    xarray = import_extra("xarray", "arviz")
    if kind == "json":
        groups = _json_groups(parsed)
    elif kind == "npz":
        groups, select = _npz_groups(path, select), None
    elif kind == "netcdf3":
        groups = {"": xarray.open_dataset(path, engine="scipy", **_LAZY)}
    elif kind == "zarr":
        members = import_extra("zarr", "zarr").open_group(path, mode="r").members(max_depth=None)
        stored = sum(each.stat().st_size for each in path.rglob("*"))
        _check_claims(path, [array for _, array in members if hasattr(array, "shape")], stored)
        groups = xarray.open_groups(path, engine="zarr", consolidated=False, **_LAZY)
    else:
        groups = _netcdf_groups(path)
    groups = {name.strip("/"): group for name, group in groups.items()}
    if select is not None:
        groups = _selected(path, groups, select.strip("/"))
    if "posterior" not in groups:
        groups["posterior"] = groups.pop("", xarray.Dataset())
    check_chains(path, groups["posterior"].sizes.get("chain", 0))
    if "draw" not in groups["posterior"].dims and (others := _with_draws(groups)):
        raise InputError(f"{path} has no posterior: choose with --select from {', '.join(others[:12])}")
    return TreeSource(groups, str(path))


def is_netcdf(path: Path) -> bool:
    """Whether an HDF5 file has NetCDF's mark, or else its dimensions."""
    with import_extra("h5py", "arviz").File(path) as file:
        scales = (file.get(name) for name in ("draw", "posterior/draw"))
        return "_NCProperties" in file.attrs or any(getattr(each, "is_scale", False) for each in scales)


def is_arvizs(parsed: Any) -> bool:
    """Whether JSON is what `InferenceData.to_json` writes: a posterior of arrays by chain and draw."""
    if not isinstance(parsed, dict) or not isinstance(posterior := parsed.get("posterior"), dict):
        return False
    has_marks = any(name.endswith(("attrs", "coords", "dims")) for name in parsed)
    return has_marks and all(isinstance(each, list) for each in posterior.values())


def _with_draws(groups: Mapping[str, Any]) -> list[str]:
    return [name for name, group in groups.items() if {"chain", "draw"} <= set(group.dims)]


def _selected(path: Path, groups: dict[str, Any], select: str) -> dict[str, Any]:
    """Return the tree under a name, or the named group as a posterior."""
    select = select.removesuffix("posterior").strip("/") if select.split("/")[-1] == "posterior" else select
    prefix = f"{select}/" * bool(select)
    if f"{prefix}posterior" in groups:
        return {name.removeprefix(prefix): group for name, group in groups.items() if name.startswith(prefix)}
    if select not in groups:
        hint = did_you_mean(select, _with_draws(groups))
        raise InputError(f"{path} has no draws named {select!r} for --select: {hint}")
    return {"posterior": groups[select]}


def _check_claims(path: Path, arrays: list[Any], stored: int | None = None) -> None:
    """Refuse a file by its stated shapes, before anything of that size is made."""
    for array in arrays:
        if array.name.endswith("/chain") and array.shape:
            check_chains(path, array.shape[0])
    stored = path.stat().st_size if stored is None else stored
    size = sum(math.prod(array.shape or ()) * array.dtype.itemsize for array in arrays)
    check_unpacked(path, size // _LAZILY, stored)
    check_unpacked(path, 8 * max((sum(array.shape or ()) for array in arrays), default=0), stored)


def _netcdf_groups(path: Path) -> dict[str, Any]:
    """Do what `xarray.open_groups` does, in a time that grows only in proportion to the variables."""
    xarray, groups, names = import_extra("xarray", "arviz"), {}, ["/"]
    import_extra("h5netcdf", "arviz")
    with import_extra("h5py", "arviz").File(path) as file:
        items: list[Any] = []
        file.visititems(lambda name, item: items.append(item))
        _check_claims(path, [item for item in items if hasattr(item, "shape")])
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


def _json_groups(given: Any) -> dict[str, Any]:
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


def _npz_groups(path: Path, select: str | None) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as file:
        arrays = {}
        if select is not None and select not in file:
            raise InputError(
                f"{path} has no array named {select!r} for --select: {did_you_mean(select, file)}"
            )
        for name in file if select is None else [select]:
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
    if not (leading := leading_axes(arrays)):
        raise InputError(f"{path} has no draws: it needs arrays of shape (chain, draw, ...) or (draw, ...)")
    check_chains(path, math.prod(leading[:-1]))
    is_plain = any(array.ndim > 2 and array.shape[:2] == leading for array in arrays.values())
    if not is_plain and not any(name in arrays for name in LOG_DENSITIES):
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
