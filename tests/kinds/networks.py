"""Stochastic block models."""

from dataclasses import dataclass

import numpy as np

from tests.kinds.families import Blocks, Model, dirichlet


def _network(rng, true, size, directed=False, counts=False):
    """Blocks of one size, so that the weights tell nothing. Links are present or absent, or else counts."""
    k = len(true)
    true_z = np.repeat(np.arange(k), size)
    means = np.array(true, float)[np.ix_(true_z, true_z)]
    x = (rng.poisson(means) if counts else rng.random(means.shape) < means) * (1 - np.eye(len(means)))
    if not directed:
        x = np.triu(x) + np.triu(x).T
    once = 1 if directed else 1 + np.eye(k)  # an undirected link within a block is in x twice

    def parameters(rng, z):
        member = np.eye(k)[z]
        sizes = member.sum(0)
        links, pairs = member.T @ x @ member / once, (np.outer(sizes, sizes) - np.diag(sizes)) / once
        cells = rng.gamma(1 + links) / (1 + pairs) if counts else rng.beta(1 + links, 1 + pairs - links)
        return {
            "w": dirichlet(rng, sizes + 2),
            "B": cells if directed else np.triu(cells) + np.triu(cells, 1).T,
        }

    def natural(cells):
        slope, offset = (
            (np.log(cells), -cells) if counts else (np.log(cells / (1 - cells)), np.log(1 - cells))
        )
        return (slope, offset) if directed else (slope / 2, offset / 2)

    return Blocks(["w[k]", "B[k,k]"], true_z, parameters, x, natural)


def blocks_assortative(rng):
    """A strong diagonal, two pairs of whose cells are equal."""
    true = [
        [0.7, 0.3, 0.05, 0.05, 0.05],
        [0.3, 0.7, 0.05, 0.25, 0.05],
        [0.05, 0.05, 0.5, 0.05, 0.05],
        [0.05, 0.25, 0.05, 0.5, 0.15],
        [0.05, 0.05, 0.05, 0.15, 0.9],
    ]
    return _network(rng, true, 22)


def blocks_disassortative(rng):
    """Only the cells off the diagonal tell the blocks apart."""
    true = [
        [0.1, 0.8, 0.1, 0.1, 0.3],
        [0.8, 0.1, 0.5, 0.1, 0.1],
        [0.1, 0.5, 0.1, 0.3, 0.1],
        [0.1, 0.1, 0.3, 0.1, 0.65],
        [0.3, 0.1, 0.1, 0.65, 0.1],
    ]
    return _network(rng, true, 22)


def blocks_directed(rng):
    """A food web. Read without its directions, it looks the same from either end."""
    true = [[0.1, 0.7, 0.3, 0.1], [0.1, 0.1, 0.7, 0.3], [0.1, 0.1, 0.1, 0.7], [0.1, 0.1, 0.1, 0.1]]
    return _network(rng, true, 18, directed=True)


def blocks_weighted(rng):
    """Counts of messages, whose rates differ a hundredfold."""
    true = [[2, 0.2, 20, 1], [0.2, 2, 1, 0.2], [20, 1, 2, 5], [1, 0.2, 5, 2]]
    return _network(rng, true, 12, counts=True)


@dataclass
class _TwoModes(Model):
    """The last chain has found another network, with the same cells in other places."""

    k = 4

    def sample(self, rng, chains, draws):
        cells = np.array([0.7, 0.1, 0.1, 0.45, 0.1, 0.25]) + rng.normal(0, 0.015, (chains, draws, 6))
        cells[-1] = cells[-1][:, [0, 1, 2, 3, 5, 4]]
        upper = np.zeros((chains, draws, 4, 4))
        upper[..., *np.triu_indices(4, 1)] = cells
        diagonal = rng.normal(0.2, 0.015, (chains, draws, 4, 1)) * np.eye(4)
        return {"w": dirichlet(rng, np.full((chains, draws, 4), 30)), "B": upper + upper.mT + diagonal}


def two_networks(rng):
    return _TwoModes(["w[k]", "B[k,k]"])
