"""All the checks of a run's labels, made together on one sample of its draws."""

from collections import defaultdict
from typing import NamedTuple, Self

from streamrelabel.diagnostics.checks.audit import Doubt, audit
from streamrelabel.diagnostics.checks.comparisons import comparisons, could_be_stuck
from streamrelabel.diagnostics.checks.dependent import label_dependent
from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.factors import Missing, missing_symmetry
from streamrelabel.diagnostics.checks.occupancy import Occupancy, find_occupancy
from streamrelabel.diagnostics.checks.renumbered import possibly_label_dependent
from streamrelabel.diagnostics.checks.signs import changing_sign
from streamrelabel.diagnostics.checks.undeclared import Suggestion, suggest_axes, suggest_options
from streamrelabel.diagnostics.checks.unlabelled import compare_series
from streamrelabel.diagnostics.sample import Components, Sample
from streamrelabel.draws import Values
from streamrelabel.layout.inference import contradictions, stick_fractions
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.schema import LOG_LIKELIHOOD, is_the_samplers

_MOST_NAMED = 3


class SetChecks(NamedTuple):
    """The results for one label set."""

    occupancy: Occupancy
    ambiguous: list[list[int]]
    doubt: Doubt | None


class LabelChecks(NamedTuple):
    sets: dict[str, SetChecks]
    suggestions: list[Suggestion]  #: for variables that switch without being declared
    symmetry: Missing | None  #: that the draws have, and the options lack
    disagreement: Disagreement | None  #: between chains, that the diagnosed scalars may not show
    sticks: list[str]  #: the variables that hold stick-breaking fractions
    contradictions: list[str]  #: a sentence for each option that the draws speak against
    dependent: list[str]  #: the variables that depend on the labels, and that no option would relabel
    possibly_dependent: list[str]  #: functions of the components, of which the draws cannot show it

    @classmethod
    def without_draws(cls, layout: Layout) -> Self:
        sets = {letter: SetChecks(Occupancy.unknown(k), [], None) for letter, k in layout.sets.items()}
        return cls(sets, [], None, None, [], [], [], [])

    @property
    def doubts(self) -> dict[str, Doubt]:
        """The doubt about each set that has one, the gravest first."""
        doubts = {letter: each.doubt for letter, each in self.sets.items() if each.doubt}
        return dict(sorted(doubts.items(), key=lambda item: -item[1].share))


def check_labels(layout: Layout, sample: Sample, *, weigh_options: bool) -> LabelChecks:
    """`weigh_options` adds the slowest check, which reads each declared variable in every other way."""
    sets = {}
    for letter, components in sample.sets.items():
        occupancy = find_occupancy(components, padded=layout.options.padded and letter == FIRST)
        sets[letter] = SetChecks(occupancy, *audit(components, occupancy))
    sticks = stick_fractions(sample.raw[0]) if sample.raw[0] else []
    settled = {*sticks, *layout.changed}
    others = {name: each for name, each in sample.published.items() if name not in settled}
    # Raw draws that differ by more than their labels fit no reading.
    weigh_options &= not layout.steps
    hidden = [each.doubt.disagreement for each in sets.values() if each.doubt]
    hidden.append(_compare_probabilities(layout, sample.sets[FIRST], sets[FIRST]))
    suggestions = suggest_options(layout, others, sample.sets[FIRST].permutation)
    if len(sets) > 1:
        permutations = {letter: each.permutation for letter, each in sample.sets.items()}
        suggestions += suggest_axes(layout, sample.published, permutations)
    symmetry = missing_symmetry(layout, sample, sets[FIRST].occupancy, sets[FIRST].doubt)
    against = contradictions(layout, sample.raw) if weigh_options else []
    checks = LabelChecks(
        sets=sets,
        suggestions=suggestions,
        symmetry=symmetry,
        disagreement=next(filter(None, hidden), None),
        sticks=sticks,
        contradictions=against + ([] if symmetry or suggestions else _unsigned(layout, others, sample)),
        dependent=[],
        possibly_dependent=[],
    )
    return checks if symmetry else _with_functions(layout, sample, checks)


def _unsigned(layout: Layout, others: Values, sample: Sample) -> list[str]:
    sent = {name: each for name, each in others.items() if name in layout.schema}
    return [
        f"{name} changes sign with the components: declare it with them and add it to --signed, as a matrix "
        "if it lies between two, or leave it out of the draws"
        for name in changing_sign(sent, sample.signs)[:_MOST_NAMED]
    ]


def _with_functions(layout: Layout, sample: Sample, checks: LabelChecks) -> LabelChecks:
    """Add the variables that are functions of the raw components, and withdraw advice to relabel them."""
    settled = {*layout.changed, layout.options.padded_by}
    names = [name for name in layout.schema if name in sample.published and name not in settled]
    values = {name: sample.published[name] for name in names}
    typed = {name: values[name] != 0 for name in names if layout.schema[name].dtype == bool}
    found = {name for components in sample.sets.values() for name in comparisons(values | typed, components)}
    found -= _allocations({name: values[name] for name in found})
    suggestions = [
        each
        for each in checks.suggestions
        if not (each.option.startswith("--labels") and found.issuperset(each.variables))
    ]
    advised = {name for each in suggestions for name in each.variables}
    others = {name: values[name] for name in names if name not in advised}
    possible = {name for name in found if could_be_stuck((values | typed)[name], sample.sets[FIRST].chains)}
    found -= possible
    for letter, components in sample.sets.items():
        has_spare = layout.options.padded or bool(checks.sets[letter].occupancy.spare.any())
        found.update(label_dependent(others, components, has_spare=has_spare))
    if (sample.sets[FIRST].permutation != range(layout.k)).any():
        found.update(checks.sticks)
    rest = {
        name: array
        for name, array in others.items()
        if not (name in found or is_the_samplers(name) or name == LOG_LIKELIHOOD)
    }
    for components in sample.sets.values():
        possible.update(possibly_label_dependent(rest, components))
    return checks._replace(
        suggestions=suggestions,
        dependent=[name for name in others if name in found],
        possibly_dependent=[name for name in rest if name in possible],
    )


def _allocations(values: Values) -> set[str]:
    """Return the variables, or families such as z1 and z2, that repeat a column as a cluster's members do."""
    columns: dict[str, list[bytes]] = defaultdict(list)
    for name, array in values.items():
        columns[name.rstrip("0123456789")] += [each.tobytes() for each in array.reshape(len(array), -1).T]
    repeating = {stem for stem, each in columns.items() if len(each) > 2 * len(set(each))}
    return {name for name in values if name.rstrip("0123456789") in repeating}


def _compare_probabilities(layout: Layout, components: Components, checks: SetChecks) -> Disagreement | None:
    """Probabilities are too many to judge one by one, but they may be parameters, as in admixture."""
    if checks.doubt or (name := layout.options.probabilities or "") not in components.memberships:
        return None
    probabilities = components.memberships[name][:, ~checks.occupancy.spare]
    return compare_series(probabilities.reshape(len(probabilities), -1).T, components.chains)
