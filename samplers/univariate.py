"""The Gibbs sampler of Richardson and Green (1997) for a univariate normal mixture, at fixed K."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from streamrelabel import InputError
from streamrelabel.kernels.compiled import kernel

from .sampler import Array, Sampler, Seed, Values, observations


class Prior(NamedTuple):
    """w ~ Dirichlet(delta), mu ~ N(xi, 1 / kappa), 1 / var ~ Gamma(alpha, beta), beta ~ Gamma(g, h).

    The second argument of each Gamma is a rate.
    """

    xi: float
    kappa: float
    h: float
    alpha: float = 2.0
    g: float = 0.2
    delta: float = 1.0

    @classmethod
    def from_range(cls, x: Array) -> Self:
        """Return Richardson and Green's weak prior, which takes its scale from the range of the data."""
        spread = float(np.ptp(x))
        if spread == 0:
            raise InputError("the data have no range to set the prior's scale from: give a prior")
        return cls(xi=x.min() + spread / 2, kappa=1 / spread**2, h=10 / spread**2)


class State(NamedTuple):
    """One draw: w, mu and var of shape (K,) and z of shape (n,). Or several, with a leading axis."""

    w: Array
    mu: Array
    var: Array
    z: Array


class UnivariateGibbs(Sampler):
    """Draws `w`, `mu`, `var` (K,) and the allocations `z` (n,), given data of shape (n,).

    The log posterior is the density of (w, mu, var), with z and beta integrated out.
    """

    def __init__(
        self, data: ArrayLike, k: int, seed: Seed, *, permute: bool = False, prior: Prior | None = None
    ) -> None:
        super().__init__(k, seed, permute)
        self._x = x = observations(data, "n")
        self._prior = Prior(*map(float, prior or Prior.from_range(x)))
        if not (np.isfinite(self._prior).all() and min(self._prior[1:]) > 0):
            raise InputError(f"the prior must be finite, and positive apart from xi: {self._prior}")
        mu = self._rng.uniform(x.min(), x.max(), k)
        var = np.full(k, (x.std() / k) ** 2 or 1.0)
        z = np.abs(x[:, None] - mu).argmin(axis=1).astype(self._label_type)
        self._state = State(np.full(k, 1 / k), mu, var, z)

    def _draw(self, count: int, thin: int) -> tuple[Values, Array]:
        kept = State(*(np.empty((count, len(each)), each.dtype) for each in self._state))
        logp = np.empty(count)
        _run(self._rng, self._x, self._prior, self._permute, thin, self._state, kept, logp)
        return kept._asdict(), logp


@kernel()
def _run(
    rng: Generator, x: Array, prior: Prior, permute: bool, thin: int, state: State, kept: State, logp: Array
) -> None:
    scratch = np.empty((3, len(state.w)))
    for row in range(len(logp)):
        for _ in range(thin):
            _update_components(rng, x, prior, state, scratch)
            if permute:
                _shuffle(rng, state)
            # Allocating last gives the likelihood for nothing, and z follows the shuffle by itself.
            logp[row] = _allocate(rng, x, state, scratch)
        logp[row] += _log_prior(prior, state)
        for j in range(len(state.w)):
            kept.w[row, j], kept.mu[row, j], kept.var[row, j] = state.w[j], state.mu[j], state.var[j]
        for i in range(len(x)):
            kept.z[row, i] = state.z[i]


@kernel()
def _update_components(rng: Generator, x: Array, prior: Prior, state: State, scratch: Array) -> None:
    """Draw beta, w, mu and var, each from its full conditional."""
    w, mu, var, z = state
    counts, sums, squares = scratch[0], scratch[1], scratch[2]
    k = len(w)
    beta_rate = prior.h
    for j in range(k):
        beta_rate += 1 / var[j]
        counts[j] = sums[j] = squares[j] = 0.0
    beta = rng.standard_gamma(prior.g + k * prior.alpha) / beta_rate
    for i in range(len(x)):
        counts[z[i]] += 1
        sums[z[i]] += x[i]
    total = 0.0
    for j in range(k):
        w[j] = rng.standard_gamma(prior.delta + counts[j])
        total += w[j]
        precision = counts[j] / var[j] + prior.kappa
        centre = (sums[j] / var[j] + prior.kappa * prior.xi) / precision
        mu[j] = centre + rng.standard_normal() / math.sqrt(precision)
    for i in range(len(x)):
        squares[z[i]] += (x[i] - mu[z[i]]) ** 2
    for j in range(k):
        w[j] /= total
        var[j] = (beta + squares[j] / 2) / rng.standard_gamma(prior.alpha + counts[j] / 2)


@kernel()
def _shuffle(rng: Generator, state: State) -> None:
    for j in range(len(state.w) - 1, 0, -1):
        other = int(rng.random() * (j + 1))
        for values in (state.w, state.mu, state.var):
            values[j], values[other] = values[other], values[j]


@kernel()
def _allocate(rng: Generator, x: Array, state: State, scratch: Array) -> float:
    """Draw z, and return the mixture's log likelihood up to a constant."""
    w, mu, var, z = state
    log_height, half_precision, odds = scratch[0], scratch[1], scratch[2]
    k = len(w)
    for j in range(k):
        log_height[j] = math.log(w[j]) - math.log(var[j]) / 2
        half_precision[j] = 0.5 / var[j]
    log_likelihood = 0.0
    for i in range(len(x)):
        largest = -math.inf
        for j in range(k):
            odds[j] = log_height[j] - half_precision[j] * (x[i] - mu[j]) ** 2
            largest = max(largest, odds[j])
        total = 0.0
        for j in range(k):
            total += math.exp(odds[j] - largest)
            odds[j] = total
        threshold = rng.random() * total
        label = 0
        for j in range(k - 1):
            label += odds[j] <= threshold
        z[i] = label
        log_likelihood += largest + math.log(total)
    return log_likelihood


@kernel()
def _log_prior(prior: Prior, state: State) -> float:
    w, mu, var, _ = state
    total, beta_rate = 0.0, prior.h
    for j in range(len(w)):
        total += (prior.delta - 1) * math.log(w[j])
        total -= prior.kappa * (mu[j] - prior.xi) ** 2 / 2 + (prior.alpha + 1) * math.log(var[j])
        beta_rate += 1 / var[j]
    return total - (prior.g + len(w) * prior.alpha) * math.log(beta_rate)
