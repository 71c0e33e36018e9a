"""The usual reading of draws in which no gap shows switching. It moves nothing unless slots are alike."""

import itertools
from collections.abc import Collection

from streamrelabel.layout.inference import names, priors
from streamrelabel.layout.inference.alignment import LARGEST_K, LEAST_DRAWS, exchange_freely
from streamrelabel.layout.inference.outcome import Model, Outcome, models_of
from streamrelabel.layout.inference.readings import SHARED, Reading, readings_of
from streamrelabel.layout.inference.switching import Members, Sample
from streamrelabel.layout.inference.terms import Term
from streamrelabel.layout.inference.weighing import in_usual_order

_FREELY = (
    "The slots are alike, as when labels switch freely, so names and shapes decided what carries a label: "
    "leave out any variable that all components share."
)


def guess(sample: Sample, signs: dict[int, priors.Signs], named: Collection[str], lenient: bool) -> Outcome:
    """`signs` has the likeliest K first. The user has `named` some variables as the components' own."""
    choices = {k: unweighed(sample, k, priors.likeliest_dimension(sample.terms, k)) for k in signs}
    models = {k: [model for model in models_of(choices[k], [k]) if model.has_axes] for k in signs}
    if not (sizes := [k for k in signs if models[k]]):
        return Outcome([], [], is_mixture=False, is_seen=False)
    wanted = [k for k in sizes if any(term.answers_to(named) for term in models[k][0].readings)]
    k = (wanted or sizes)[0]
    likeliest, rivals = models[k][0], [models[n] for n in wanted or sizes if signs[n][:2] == signs[k][:2]]
    offered = [model for each in itertools.zip_longest(*rivals) for model in each if model]
    if signs[k].is_mixture and k <= LARGEST_K and (outcome := _if_switching_freely(sample, offered)):
        return outcome
    if signs[k].is_mixture or wanted or _is_plausible(sample, likeliest, signs[k], lenient):
        return Outcome([likeliest], [], is_seen=False)
    return Outcome(offered, [], is_mixture=False, is_seen=False)


def unweighed(sample: Sample, k: int, dims: Collection[str]) -> dict[Term, list[Reading]]:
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


def _if_switching_freely(sample: Sample, offered: list[Model]) -> Outcome | None:
    """Where only a mixture's own parameters are alike, the rest either pin the labels or are shared."""
    model, k = offered[0], offered[0].sizes[0]
    members = _alignable(model)
    own = {
        term: reading
        for term, reading in members.items()
        if term.is_named(names.PARAMETERS) or term.is_weights or term.is_whole
    }
    if members and exchange_freely(sample.features(members, k)):
        return Outcome(offered, [_FREELY], is_only_alike=True)
    if not any(term.is_named(names.PARAMETERS) for term in own):
        return None
    if not exchange_freely(sample.features(own, k)):
        return None
    pinning = [
        term for term in members if not exchange_freely(sample.features(own | {term: members[term]}, k))
    ]
    free = model._replace(
        readings={term: each for term, each in model.readings.items() if term not in pinning}
    )
    doubt = "Some variables switch freely and others keep their order, so none is relabelled."
    return Outcome([free, *offered], [doubt], is_seen=False)


def _is_plausible(sample: Sample, model: Model, signs: priors.Signs, lenient: bool) -> bool:
    """Whether to report the draws by component, though nothing marks the model as a mixture."""
    if lenient and signs.named_parameters:
        return True
    if not (signs.named_parameters or signs.parameters > (not lenient)):
        return False
    members, k = _alignable(model), model.sizes[0]
    if len(sample.chain) < LEAST_DRAWS or k > LARGEST_K or not members:
        return True
    return sample.align(members, k).alignment.is_settled


def _alignable(model: Model) -> Members:
    return {term: reading for term, reading in model.readings.items() if reading.is_alignable}
