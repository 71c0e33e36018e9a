"""A NumPyro model's density, in double precision whatever the sampler uses."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer import init_to_feasible

from streamrelabel.asking.density import PROBES, REACH, Density, Unanswered, one_by_one, take
from streamrelabel.draws import Array, Values

Sites = dict[str, dict[str, Any]]


@contextmanager
def _precise() -> Iterator[None]:
    """JAX's switch holds for this thread alone."""
    switch = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
    with switch(True), warnings.catch_warnings(action="ignore"):
        yield


class NumPyroDensity(Density):
    """Discrete sites are summed out, as NUTS does, unless they are `sampled`, as by a Gibbs kernel."""

    def __init__(self, model: Callable[[], Any], rng: np.random.Generator, sampled: bool = False) -> None:
        self._model, self._functions = model, dict[str, Callable[..., Any]]()
        shapes: dict[str, tuple[int, ...]] = {}
        self._discrete: dict[str, tuple[tuple[int, ...], int]] = {}  #: each one's shape and number of values

        def survey() -> None:
            traced = handlers.trace(
                handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_feasible)
            )
            for name, site in _samples(traced.get_trace(), observed=False).items():
                shape, distribution = jnp.shape(site["value"]), site["fn"]
                if not distribution.support.is_discrete:
                    shapes[name] = biject_to(distribution.support).inverse_shape(shape)
                elif distribution.has_enumerate_support:
                    self._discrete[name] = shape, len(distribution.enumerate_support(False))
                else:
                    raise Unanswered(f"its discrete site {name} cannot be enumerated")

        with _precise():
            jax.eval_shape(survey)
        self._summed = {} if sampled else self._discrete
        origin: dict[str, Array] = {
            name: rng.uniform(-REACH, REACH, (PROBES + 1, *shape)) for name, shape in shapes.items()
        }
        for array in origin.values():
            array[0] = 0
        for name, (shape, size) in self._discrete.items() if sampled else ():
            origin[name] = rng.choice(size, (PROBES + 1, *shape), p=rng.dirichlet(np.full(size, 5.0)))
        self._names = list(origin)
        points = self._call(self._constrain, origin)
        self.centre, self.probes = take(points, slice(1)), take(points, slice(1, None))
        self.typical = self.probes

    def joint(self, points: Values) -> Array | None:
        return self._call(self._joint, points).get("joint")

    def _likelihood(self, points: Values) -> Array:
        return self._call(self._observations, points)["likelihood"]

    def _prior(self, points: Values) -> dict[str, Array]:
        return self._call(self._terms, points)

    def _derived(self, points: Values) -> dict[str, Array]:
        return self._call(self._deterministics, points)

    def _call(self, function: Callable[[Values], dict[str, Any]], points: Values) -> dict[str, Array]:
        """Compile a function of one point, once, and call it on each."""
        compiled, keys = self._functions.setdefault(function.__name__, jax.jit(function)), list[str]()

        def call(*values: Array) -> list[Array]:
            result = compiled(dict(zip(self._names, values, strict=True)))
            keys[:] = [name for name in self._names if name in result] + sorted(
                result.keys() - {*self._names}
            )
            return [result[name] for name in keys]

        with _precise():
            arrays = one_by_one(call, points, self._names)
        return dict(zip(keys, arrays, strict=True))

    def _trace(self, point: Values, label: Any = 0) -> Sites:
        """Sites that are summed out all take one label."""
        labels = {name: jnp.full(shape, label) for name, (shape, _) in self._summed.items()}
        return dict(
            handlers.trace(
                handlers.substitute(handlers.seed(self._model, 0), {**point, **labels})
            ).get_trace()
        )

    def _constrain(self, origin: Values) -> dict[str, Any]:
        def value(site: dict[str, Any]) -> Any:
            if site["type"] != "sample" or (given := origin.get(site["name"])) is None:
                return None
            return given if site["name"] in self._discrete else biject_to(site["fn"].support)(given)

        model = handlers.substitute(handlers.seed(self._model, 0), substitute_fn=value)
        sites = handlers.trace(model).get_trace()
        return {name: sites[name]["value"] for name in origin}

    def _observations(self, point: Values) -> dict[str, Any]:
        if self._summed:
            total = _enumerated(self._model, point) - sum(self._terms(point).values())
            return {"likelihood": jnp.reshape(total, 1)}
        parts = [_logp(site).ravel() for site in _samples(self._trace(point), observed=True).values()]
        return {"likelihood": jnp.concatenate([jnp.empty(0), *parts])}

    def _terms(self, point: Values) -> dict[str, Any]:
        return {name: _logp(site).sum() for name, site in self._trace(point).items() if name in point}

    def _deterministics(self, point: Values) -> dict[str, Any]:
        sites = self._trace(point).items()
        return {name: site["value"] for name, site in sites if site["type"] == "deterministic"}

    def _joint(self, point: Values) -> dict[str, Any]:
        if len(self._summed) == 1:
            ((name, (shape, size)),) = self._summed.items()

            def given(label: Any) -> Any:
                sites = self._trace(point, label)
                parts = map(_logp, [sites[name], *_samples(sites, observed=True).values()])
                return sum(each.reshape(*shape, -1).sum(axis=-1).ravel() for each in parts)

            return {"joint": jax.vmap(given)(jnp.arange(size)).T}
        sites = list(_samples(self._trace(point), observed=True).values())
        if len(sites) != 1 or not hasattr(mixture := _unwrapped(sites[0]["fn"]), "component_log_probs"):
            return {}
        joint = mixture.component_log_probs(sites[0]["value"])
        return {"joint": joint.reshape(-1, joint.shape[-1])}


def _samples(sites: Sites, observed: bool) -> Sites:
    return {
        n: site for n, site in sites.items() if site["type"] == "sample" and site["is_observed"] == observed
    }


def _unwrapped(distribution: Any) -> Any:
    """A plate wraps its sites' distributions."""
    return _unwrapped(distribution.base_dist) if hasattr(distribution, "base_dist") else distribution


def _logp(site: dict[str, Any]) -> Any:
    return jnp.asarray(site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"]))


def _enumerated(model: Callable[[], Any], point: Values) -> Any:
    """Return the log density with the discrete sites summed out."""
    from numpyro.contrib.funsor import config_enumerate, enum, log_density

    sites = handlers.trace(handlers.substitute(handlers.seed(model, 0), point)).get_trace()
    plates = (
        frame.dim for site in sites.values() if site["type"] == "sample" for frame in site["cond_indep_stack"]
    )
    summed = enum(config_enumerate(model), min(plates, default=0) - 1)
    return log_density(summed, (), {}, point)[0]
