"""Seeded families of posteriors with a known truth, in which no single case can be tuned to."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

from tests.kinds.families import dirichlet
from tests.kinds.truth import permute, switches, wrong_share

TELLABLE = 0.005  # components can be told apart if their true distributions get at most this share wrong
LEEWAY = 0.01  # by which the default may trail the better of the simple methods


class Posterior(NamedTuple):
    draws: dict  # each (chains, draws, K, ...)
    components: list
    truth: dict  # the arguments of `wrong_share`
    about: dict


def switched(rng, values, order, about, judged=None):
    components = [f"{name}[k{',:' * (array.ndim - 3)}]" for name, array in values.items()]
    truth = {"true_permutation": order.argsort(-1)}
    if judged is not None:
        truth["true_present"] = np.broadcast_to(judged, order.shape)
    return Posterior(permute(values, components, order), components, truth, about)


def easy_mixture(seed, k, switching, chains=4, draws=250):
    """Means 16 sd apart, with weights and scales that grow with the label."""
    rng, labels, shape = np.random.default_rng([seed, k]), np.arange(k), (chains, draws, k)
    values = {
        "w": dirichlet(rng, np.broadcast_to(50 + 20 * labels, shape)),
        "mu": rng.normal(4.0 * labels, 0.25, shape),
        "sigma": (1 + 0.1 * labels) * rng.lognormal(0, 0.1, shape),
    }
    return switched(rng, values, switches(rng, switching, chains, draws, k), {"k": k, "switching": switching})


def overlapping_pair(seed, chains=4, draws=1000):
    """Two means 2 sd apart, with weights that are mere noise, and one labelling a chain."""
    rng, shape = np.random.default_rng([2, seed]), (chains, draws, 2)
    values = {"w": dirichlet(rng, np.full(shape, 8)), "mu": rng.normal([0, 2], 1, shape)}
    return switched(rng, values, switches(rng, "chain", chains, draws, 2), {})


def random_posterior(seed, total=1200):
    """Return a posterior of random size, shape and habits, with about `total` draws in all.

    Each component has a normal distribution of hidden values, which are then skewed and put into odd units.
    An empty component is drawn from a wide prior, and its label is not judged. `about["oracle"]` is the
    share of draws that are wrong even under the true distributions.
    """
    rng = np.random.default_rng([20, seed])
    about = {
        "k": int(np.exp(rng.uniform(np.log(2), np.log(31)))),
        "width": int(np.exp(rng.uniform(0, np.log(rng.choice([6, 6, 120]))))),
        "separation": float(np.exp(rng.uniform(np.log(4), np.log(40)))),
        "telling": float(rng.choice([0, 0.3, 1])),
        "correlation": float(rng.choice([0, 0, 0.5, 0.95])),
        "unequal": float(rng.choice([0, 0.2, 0.6])),
        "autocorrelation": float(rng.choice([0, 0, 0.5, 0.9])),
        "weights": str(rng.choice(["none", "equal", "unequal"])),
        "empty": int(rng.choice([0, 0, 0, 1, 3])),
        "chains": int(rng.choice([1, 2, 4, 4, 8, 24])),
        "rate": float(rng.choice([0, 0, 0.01, 0.2, 1, 1])),
    }
    k, width, chains = about["k"], about["width"], about["chains"]
    shape, rho = (chains, total // chains, k + about["empty"]), about["autocorrelation"]
    centres = _centres(rng, k, width, about["telling"]) * about["separation"]
    sds = rng.lognormal(0, about["unequal"], (k, 1)) * rng.lognormal(0, about["unequal"] / 2, (k, width))
    loadings = rng.choice([-1, 1], width) * np.sqrt(about["correlation"])
    root = np.linalg.cholesky(np.outer(loadings, loadings) + (1 - about["correlation"]) * np.eye(width))
    shocks = rng.normal(size=(*shape, width))
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    noise = lfilter([1], [1, -rho], shocks, axis=1)
    prior_sd = 2 * centres.std(axis=0) + 5
    hidden = np.concatenate([centres + sds * (noise[:, :, :k] @ root.T), prior_sd * noise[:, :, k:]], axis=2)

    skew = rng.choice([0, 0, 0.5, 2], width) / prior_sd
    units = 10.0 ** (rng.integers(-3, 4, width) * rng.integers(2))
    values = {"theta": units * np.where(skew > 0, np.exp(skew * hidden), hidden + rng.normal(0, 10, width))}
    whitened = np.linalg.solve(root, ((hidden[0, :200, None] - centres[:, None]) / sds[:, None]).mT)
    costs = (whitened**2).sum(axis=2) / 2 - ((hidden[0, :200, None] / prior_sd) ** 2).sum(axis=-1) / 2
    if about["weights"] != "none":
        sizes = 30 * rng.lognormal(0, about["weights"] == "unequal", k) + 3
        sizes = np.append(sizes, np.full(about["empty"], rng.choice([0.05, 1])))
        values["w"] = dirichlet(rng, np.broadcast_to(sizes, shape))
        costs -= (sizes[:k] - sizes[-1])[:, None] * np.log(values["w"][0, :200, None] + 1e-300)
    about["oracle"] = float(
        np.mean([(linear_sum_assignment(each)[1] != np.arange(k)).any() for each in costs])
    )

    spells = np.cumsum(rng.random(shape[:2]) < about["rate"], axis=1)
    order = np.take_along_axis(rng.random((chains, shape[1] + 1, shape[2])).argsort(-1), spells[..., None], 1)
    return switched(rng, values, order, about, np.arange(shape[2]) < k)


def _centres(rng, k, width, telling):
    """Return centres whose nearest two are 1 apart, and that differ in a share of the values, or in one."""
    count = max(1, round(telling * width))
    points = rng.normal(size=(k, count)) if count > 1 else np.cumsum(rng.uniform(1, 2, (k, 1)), axis=0)
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.diag(np.full(k, np.inf))
    centres = np.zeros((k, width))
    centres[:, rng.permutation(width)[:count]] = (points - points.mean(axis=0)) / distances.min()
    return centres


def wrong_shares(posterior, relabel, methods=("robust", "minvar", "celeux")):
    """Return each method's share of wrong draws, with the chains taking turns five draws at a time."""
    return {
        method: wrong_share(
            relabel(posterior.draws, posterior.components, 5, method=method), **posterior.truth
        )
        for method in methods
    }
