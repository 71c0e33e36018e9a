"""Symmetries that the draws have and the options lack, each with the option to add."""

from typing import NamedTuple

import numpy as np

from streamrelabel.components.features import ANGLE, Forms
from streamrelabel.components.mistakes import LEAST_DRAWS
from streamrelabel.diagnostics.checks.audit import Doubt, audit
from streamrelabel.diagnostics.checks.occupancy import Occupancy
from streamrelabel.diagnostics.derived import find_loadings
from streamrelabel.diagnostics.sample import Components, Sample
from streamrelabel.draws import Array
from streamrelabel.layout.inference import as_flags
from streamrelabel.layout.inference.angles import wrapping_period
from streamrelabel.layout.inference.counts import find_count
from streamrelabel.layout.inference.factors import find_factors, has_free_origin
from streamrelabel.layout.inference.scales import trading_scale
from streamrelabel.layout.inference.terms import Term, terms_of
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.schema import is_the_samplers

_MOST_DRAWS = 256
# Signs add under 3 times the variance to values that merely straddle zero.
_MOST_SCATTER = 5
# Loadings that need no rotation have under twice the squares that Procrustes leaves.
_MOST_SQUARES = 4
_MOST_EXPLAINED = 0.2  # of another variable's variance, by a shift that nothing makes up for


class Missing(NamedTuple):
    variables: tuple[str, ...]
    option: str  #: as on the command line
    cause: str  #: what the draws differ by


def missing_symmetry(
    layout: Layout, sample: Sample, occupancy: Occupancy, doubt: Doubt | None
) -> Missing | None:
    """Return the first that is found. Each check may be misled by a symmetry that an earlier one seeks."""
    components = sample.sets[FIRST]
    if len(components.chains) < LEAST_DRAWS:
        return None
    return (
        _count(layout, sample)
        or _angles(layout, sample)
        or _scale(layout, components)
        or _rotation(layout, components, doubt)
        or _origin(layout, sample)
        or _signs(layout, sample, occupancy, doubt)
    )


def _raw_terms(sample: Sample, names: list[str]) -> list[Term]:
    step = max(1, sum(len(next(iter(chain.values()), ())) for chain in sample.raw) // _MOST_DRAWS)
    known = [name for name in names if name in sample.raw[0]]
    return terms_of(
        {name: np.concatenate([chain[name][::step] for chain in sample.raw]) for name in known}, {}
    )


def _count(layout: Layout, sample: Sample) -> Missing | None:
    published = sample.published
    scalars = [name for name in layout.passed_through if name in published and published[name].ndim == 1]
    counts = [name for name in scalars if np.isin(published[name], range(layout.k + 1)).all()]
    if layout.padding or not counts or any(group.implied for group in layout.components):
        return None
    own = [name for group in layout.components for name in group.members]
    if not (count := find_count(_raw_terms(sample, [*counts, *own]))):
        return None
    cause = f"the filling of the slots past {count.name}"
    return Missing(tuple(term.name for term in count.absent), as_flags({"padded": count.name}), cause)


def _angles(layout: Layout, sample: Sample) -> Missing | None:
    settled = {name for step in layout.steps if step is not layout.padding for name in step.variables}
    settled |= {name for each in layout.groups if each.signed or each.implied for name in each.members}
    settled |= {*layout.labels, *(layout.recomputing.variables if layout.recomputing else ())}
    periods = {
        name: period
        for name, draws in sample.published.items()
        if name in layout.schema and name not in settled and not is_the_samplers(name)
        if (period := wrapping_period(draws))
    }
    return (
        Missing(tuple(periods), as_flags({"angles": periods}), "whole turns of an angle") if periods else None
    )


def _scale(layout: Layout, components: Components) -> Missing | None:
    if layout.options.scaled or layout.options.rotate:
        return None
    matrices = [each for each in layout.components if each.letters == (FIRST,) and not each.implied]
    matrices.sort(key=lambda group: -group.axes[0])  # columns are normalised, and rows take up the scale
    own = {each.name: components.own[each.name] for each in matrices if each.name in components.own}
    names = trading_scale({name: abs(each).sum(axis=2) for name, each in own.items() if each.shape[2] > 1})
    return Missing(tuple(names), as_flags({"scaled": names}), "a scale that they trade") if names else None


def _rotation(layout: Layout, components: Components, doubt: Doubt | None) -> Missing | None:
    options = layout.options
    # Procrustes would mend wrong signs and labels too, which need no further option.
    if options.rotate or options.sign_groups or options.scaled or (doubt and not doubt.identified):
        return None
    loadings = find_loadings(layout)
    if loadings and loadings.name in components.own and needs_rotation(components.own[loadings.name]):
        return Missing((loadings.name,), "--rotate", "a rotation")
    return None


def _origin(layout: Layout, sample: Sample) -> Missing | None:
    """Every variable that turns must shift with the first, and no other may make up for the shift."""
    components = sample.sets[FIRST]
    if not layout.options.rotate or layout.options.centred or components.cells or not components.signed:
        return None
    step = max(1, len(components.chains) // _MOST_DRAWS)
    positions = [components.own[name][::step].mT for name in components.signed]
    if not all(map(has_free_origin, [*positions, np.concatenate(positions, axis=1)])):
        return None
    shifts = [each.mean(axis=1) - each.mean(axis=(0, 1)) for each in positions]
    if any((shifts[0] * each).sum() <= 0 for each in shifts):
        return None
    for name in (name for name in layout.passed_through if name in sample.published):
        other = sample.published[name][::step].reshape(len(shifts[0]), -1)
        other = other[:, np.isfinite(other).all(axis=0)]
        fitted = shifts[0] @ np.linalg.lstsq(shifts[0], other - other.mean(axis=0))[0]
        if (fitted.var(axis=0) > _MOST_EXPLAINED * other.var(axis=0) + 1e-20).any():
            return None
    cause = "a shift of all the positions together, as if only their distances mattered"
    return Missing(tuple(components.signed), as_flags({"centred": components.signed}), cause)


def _signs(layout: Layout, sample: Sample, occupancy: Occupancy, doubt: Doubt | None) -> Missing | None:
    """Several variables need not share one sign: of a tensor's three factors, any two do."""
    names, declared = unsigned_variables(sample.sets[FIRST], occupancy), layout.options.signed
    is_one_doubted = doubt and len(declared) > 1 and not (layout.options.sign_groups or layout.options.rotate)
    groups = [list(names)] if names else []
    if is_one_doubted or (names and len(names) + len(declared) > 1):
        own = [name for group in layout.components for name in group.members]
        factors = find_factors(_raw_terms(sample, own))
        if factors and factors.k == layout.k and len(factors.signed) > 1:
            groups, names = factors.signed, names or declared
        elif len(names) > 2 and not (factors and {*names} <= {*factors.signed[0]}):
            return None
    if not groups:
        return None
    option = as_flags({"signed": groups if len(groups) > 1 else groups[0]})
    instead = " in place of the present --signed" * (len(groups) > 1 and bool(declared))
    return Missing(names, option + instead, "the sign of a component")


def unsigned_variables(components: Components, occupancy: Occupancy) -> tuple[str, ...]:
    """Return the variables whose draws fall into one mode once each component may change sign."""
    settled = (*components.cells, *components.signed, *components.angles)
    others = [name for name in components.own if name not in settled]
    if not (names := [name for name in others if _changes_sign(components.own[name])]):
        return ()
    doubt = audit(components._replace(signed=names, sign_groups=()), occupancy).doubt
    return tuple(names) if doubt and doubt.by_sign and not doubt.disagreement else ()


def needs_rotation(loadings: Array) -> bool:
    """Whether turning draws of shape (draws, K, rows) towards their mean removes most of the scatter."""
    if len(loadings) < LEAST_DRAWS or loadings.shape[1] < 2 or not np.isfinite(loadings).all():
        return False
    turned = loadings = loadings[:: max(1, len(loadings) // _MOST_DRAWS)]
    target = loadings[-1]
    for _ in range(2):
        left, _, right = np.linalg.svd(target @ loadings.mT)
        turned = left @ right @ loadings
        target = turned.mean(axis=0)
    return bool(loadings.var(axis=0).sum() > _MOST_SQUARES * turned.var(axis=0).sum())


def _changes_sign(values: Array) -> bool:
    """Whether some value, in (draws, K, values), is far steadier in size than in sign, under any labels."""
    values = values[:: max(1, len(values) // _MOST_DRAWS)].T
    values = values[(values.min(axis=(1, 2)) < 0) & (values.max(axis=(1, 2)) > 0)]
    with_sign, without = (np.sort(each, axis=1).var(axis=2).mean(axis=1) for each in (values, abs(values)))
    if not len(values := values[with_sign > _MOST_SCATTER * without]):
        return False
    # An angle changes sign too, as it wraps around.
    return bool((Forms.choose(values, *np.zeros((2, len(values)), bool)).form != ANGLE).any())
