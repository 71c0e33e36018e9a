"""Models in plain NumPy, and draws that are as their posteriors would be, for tests that need no library."""

import numpy as np
import xarray as xr
from scipy.special import expit, softmax

from streamrelabel.asking.density import PROBES, REACH, Density, count

SUPPORTS = {
    "real": lambda x: x,
    "positive": np.exp,
    "unit": expit,
    "simplex": lambda x: softmax(x, axis=-1),
    "ordered": lambda x: np.cumsum(np.concatenate([x[..., :1], np.exp(x[..., 1:])], axis=-1), axis=-1),
    "angle": lambda x: np.pi * np.tanh(x / 2),
}


class Plain(Density):
    """Each function takes one point's values by name. A support that is a number is so many labels."""

    def __init__(self, parameters, likelihood, prior=None, derived=None, seed=0):
        rng, self.centre, self.probes = np.random.default_rng(seed), {}, {}
        for name, (support, *shape) in parameters.items():
            if support in SUPPORTS:
                self.centre[name] = SUPPORTS[support](np.zeros((1, *shape)))
                self.probes[name] = SUPPORTS[support](rng.uniform(-REACH, REACH, (PROBES, *shape)))
            else:
                self.centre[name] = np.zeros((1, *shape), int)
                self.probes[name] = rng.integers(support, size=(PROBES, *shape))
        self.typical, self.evaluations = self.probes, 0
        self._functions = likelihood, prior or (lambda **point: {}), derived or (lambda **point: {})

    def _each(self, function, points):
        return [function(**{name: points[name][row] for name in self.centre}) for row in range(count(points))]

    def _by_name(self, function, points):
        rows = self._each(function, points)
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _likelihood(self, points):
        self.evaluations += count(points)
        return np.array([np.ravel(row) for row in self._each(self._functions[0], points)])

    def _prior(self, points):
        return self._by_name(self._functions[1], points)

    def _derived(self, points):
        return self._by_name(self._functions[2], points)


def normal(y, mu, sd=1.0):
    return -0.5 * np.square((y - mu) / sd) - np.log(sd)


def mixed(y, w, mu, sd=1.0):
    return np.logaddexp.reduce(np.log(w) + normal(y[:, None], mu, sd), axis=1)


MEANS, WEIGHTS, SDS = np.array([-4.0, 0.0, 4.0]), np.array([0.2, 0.3, 0.5]), np.array([0.5, 0.7, 0.9])
Y = np.random.default_rng(0).normal(*(each.repeat([12, 18, 30]) for each in (MEANS, SDS)))


def mixture(y=Y, k=3, prior_mean=0.0, prior_sd=5.0, derived=None, means="real", seed=0):
    return Plain(
        {"w": ("simplex", k), "mu": (means, k), "sigma": ("positive", k)},
        lambda w, mu, sigma: mixed(y, w, mu, sigma),
        lambda w, mu, sigma: {"mu": normal(mu, prior_mean, prior_sd).sum(), "sigma": -sigma.sum()},
        derived,
        seed,
    )


def mixture_draws(rng, size=1200):
    return {
        "w": rng.dirichlet(60 * WEIGHTS, size),
        "mu": rng.normal(MEANS, 0.15, (size, 3)),
        "sigma": SDS * rng.lognormal(0, 0.1, (size, 3)),
    }


def switched(draws, orders, names=None):
    """Give each chain, of equal length, one labelling."""
    orders = np.repeat(orders, count(draws) // len(orders), axis=0)
    return draws | {name: np.take_along_axis(draws[name], orders, 1) for name in names or draws}


def tree(draws, model=None, chains=4):
    values = draws | (model.derived(draws) if model else {})
    variables = {
        name: (
            ("chain", "draw", *(f"{name}_{axis}" for axis in range(array.ndim - 1))),
            array.reshape(chains, -1, *array.shape[1:]),
        )
        for name, array in values.items()
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def flat(result):
    return {name: each.values.reshape(-1, *each.shape[2:]) for name, each in result["posterior"].items()}
