"""Choose a reading for each term: by the draws where they show switching, and otherwise by a guess."""

import itertools
from collections.abc import Collection, Iterable, Sequence

from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.inference import names, priors
from streamrelabel.layout.inference.alignment import LARGEST_K
from streamrelabel.layout.inference.blocks import as_blocks
from streamrelabel.layout.inference.factors import Factors, find_factors
from streamrelabel.layout.inference.guessing import guess, unweighed
from streamrelabel.layout.inference.outcome import Model, Outcome, models_of
from streamrelabel.layout.inference.readings import SHARED, Reading
from streamrelabel.layout.inference.siblings import siblings_that_stay
from streamrelabel.layout.inference.switching import LabelSet, Sample, find_label_sets
from streamrelabel.layout.inference.terms import Term
from streamrelabel.layout.inference.weighing import Weighed, weigh_all

_MOST_SIZES = 6


def choose(
    sample: Sample, dims: Collection[str], k: int | None, named: Collection[str] = (), *, lenient: bool
) -> Outcome:
    """`dims` and `k` are the user's, who has `named` some variables as the components' own.

    With `lenient`, names alone may show that the model is a mixture.
    """
    if dims:
        return _by_dimensions(sample, dims)
    signs = {size: each for size, each in priors.signs_by_length(sample.terms).items() if k in (None, size)}
    likely = {size: each for size, each in signs.items() if each.is_short or each.is_mixture}
    signs = dict(itertools.islice((likely or signs).items(), _MOST_SIZES))
    label_sets = find_label_sets(sample, [size for size in signs if size <= LARGEST_K])
    label_sets, weighed = weigh_all(sample, label_sets)
    factors = find_factors(sample.terms)
    if (
        factors
        and k in (None, factors.k)
        and all(_is_explained(each, weighed, factors) for each in label_sets)
    ):
        return Outcome([Model(factors.readings, [factors.k], factors.rotate, factors.signed)], [])
    if k is None and len(label_sets) < 2 and (reshaped := as_blocks(sample, label_sets)):
        return Outcome([], [], is_mixture=False, is_seen=False, reshaped=reshaped)
    if not label_sets:
        return guess(sample, signs, named, lenient)
    if siblings := siblings_that_stay(sample, label_sets, weighed):
        return _held_by_siblings(label_sets, weighed, siblings)
    return _by_evidence(sample, label_sets, weighed)


def _is_explained(label_set: LabelSet, weighed: dict[Term, Weighed], factors: Factors) -> bool:
    """Items whose values turn or change sign seem to change places, but `find_factors` fits them better."""
    turning = {term.name for term in factors.readings}
    movers = [term for term in label_set.members if term in weighed and weighed[term].surely_moves]
    return label_set.alignment.k == factors.k or all(
        term.name in turning for term in movers or label_set.members
    )


def _held_by_siblings(
    label_sets: Sequence[LabelSet], weighed: dict[Term, Weighed], siblings: dict[Term, Reading]
) -> Outcome:
    movers = [term for term, each in weighed.items() if each.surely_moves]
    readings = {term: [siblings.get(term, each.chosen)] for term, each in weighed.items()}
    doubt = (
        f"The values of {_listed(movers)} change places, but those of {_listed(siblings)} tell the "
        "components apart and do not. That is another mode and no label switching, so the draws are left as "
        f"they are. If all components share {_listed(siblings)}, give the options above without it."
    )
    return Outcome(models_of(readings, [each.alignment.k for each in label_sets]), [doubt], is_seen=False)


def _by_evidence(sample: Sample, label_sets: Sequence[LabelSet], weighed: dict[Term, Weighed]) -> Outcome:
    choices = {term: [each.chosen, *each.rivals] for term, each in weighed.items()}
    unsure = [
        term for term, each in weighed.items() if each.others and not each.rivals and _is_doubtful(term)
    ]
    doubts = [
        f"The draws cannot tell whether or how {_listed(unsure)} would move with the labels, so names and "
        "shapes decided. It makes little difference to the summaries."
    ]
    models = models_of(choices, [each.alignment.k for each in label_sets])
    # Variables of one overlapping mixture can seem to switch apart.
    sizes = [each.alignment.k for each in label_sets]
    may_be_one = any(sizes.count(each.alignment.k) > 1 and not each.alignment.is_sharp for each in label_sets)
    if len(models) > 1 or may_be_one:
        models = _with_usual_reading(sample, models, first=may_be_one)
    return Outcome(models, doubts if unsure else [])


def _with_usual_reading(sample: Sample, models: list[Model], *, first: bool) -> list[Model]:
    """Put the reading that names and shapes suggest among the choices, in the first place or the second."""
    k = models[0].sizes[0]
    readings = unweighed(sample, k, priors.likeliest_dimension(sample.terms, k))
    usual = models_of({term: each[:1] for term, each in readings.items()}, [k])[0]
    if usual == models[0] or not usual.has_axes:
        return models
    others = [model for model in models if model != usual]
    return [usual, *others] if first else [others[0], usual, *others[1:]]


def _is_doubtful(term: Term) -> bool:
    """Whether a tie is worth telling. Data, predictions and named dimensions speak for themselves."""
    return not (term.is_constant or term.is_named(names.PREDICTIONS) or (term.shape and all(term.dims)))


def _by_dimensions(sample: Sample, dims: Collection[str]) -> Outcome:
    """The axes on these dimensions carry the label. So does whatever else is seen to move with them."""
    marked = {term: [a for a, dim in enumerate(term.dims) if dim in dims] for term in sample.terms}
    named = {
        term: Reading("components", tuple((a, 0) for a in axes)) for term, axes in marked.items() if axes
    }
    k = _length_of(dims, sample.terms)
    readings = {
        term: each[0]
        for term, each in unweighed(sample, k, dims).items()
        # A Dirichlet's weights are on no plate, and so on no dimension.
        if each[0].role != "components" or (term.is_weights and not any(term.dims))
    } | named
    factors = find_factors(sample.terms)
    if factors and factors.k == k and not named.keys().isdisjoint(factors.readings):
        turned = {term: each._replace(signed=factors.rotate) for term, each in named.items()}
        rest = {term: each for term, each in turned.items() if term not in factors.readings}
        groups = factors.signed if len(factors.signed) > 1 else ()
        return Outcome([Model(factors.readings | rest, [k], factors.rotate, groups)], [])
    if named and 1 < k <= LARGEST_K and (label_set := sample.align(named, k)).alignment.shows_switching:
        for term, weighed in weigh_all(sample, [label_set])[1].items():
            fitting = [each for each in weighed.allowed if set(marked[term]) <= set(each.marked)]
            if fitting and readings.get(term, SHARED) not in fitting:
                readings[term] = fitting[0]
    choices = {term: [readings[term]] for term in sample.terms if term in readings}
    return Outcome(models_of(choices, [k]), [])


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


def _listed(terms: Iterable[Term]) -> str:
    listed = [term.name for term in terms]
    return ", ".join(listed[:6]) + f" and {len(listed) - 6} more" * (len(listed) > 6)
