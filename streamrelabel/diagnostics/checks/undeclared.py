"""Variables that were not declared to carry a label but switch with it, and the option that each lacks."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.schema import Schema, is_the_samplers
from streamrelabel.options import Options

_LEAST_DRAWS = 100
_MOST_VARIABLES = 32
_CELLS = 2**15
# An option must lower a variable's variance by this share of what is left, and by more than chance would.
_LEAST_GAIN = 0.01
_LEAST_EVIDENCE = 30


class Suggestion(NamedTuple):
    variables: tuple[str, ...]
    option: str  #: as on the command line


def suggest_options(layout: Layout, values: Values, permutation: Array) -> list[Suggestion]:
    """Try each way in which the undeclared variables could carry a label, on a sample of the draws."""
    if len(permutation) < _LEAST_DRAWS or (permutation == permutation[0]).all():
        return []
    names = [name for name in layout.passed_through if name in values and not is_the_samplers(name)]
    usable = {name: values[name] for name in names if _varies(values[name])}
    families = _numbered_families(usable, layout.k)
    suggestions: dict[str, Suggestion] = {}
    for name in _likeliest(usable, permutation):
        if name in suggestions:
            continue
        readings = [*_readings(name, usable[name], layout), *families.get(name, [])]
        gains = [_gain(options, each.variables, usable, permutation) for each, options in readings]
        if max(gains, default=0) > _LEAST_GAIN:
            best = readings[int(np.argmax(gains))][0]
            suggestions.update(dict.fromkeys(best.variables, best))
    return list(dict.fromkeys(suggestions[name] for name in usable if name in suggestions))


def suggest_axes(layout: Layout, values: Values, permutations: Mapping[str, Array]) -> list[Suggestion]:
    """Of several label sets, try each on the axes that have none. `values` are as they were published."""
    plain = [each for each in layout.components if not (each.in_name or each.implied)]
    marked = {name: dict[int, str]() for name in layout.passed_through if not is_the_samplers(name)}
    marked |= {each.name: dict(zip(each.axes, each.letters, strict=True)) for each in plain}
    suggestions = {}
    for letter, permutation in permutations.items():
        if len(permutation) < _LEAST_DRAWS or (permutation == permutation[0]).all():
            continue
        # `suggest_options` tries the first set on what is not declared at all.
        names = [n for n, own in marked.items() if letter not in own.values() and (own or letter != FIRST)]
        usable = {name: values[name] for name in names if name in values and _varies(values[name])}
        for name in _likeliest(usable, permutation):
            own, k = marked[name], layout.sets[letter]
            lengths = enumerate(zip(usable[name].shape[1:], layout.schema[name].shape, strict=True))
            choices = (":k" if both == (k, k) and axis not in own else ":" for axis, both in lengths)
            gains = {
                marks: _gain(Options((f"{name}[{','.join(marks)}]",)), (name,), usable, permutation)
                for marks in itertools.product(*choices)
                if "k" in marks
            }
            if gains and gains[best := max(gains, key=gains.__getitem__)] > _LEAST_GAIN:
                axes = ",".join(own.get(axis, mark.replace("k", letter)) for axis, mark in enumerate(best))
                instead = " in place of its present pattern" * bool(own)
                suggestions[name] = Suggestion((name,), f"-c '{name}[{axes}]'{instead}")
    return list(suggestions.values())


def _varies(array: Array) -> bool:
    return bool(np.isfinite(array).all() and (array != array[0]).any())


def _likeliest(values: Values, permutation: Array) -> list[str]:
    """Return the variables worth a trial: of many, those most correlated with the permutation."""
    if len(values) <= _MOST_VARIABLES:
        return list(values)
    moving = permutation[:, np.argsort(-permutation.std(axis=0))[:8]]
    moving = moving - moving.mean(axis=0)

    def correlation(name: str) -> float:
        columns = values[name].reshape(len(moving), -1)
        return float(np.nan_to_num(np.abs(moving.T @ columns) / columns.std(axis=0), posinf=0).max())

    return sorted(values, key=correlation, reverse=True)[:_MOST_VARIABLES]


def _readings(name: str, array: Array, layout: Layout) -> Iterator[tuple[Suggestion, Options]]:
    low, high, k = array.min(), array.max(), layout.k
    declared = layout.options.label_base
    bases = [base for base in (declared, 1 - declared) if base <= low and high < base + k]
    if bases and (array == np.floor(array)).all():
        option = f"--labels {name}" + (f" --label-base {bases[0]}" if bases[0] != declared else "")
        yield Suggestion((name,), option), Options(labels=(name,), label_base=bases[0], k=k)
    elif k == 2 and low >= 0 and high <= 1 and 2 not in array.shape[1:]:
        yield Suggestion((name,), f"--complement {name}"), Options(complement=(name,))
    for marks in itertools.product(*(":k" if length == k else ":" for length in array.shape[1:])):
        if "k" in marks:
            pattern = f"{name}[{','.join(marks)}]"
            yield Suggestion((name,), f"-c '{pattern}'"), Options(components=(pattern,))


def _numbered_families(values: Values, k: int) -> dict[str, list[tuple[Suggestion, Options]]]:
    """Find the sets of K names that differ only in one number, such as s1, s2 and s3."""
    members = defaultdict(list)
    for name in values:
        for number in re.finditer("[0-9]+", name):
            members[name[: number.start()] + "{k}" + name[number.end() :]].append(name)
    families = defaultdict(list)
    for pattern, names in members.items():
        for name in names if len(names) == k else ():
            families[name].append(
                (Suggestion(tuple(names), f"-c '{pattern}'"), Options(components=(pattern,)))
            )
    return families


def _gain(options: Options, names: tuple[str, ...], values: Values, permutation: Array) -> float:
    """Return how much better the draws would agree if read this way, in their centres or their spreads."""
    size = sum(values[name][0].size for name in names)
    step = max(1, len(permutation) // max(_LEAST_DRAWS, _CELLS // size))
    raw = {name: values[name][::step] for name in names}
    try:
        relabelled = Layout(Schema.of(raw, many=True), options).permute(raw, permutation[::step])
    except InputError:
        return 0  # not a reading that the user could give either
    both = np.array(
        [np.hstack([form[name].reshape(len(form[name]), -1) for name in names]) for form in (raw, relabelled)]
    )
    # On ranks, since one wild draw would swamp the variance of the values themselves.
    _, inverse, counts = np.unique(both, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[inverse].reshape(both.shape)
    if options.labels:  # which have no spread to compare
        return _variance_removed(ranks)
    return max(_variance_removed(ranks), _variance_removed(np.abs(ranks - both.size / 2)))


def _variance_removed(ranks: Array) -> float:
    """Given (raw, relabelled), return the variance removed over the variance left, or 0 if in doubt."""
    before, after = ranks.var(axis=1).sum(axis=1)
    if not after:
        return np.inf if before else 0
    # Slow chains gain by chance, so count the draws as an AR(1) series with steps of this size would.
    roughness = min(1, (np.diff(ranks[1], axis=0) ** 2).mean(axis=0).sum() / after / 2)
    independent_draws = ranks.shape[1] * roughness / (2 - roughness)
    gain = float(before / after - 1)
    return gain if gain * independent_draws > _LEAST_EVIDENCE else 0
