"""All the checks of a run's labels, made together on one sample of its draws."""

from typing import NamedTuple, Self

from streamrelabel.diagnostics.checks.audit import Doubt, audit
from streamrelabel.diagnostics.checks.disagreement import Disagreement
from streamrelabel.diagnostics.checks.factors import needs_rotation, unsigned_variables
from streamrelabel.diagnostics.checks.occupancy import Occupancy, find_occupancy
from streamrelabel.diagnostics.checks.undeclared import Suggestion, suggest_options
from streamrelabel.diagnostics.checks.unlabelled import compare_series
from streamrelabel.diagnostics.derived import find_loadings
from streamrelabel.diagnostics.sample import Components, Sample
from streamrelabel.layout.inference import contradictions, stick_fractions
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.patterns import FIRST


class SetChecks(NamedTuple):
    """The results for one label set."""

    occupancy: Occupancy
    ambiguous: list[list[int]]
    doubt: Doubt | None


class LabelChecks(NamedTuple):
    sets: dict[str, SetChecks]
    suggestions: list[Suggestion]  #: for variables that switch without being declared
    symmetry: Suggestion | None  #: for declared variables that also change sign or rotate
    disagreement: Disagreement | None  #: between chains, that the diagnosed scalars may not show
    sticks: list[str]  #: the variables that hold stick-breaking fractions
    contradictions: list[str]  #: a sentence for each option that the draws speak against

    @classmethod
    def without_draws(cls, layout: Layout) -> Self:
        sets = {letter: SetChecks(Occupancy.unknown(k), [], None) for letter, k in layout.sets.items()}
        return cls(sets, [], None, None, [], [])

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
    return LabelChecks(
        sets=sets,
        suggestions=suggest_options(layout, others, sample.sets[FIRST].permutation),
        symmetry=_missing_symmetry(layout, sample.sets[FIRST], sets[FIRST]),
        disagreement=next(filter(None, hidden), None),
        sticks=sticks,
        contradictions=contradictions(layout, sample.raw) if weigh_options else [],
    )


def _missing_symmetry(layout: Layout, components: Components, checks: SetChecks) -> Suggestion | None:
    # Procrustes would mend wrong signs and labels too, which need no further option.
    is_confused = checks.doubt and not checks.doubt.identified
    may_rotate = not (layout.options.rotate or layout.options.sign_groups or layout.options.scaled)
    loadings = None if is_confused or not may_rotate else find_loadings(layout)
    if loadings and loadings.name in components.own and needs_rotation(components.own[loadings.name]):
        return Suggestion((loadings.name,), "--rotate")
    names = unsigned_variables(components, checks.occupancy)
    return Suggestion(names, " ".join(f"--signed {name}" for name in names)) if names else None


def _compare_probabilities(layout: Layout, components: Components, checks: SetChecks) -> Disagreement | None:
    """Probabilities are too many to judge one by one, but they may be parameters, as in admixture."""
    if checks.doubt or (name := layout.options.probabilities or "") not in components.memberships:
        return None
    probabilities = components.memberships[name][:, ~checks.occupancy.spare]
    return compare_series(probabilities.reshape(len(probabilities), -1).T, components.chains)
