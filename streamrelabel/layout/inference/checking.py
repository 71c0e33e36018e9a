"""Check the options of a run against its draws, which may know better than those it was inferred from."""

from collections.abc import Sequence

from streamrelabel.draws import Values
from streamrelabel.errors import InputError
from streamrelabel.layout.inference.alignment import LARGEST_K
from streamrelabel.layout.inference.options import infer
from streamrelabel.layout.inference.readings import SHARED, Reading
from streamrelabel.layout.inference.siblings import siblings_that_stay
from streamrelabel.layout.inference.switching import Sample, find_label_sets
from streamrelabel.layout.inference.terms import Term
from streamrelabel.layout.inference.text import as_flags
from streamrelabel.layout.inference.weighing import weigh_all
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.registry import NO_METHOD

_LEAST_DRAWS = 40
_LEAST_LEAD = 0.3  # in log likelihood, for each value


def contradictions(layout: Layout, chains: Sequence[Values]) -> list[str]:
    """Return a sentence for each declared variable that fits another reading far better.

    `chains` has some of each chain's raw draws, and may lack some variables. Runs with signs or several label
    sets are not checked. Where nothing is declared, the draws are searched for switching.
    """
    if not layout.options.declares_labels:
        return _undeclared_switching(chains)
    if layout.options.signed or len(layout.sets) > 1 or layout.method == NO_METHOD:
        return []
    sample = Sample.of(chains, {}, layout.options.label_base)
    if len(sample.chain) < _LEAST_DRAWS or not 1 < layout.k <= LARGEST_K:
        return []
    plain = [group for group in layout.components if not group.implied]
    declared = {("components", group.pattern.text.replace(" ", "")) for group in plain}
    declared |= {("complement", name) for name in layout.complements}
    sentences = []
    label_sets, every_weighed = weigh_all(sample, find_label_sets(sample, [layout.k]))
    siblings = siblings_that_stay(sample, label_sets, every_weighed)
    witnesses = {term for each in label_sets for term in each.members}
    for term, weighed in every_weighed.items():
        # A lone witness may fit another reading only because that one chose the permutations.
        if witnesses == {term} or term in siblings:
            continue
        best = weighed.fits[weighed.chosen]
        for reading, fit in weighed.fits.items():
            is_declared = reading != SHARED and declared.issuperset(reading.options(term))
            is_far_worse = (
                reading not in weighed.allowed and best.score - fit.score > _LEAST_LEAD * fit.cells.size
            )
            if is_declared and is_far_worse and best.differs_from(fit):
                sentences.append(_sentence(term, reading, weighed.chosen))
    return sentences


def _undeclared_switching(chains: Sequence[Values]) -> list[str]:
    try:
        found = infer(Schema.of(chains[0], many=True), chains, {}, ask=False)
    except InputError:  # there are no variables, or only labels of unknown K
        return []
    if found.is_guess or not found.flags:
        return []
    return [f"they switch labels, but no components are declared: give {found.flags}"]


def _sentence(term: Term, declared: Reading, better: Reading) -> str:
    old, new = (
        " ".join(as_flags(dict([pair])) for pair in each.options(term)) for each in (declared, better)
    )
    if better == SHARED:
        return f"{term.name} does not move with the labels: leave out {old}"
    if better.label_sets - {0}:
        return f"{term.name} switches apart from the other variables: give it a label set of its own, {new}"
    return f"{term.name} moves otherwise than {old} says: give {new} in its place"
