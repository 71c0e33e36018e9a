"""Components that lie well apart, but are written in a form that hides it: bent, wrapped or freely scaled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.kinds.families import Scattered, dirichlet


@dataclass
class Disguised(Scattered):
    write: Callable  # of a generator and the plain draws; gives them as the sampler would
    read: Callable  # gives one plain draw back

    def sample(self, rng, chains, draws):
        return self.write(rng, super().sample(rng, chains, draws))

    def fit(self, draw):
        return super().fit(self.read(draw))


def noisy_weights(rng, like):
    return dirichlet(rng, np.full(like.shape[:3], 40.0))


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def weibull_mixture(rng):
    """BUGS's form, in which the rate is scale ** -shape, so that each component is a curved ridge."""
    true = {"log_scale": np.log([8, 30, 110]) + rng.normal(0, 0.1, 3), "log_shape": rng.normal(1, 0.1, 3)}

    def write(rng, plain):
        shape = np.exp(plain["log_shape"])
        return {"w": noisy_weights(rng, shape), "v": shape, "lam": np.exp(-shape * plain["log_scale"])}

    def read(draw):
        return {"log_scale": -np.log(draw["lam"]) / draw["v"], "log_shape": np.log(draw["v"])}

    return Disguised(["w[k]", "v[k]", "lam[k]"], 3, true, {"log_scale": 0.06, "log_shape": 0.15}, write, read)


def nmf_free_scale(rng):
    """Only the product of W and H is known, so each component's scale passes freely between them."""

    def centred(logs, axis):
        return logs - logs.mean(axis, keepdims=True)

    true = {"W": centred(rng.normal(0, 0.7, (8, 3)), 0), "H": centred(rng.normal(0, 0.7, (3, 7)), 1)}

    def write(rng, plain):
        scale = rng.normal(0, 1, (*plain["W"].shape[:2], 1, 3))
        return {"W": np.exp(plain["W"] + scale), "H": np.exp(plain["H"] - scale.mT)}

    def read(draw):
        return {"W": centred(np.log(draw["W"]), 0), "H": centred(np.log(draw["H"]), 1)}

    return Disguised(["W[:,k]", "H[k,:]"], 3, true, {"W": 0.1, "H": 0.1}, write, read)


def sinusoids(rng):
    """Three tones of one amplitude. Two have one frequency, and the phase of one of those wraps at pi."""
    true = {
        "amp": np.ones(3),
        "freq": np.array([1, 1, 1.3]),
        "phase": np.array([np.pi, *rng.normal(0, 0.5, 2)]),
    }

    def write(rng, plain):  # a higher frequency needs an earlier phase
        return plain | {"phase": wrapped(plain["phase"] - 20 * (plain["freq"] - true["freq"]))}

    def read(draw):
        return draw | {"phase": true["phase"] + wrapped(draw["phase"] - true["phase"])}

    sds = {"amp": 0.1, "freq": 0.01, "phase": 0.15}
    return Disguised(["amp[k]", "freq[k]", "phase[k]"], 3, true, sds, write, read)


def torus(rng):
    """Pairs of angles, whose clusters sit on the seams."""
    true = {"mu": np.pi * np.array([[1, 1], [1, 0], [0, 1], [0, 0]]) + rng.normal(0, 0.05, (4, 2))}

    def write(rng, plain):
        kappa = rng.gamma(30, 0.3, plain["mu"].shape[:3])
        return {"w": noisy_weights(rng, kappa), "kappa": kappa, "mu": wrapped(plain["mu"])}

    def read(draw):
        return {"mu": true["mu"] + wrapped(draw["mu"] - true["mu"])}

    return Disguised(["w[k]", "kappa[k]", "mu[k,:]"], 4, true, {"mu": 0.1}, write, read)


def noncentred(rng):
    """The means are m + tau * raw, and only `raw` carries a label. It moves more than its gaps are wide."""
    true = {"mu": np.array([-3, -1, 1, 3]) + rng.normal(0, 0.2, 4)}

    def write(rng, plain):
        shape = plain["mu"].shape[:2]
        m, tau = rng.normal(0, 1.5, shape), rng.lognormal(1, 0.4, shape)
        raw = (plain["mu"] - m[..., None]) / tau[..., None]
        return {"w": noisy_weights(rng, raw), "raw": raw, "m": m, "tau": tau}

    def read(draw):
        return {"mu": draw["m"] + draw["tau"] * draw["raw"]}

    return Disguised(["w[k]", "raw[k]"], 4, true, {"mu": 0.1}, write, read)
