"""The samplers that the kinds share.

A Gibbs chain starts at the allocations that made its data, and the components are too far apart for it
to switch, so its own labels are the truth. Each family's `oracle` checks that: it knows how the data
were made, and finds the labelling of one draw from its parameters alone.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel.kernels.compiled import kernel
from tests.kinds.truth import permute

BURN_IN = 20


def dirichlet(rng, concentration):
    gamma = rng.gamma(concentration)
    return gamma / gamma.sum(-1, keepdims=True)


def categorical(rng, log_weights):
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(-1)


def markov_path(rng, moves, length):
    path, cumulative = [0], np.cumsum(moves, axis=1)[:, :-1]
    for uniform in rng.random(length - 1):
        path.append(int((cumulative[path[-1]] < uniform).sum()))
    return np.array(path)


def pair_counts(rows, columns, shape):
    return np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape)


@dataclass
class Model:
    components: list

    def options(self):
        return {"components": self.components, "labels": None}

    def oracle(self, draw):
        """Return the permutation under which one draw fits the truth best, trying all of them."""
        orders = np.array(list(itertools.permutations(range(self.k))))
        copies = {name: np.broadcast_to(each, (1, len(orders), *each.shape)) for name, each in draw.items()}
        moved = permute(copies, self.components, orders[None])
        fits = [self.fit({name: each[0, row] for name, each in moved.items()}) for row in range(len(orders))]
        return orders[np.argmax(fits)]


@dataclass
class Scattered(Model):
    """Independent normal draws about true values, for a model that has no cheap Gibbs sampler."""

    k: int
    true: dict
    sd: dict

    def sample(self, rng, chains, draws):
        return {
            name: rng.normal(true, self.sd[name], (chains, draws, *np.shape(true)))
            for name, true in self.true.items()
        }

    def fit(self, draw):
        return -sum(
            ((draw[name] - true) ** 2).sum() / np.max(self.sd[name]) ** 2 for name, true in self.true.items()
        )


@dataclass
class Gibbs(Model):
    """Draws the parameters given the allocations `z`, and then `z` given them."""

    true_z: np.ndarray
    parameters: Callable  # of a generator and z

    @property
    def k(self):
        return self.true_z.max() + 1

    def options(self):
        return super().options() | {"labels": "z"}

    def sample(self, rng, chains, draws):
        rows = []
        for _ in range(chains):
            z = self.true_z
            for sweep in range(-BURN_IN, draws):
                draw = self.parameters(rng, z)
                z = self.allocate(rng, draw, z)
                if sweep >= 0:
                    rows.append(draw | {"z": z.astype(np.int8)})
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return {name: each.reshape(chains, draws, *each.shape[1:]) for name, each in columns.items()}


@dataclass
class Mixture(Gibbs):
    log_weights: Callable  # of a draw: each observation's log weight plus log density, (n, K)

    def allocate(self, rng, draw, z):
        return categorical(rng, self.log_weights(draw))

    def oracle(self, draw):
        return linear_sum_assignment(np.eye(self.k)[self.true_z].T @ self.log_weights(draw), maximize=True)[1]


@dataclass
class HiddenMarkov(Gibbs):
    """The parameters hold the transition matrix `A`."""

    log_densities: Callable  # of a draw: (n, K)

    def allocate(self, rng, draw, z):
        log_densities = self.log_densities(draw)
        densities = np.exp(log_densities - log_densities.max(1, keepdims=True))
        return _filter_forwards_sample_backwards(densities, draw["A"], rng.random(len(z)))

    def fit(self, draw):
        z = self.true_z
        return self.log_densities(draw)[np.arange(len(z)), z].sum() + np.log(draw["A"][z[:-1], z[1:]]).sum()


@dataclass
class Blocks(Gibbs):
    """A network in which the link from i to j has the log density ``x[i, j] * slope + offset``."""

    x: np.ndarray
    natural: Callable  # of `B`: the slope and the offset for each pair of blocks

    def allocate(self, rng, draw, z):
        return _sweep_nodes(self.x, z.copy(), np.log(draw["w"]), *self.natural(draw["B"]), rng.random(len(z)))

    def fit(self, draw):
        slope, offset = (each[np.ix_(self.true_z, self.true_z)] for each in self.natural(draw["B"]))
        links = self.x * slope + offset
        return np.log(draw["w"][self.true_z]).sum() + links.sum() - links.trace()


@kernel()
def _pick(weights, uniform):
    label, left = 0, uniform * weights.sum() - weights[0]
    while left > 0 and label < len(weights) - 1:
        label += 1
        left -= weights[label]
    return label


@kernel()
def _filter_forwards_sample_backwards(filtered, moves, uniforms):
    n, k = filtered.shape
    for t in range(1, n):
        total = filtered[t - 1].sum()
        for state in range(k):
            predicted = 0.0
            for before in range(k):
                predicted += filtered[t - 1, before] * moves[before, state]
            filtered[t, state] *= predicted / total
    z = np.empty(n, np.int64)
    for t in range(n - 1, -1, -1):
        for state in range(k if t < n - 1 else 0):
            filtered[t, state] *= moves[state, z[t + 1]]
        z[t] = _pick(filtered[t], uniforms[t])
    return z


@kernel()
def _sweep_nodes(x, z, log_w, slope, offset, uniforms):
    for i in range(len(z)):
        score = log_w.copy()
        for j in range(len(z)):
            for a in range(len(score) if j != i else 0):
                b = z[j]
                score[a] += x[i, j] * slope[a, b] + offset[a, b] + x[j, i] * slope[b, a] + offset[b, a]
        z[i] = _pick(np.exp(score - score.max()), uniforms[i])
    return z
