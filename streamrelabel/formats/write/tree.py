"""The groups of files of ArviZ's kind as one DataTree, and that tree as NetCDF."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.errors import import_extra
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tree import TreeSource
from streamrelabel.formats.write.hdf5 import ShieldedFile

_WARMUP = "warmup_"


def tree_of(source: Source) -> Any:
    """Return every group of a source's files, with their chains joined, or None if they make no tree."""
    parts = [part.groups for part in source.parts if isinstance(part, TreeSource)]
    if len(parts) < len(source.parts):
        return None
    xarray, groups = import_extra("xarray", "arviz"), dict(parts[0])
    try:
        for name, group in groups.items() if len(parts) > 1 else ():
            if "draw" in group.dims and "prior" not in name:
                alike = [part[name] for part in parts]
                joined = xarray.concat(alike, "chain", "minimal", "minimal", "override", join="exact")
                groups[name] = joined.assign_coords(chain=source.chains)
        return xarray.DataTree.from_dict(groups)
    except (KeyError, ValueError):  # the files differ in their groups or their lengths
        return None


def with_longer_warmup(tree: Any, draws: int) -> Any:
    """Move draws to the warm-up groups, until warm-up is that long."""
    xarray = import_extra("xarray", "arviz")
    groups = {name.strip("/"): group for name, group in tree.to_dict().items()}
    saved = groups[f"{_WARMUP}posterior"].sizes["draw"] if f"{_WARMUP}posterior" in groups else 0
    if draws <= saved:
        return tree
    length = groups["posterior"].sizes["draw"]
    for name, group in list(groups.items()):
        if group.sizes.get("draw") == length and not name.startswith(_WARMUP) and "prior" not in name:
            early = group.isel(draw=slice(draws - saved))
            if _WARMUP + name in groups:
                early = xarray.concat([groups[_WARMUP + name], early], "draw", "minimal", join="outer")
                early = early.assign_coords(draw=np.arange(early.sizes["draw"]))
            groups |= {name: group.isel(draw=slice(draws - saved, None)), _WARMUP + name: early}
    return xarray.DataTree.from_dict(groups)


def write_tree(path: Path, tree: Any) -> None:
    """Write a tree, whose attributes and encodings are first made fit for NetCDF in place."""
    for node in tree.subtree:
        node.attrs = _plain(node.attrs)
        for variable in node.variables.values():
            variable.attrs = _plain(variable.attrs)
            if "compressors" in variable.encoding:  # Zarr's
                variable.encoding = {}
    xarray = import_extra("xarray", "arviz")
    with ShieldedFile(path) as target, import_extra("h5netcdf", "arviz").File(target, "w") as file:
        for node in tree.subtree:
            # A coordinate that came after its variables would have to be attached to each of them again.
            dataset = node.to_dataset(inherit=False)
            ordered = xarray.Dataset(coords=dataset.coords, attrs=dataset.attrs).assign(
                dataset.data_vars.variables
            )
            ordered.dump_to_store(xarray.backends.H5NetCDFStore(file, node.path, mode="w"))


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Zarr and JSON allow values that NetCDF does not, which become JSON text."""
    return {
        name: json.dumps(value) if value is None or isinstance(value, bool | dict) else value
        for name, value in attributes.items()
    }
