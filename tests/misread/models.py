"""Random mixtures with decoy axes of length K, whose right options are known."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, softmax

NAMES = [
    "mu",
    "sigma",
    "beta",
    "theta",
    "w",
    "a",
    "phi",
    "lam",
    "tau",
    "A",
    "B",
    "E",
    "coef",
    "u",
    "eta",
    "pi",
]
LABEL_NAMES = ["z", "state", "alloc", "d", "grp"]
SWITCHING = ["every draw", "between chains", "now and then", "never"]


class Variable(NamedTuple):
    draws: np.ndarray  # (chain, draw, ...)
    role: str  # "shared", "labels", "complement", or the marks of a pattern, such as "k,:"


class Model(NamedTuple):
    k: int
    variables: dict[str, Variable]
    switching: str


def random_model(seed):
    """Names are dealt at random, so a decoy is as likely to be called mu as a component is."""
    rng = np.random.default_rng(seed)
    k = int(rng.choice([2, 2, 3, 3, 4, 5, 7]))
    leading = (int(rng.choice([1, 2, 4, 4])), int(rng.choice([60, 150, 400])))
    make = Maker(rng, k, leading)
    movers = [make.vector, make.weights, make.rows, make.columns, make.transitions, make.network]
    movers += [make.emissions, make.covariances, make.scales, make.memberships]
    movers += [make.scalar_weight] * (k == 2)
    decoys = [make.vector, make.weights, make.rows, make.transitions, make.covariance, make.memberships]
    decoys += [make.scalar_weight, make.scales]
    names = iter(rng.permutation(NAMES).tolist())
    variables = {next(names): rng.choice([make.vector, make.rows, make.columns])()}
    variables |= {next(names): each() for each in rng.choice(movers, rng.integers(1, 4))}
    variables |= {
        next(names): each()._replace(role="shared") for each in rng.choice(decoys, rng.integers(1, 4))
    }
    label_names = iter(rng.permutation(LABEL_NAMES).tolist())
    for role in ("labels", "shared"):
        if rng.random() < 0.25:
            variables[next(label_names)] = make.allocations()._replace(role=role)
    switching = str(rng.choice(SWITCHING, p=[0.35, 0.35, 0.2, 0.1]))
    permutation = permutations(rng, switching, leading, k)
    if (permutation == permutation[0, 0]).all():
        switching = "never"
    order = rng.permutation(list(variables)).tolist()
    return Model(k, {name: scrambled(variables[name], permutation) for name in order}, switching)


class Maker:
    """Makes variables in the true labelling. Each has its own noise, autocorrelation and unit."""

    def __init__(self, rng, k, leading):
        self.rng, self.k, self.leading = rng, k, leading

    def normal(self, *shape):
        rng = self.rng
        memory, sd = rng.choice([0, 0.5, 0.9]), np.exp(rng.uniform(np.log(0.02), np.log(0.4)))
        shocks = rng.standard_t(8, (self.leading[0], self.leading[1] + 50, *shape))
        noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=1)[:, 50:]
        return rng.normal(size=shape) + sd * noise

    def real(self, *shape):
        return 10 ** self.rng.uniform(-1, 2) * (self.normal(*shape) + self.rng.choice([0, 0, 5]))

    def other_length(self):
        return self.k if self.rng.random() < 0.6 else int(self.rng.integers(2, 9))

    def vector(self):
        return Variable(self.real(self.k), "k")

    def scales(self):
        return Variable(np.exp(self.normal(self.k)), "k")

    def weights(self):
        return Variable(softmax(self.normal(self.k), axis=-1), "k")

    def rows(self):
        return Variable(self.real(self.k, self.other_length()), "k,:")

    def columns(self):
        return Variable(self.real(self.other_length(), self.k), ":,k")

    def transitions(self):
        return Variable(softmax(self.normal(self.k, self.k) + 2 * np.eye(self.k), axis=-1), "k,k")

    def network(self):
        return Variable(expit(self.normal(self.k, self.k)), "k,k")

    def emissions(self):
        return Variable(softmax(self.normal(self.k, self.other_length()), axis=-1), "k,:")

    def memberships(self):
        return Variable(softmax(2 * self.normal(int(self.rng.integers(6, 15)), self.k), axis=-1), ":,k")

    def covariance(self, *leading):
        size = min(self.other_length(), 4) if leading else self.k
        factor = self.normal(*leading, size, size + 1)
        return Variable(factor @ factor.swapaxes(-1, -2), "k,:,:")

    def covariances(self):
        return self.covariance(self.k)

    def scalar_weight(self):
        return Variable(expit(self.normal()), "complement")

    def allocations(self):
        count = int(self.rng.integers(2 * self.k + 4, 40))
        usual, stray = np.arange(count) % self.k, self.rng.integers(self.k, size=(*self.leading, count))
        return Variable(np.where(self.rng.random(stray.shape) < 0.15, stray, usual), "labels")


def permutations(rng, switching, leading, k):
    chains, draws = leading
    fresh = rng.permuted(np.tile(np.arange(k), (chains, draws, 1)), axis=-1)
    if switching == "never":
        return np.broadcast_to(fresh[0, 0], fresh.shape)
    chance = {"every draw": 1, "between chains": 0, "now and then": 0.02}[switching]
    last = np.maximum.accumulate(np.where(rng.random(leading) < chance, np.arange(draws), 0), axis=1)
    return np.take_along_axis(fresh, last[..., None], axis=1)


def scrambled(variable, permutation):
    draws, role = variable
    if role == "labels":
        draws = np.take_along_axis(permutation.argsort(-1), draws, -1)
    elif role == "complement":
        draws = np.where(permutation[..., 0] == 1, 1 - draws, draws)
    for axis, mark in enumerate(role.split(","), 2):
        if mark == "k":
            shape = [-1 if each == axis else 1 for each in range(2, draws.ndim)]
            draws = np.take_along_axis(draws, permutation.reshape(*draws.shape[:2], *shape), axis)
    return Variable(draws, role)
