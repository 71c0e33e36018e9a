"""Work out what carries the component label, where the user has not said."""

import itertools
import shlex
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from streamrelabel import limits
from streamrelabel.draws import Values
from streamrelabel.errors import InputError
from streamrelabel.layout.evidence import Term, terms_of
from streamrelabel.layout.schema import Schema

#: An option and its value, or None for a variable that passes through.
Role: TypeAlias = tuple[str, str] | None

_SAMPLE_BYTES = 2**24
_READINGS_LISTED = 8
# An axis longer than this is taken to run over observations, if the model has any shorter one.
_MANY = 50
_FLAGS = {"components": "-c", "k": "-k"}


def infer_options(schema: Schema, sample: Values, label_base: int) -> dict[str, Any]:
    """Return the only sensible options for these draws, or raise an InputError that lists the choices.

    The arrays in `sample` have a leading draw axis.

    >>> import numpy as np
    >>> sample = {"w": np.array([[0.3, 0.7]]), "mu": np.ones((1, 3, 2)), "z": np.array([[1, 2, 2, 1]])}
    >>> print(as_flags(infer_options(Schema.of(sample, many=True), sample, label_base=1)))
    -c 'w[k]' -c 'mu[:,k]' --labels z --label-base 1
    """
    draws = max(_SAMPLE_BYTES // schema.record_size, 2)
    terms = terms_of({name: sample[name][-draws:] for name in schema})
    terms = [term for term in terms if 0 not in term.shape and not term.named_like_predictions]
    # What stays fixed while the rest moves is data, though a well-separated allocation can stay fixed too.
    terms = [term for term in terms if not term.is_constant or term.is_whole] or terms
    found = (_readings(terms, k, label_base) for k in _component_counts(terms))
    readings = [reading for each in found for reading in itertools.islice(each, _READINGS_LISTED + 1)]
    if len(readings) == 1:
        return readings[0]
    if not readings:
        raise InputError(_no_reading(schema, terms))
    lines = [f"  {as_flags(reading)}" for reading in readings[:_READINGS_LISTED]]
    lines += ["  ... and others like these"] * (len(readings) > _READINGS_LISTED)
    raise InputError(
        "\n".join(["the variables can be read in more than one way: add the line that fits", *lines])
    )


def as_flags(options: Mapping[str, Any]) -> str:
    """Write options as they would be typed on a command line."""
    words = []
    for name, given in options.items():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        for value in given if isinstance(given, list | tuple) else [given]:
            words += [flag] if value is True else [flag, shlex.quote(str(value))]
    return " ".join(words)


def _component_counts(terms: list[Term]) -> list[int]:
    """Return the values of K that the strongest kind of evidence leaves open."""
    real = [term for term in terms if term.shape and not term.is_whole]
    allocations = [term for term in terms if term.shape and term.is_whole and term.named_like_labels]
    lengths = {length for term in real for length in term.shape if 2 <= length <= limits.COMPONENTS}
    lengths = lengths - {term.shape[0] for term in allocations} or lengths
    weights = {term.shape[0] for term in real if _is_weights(term) or _is_transitions(term)}
    classified = {term.shape[1] for term in real if _is_probabilities(term)}
    reached = {len(set(term.draws.ravel().tolist())) for term in allocations}
    scalar_weight = {2 for term in terms if _is_scalar_weight(term) and term.named_like_a_weight}
    few = {length for length in lengths if length <= _MANY}
    for evidence in (weights, classified, reached, scalar_weight, few):
        lengths = lengths & evidence or lengths
    return sorted(lengths)


def _is_weights(term: Term) -> bool:
    return len(term.shape) == 1 and term.sums_to_one(0)


def _is_transitions(term: Term) -> bool:
    return len(term.shape) == 2 and len(set(term.shape)) == 1 and (term.sums_to_one(1) or term.sums_to_one(0))


def _is_probabilities(term: Term) -> bool:
    return not term.named and len(term.shape) == 2 and term.shape[0] > term.shape[1] and term.sums_to_one(1)


def _is_scalar_weight(term: Term) -> bool:
    return not term.shape and term.is_proportion and not term.named_like_a_scale


def _readings(terms: list[Term], k: int, label_base: int) -> Iterator[dict[str, Any]]:
    """Yield the options for each way to give the variables their roles in a mixture of k components."""
    base = _label_base(terms, k, label_base)
    choices = [_roles(term, k, base) for term in terms if term.shape]
    if k == 2 and not any(
        term.shape[:1] == (2,) and (_is_weights(term) or _is_transitions(term)) for term in terms
    ):
        choices.append(_complement_roles([term for term in terms if _is_scalar_weight(term)]))
    wide = {term.name for term in terms if max(term.shape, default=0) > max(_MANY, k)}
    for roles in itertools.product(*choices):
        if (options := _as_options(list(filter(None, roles)), wide)).keys() & {"components", "probabilities"}:
            yield options | ({"label_base": base} if "labels" in options else {})


def _label_base(terms: list[Term], k: int, usual: int) -> int:
    """Labels that reach 0 or K overrule the format's habit."""
    for term in terms:
        if term.is_whole and term.named_like_labels and term.draws[0].size > k:
            from_zero, from_one = term.draws.max() < k, 0 < term.draws.min() <= term.draws.max() <= k
            if from_zero != from_one:
                return int(from_one)
    return usual


def _roles(term: Term, k: int, base: int) -> list[Role]:
    """Return the sensible roles of an array: more than one if the draws cannot tell."""
    if term.is_whole and not term.named and term.draws[0].size > k and k not in term.shape:
        if term.draws.min() < base or term.draws.max() >= base + k:
            return [None]
        return [("labels", term.name)] if term.named_like_labels else [("labels", term.name), None]
    if term.shape[-1] == k and _is_probabilities(term):
        return [("probabilities", term.name)]
    return [("components", term.pattern(axes)) if axes else None for axes in _label_axes(term, k)]


def _label_axes(term: Term, k: int) -> list[tuple[int, ...]]:
    axes = tuple(axis for axis, length in enumerate(term.shape) if length == k)
    named = tuple(range(term.named))
    if not set(named) <= set(axes):
        return [()]
    if len(axes) < 2 or axes == named or _is_transitions(term):
        return [axes]
    if named:
        return [named, axes]
    for pair in itertools.combinations(axes, 2):
        if len(term.draws) and term.is_covariance(*pair):
            rest = tuple(axis for axis in axes if axis not in pair)
            # With no third axis it is a covariance that all components share, or one between components.
            return [rest] if rest else [(), pair]
    return [*((axis,) for axis in axes), axes]


def _complement_roles(weights: list[Term]) -> list[Role]:
    roles: list[Role] = [("complement", term.name) for term in weights]
    return roles if len(weights) == 1 and weights[0].named_like_a_weight else [*roles, None]


def _as_options(roles: list[tuple[str, str]], wide: set[str]) -> dict[str, Any]:
    def given(option: str) -> list[str]:
        return [value for name, value in roles if name == option]

    probabilities = given("probabilities")
    components = given("components") + [f"{name}[:,k]" for name in probabilities[1:]]
    # A value for each observation would outweigh the components' own parameters, so it only follows them.
    names = [pattern.rpartition("[")[0] or pattern for pattern in components]
    small = [name for name in names if name not in wide]
    options = {
        "components": components,
        "labels": given("labels"),
        "complement": given("complement"),
        "probabilities": probabilities[0] if probabilities else None,
        "match": small + given("complement") if 0 < len(small) < len(names) else None,
    }
    return {name: value for name, value in options.items() if value}


def _no_reading(schema: Schema, terms: list[Term]) -> str:
    if labels := [term for term in terms if term.shape and term.is_whole and term.named_like_labels]:
        least, most = int(labels[0].draws.min()), int(labels[0].draws.max())
        flags = as_flags({"labels": labels[0].name, "label_base": min(least, 1), "k": most + (not least)})
        return f"labels alone do not tell K: add this, with a larger -k if more may occur\n  {flags}"
    names = ", ".join(itertools.islice(schema, 8)) + ", ..." * (len(schema) > 8)
    return f"no variable among {names} seems to have components: name those that do, as in -c 'mu[k]'"
