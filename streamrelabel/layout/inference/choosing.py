"""Choose a reading for each term: by the draws where they show switching, and otherwise by signs."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.inference import names, priors
from streamrelabel.layout.inference.alignment import LEAST_DRAWS
from streamrelabel.layout.inference.factors import Factors, find_factors
from streamrelabel.layout.inference.readings import SHARED, Reading, fit_of, readings_of
from streamrelabel.layout.inference.switching import LARGEST_K, LabelSet, Sample, find_label_sets
from streamrelabel.layout.inference.terms import Term
from streamrelabel.layout.inference.weighing import Weighed, in_usual_order, weigh_all

MOST_CHOICES = 8
_MOST_SIZES = 6
_LEAST_TO_COMPARE_SLOTS = 100


class Model(NamedTuple):
    """A reading of each term that moves, and the K of each label set."""

    readings: dict[Term, Reading]
    sizes: list[int]
    rotate: bool = False


class Outcome(NamedTuple):
    """The likeliest model comes first. The others are as possible, and would change the result."""

    models: list[Model]
    doubts: list[str]
    is_mixture: bool = True


def choose(sample: Sample, dims: Collection[str], k: int | None, *, lenient: bool) -> Outcome:
    """`dims` and `k` are the user's. With `lenient`, names alone may show that the model is a mixture."""
    if dims:
        return _by_dimensions(sample, dims)
    signs = {size: each for size, each in priors.signs_by_length(sample.terms).items() if k in (None, size)}
    likely = {size: each for size, each in signs.items() if each.is_short or each.is_mixture}
    signs = dict(itertools.islice((likely or signs).items(), _MOST_SIZES))
    label_sets = find_label_sets(sample, [size for size in signs if size <= LARGEST_K])
    label_sets, weighed = weigh_all(sample, label_sets)
    factors = find_factors(sample.terms)
    if factors and k in (None, factors.k) and all(_is_explained(each, factors) for each in label_sets):
        return Outcome([Model(factors.readings, [factors.k], factors.rotate)], [])
    return _by_evidence(label_sets, weighed) if label_sets else _by_signs(sample, signs, lenient)


def _is_explained(label_set: LabelSet, factors: Factors) -> bool:
    """Rows of rotating loadings seem to switch, but `find_factors` has found that a rotation fits better."""
    turning = {term.name for term in factors.readings} if factors.rotate else set()
    return label_set.alignment.k == factors.k or all(term.name in turning for term in label_set.members)


def _by_evidence(label_sets: Sequence[LabelSet], weighed: dict[Term, Weighed]) -> Outcome:
    choices = {term: [each.chosen, *each.rivals] for term, each in weighed.items()}
    unsure = [
        term for term, each in weighed.items() if each.others and not each.rivals and _is_doubtful(term)
    ]
    doubts = [
        f"The draws cannot tell whether or how {_listed(unsure)} would move with the labels, so names and "
        "shapes decided. It makes little difference to the summaries."
    ]
    return Outcome(_models(choices, [each.alignment.k for each in label_sets]), doubts if unsure else [])


def _is_doubtful(term: Term) -> bool:
    """Whether a tie is worth telling. Data, predictions and named dimensions speak for themselves."""
    return not (term.is_constant or term.is_named(names.PREDICTIONS) or (term.shape and all(term.dims)))


def _by_signs(sample: Sample, signs: dict[int, priors.Signs], lenient: bool) -> Outcome:
    """Nothing is seen to switch. Ask only if relabelling would still move some draws."""
    choices = {k: _unweighed(sample, k, priors.likeliest_dimension(sample.terms, k)) for k in signs}
    models = {k: [each for each in _models(choices[k], [k]) if _has_axes(each)] for k in signs}
    if not (sizes := [k for k in signs if models[k]]):
        return Outcome([], [], is_mixture=False)
    k, likeliest = sizes[0], models[sizes[0]][0]
    is_settled = _moves_nothing(sample, likeliest)
    is_plausible = signs[k].named_parameters > 0 or signs[k].parameters > (0 if lenient else 1)
    rivals = [models[size] for size in sizes if signs[size][:2] == signs[k][:2]]
    offered = [model for each in itertools.zip_longest(*rivals) for model in each if model]
    if not signs[k].is_mixture and not (
        is_plausible and (is_settled or (lenient and signs[k].named_parameters))
    ):
        return Outcome(offered, [], is_mixture=False)
    doubt = (
        "These draws show no label switching, so names and shapes alone decided what carries a label: "
        "leave out any variable that all components share."
    )
    if not signs[k].is_mixture:
        doubt += " If the model is no mixture, it needs no relabelling."
    models_left = [likeliest] if is_settled else offered
    return Outcome([*_if_switching_freely(sample, likeliest), *models_left], [doubt])


def _if_switching_freely(sample: Sample, model: Model) -> list[Model]:
    """Return the model without its variables that keep an order, if the mixture's own parameters keep none.

    Components that overlap switch with no gap to show it, but all their slots then have one distribution.
    """
    if len(sample.chain) < _LEAST_TO_COMPARE_SLOTS or model.sizes[0] > LARGEST_K:
        return []
    shuffled = [np.random.default_rng(0).random((len(sample.chain), model.sizes[0])).argsort(axis=1)]
    ordered = [
        term
        for term, reading in model.readings.items()
        if fit_of(term, SHARED, shuffled).beats(fit_of(term, reading, shuffled))
    ]
    own = {term for term in model.readings if term.is_named(names.PARAMETERS)}
    if not own or not ordered or any(term in own or term.is_weights or term.is_whole for term in ordered):
        return []
    return [
        model._replace(readings={term: each for term, each in model.readings.items() if term not in ordered})
    ]


def _unweighed(sample: Sample, k: int, dims: Collection[str]) -> dict[Term, list[Reading]]:
    """Return each term's usual reading, followed by any others that are about as likely."""
    choices = {}
    for term in sample.terms:
        readings = in_usual_order(sample, term, readings_of(term, [k], sample.label_base), [k], dims)
        if not priors.has_plain_axes(term, k) and not (dims and all(term.dims)):
            marked = [
                each for each in readings if each.role == "components" and priors.keeps_symmetry(term, each)
            ]
            choices[term] = list(dict.fromkeys([readings[0], *marked, SHARED]))
        else:
            choices[term] = readings[:1]
    return choices


def _by_dimensions(sample: Sample, dims: Collection[str]) -> Outcome:
    """The axes on these dimensions carry the label. So does whatever else is seen to move with them."""
    marked = {term: [a for a, dim in enumerate(term.dims) if dim in dims] for term in sample.terms}
    named = {
        term: Reading("components", tuple((a, 0) for a in axes)) for term, axes in marked.items() if axes
    }
    k = _length_of(dims, sample.terms)
    readings = {
        term: each[0] for term, each in _unweighed(sample, k, dims).items() if each[0].role != "components"
    } | named
    factors = find_factors(sample.terms)
    if factors and factors.k == k and not named.keys().isdisjoint(factors.readings):
        turned = {term: each._replace(signed=factors.rotate) for term, each in named.items()}
        rest = {term: each for term, each in turned.items() if term not in factors.readings}
        return Outcome([Model(factors.readings | rest, [k], factors.rotate)], [])
    if named and 1 < k <= LARGEST_K and (label_set := sample.align(named, k)).alignment.shows_switching:
        for term, weighed in weigh_all(sample, [label_set])[1].items():
            fitting = [each for each in weighed.allowed if set(marked[term]) <= set(each.marked)]
            if fitting and readings.get(term, SHARED) not in fitting:
                readings[term] = fitting[0]
    choices = {term: [readings[term]] for term in sample.terms if term in readings}
    return Outcome(_models(choices, [k]), [])


def _length_of(dims: Collection[str], terms: Sequence[Term]) -> int:
    lengths = {dim: n for term in terms for dim, n in zip(term.dims, term.shape, strict=True) if dim}
    for dim in dims:
        if not lengths:
            raise InputError(f"dim is {dim!r}, but these draws name no dimensions: use -c, as in -c 'mu[k]'")
        if dim not in lengths:
            raise InputError(f"no variable has the dimension {dim!r}: {did_you_mean(dim, lengths)}")
    if len({lengths[dim] for dim in dims}) > 1:
        sizes = " and ".join(f"{dim} has {lengths[dim]}" for dim in dims)
        raise InputError(
            f"the dimensions in dim must have one length, but {sizes}: give two label sets by -c"
        )
    return lengths[next(iter(dims))]


def _moves_nothing(sample: Sample, model: Model) -> bool:
    """Whether relabelling would leave the draws as they are, or they are too few to say otherwise."""
    members = {term: each for term, each in model.readings.items() if each.is_alignable}
    if len(sample.chain) < LEAST_DRAWS or model.sizes[0] > LARGEST_K or not members:
        return True
    return sample.align(members, model.sizes[0]).alignment.is_settled


def _has_axes(model: Model) -> bool:
    return any(reading.role == "components" for reading in model.readings.values())


def _models(choices: dict[Term, list[Reading]], sizes: list[int]) -> list[Model]:
    combinations = itertools.islice(itertools.product(*choices.values()), MOST_CHOICES + 1)
    pairs = (zip(choices, readings, strict=True) for readings in combinations)
    return [Model({term: reading for term, reading in each if reading != SHARED}, sizes) for each in pairs]


def _listed(terms: Iterable[Term]) -> str:
    listed = [term.name for term in terms]
    return ", ".join(listed[:6]) + f" and {len(listed) - 6} more" * (len(listed) > 6)
