"""Draws as an xarray DataTree for ArviZ, for the samplers that return no such thing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.errors import import_extra
from streamrelabel.layout.naming import Naming


def tree_of(
    groups: Mapping[str, Mapping[str, Array]],
    attributes: Mapping[str, object],
    naming: Naming | None = None,
    chains: Sequence[int] | None = None,
) -> Any:
    """Return a tree of the groups that have draws. Their arrays have shape (chains, draws, ...)."""
    xarray, dims = import_extra("xarray", "arviz"), (naming or {}).get("dims", {})
    datasets = {}
    for group, arrays in groups.items():
        variables = {}
        for name, array in arrays.items():
            unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(array) - 2)]
            own = dims[name] if len(dims.get(name, ())) == len(unnamed) > 0 else unnamed
            variables[name] = (("chain", "draw", *own), np.array(array))
        if (dataset := xarray.Dataset(variables, attrs=attributes)).sizes.get("draw"):
            own_ids = {"chain": list(chains)} if chains and len(chains) == dataset.sizes["chain"] else {}
            datasets[group] = dataset.assign_coords(
                {dim: np.arange(n) for dim, n in dataset.sizes.items()} | own_ids
            )
    return xarray.DataTree.from_dict(datasets)


def even_chains(lengths: Sequence[int]) -> tuple[list[int], int]:
    """Choose, as PyMC does, which chains to keep and the length to cut them to, so as to keep most draws.

    >>> even_chains([100, 3, 90, 0])
    ([0, 2], 90)
    """
    length = max(sorted(lengths), key=lambda cut: cut * sum(each >= cut for each in lengths), default=0)
    return [chain for chain, each in enumerate(lengths) if each >= length > 0], length


def stacked(chains: Sequence[Values]) -> dict[str, Array]:
    """Return chains of any lengths, or none, as arrays of shape (chains, draws, ...)."""
    kept, length = even_chains([len(next(iter(chain.values()), ())) for chain in chains])
    names = chains[kept[0]] if kept else ()
    return {name: np.stack([chains[chain][name][:length] for chain in kept]) for name in names}


def without_padding(tree: Any) -> Any:
    """Cut off the NaN with which nutpie pads its shorter chains after a stop."""
    if "logp" not in (stats := getattr(tree, "sample_stats", {})):
        return tree
    drawn = stats["logp"].notnull().transpose("chain", "draw").values
    kept, length = even_chains(drawn.sum(axis=1).tolist())
    if drawn.all() or not kept:
        return tree
    for name in list(tree.groups() if callable(tree.groups) else tree.children):
        if "chain" in tree[name].dims:
            draws = slice(None if name.startswith("warmup_") else length)
            tree[name] = tree[name].isel(chain=kept, draw=draws)
    return tree
