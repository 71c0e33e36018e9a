"""A PyMC 5 or 6 model's density. Its graphs are run by NumPy, since compiling would take far longer."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.compile.mode import Mode

from streamrelabel.asking.density import PROBES, REACH, Density, Unanswered, count, one_by_one, take
from streamrelabel.draws import Array, Values

Function = Callable[[Values], list[Array]]
_MOST_CATEGORIES = 64


@contextmanager
def _uncompiled() -> Iterator[None]:
    """Even a graph that is run by NumPy has its constants folded by g++, unless that is switched off."""
    with pytensor.config.change_flags(cxx=""), warnings.catch_warnings(action="ignore"):
        yield


class PyMCDensity(Density):
    def __init__(self, model: Any, rng: np.random.Generator) -> None:
        if pytensor.config.floatX != "float64":
            raise Unanswered(f"PyTensor's floatX is {pytensor.config.floatX}, which is too coarse")
        self._model, self._names = model, [rv.name for rv in model.free_RVs]
        # Values of our own, with no transforms, leave the model as it is.
        self._inputs = [rv.type(name=rv.name) for rv in model.free_RVs]
        self._values = dict(model.rvs_to_values) | dict(zip(model.free_RVs, self._inputs, strict=True))
        with _uncompiled():
            start = model.initial_point(random_seed=0)
            logps = transformed_conditional_logp(
                model.basic_RVs, rvs_to_values=self._values, rvs_to_transforms={}
            )
            self._logps = dict(zip(model.basic_RVs, logps, strict=True))
            unconstrained = [model.rvs_to_values[rv] for rv in model.free_RVs]
            constrain = _function(unconstrained, model.replace_rvs_by_values(model.free_RVs))

        def around(is_start: bool, size: int, reach: float) -> dict[str, Array]:
            values = {name: np.array([each] * size) for name, each in start.items()}
            for name, array in values.items():
                if array.dtype.kind == "f":
                    values[name] = array * is_start + rng.uniform(-reach, reach, array.shape)
            return dict(zip(self._names, constrain(values), strict=True))

        self.centre, probes, typical = (
            around(False, 1, 0),
            around(False, PROBES, REACH),
            around(True, PROBES, 1),
        )
        for name in (name for name, array in probes.items() if array.dtype.kind != "f"):
            shares = rng.dirichlet(np.full(len(values := self._range(name, take(typical, [0]))), 5.0))
            drawn = rng.choice(values, probes[name].shape, p=shares)
            probes[name] = typical[name] = (drawn if values[0] >= 0 else probes[name] + drawn + 1).astype(int)
        self.probes, self.typical = probes, typical

    def joint(self, points: Values) -> Array | None:
        return self._joint_function(points)[0] if self._joint_function else None

    def _likelihood(self, points: Values) -> Array:
        parts = [each.reshape(len(each), -1) for each in self._likelihood_function(points)]
        return np.concatenate([np.empty((count(points), 0)), *parts], axis=1)

    def _prior(self, points: Values) -> dict[str, Array]:
        return dict(zip(self._names, self._prior_function(points), strict=True))

    def _derived(self, points: Values) -> dict[str, Array]:
        names = [each.name for each in self._model.deterministics]
        return dict(zip(names, self._derived_function(points), strict=True)) if names else {}

    @cached_property
    def _likelihood_function(self) -> Function:
        observed = [self._logps[rv] for rv in self._model.observed_RVs]
        return _function(self._inputs, observed + self._of_values(self._model.potentials))

    @cached_property
    def _prior_function(self) -> Function:
        return _function(self._inputs, [self._logps[rv].sum() for rv in self._model.free_RVs])

    @cached_property
    def _derived_function(self) -> Function:
        return _function(self._inputs, self._of_values(self._model.deterministics))

    @cached_property
    def _joint_function(self) -> Function | None:
        observed = self._model.observed_RVs
        if len(observed) != 1 or "Mixture" not in type(observed[0].owner.op).__name__:
            return None
        _, weights, *components = observed[0].owner.inputs
        value, event = self._values[observed[0]], observed[0].owner.op.ndim_supp
        with _uncompiled():
            if len(components) == 1:
                logps = pm.logp(components[0], pt.expand_dims(value, -event - 1), warn_rvs=False)
            else:
                logps = pt.stack([pm.logp(each, value, warn_rvs=False) for each in components], axis=-1)
        joint = (pt.log(weights) + logps).reshape((-1, logps.shape[-1]))
        return _function(self._inputs, self._of_values([joint]))

    def _of_values(self, graphs: Sequence[Any]) -> list[Any]:
        return list(replace_rvs_by_values(list(graphs), rvs_to_values=self._values)) if graphs else []

    def _range(self, name: str, point: Values) -> list[int]:
        """Return an integer parameter's values if they are few and count from 0, and otherwise -1 and 0."""
        rv = self._model[name]
        term = _function(self._inputs, [self._logps[rv].sum()])
        trials = take(point, [0] * (_MOST_CATEGORIES + 1))
        trials[name] = (np.zeros_like(trials[name]).T + np.arange(_MOST_CATEGORIES + 1)).T
        try:
            size = int(np.isfinite(term(trials)[0]).argmin())
        except Unanswered:
            size = 0
        return list(range(size)) or [-1, 0]


def _function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Function:
    """PyMC's `logsumexp` is stable, and a parameter out of range gives -inf, only after these rewrites."""
    mode = Mode("py", "fast_compile").including(
        "local_check_parameter_to_ninf_switch", "local_log_sum_exp", "local_log_add_exp"
    )
    with _uncompiled():
        function = pytensor.function(
            inputs, outputs, mode=mode, on_unused_input="ignore", allow_input_downcast=True
        )

    def evaluate(points: Values) -> list[Array]:
        with _uncompiled():
            return one_by_one(function, points, [each.name for each in inputs])

    return evaluate
