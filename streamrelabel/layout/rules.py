"""Finding, in some raw draws, the variables that are functions of the components, and their rules."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamrelabel.draws import SIGN, Array, Values, permutation_part
from streamrelabel.layout.columns import Columns
from streamrelabel.layout.contrasts import Regression, distinct_rows, has_a_rival, rounding
from streamrelabel.layout.groups import Group
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.recomputing import Rule, centred_logs, weights_of

_ENOUGH_DRAWS = 24  # to show a relation that is not exact to many digits
_MOST_INPUTS = 200
_MOST_COEFFICIENTS = 2**16  # of one rule, which is sent and stored with the options
_ROUNDING = 0.005  # files may keep as few as three decimals
_PYMC_TWIN = re.compile(r"_(log|logodds|interval|circular|log_exp_m1)__")


def could_recompute(layout: Layout) -> bool:
    """Whether a run has any variable that a rule could be found for."""
    return bool(layout.components and not (layout.recomputing or layout.padding) and _candidates(layout))


def with_rules(layout: Layout, draws: Values) -> Layout:
    """Return the layout with the rules that some raw draws show, or as it is if it has rules already.

    One draw is enough for stick-breaking fractions and PyMC's transformed values.

    >>> from streamrelabel.layout.schema import Schema
    >>> from streamrelabel.options import Options
    >>> mu = np.random.default_rng(0).normal([5, 1], size=(30, 2))
    >>> draws = {"mu": mu, "gap": mu[:, 1] - mu[:, 0]}
    >>> with_rules(Layout(Schema.of(draws, many=True), Options(("mu[k]",))), draws).options.recomputed
    ({'rule': 'linear', 'variables': ['gap'], 'of': ['mu'], 'matrix': [[-1.0, 1.0]], 'constant': [0.0]},)
    """
    if not could_recompute(layout):
        return layout
    sources = Columns(layout.schema, [name for group in layout.components for name in group.members])
    if not (is_finite := np.isfinite(sources.join(draws)).all(axis=1)).any():
        return layout
    draws = {name: np.asarray(draws[name])[is_finite] for name in layout.schema}
    free = dict.fromkeys(name for name in _candidates(layout) if not np.isnan(draws[name]).any())
    rules = []
    with np.errstate(all="ignore"):
        for find in (_of_weights, _of_single_values, _linear):
            for rule in find(layout, draws, free):
                rules.append(rule)
                for name in rule["variables"]:
                    del free[name]
    return Layout(layout.schema, replace(layout.options, recomputed=tuple(rules))) if rules else layout


def with_first_rules(layout: Layout, values: Mapping[str, Any], *, many: bool) -> Layout:
    """The same for a stream, by its first draw alone, so that it does not matter how many came with it."""
    if not could_recompute(layout):
        return layout
    arrays = layout.schema.conform(values, many=many)
    return with_rules(layout, {name: array[:1] if many else array[None] for name, array in arrays.items()})


def _candidates(layout: Layout) -> list[str]:
    changed = layout.changed
    floats = (each for each in layout.schema.values() if each.dtype.kind == "f" and each.size)
    return [each.name for each in floats if each.name not in changed]


def _of_weights(layout: Layout, draws: Values, free: dict[str, None]) -> Iterator[Rule]:
    """Yield the rules for PyMC's transformed weights, and for stick-breaking fractions."""
    for group in (group for group in layout.components if not group.implied):
        weights, of = Columns(layout.schema, group.members).join(draws), list(group.members)
        if not weights.size or weights.min() < 0 or weights.max() > 1:
            continue
        if (twin := f"{group.name}_simplex__") in free and (length := group.shape[-1]) > 1:
            found, logs = draws[twin].reshape(len(weights), -1), centred_logs(weights, length)
            if found.shape == logs.shape and np.median(abs(found - logs)) < _ROUNDING:
                yield {"rule": "simplex", "variables": [twin], "of": of, "length": length}
        for names in _vectors(layout, free, group.k) if group.shape == (group.k,) else ():
            if free.keys() >= {*names} and (
                breaks := _breaks(Columns(layout.schema, names).join(draws), weights)
            ):
                yield {"rule": "sticks", "variables": names, "of": of, "breaks": breaks}
                for name in (name for name in names if f"{name}_logodds__" in free):
                    yield {"rule": "logodds", "variables": [f"{name}_logodds__"], "of": [name]}


def _vectors(layout: Layout, free: dict[str, None], k: int) -> list[list[str]]:
    """Return what has K or K - 1 values: variables, and numbered scalars such as v1, v2 and v3."""
    families = defaultdict(list)
    for name in free:
        if not layout.schema[name].shape and (stem := name.rstrip("0123456789")) != name:
            families[stem].append(name)
    numbered = [sorted(each, key=lambda name: (len(name), name)) for each in families.values()]
    alone = [[name] for name in free if len(layout.schema[name].shape) < 2]
    return [each for each in (*alone, *numbered) if Columns(layout.schema, each).size in (k - 1, k)]


def _breaks(fractions: Array, weights: Array) -> int | None:
    """Return how many of the fractions give the weights, or None if they do not.

    The last weight may take what is left of the stick, or all may be scaled to sum to 1.
    """
    k, tolerance = weights.shape[1], _ROUNDING
    if fractions.min() < 0 or fractions.max() > 1 or k < 2:
        return None
    if distinct_rows(weights) < _ENOUGH_DRAWS:
        # Starting values are often round or equal, and could then agree by chance.
        if rounding(fractions[:, :1])[0] > 1e-5 or len({*weights[0], *fractions[0, :1]}) < min(k, 3):
            return None
        tolerance = 1e-5
    else:  # over a narrow posterior, two unrelated proportions may stay close
        tolerance = min(tolerance, weights[:, 0].std() / 4)
    pieces = weights_of(fractions, k)
    tried = [(k - 1, weights_of(fractions[:, : k - 1], k))]
    tried += [(k, pieces), (k, pieces / pieces.sum(axis=1, keepdims=True))] * (fractions.shape[1] == k)
    errors = [float(np.quantile(abs(each - weights).max(axis=1), 0.9)) for _, each in tried]
    return tried[int(np.argmin(errors))][0] if min(errors) < tolerance else None


def _of_single_values(layout: Layout, draws: Values, free: dict[str, None]) -> Iterator[Rule]:
    """Yield the rules for variables that rise or fall with a component's values, one by one."""
    reshaped = {name for step in layout.steps for name in step.variables}
    for group in layout.components:
        if group.signed or group.implied or group.in_name or group.name in reshaped:
            continue
        for name in [name for name in free if layout.schema[name].shape == group.shape]:
            is_twin = name.startswith(group.name) and _PYMC_TWIN.fullmatch(name.removeprefix(group.name))
            if is_twin or _is_monotone(group, draws[group.name], draws[name]):
                yield {"rule": "moved", "variables": [name], "of": [group.name]}


def _is_monotone(group: Group, source: Array, target: Array) -> bool:
    """Whether one rising or falling function takes every component's values to the target's."""
    if distinct_rows(source.reshape(len(source), -1)) < _ENOUGH_DRAWS or len(group.axes) > 1:
        return False
    x, y = (np.moveaxis(each, group.axes[0] + 1, 1).reshape(-1, group.width) for each in (source, target))
    for own, other in zip(x.T, y.T, strict=True):
        rises = any((np.diff(each[np.lexsort((each, own))]) >= 0).all() for each in (other, -other))
        if not rises or len(np.unique(other)) < _ENOUGH_DRAWS:
            return False
    return True


def _linear(layout: Layout, draws: Values, free: dict[str, None]) -> Iterator[Rule]:
    """Yield the rules for linear functions of one variable's components, or else of several variables'."""
    count = len(draws[next(iter(layout.schema))])
    if count < _ENOUGH_DRAWS or not free:
        return
    sources = [list(group.members) for group in layout.components] + [[name] for name in layout.complements]
    sources.sort(key=lambda names: Columns(layout.schema, names).size)
    sizes, most = [Columns(layout.schema, names).size for names in sources], min(_MOST_INPUTS, count // 2)
    together = [
        name
        for names, total in zip(sources, np.cumsum(sizes), strict=True)
        if total <= most
        for name in names
    ]
    alone = [names for names, size in zip(sources, sizes, strict=True) if 0 < size <= most]
    moved, rotated = _relabelled_at_random(layout, draws, count), _in_every_slot(layout, draws)
    for of in [*alone, *[together] * (together not in [[], *alone])]:
        inputs = Columns(layout.schema, of)
        if not np.isfinite(given := inputs.join(draws)).all():
            continue
        regression = Regression(given, inputs.join(moved), layout.k)
        for name in list(free) if regression.is_possible else ():
            if inputs.size * layout.schema[name].size > _MOST_COEFFICIENTS:
                continue
            outputs = Columns(layout.schema, [name]).join(draws)
            if np.isfinite(outputs).all() and (found := regression.fit(outputs)):
                if has_a_rival(found, outputs, inputs.join(moved), inputs.join(rotated)):
                    continue
                numbers = {"matrix": (found.matrix + 0).tolist(), "constant": found.constant.tolist()}
                yield {"rule": "linear", "variables": [name], "of": of, **numbers}


def _relabelled_at_random(layout: Layout, draws: Values, count: int) -> Values:
    rng = np.random.default_rng(0)
    orders = {letter: rng.random((count, size)).argsort(axis=1) for letter, size in layout.sets.items()}
    return _relabelled(layout, draws, orders, rng)


def _in_every_slot(layout: Layout, draws: Values) -> Values:
    """Return copies of the first draw, in which each component is in each slot equally often."""
    shifts = np.arange(math.lcm(*layout.sets.values()))[:, None]
    orders = {letter: (np.arange(size) + shifts) % size for letter, size in layout.sets.items()}
    return _relabelled(
        layout, {name: each[:1].repeat(len(shifts), 0) for name, each in draws.items()}, orders
    )


def _relabelled(
    layout: Layout, draws: Values, orders: Mapping[str, Array], rng: np.random.Generator | None = None
) -> Values:
    """Apply each label set's (draws, K) orders, and with `rng` random signs too."""
    choice = layout.identity(len(orders[FIRST]))._replace(permutation=orders[FIRST])
    parts = layout.parts(choice) | layout.standardise(draws)[1]
    parts |= {permutation_part(letter): order for letter, order in orders.items()}
    if rng and layout.sign_groups:
        parts[SIGN] = rng.choice([-1, 1], layout.parts(choice)[SIGN].shape)
    return layout.apply(draws, layout.choice_of(choice, parts), labels=False)
