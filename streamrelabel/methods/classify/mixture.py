"""A univariate or multivariate normal mixture, which classifies the data under each draw."""

from typing import ClassVar

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.classify.densities import log_densities, normalise
from streamrelabel.methods.classify.roles import find_roles

_MOST_EM_STEPS = 100
_EM_TOLERANCE = 1e-6  # on the log posterior, for each observation
_PRIOR_COUNT = 1.0  # the observations' worth of prior that keeps a component from collapsing


class NormalMixture:
    """The plug-in `Classifier`, for `data` of shape (observations,) or (observations, dimensions).

    A scale is one number, one for each dimension, a matrix or its Cholesky factor. It may be shared by
    the components. With sds beside it, a matrix gives the correlations alone.
    """

    inputs: ClassVar[tuple[str, ...]] = ("data", "mixture")

    def __init__(self, layout: Layout, data: Array, *, weighted: bool = True) -> None:
        if data.ndim not in (1, 2) or not data.size:
            raise InputError(
                f"data has shape {data.shape}: it must be (observations,) or (observations, dimensions)"
            )
        self._k = layout.k
        self._data = np.array(data.reshape(len(data), -1).T, float, order="C")
        self._dimensions, self.observations = self._data.shape
        if self._k * self._dimensions**2 > limits.CLASSIFICATION_CELLS:
            raise InputError(
                f"data has {self._dimensions:,} dimensions, too many for {self._k} covariance matrices: "
                "put the observations along the first axis, or send labels or probabilities instead"
            )
        self._weight, self._mean, self._scale, self._sds = find_roles(
            layout, self._dimensions, weighted=weighted
        )
        self._is_matrix = self._scale.size > self._dimensions
        parameters = filter(None, (self._weight, self._mean, self._scale, self._sds))
        self.variables = [name for parameter in parameters for name in parameter.variables]

    def probabilities(self, values: Values) -> tuple[Array, Array]:
        log_density, valid = log_densities(self._data, *self._parameters(values))
        return normalise(log_density)[0], valid

    def allocations(self, values: Values) -> tuple[Array, Array]:
        log_density, valid = log_densities(self._data, *self._parameters(values))
        return log_density.argmax(axis=1).astype(np.int16), valid

    def explain(self, draw: Values) -> str:
        weights = self._parameters(draw)[0]
        if self._weight and (weights.min() < 0 or weights.max() == 0):
            return f"the weights, {self._weight.name}, are negative or all 0"
        return f"the {self._scale.role}, {self._scale.name}, is not positive{' definite' * self._is_matrix}"

    @np.errstate(all="ignore")
    def moments(self, values: Values) -> tuple[Array, Array, Array]:
        """Return valid draws' weights (draws, K), means (draws, K, d) and covariances (draws, K, d, d)."""
        parameters = self._parameters(values)
        valid = log_densities(self._data[:, :1], *parameters)[1]
        weights, means, scales = (each[valid] for each in parameters[:3])
        matrices = scales if self._is_matrix else scales * np.eye(self._dimensions)
        covariances = np.linalg.inv(matrices) if parameters[3] else matrices
        return weights / weights.sum(axis=1, keepdims=True), means, covariances

    def _covariances(self, values: Values, scales: Array) -> Array:
        """Return (draws, K, d * d), given Cholesky factors or correlations as (draws, K, size)."""
        d = self._dimensions
        if self._scale.size < d * d:  # PyMC packs a factor row by row
            matrices = np.zeros((*scales.shape[:2], d, d))
            matrices[:, :, *np.tril_indices(d)] = scales
        else:
            matrices = scales.reshape(*scales.shape[:2], d, d)
        if self._scale.role == "cholesky":
            is_upper = ~np.tril(matrices, -1).any(axis=(2, 3), keepdims=True)  # as R's chol gives
            matrices = np.where(is_upper, matrices.mT @ matrices, matrices @ matrices.mT)
        if self._sds:
            with np.errstate(all="ignore"):
                ratios = self._sds.read(values, self._k) / np.sqrt(np.diagonal(matrices, axis1=2, axis2=3))
            matrices = matrices * ratios[..., None] * ratios[..., None, :]
        return matrices.reshape(*scales.shape[:2], d * d)

    def _parameters(self, values: Values) -> tuple[Array, Array, Array, bool]:
        """Return weights, means and scales for `log_densities`, and whether those are precisions."""
        means, scales = self._mean.read(values, self._k), self._scale.read(values, self._k)
        weights = self._weight.read(values, self._k)[..., 0] if self._weight else np.ones(means.shape[:2])
        if self._scale.role == "sd":
            scales = np.sign(scales) * np.clip(np.abs(scales), 1e-150, 1e150) ** 2
        if self._scale.role in ("cholesky", "correlation"):
            scales = self._covariances(values, scales)
        elif self._scale.size < self._dimensions:
            scales = scales.repeat(self._dimensions, axis=2)
        scales = scales.reshape(len(means), self._k, scales.shape[2] // self._dimensions, self._dimensions)
        return weights, means, scales, self._scale.role == "precision"

    def climb(self, start: Array) -> tuple[Array, float]:
        """Run EM from some allocations to a mode. Return its allocations and its log posterior.

        The sampler's priors are unknown, so a weak one stands in, centred on the data's own spread.
        """
        responsibilities = np.zeros((self.observations, self._k))
        responsibilities[np.arange(self.observations), start] = 1
        best, height = start, -np.inf
        for _ in range(_MOST_EM_STEPS):
            with np.errstate(all="ignore"):
                parameters, log_prior = self._maximise(responsibilities)
            log_density, valid = log_densities(self._data, *parameters, False)
            probabilities, loglik = normalise(log_density)
            if not (valid[0] and loglik[0] + log_prior > height + _EM_TOLERANCE * self.observations):
                break
            best, height = log_density[0].argmax(axis=0).astype(np.int16), loglik[0] + log_prior
            responsibilities = probabilities[0]
        return best, float(height)

    def _maximise(self, responsibilities: Array) -> tuple[tuple[Array, Array, Array], float]:
        """The M step, under the model's own constraints. Returns a draw's parameters and their log prior."""
        data, identity = self._data, np.eye(self._dimensions)
        sizes = responsibilities.sum(axis=0)
        means = (data @ responsibilities + 1e-9 * data.mean(axis=1)[:, None]).T / (sizes[:, None] + 1e-9)
        spread = data.var(axis=1)
        prior = _PRIOR_COUNT * identity * np.where(spread > 0, spread, 1) / self._k**2
        residuals = (data - mean[:, None] for mean in means)
        pairs = zip(residuals, responsibilities.T, strict=True)
        scatter = prior + np.stack([(residual * share) @ residual.T for residual, share in pairs])
        counts = sizes + _PRIOR_COUNT
        covariances = scatter / counts[:, None, None]
        if not self._scale.group:
            covariances[:] = scatter.sum(axis=0) / counts.sum()
        if self._scale.size == 1:
            covariances = identity * np.trace(covariances, axis1=1, axis2=2)[:, None, None] / self._dimensions
        elif not self._is_matrix:
            covariances *= identity
        weights = counts / counts.sum() if self._weight else np.full(self._k, 1 / self._k)
        log_prior = _PRIOR_COUNT * (np.log(weights).sum() - np.linalg.slogdet(covariances)[1].sum() / 2)
        log_prior -= (np.linalg.inv(covariances) * prior).sum() / 2
        return (weights[None], means[None], covariances[None]), log_prior
