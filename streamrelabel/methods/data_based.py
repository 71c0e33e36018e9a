"""Data-based relabelling (Rodríguez and Walker 2014), as in the R package label.switching.

    cost[label, column] = sum over the observations x in component `column`, and their dimensions r,
                          of (x[r] - centre[label, r])² / scale[label, r]²

A label's centre and scale are the averages, over the draws so far, of its cluster's mean and standard
deviation. That is the first of the method's two steps. `refine` adds the second, which relabels every draw
against the final estimates. The first draw defines the labels, and a label that has had no cluster yet
waits at its own place along the data's range. Empty components are a tie.
"""

from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.kernels.assignment import margin_of, solve
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.classifiers import classifier_of, count_allocations
from streamrelabel.methods.driver import Batch, Stage
from streamrelabel.methods.method import Method

_LEAST_SCALE = 1e-6  # of the data's range, since a cluster of tied observations has no spread
_WARMUP_MEMORY = 10  # draws, since warm-up only hands on its labels


class Estimates(NamedTuple):
    centres: Array  #: (K, dimensions)
    scales: Array  #: (K, dimensions)
    counts: Array  #: (2, K, 1), the clusters behind each centre and each scale


class DataBased(Method):
    takes = ("padded",)

    def __init__(self, layout: Layout) -> None:
        if (data := layout.options.data) is None:
            raise InputError("method data-based needs data: give the observations that were fitted")
        self.classifier = None if layout.observations else classifier_of(layout)
        if data.shape[:1] != (observations := count_allocations(layout, self.classifier),) or not data.size:
            raise InputError(f"data has shape {data.shape}, but {observations:,} observations are allocated")
        data = data.reshape(observations, -1)
        self._data = (data - data.min(axis=0)) / np.where((span := np.ptp(data, axis=0)) > 0, span, 1)
        shape = layout.k, data.shape[1]
        super().__init__(layout, Estimates(np.zeros(shape), np.ones(shape), np.zeros((2, layout.k, 1))))

    @property
    def inputs(self) -> set[str]:
        return super().inputs | {"data"}

    def follow(self, batch: Batch, stage: Stage) -> None:
        centres, scales, _ = self.state
        for row, permutation in enumerate(batch.permutation):
            sizes, means, squares = self._summarise(batch.allocations[row])
            if stage.choosing:
                distances = squares + sizes * (means - centres[:, None]) ** 2
                cost = (distances / np.maximum(scales[:, None], _LEAST_SCALE) ** 2).sum(axis=2)
                solve(cost, permutation)
                batch.margin[row] = margin_of(cost, permutation)
            if stage.learning:
                self._update(stage, sizes[permutation], means[permutation], squares[permutation])

    def _summarise(self, allocations: Array) -> tuple[Array, Array, Array]:
        """Return each cluster's size (K, 1), and its means and sums of squares about them (K, dimensions)."""

        def sums(values: Array) -> Array:
            return np.column_stack([np.bincount(allocations, column, self.layout.k) for column in values.T])

        sizes = np.bincount(allocations, minlength=self.layout.k)[:, None]
        means = sums(self._data) / np.maximum(sizes, 1)
        return sizes, means, sums((self._data - means[allocations]) ** 2)

    def _update(self, stage: Stage, sizes: Array, means: Array, squares: Array) -> None:
        """Average in the relabelled clusters: the mean of any with a member, and the sd of any with two."""
        (centres, scales, counts), k = self.state, self.layout.k
        if stage.first:
            centres[:], scales[:], counts[:] = np.arange(1, k + 1)[:, None] / (k + 1), 1 / k, 0
        elif stage.warmup:
            np.minimum(counts, _WARMUP_MEMORY, out=counts)
        counts += (counted := np.array([sizes > 0, sizes > 1]))
        shares = counted / np.maximum(counts, 1)
        centres += shares[0] * (means - centres)
        scales += shares[1] * (np.sqrt(squares / np.maximum(sizes - 1, 1)) - scales)
