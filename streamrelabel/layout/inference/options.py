"""Work out the options that the user left out."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamrelabel.draws import Values
from streamrelabel.errors import InputError
from streamrelabel.layout.inference import priors
from streamrelabel.layout.inference.choosing import MOST_CHOICES, Model, Outcome, choose
from streamrelabel.layout.inference.readings import LETTERS
from streamrelabel.layout.inference.switching import LARGEST_K, Sample
from streamrelabel.layout.inference.text import as_flags, as_keywords
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema, is_the_samplers
from streamrelabel.options import Options, parse_options, text

_ROLES = ("components", "labels", "complement", "logits", "probabilities")


class Undecided(InputError):
    """The draws do not settle what carries a label, though more of them might."""


class NoComponents(Undecided):
    """The draws do not seem to come from a model whose labels can switch."""


class Inference(NamedTuple):
    """The options that were inferred, and sentences on what the draws left in doubt."""

    options: dict[str, object]
    doubts: tuple[str, ...] = ()

    @property
    def flags(self) -> str:
        """The options for a command line, or "" if the user had said what carries a label."""
        return as_flags(self.options) if self.options.keys() - {"label_base"} else ""

    @property
    def keywords(self) -> str:
        """The same for a Python call."""
        return as_keywords(self.options) if self.flags else ""

    def lines(self, *, as_flags: bool) -> list[str]:
        """Return what to tell the user: the options as flags or as keywords, then the doubts."""
        chosen = self.flags if as_flags else self.keywords
        return [f"Inferred options: {chosen}", *self.doubts] if chosen else []

    def merged(self, given: Mapping[str, object]) -> dict[str, object]:
        """Return the user's options with these added, and without `dim`, which these have spelt out."""
        return _without_dim(given) | self.options


def needs_draws(given: Mapping[str, object]) -> bool:
    """Check the user's options, and return whether `infer` would look at the draws."""
    return not parse_options(_without_dim(given))[0].declares_labels or bool(_dims(given))


def infer(
    schema: Schema,
    chains: Sequence[Values],
    given: Mapping[str, object],
    *,
    naming: Naming | None = None,
    label_base: int = 0,
    ask: bool = True,
) -> Inference:
    """Return what the draws add to the user's options.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> mu, beta = rng.normal([[-3, 3], [1, 2]], 0.1, (100, 2, 2)).swapaxes(0, 1)
    >>> chains = [{"mu": mu, "beta": beta}, {"mu": mu[:, ::-1], "beta": beta}]
    >>> print(infer(Schema.of(chains[0], many=True), chains, {}).flags)
    -c 'mu[k]'

    Args:
        schema: the variables.
        chains: any number of each chain's raw draws, in order, with a leading draw axis.
        given: the user's options, which may include `dim`.
        naming: the names of the variables' dimensions.
        label_base: what labels count from, where neither the user nor their values say.
        ask: where the draws cannot decide and the choice changes the result, raise Undecided, which lists
            the choices. Otherwise take the likeliest, and list them among the doubts.

    Raises:
        NoComponents: if the model seems to be no mixture.
    """
    options, _ = parse_options(_without_dim(given))
    base_is_given = given.get("label_base") is not None
    if not needs_draws(given):
        based = {"label_base": label_base} if options.labels and not base_is_given else {}
        return Inference({**_factor_axes(schema, options), **based})
    base = options.label_base if base_is_given else label_base
    draws = [{name: chain[name] for name in schema if not is_the_samplers(name)} for chain in chains]
    sample = Sample.of(draws, (naming or {}).get("dims", {}), base)
    outcome = choose(sample, _dims(given), options.k, lenient=not ask)
    if not outcome.is_mixture:
        return _labels_alone(sample, outcome, schema, options)
    choices = [_added(_as_options(sample, model), given, schema, options) for model in outcome.models]
    if len(choices) == 1:
        return Inference(choices[0], tuple(outcome.doubts))
    if ask:
        heading = "the variables can be read in more than one way: add the line that fits"
        raise Undecided(_with_lines(f"{heading}, less any variable that all components share", choices))
    others = "; or ".join(map(as_flags, choices[1:MOST_CHOICES]))
    return Inference(choices[0], (*outcome.doubts, f"The draws would fit these options as well: {others}"))


def contradiction(earlier: Inference, later: Inference) -> str | None:
    """Say so if more draws have led to other options."""
    if _carriers(earlier) == _carriers(later):
        return None
    return f"The first draws suggested {earlier.keywords}, but the later ones show {later.keywords}."


def _carriers(inference: Inference) -> dict[str, object]:
    """Return the options that say what moves. The order of a list is only that of the variables."""
    options = {name: value for name, value in inference.options.items() if name != "match"}
    return {name: set(value) if isinstance(value, list) else value for name, value in options.items()}


def _without_dim(given: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in given.items() if name != "dim"}


def _dims(given: Mapping[str, object]) -> list[str]:
    dim = given.get("dim")
    several = dim if isinstance(dim, list | tuple | set) else [] if dim is None else [dim]
    return [text("dim", each) for each in several]


def _factor_axes(schema: Schema, options: Options) -> dict[str, object]:
    """Where signed loadings have no pattern, their shorter axis runs over the factors."""
    shapes = {name: schema[name].shape for name in options.signed if name in schema}
    if options.components or len(first := next(iter(shapes.values()), ())) != 2 or min(first) < 2:
        return {}
    patterns: list[str] = []
    for name, shape in shapes.items():
        axes = [axis for axis, length in enumerate(shape) if length == min(first)]
        # A later square variable is the factors' covariance.
        axes = axes if patterns and len(axes) == len(shape) else axes[-1:]
        marks = ",".join("k" if axis in axes else ":" for axis in range(len(shape)))
        patterns += [f"{name}[{marks}]"] if axes else []
    return {"components": patterns}


def _as_options(sample: Sample, model: Model) -> dict[str, object]:
    lists: dict[str, list[str]] = defaultdict(list)
    for term, reading in sorted(model.readings.items(), key=lambda pair: pair[1].role != "components"):
        for option, value in reading.options(term):
            lists[option].append(value)
    options: dict[str, object] = dict(lists)
    if labels := {term: each for term, each in model.readings.items() if each.role == "labels"}:
        if len(model.sizes) > 1:
            options["labels"] = {n: LETTERS[each.label_set] for t, each in labels.items() for n in t.members}
        options["label_base"] = labels[max(labels, key=lambda term: term.is_allocations)].base
    # Two classes' logits, with their zeros left out, only change sign whichever is the baseline.
    logits = [(term, each) for term, each in model.readings.items() if each.role == "logits" and each.axes]
    if baselines := [each.base for term, each in logits if term.shape[each.marked[-1]] > 1]:
        options["baseline"] = "last" if baselines[0] else "first"
    if any(term.is_padded(each.marked[0]) for term, each in model.readings.items() if len(each.axes) == 1):
        options["padded"] = True
    if model.rotate:
        options["rotate"] = True
    if match := _match(sample, model):
        options["match"] = match
    return options


def _match(sample: Sample, model: Model) -> list[str]:
    """Values for each observation outweigh the components' own, so they are matched only if needed."""
    k = model.sizes[0]
    members = {
        term: each for term, each in model.readings.items() if each.role != "labels" and each.is_alignable
    }
    small = {term: each for term, each in members.items() if sum(term.shape[:1]) <= max(priors.MANY, k)}
    if (
        len(model.sizes) > 1
        or len(small) in (0, len(members))
        or any(each.signed for each in members.values())
    ):
        return []
    if k <= LARGEST_K and sample.align(small, k).alignment.groups < sample.align(members, k).alignment.groups:
        return []
    values = (value for term, each in small.items() for _, value in each.options(term))
    return [value.rpartition("[")[0] or value for value in values]


def _added(
    inferred: dict[str, object], given: Mapping[str, object], schema: Schema, options: Options
) -> dict[str, object]:
    """Where the user gave `dim` and declared some variables too, their own word stands for those."""
    if not options.declares_labels:
        return {name: value for name, value in inferred.items() if given.get(name) is None}
    k = options.k or Layout(schema, parse_options(inferred)[0]).k

    def moved(option: str, value: object) -> set[str]:
        return schema.keys() - Layout(schema, parse_options({"k": k, option: value})[0]).passed_through

    taken = {name for option in _ROLES if given.get(option) for name in moved(option, given[option])}
    added = {name: value for name, value in inferred.items() if name != "match" and given.get(name) is None}
    for option in (*_ROLES, "signed"):
        if isinstance(values := inferred.get(option), list):
            new = [each for each in values if option == "signed" or not taken & moved(option, each)]
            if new := [each for each in new if each not in getattr(options, option)]:
                added[option] = [*getattr(options, option), *new]
            else:
                added.pop(option, None)
    return added


def _labels_alone(sample: Sample, outcome: Outcome, schema: Schema, options: Options) -> Inference:
    """No axis carries a label. Return the allocations if K is given, or raise with the reason."""
    if allocations := [term for term in sample.terms if term.is_allocations]:
        least, most = int(allocations[0].draws.min()), int(allocations[0].draws.max())
        labels: dict[str, object] = {"labels": list(allocations[0].members), "label_base": min(least, 1)}
        if options.k:
            return Inference(labels)
        heading = "labels alone do not tell K: add this, with a larger -k if more may occur"
        raise InputError(_with_lines(heading, [labels | {"k": most + (not least)}]))
    if outcome.models:
        heading = (
            "these draws show no label switching and no sign of a mixture, so they are left alone. "
            "If the model does have components, name them, as in"
        )
        raise NoComponents(_with_lines(heading, [_as_options(sample, each) for each in outcome.models]))
    listed = ", ".join(itertools.islice(schema, 8)) + ", ..." * (len(schema) > 8)
    raise NoComponents(
        f"no variable among {listed} seems to have components: name those that do, as in -c 'mu[k]'"
    )


def _with_lines(heading: str, choices: Sequence[Mapping[str, object]]) -> str:
    lines = [f"  {as_flags(each)}" for each in choices[:MOST_CHOICES]]
    return "\n".join([heading, *lines, *["  ... and others like these"] * (len(choices) > MOST_CHOICES)])
