"""Mixtures with more slots than groups: overfitted, Dirichlet-process and reversible-jump output."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.kinds.families import Model, dirichlet, markov_path
from tests.methods import posteriors

NORMAL = ["w[k]", "mu[k]", "var[k]"]


@dataclass
class _Dealt(Model):
    """One long chain, dealt to the chains at random, so that any alarm is false. It has no true labels."""

    k: int
    sampler: Callable

    def options(self):
        return super().options() | {"labels": "z"}

    def sample(self, rng, chains, draws):
        posterior = self.sampler(rng, chains=1, draws=chains * draws)
        dealt = rng.permutation(chains * draws).reshape(chains, draws)
        values = posterior.values | {"z": posterior.z.astype(np.int8)}
        return {name: each[0, dealt] for name, each in values.items()}


class _Sticks(_Dealt):
    def sample(self, rng, chains, draws):
        values = super().sample(rng, chains, draws)
        left = values["w"][..., ::-1].cumsum(-1)[..., ::-1]
        return values | {"beta": values["w"] / left}


class _OccupiedOnly(_Dealt):
    def options(self):
        return super().options() | {"padded": True}

    def sample(self, rng, chains, draws):
        values = super().sample(rng, chains, draws)
        occupied = (values["z"][..., None] == np.arange(self.k)).any(2)
        values["w"] /= (values["w"] * occupied).sum(-1, keepdims=True)
        return values | {name: np.where(occupied, values[name], np.nan) for name in ("w", "mu", "var")}


def overfitted(rng):
    return _Dealt(NORMAL, 5, posteriors.overfitted)


def sparse(rng):
    return _Dealt(NORMAL, 8, posteriors.sparse)


def dirichlet_process(rng):
    return _Dealt(NORMAL, 15, posteriors.dirichlet_process)


def stick_breaking(rng):
    """With the fractions `beta`, which are not exchangeable and must stay where they are."""
    return _Sticks(NORMAL, 15, posteriors.dirichlet_process)


def padded_clusters(rng):
    """The occupied clusters of a sparse mixture, as a sampler with a varying K would write them."""
    return _OccupiedOnly(NORMAL, 8, posteriors.sparse)


class _Jumping(Model):
    """Three components that always exist, two that are born and die, and a slot that is never used."""

    k = 6
    means = np.array([-8.0, 0, 7, 3.5, -14, np.nan])
    sizes = np.array([40, 60, 30, 8, 4, 1])

    def options(self):
        return super().options() | {"padded": True}

    def sample(self, rng, chains, draws):
        present = np.tile(np.arange(self.k) < 3, (chains, draws, 1))
        for component, birth in ((3, 0.2), (4, 0.05)):
            path = markov_path(rng, [[1 - birth, birth], [0.3, 0.7]], chains * draws)
            present[..., component] = path.reshape(chains, draws)
        values = {
            "w": dirichlet(rng, self.sizes * present),
            "mu": self.means + rng.normal(size=present.shape) / np.sqrt(self.sizes),
            "var": (self.sizes + 4) / rng.chisquare(self.sizes + 4, present.shape),
        }
        return {name: np.where(present, each, np.nan) for name, each in values.items()}

    def oracle(self, draw):
        distances = (self.means[:, None] - draw["mu"]) ** 2
        return linear_sum_assignment(np.nan_to_num(distances, nan=1000))[1]


def reversible_jump(rng):
    return _Jumping(NORMAL)
