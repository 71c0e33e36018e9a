"""Work out the options that the user left out."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from streamrelabel import limits
from streamrelabel.draws import Values
from streamrelabel.errors import InputError
from streamrelabel.layout.inference import priors
from streamrelabel.layout.inference.alignment import LARGEST_K
from streamrelabel.layout.inference.choosing import choose
from streamrelabel.layout.inference.outcome import MOST_CHOICES, Model, Outcome
from streamrelabel.layout.inference.readings import LETTERS, Reading
from streamrelabel.layout.inference.scales import scaled_patterns
from streamrelabel.layout.inference.standard_form import StandardForm
from streamrelabel.layout.inference.switching import Sample
from streamrelabel.layout.inference.text import as_flags, as_keywords
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema, is_the_samplers
from streamrelabel.options import Options, parse_options, text
from streamrelabel.registry import NO_METHOD
from streamrelabel.spelling import respelled

_ROLES = ("components", "labels", "complement", "logits", "probabilities")
#: Gives the least and the greatest value of some variables of labels, over all the draws.
Extent: TypeAlias = Callable[[Sequence[str]], tuple[int, int]]


class Undecided(InputError):
    """The draws do not settle what carries a label, though more of them might."""


class Inference(NamedTuple):
    """The options that were inferred, and sentences on what the draws left in doubt."""

    options: dict[str, object]
    doubts: tuple[str, ...] = ()
    #: Where the draws seem to have no components: options to offer in case they do, which may be none.
    offered: dict[str, object] | None = None
    #: The only evidence of switching is that slots are alike, as those of any two groups with like data are.
    is_only_alike: bool = False

    @property
    def is_guess(self) -> bool:
        """Whether no switching was seen, so that the options hold the draws as they are."""
        return self.offered is not None or self.options != self._to_paste

    @property
    def flags(self) -> str:
        """The options for a command line, or "" if nothing was inferred to carry a label."""
        return as_flags(self._to_paste) if self._to_paste.keys() - {"label_base"} else ""

    @property
    def keywords(self) -> str:
        """The same for a Python call."""
        return as_keywords(self._to_paste) if self.flags else ""

    @property
    def _to_paste(self) -> dict[str, object]:
        return {name: value for name, value in self.options.items() if name not in ("method", "watch")}

    def lines(self, *, as_flags: bool) -> list[str]:
        """Return what to tell the user: the options as flags or as keywords, then the notes."""
        chosen = self.flags if as_flags else self.keywords
        return [*[f"Inferred options: {chosen}"] * bool(chosen), *self.notes(as_flags=as_flags)]

    def notes(self, *, as_flags: bool) -> tuple[str, ...]:
        """Return the doubts, or say that the draws have no components."""
        if self.offered is None or self.doubts:
            return self.doubts if as_flags else tuple(respelled(doubt, "Python") for doubt in self.doubts)
        example = Inference(self.offered or {"components": ["mu[k]"]})
        return (
            "These draws show no label switching and no sign of a mixture, so they are left alone. If the "
            f"model does have components, name them, as in {example.flags if as_flags else example.keywords}",
        )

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
    named: Collection[str] = (),
    extent: Extent | None = None,
) -> Inference:
    """Return what the draws add to the user's options.

    Where nothing is seen to switch, they hold the draws as they are: with the method `none` if the draws are
    finished, and otherwise with `watch`.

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
        named: variables that the user has said to be the components' own, as by `sort`.
        extent: only for finished draws.
    """
    options, _ = parse_options(_without_dim(given))
    base_is_given = given.get("label_base") is not None
    if not needs_draws(given):
        based = {"label_base": label_base} if options.labels and not base_is_given else {}
        return Inference({**_factor_axes(schema, options), **based})
    base = options.label_base if base_is_given else label_base
    draws = [{name: chain[name] for name in schema if not is_the_samplers(name)} for chain in chains]
    form = StandardForm.of(Sample.of(draws, (naming or {}).get("dims", {}), base), options)
    sample = form.sample
    outcome = choose(sample, _dims(given), options.k, [*named, *(options.pivot or ())], lenient=not ask)
    outcome = form.with_scaled(outcome)
    # A pivot or an ordering says what each label is to mean, which is the user's word to move the draws.
    is_told = options.pivot is not None or options.method == "order"
    hold: dict[str, object] = {} if is_told else {"method": NO_METHOD} if extent else {"watch": True}
    if outcome.is_mixture and not (outcome.is_seen or outcome.doubts):
        outcome = outcome._replace(doubts=[_unseen(outcome.models[0].sizes[0], hold, bool(named))])
    if outcome.reshaped:
        heading = "the values seem to switch in blocks, each of one component: add the line that fits"
        if ask:
            raise Undecided(_with_lines(heading, outcome.reshaped))
        doubt = f"No draw is relabelled, as {_with_lines(heading, outcome.reshaped)}"
        return Inference({}, (doubt,), outcome.reshaped[0])
    if not outcome.is_mixture:
        return _labels_alone(sample, outcome, options, extent, hold)
    choices = [_as_options(sample, model) for model in outcome.models]
    if outcome.is_seen:
        choices = [form.added_to(*each, schema) for each in zip(choices, outcome.models, strict=True)]
    choices = [_added(each, given, schema, options) for each in choices]
    chosen = choices[0] | ({} if outcome.is_seen else hold)
    if len(choices) == 1:
        return Inference(chosen, tuple(outcome.doubts), is_only_alike=outcome.is_only_alike)
    if ask:
        heading = "the variables can be read in more than one way: add the line that fits"
        raise Undecided(_with_lines(f"{heading}, less any variable that all components share", choices))
    others = "; or ".join(map(as_flags, choices[1:MOST_CHOICES]))
    doubts = (*outcome.doubts, f"The draws would fit these options as well: {others}")
    return Inference(chosen, doubts, is_only_alike=outcome.is_only_alike)


def contradiction(earlier: Inference, later: Inference) -> str | None:
    """Say so if more draws have led to other options. One guess is no reason to give up another."""
    if _carriers(earlier) == _carriers(later) or (earlier.is_guess and later.is_guess):
        return None
    first, then = (each.keywords or "no components" for each in (earlier, later))
    return f"The first draws suggested {first}, but the later ones show {then}."


def _carriers(inference: Inference) -> dict[str, object]:
    """Return the options that say what moves. The order of a list is only that of the variables."""
    options = {name: value for name, value in inference._to_paste.items() if name != "match"}
    return {
        name: set(map(str, value)) if isinstance(value, list) else value for name, value in options.items()
    }


def _without_dim(given: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in given.items() if name != "dim"}


def _dims(given: Mapping[str, object]) -> list[str]:
    dim = given.get("dim")
    several = dim if isinstance(dim, list | tuple | set) else [] if dim is None else [dim]
    return [text("dim", each) for each in several]


def _factor_axes(schema: Schema, options: Options) -> dict[str, object]:
    """Give patterns to signed or scaled matrices that have none. Factors lie on the shorter axis."""
    if not options.components and (patterns := scaled_patterns(schema, options.scaled)):
        return {"components": patterns}
    shapes = {name: schema[name].shape for name in options.signed if name in schema}
    if options.components or len(first := next(iter(shapes.values()), ())) != 2 or min(first) < 2:
        return {}
    patterns = []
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
    if model.signed:
        options["signed"] = list(model.signed) if len(model.signed) > 1 else model.signed[0]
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
        if isinstance(values := inferred.get(option), list) and not (
            option == "signed" and (options.sign_groups or isinstance(values[0], list))
        ):
            new = [each for each in values if option == "signed" or not taken & moved(option, each)]
            if new := [each for each in new if each not in getattr(options, option)]:
                added[option] = [*getattr(options, option), *new]
            else:
                added.pop(option, None)
    return added


def _labels_alone(
    sample: Sample, outcome: Outcome, options: Options, extent: Extent | None, hold: dict[str, object]
) -> Inference:
    """No axis carries a label. Return the allocations if there are any, and else that nothing does."""
    if not (term := next((term for term in sample.terms if term.is_allocations), None)):
        offered = _as_options(sample, outcome.models[0]) if outcome.models else {}
        return Inference({}, tuple(outcome.doubts), offered)
    least, most = extent(term.members) if extent else (int(term.draws.min()), int(term.draws.max()))
    base = min(least, 1)
    labels: dict[str, object] = {"labels": list(term.members), "label_base": base}
    if options.k:
        return Inference(labels)
    labels["k"] = k = most + 1 - base
    if not extent:
        heading = "labels alone do not tell K: add this, with a larger -k if more may occur"
        raise InputError(_with_lines(heading, [labels]))
    if not 1 < k <= limits.COMPONENTS:
        return Inference({}, (), {})
    if k <= LARGEST_K and sample.align({term: Reading("labels", base=base)}, k).alignment.shows_switching:
        return Inference(labels)
    return Inference(labels | hold, (_unseen(k, hold, False),))


def _unseen(k: int, hold: Mapping[str, object], is_sorted: bool) -> str:
    """Say that the options are a guess, and what is done about that."""
    seen = "show no label switching" if k <= LARGEST_K else "have too many components to search for switching"
    if is_sorted or not hold:
        action = "They are put in the order that you asked for: name the components yourself to"
    else:
        until = " until they are seen to switch" * ("watch" in hold)
        action = f"They are left as they are{until}. To relabel them all the same, give those options, and"
    return (
        f"These draws {seen}, so names and shapes alone decided what carries a label. "
        f"{action} leave out any variable that all components share."
    )


def _with_lines(heading: str, choices: Sequence[Mapping[str, object]]) -> str:
    lines = [f"  {as_flags(each)}" for each in choices[:MOST_CHOICES]]
    return "\n".join([heading, *lines, *["  ... and others like these"] * (len(choices) > MOST_CHOICES)])
