"""Which variables are a normal mixture's weights, means and scales."""

import math
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout

_CONVENTIONAL = {
    "weight": ("w", "weight", "weights", "pi", "p", "theta", "lambda", "eta"),
    "mean": ("mu", "mus", "mean", "means", "loc", "locs"),
    "variance": ("var", "vars", "variance", "variances", "sigma2", "sigma_sq", "sigmasq", "s2"),
    "sd": ("sd", "sds", "std", "sigma", "sigmas", "scale", "scales"),
    "precision": ("tau", "prec", "precision", "precisions"),
    "covariance": ("cov", "covs", "covariance", "covariances"),
    "cholesky": (
        *("l", "chol", "cholesky", "chols", "scale_tril", "l_sigma", "l_cov", "chol_cov", "packed_l"),
        *("l_omega", "l_corr", "corr_chol", "chol_corr", "corr_cholesky"),
    ),
    "correlation": ("omega", "corr", "correlation"),
}
_SCALES = ("variance", "sd", "precision", "covariance")
#: Matrices that an sd for each dimension may go with. A Cholesky factor is lower triangular, or packed.
_SHAPES = ("cholesky", "correlation")


class Parameter(NamedTuple):
    """A variable in a role. Without a `group` it is a complement, or else all components share it."""

    role: str
    name: str
    group: Group | None
    shape: tuple[int, ...]  #: of one component's part

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.group.members if self.group else (self.name,)

    def read(self, values: Values, k: int) -> Array:
        """Return a new float64 array of shape (draws, K, size)."""
        if self.group:
            return np.array(self.group.by_component(values).transpose(0, 2, 1), float, order="C")
        shared = np.array(values[self.name], float).reshape(-1, 1, self.size)
        return np.hstack([shared, 1 - shared]) if self.role == "weight" else shared.repeat(k, axis=1)


def find_roles(
    layout: Layout, dimensions: int, *, weighted: bool = True
) -> tuple[Parameter | None, Parameter, Parameter, Parameter | None]:
    """Return the weight, mean, scale and any sds that go with that, from `mixture` or conventional names.

    The weights may be absent, and so equal, only where `mixture` is given or the model is not `weighted`.
    """
    given = layout.options.mixture or {}
    for role in given:
        if role not in _CONVENTIONAL:
            raise InputError(f"a mixture has no role {role!r}: {did_you_mean(role, _CONVENTIONAL)}")
    weights = _candidates(layout, ("weight",)) if weighted else []
    means, scales = (_candidates(layout, roles) for roles in (("mean",), _SCALES))
    weight = None if (given or not weighted) and not weights else _only(weights, "weight")
    mean, sds = _only(means, "mean"), None
    matrices = [each for each in _candidates(layout, _SHAPES) if each.role in given or each.size > dimensions]
    is_whole = any(each.size > dimensions for each in scales) and not given.keys() & set(_SHAPES)
    if matrices and not is_whole:
        scale = _only([each for each in matrices if each.role == "cholesky"] or matrices, "Cholesky factor")
        # Stan's manual calls the sds tau, and they are no precisions beside a matrix of correlations.
        vectors = [each._replace(role="sd") for each in scales if each.size <= dimensions]
        if any(each.role not in ("sd", "precision") for each in scales if each.size <= dimensions):
            raise InputError(f"{scale.name} goes with an sd for each dimension: name one in mixture")
        sds = _only(vectors, "sd") if vectors or scale.role == "correlation" else None
    else:
        scale = _only(scales, "variance, sd, precision, covariance or cholesky")
    if scale.role == "sd" and "sd" not in given and len(scale.shape) == 2 and scale.size > 1:
        scale = scale._replace(role="covariance")  # Sigma
    for each in filter(None, (scale, sds)):
        _check_shapes(layout, weight, mean, each, dimensions)
    return weight, mean, scale, sds


def _candidates(layout: Layout, roles: tuple[str, ...]) -> list[Parameter]:
    given = layout.options.mixture or {}
    if named := [_bind(layout, role, given[role]) for role in roles if role in given]:
        return named
    stems = {group.stem: group.name for group in layout.components}
    stems |= {name: name for name in (layout.complements if "weight" in roles else layout.passed_through)}
    return [
        _bind(layout, role, name)
        for role in roles
        for stem, name in stems.items()
        if stem.lower() in _CONVENTIONAL[role] and stem not in given.values() and name not in given.values()
    ]


def _only(candidates: list[Parameter], role: str) -> Parameter:
    if len(candidates) == 1:
        return candidates[0]
    names = " and ".join(each.name for each in candidates)
    problem = f"both {names} could be" if candidates else "no variable's name marks it as"
    raise InputError(
        f"{problem} the mixture's {role}: name one variable for each role, "
        "as in mixture={'weight': 'w', 'mean': 'mu', 'sd': 'sigma'}"
    )


def _bind(layout: Layout, role: str, name: str) -> Parameter:
    for group in layout.components:
        if group.answers_to(name):
            return Parameter(role, group.name, group, group.component_shape)
    if name not in layout.schema:
        hint = did_you_mean(name, layout.schema)
        raise InputError(f"the mixture's {role} is {name!r}, which no draw has: {hint}")
    return Parameter(role, name, None, layout.schema[name].shape)


def _check_shapes(
    layout: Layout, weight: Parameter | None, mean: Parameter, scale: Parameter, dimensions: int
) -> None:
    if weight and not (weight.size == 1 and (weight.group or weight.name in layout.complements)):
        raise InputError(
            f"the mixture's weight, {weight.name}, must be one number for each component: "
            f"declare it with -c '{weight.name}[k]', or as a complement"
        )
    single = [(1,) * len(scale.shape), (dimensions,)]
    square = [] if scale.role == "sd" else [(dimensions, dimensions)]
    if scale.role in _SHAPES:
        single = [(dimensions * (dimensions + 1) // 2,)] * (scale.role == "cholesky")
    for parameter, fits in ((mean, mean.size == dimensions), (scale, scale.shape in single + square)):
        if not fits:
            advice = "check data and mixture" if parameter.group else "if it has a component axis, declare it"
            raise InputError(
                f"the mixture's {parameter.role}, {parameter.name}, has shape {parameter.shape} for a "
                f"component, which does not fit {dimensions}-dimensional data: {advice}"
            )
