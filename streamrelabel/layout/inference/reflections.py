"""Signs of factors that never change places, as in a confirmatory factor or an item response model."""

import re
from collections.abc import Sequence

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.layout.inference.alignment import LEAST_DRAWS
from streamrelabel.layout.inference.fit import student_fit
from streamrelabel.layout.inference.readings import thinned
from streamrelabel.layout.inference.sign_groups import FOR_SIGNS, independent, own_signs, products
from streamrelabel.layout.inference.terms import Term

_LEAST_VALUES = 3  # fewer could be two components' that change places, or another mode
_MOST_VARIABLES = 2000
_MOST_SDS_APART = 1.5  # chains that mix slowly differ by up to about one


def find_reflections(terms: Sequence[Term]) -> list[list[str]]:
    """Return the groups of variables that are seen to change sign together."""
    tables, resolutions = dict[str, Array](), {}
    for term in (term for term in terms if not term.has_levels and len(term.draws) >= LEAST_DRAWS):
        members = term.draws.reshape(len(term.draws), len(term.members), -1).swapaxes(0, 1)
        for name, own in zip(term.members, members, strict=True):
            if own.min() < 0 < own.max() and len(tables) < _MOST_VARIABLES:
                tables[name], resolutions[name] = thinned(own, []), term.resolution
    signs = {name: own_signs(table[..., None]) for name, table in tables.items()}
    if not (
        basis := independent(
            [(each, tables[name].shape[1]) for name, each in signs.items() if each is not None]
        )
    ):
        return []
    choices, groups = dict(products(basis)), [list[str]() for _ in basis]
    for name, table in tables.items():
        fits = {key: student_fit(table * series, resolutions[name]) for key, series in choices.items()}
        best = max(fits, key=lambda key: fits[key].score)
        is_signed = fits[best].beats(student_fit(table, resolutions[name]))
        # One sign for a whole variable would change the fit, if its values belong to several factors.
        if _still_change_sign(table * choices[best] if is_signed else table) and table.shape[1] > 1:
            return []
        if is_signed and _differ_by_sign(table * choices[best], choices[best][:, 0] < 0):
            return []
        for group in best if is_signed else ():
            groups[group].append(name)
    sizes = [sum(tables[name].shape[1] for name in group) for group in groups]
    large = {
        name for group, size in zip(groups, sizes, strict=True) if size >= _LEAST_VALUES for name in group
    }
    return _with_named_paths([group for group in groups if not large.isdisjoint(group)], list(tables))


def _differ_by_sign(table: Array, is_turned: Array) -> bool:
    """Whether the turned draws differ from the rest, as when 0.3 and -0.6 are really two components'."""
    if min(is_turned.sum(), (~is_turned).sum()) < 2:
        return False
    turned, kept = table[is_turned], table[~is_turned]
    within = np.vstack([turned - turned.mean(axis=0), kept - kept.mean(axis=0)]).var(axis=0).sum()
    return bool(((turned.mean(axis=0) - kept.mean(axis=0)) ** 2).sum() > _MOST_SDS_APART**2 * within)


def _still_change_sign(table: Array) -> bool:
    return bool(
        (
            (table.std(axis=0) > 2 * FOR_SIGNS * abs(table).std(axis=0)) & (abs(np.sign(table).mean(0)) < 0.9)
        ).any()
    )


def _with_named_paths(groups: list[list[str]], names: Sequence[str]) -> list[list[str]]:
    """Add what lavaan's names tie to a factor, such as ``f~~g`` or ``g~f``: near 0 it shows no sign."""
    seen, result = {name for group in groups for name in group}, []
    for group in groups:
        factors = {name.partition("=~")[0] for name in group if "=~" in name}
        ends = {name: re.split("=~|~~|~", name) for name in names if name not in seen}
        result.append(group + [name for name in ends if sum(end in factors for end in ends[name]) == 1])
    return result
