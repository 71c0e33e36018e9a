"""What some draws say of each component, and a labelling of them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.draws import Array


class Evidence(NamedTuple):
    """The components of all the label sets stand side by side, K in all."""

    own: tuple[Array, ...]  #: for each set, (values, components, draws); NaN throughout an absent component
    cells: Array  #: (tables, K, K, draws): between two components, as in ``A[k,k]``; NaN where there is none
    members: Array  #: (observations, draws): the component of each observation

    @classmethod
    def of(cls, own: Array) -> Self:
        """Return the evidence of one label set that has own values alone."""
        _, k, draws = own.shape
        return cls((own,), np.empty((0, k, k, draws)), np.empty((0, draws), np.int16))

    @classmethod
    def join(cls, parts: Sequence["Evidence"]) -> Self:
        own, cells, members = zip(*parts, strict=True)
        joined = tuple(np.concatenate(values, -1) for values in zip(*own, strict=True))
        return cls(joined, np.concatenate(cells, -1), np.concatenate(members, -1))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], name: str) -> Self:
        sets = sum(key.startswith(f"{name}.own.") for key in arrays)
        own = tuple(arrays[f"{name}.own.{number}"] for number in range(sets))
        return cls(own, arrays[f"{name}.cells"], arrays[f"{name}.members"])

    def to_arrays(self, name: str) -> dict[str, Array]:
        """Return a copy, under keys that begin with the name."""
        parts = {f"own.{number}": values for number, values in enumerate(self.own)}
        parts |= {"cells": self.cells, "members": self.members}
        return {f"{name}.{key}": array.copy() for key, array in parts.items()}

    @property
    def k(self) -> int:
        return int(self.cells.shape[1])

    @property
    def draws(self) -> int:
        return int(self.cells.shape[-1])

    @property
    def spans(self) -> list[slice]:
        """Where each set's components are among the K."""
        spans, start = [], 0
        for values in self.own:
            spans.append(slice(start, start := start + values.shape[1]))
        return spans

    @property
    def absent(self) -> Array:
        """Mark the absent components, (K, draws)."""
        return np.concatenate([np.isnan(values[:1]).any(axis=0) for values in self.own])

    def without(self, empty: Array) -> Self:
        """Make these components (K, draws) absent, in place, since an empty one's values may be stale.

        The cells of absent components go too, and those on the diagonal, which are among the own values.
        """
        for values, span in zip(self.own, self.spans, strict=True):
            values[:, empty[span] & ~empty[span].all(axis=0)] = np.nan
        if len(self.cells):
            self.cells[:, self.absent | self.absent[:, None] | np.eye(self.k, dtype=bool)[..., None]] = np.nan
        return self

    def rows(self, rows: Array | slice) -> "Evidence":
        """Return some of the draws: a view for a slice, and a copy for indices."""
        own, cells, members = self
        if isinstance(rows, slice):
            return Evidence(tuple(values[..., rows] for values in own), cells[..., rows], members[..., rows])
        taken = tuple(values.take(rows, -1) for values in own)
        return Evidence(taken, cells.take(rows, -1), members.take(rows, -1))

    def relabelled(self, permutation: Array) -> "Evidence":
        own = tuple(
            permuted(values, permutation[:, span] - span.start)
            for values, span in zip(self.own, self.spans, strict=True)
        )
        cells, members, sources = self.cells, self.members, permutation.T
        if cells.size:
            cells = cells[:, sources[:, None], sources, np.arange(self.draws)]
        if members.size:
            members = permutation.argsort(axis=1)[np.arange(self.draws), members]
        return Evidence(own, cells, members)


def permuted(values: Array, permutation: Array) -> Array:
    """Relabel an array of shape (..., K, draws)."""
    draws, k = permutation.shape
    return values.reshape(*values.shape[:-2], k * draws).take(permutation.T * draws + np.arange(draws), -1)


def unchanged(draws: int, k: int) -> Array:
    """Return the permutations that keep the sampler's labels."""
    return np.tile(np.arange(k), (draws, 1))


def usual(permutation: Array, votes: Array | None = None) -> Array:
    """Return the one permutation that agrees most with these. `votes` (draws, K) weighs each entry."""
    k = permutation.shape[1]
    counts = np.bincount(
        (permutation + k * np.arange(k)).ravel(), votes if votes is None else votes.ravel(), k * k
    )
    columns: Array = linear_sum_assignment(counts.reshape(k, k), maximize=True)[1]
    return columns
