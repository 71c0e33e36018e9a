"""Mixtures of directions and of Markov chains."""

import numpy as np
from scipy.special import i0e

from tests.kinds.families import Mixture, categorical, dirichlet, markov_path, pair_counts
from tests.kinds.mixtures import weights


def wind_directions(rng):
    """Von Mises components of equal weight and spread. One points at pi, so its draws wrap around."""
    true_z = np.repeat(np.arange(3), 70)
    angle = rng.vonmises(np.array([np.pi, -np.pi / 3, np.pi / 3])[true_z], 8)
    angle[true_z == 0] += np.pi - np.angle(np.exp(1j * angle[true_z == 0]).sum())
    grid = np.linspace(0.5, 30, 120)

    def parameters(rng, z):
        count, resultant = np.bincount(z, minlength=3), np.exp(1j * angle) @ np.eye(3)[z]
        # kappa on a grid with the direction integrated out, and then the direction.
        length = np.abs(resultant)[:, None] * grid
        log_weights = np.log(i0e(length)) + length - count[:, None] * (np.log(i0e(grid)) + grid)
        kappa = grid[categorical(rng, log_weights)] + rng.uniform(-0.12, 0.12, 3)
        direction = rng.vonmises(np.angle(resultant), kappa * np.abs(resultant))
        return {"w": weights(rng, z, 3), "direction": direction, "kappa": kappa}

    def log_weights(draw):
        closeness = np.cos(angle[:, None] - draw["direction"]) - 1
        return np.log(draw["w"] / i0e(draw["kappa"])) + draw["kappa"] * closeness

    return Mixture(["w[k]", "direction[k]", "kappa[k]"], true_z, parameters, log_weights)


def clickstreams(rng):
    """Groups of subjects, each with a Markov chain on as many states as there are groups.

    `P` has three axes of length K, of which only the first carries the label. One group is small, and
    all of them seldom visit the last state, so that its row of `P` is mostly noise.
    """
    true_z = np.repeat(np.arange(4), [30, 30, 30, 4])
    common = np.full((4, 4), [0.1, 0.1, 0.1, 0.004])
    habits = [[0, 1, 2, 0], [1, 2, 0, 0], [2, 0, 1, 0], [0, 2, 1, 0]]
    moves = common + 0.696 * np.eye(4)[habits]
    paths = (markov_path(rng, moves[group], 60) for group in true_z)
    counts = np.array([pair_counts(path[:-1], path[1:], (4, 4)).ravel() for path in paths])

    def parameters(rng, z):
        return {
            "w": weights(rng, z, 4),
            "P": dirichlet(rng, 0.5 + (np.eye(4)[z].T @ counts).reshape(4, 4, 4)),
        }

    def log_weights(draw):
        return np.log(draw["w"]) + counts @ np.log(draw["P"].reshape(4, 16).T)

    return Mixture(["w[k]", "P[k,:,:]"], true_z, parameters, log_weights)
