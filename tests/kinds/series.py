"""Hidden Markov models."""

import numpy as np

from tests.kinds.families import HiddenMarkov, Scattered, dirichlet, markov_path, pair_counts
from tests.kinds.mixtures import normal_log_densities, regressions


def transitions(rng, z, k):
    return dirichlet(rng, 1 + pair_counts(z[:-1], z[1:], (k, k)))


def hmm_like_emissions(rng):
    """Two of five states emit alike and last as long. They differ in where they come from and lead."""
    moves = 0.5 * np.eye(5) + 0.5 * np.roll(np.eye(5), 1, axis=1)
    true_z = markov_path(rng, moves, 600)
    y = rng.normal(np.array([-4, 0, 4, 0, 8])[true_z])

    def parameters(rng, z):
        precision = np.bincount(z, minlength=5) + 0.01
        mu = rng.normal(np.bincount(z, y, 5) / precision, precision**-0.5)
        return {"mu": mu, "A": transitions(rng, z, 5)}

    return HiddenMarkov(
        ["mu[k]", "A[k,k]"], true_z, parameters, lambda draw: normal_log_densities(y, draw["mu"], 1)
    )


def switching_autoregression(rng):
    """Three regimes with one level and one noise, which differ in their two lag coefficients."""
    true_z = markov_path(rng, 0.02 + 0.94 * np.eye(3), 700)
    y = [0.0, 0.0]
    for first, second in np.array([[0.9, 0], [-0.8, 0], [0, -0.8]])[true_z]:
        y.append(rng.normal(first * y[-1] + second * y[-2]))
    design, y = np.column_stack([np.ones(len(true_z)), y[1:-1], y[:-2]]), np.array(y[2:])

    def parameters(rng, z):
        phi, sigma = regressions(rng, design, y, z, 3)
        return {"phi": phi, "sigma": sigma, "A": transitions(rng, z, 3)}

    def log_densities(draw):
        return normal_log_densities(y, design @ draw["phi"].T, draw["sigma"])

    return HiddenMarkov(["phi[k,:]", "sigma[k]", "A[k,k]"], true_z, parameters, log_densities)


def covariate_transitions(rng):
    """Logits of moving between four states, 0 on the diagonal. The states' means come in equal pairs."""
    moving = 1 - np.eye(4)[..., None]
    true = {"mu": np.array([0.0, 0, 3, 3]), "beta": rng.normal(size=(4, 4, 3)) * moving}
    return Scattered(["mu[k]", "beta[k,k,:]"], 4, true, {"mu": 0.15, "beta": 0.25 * moving})
