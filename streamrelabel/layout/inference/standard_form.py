"""Taking out of a sample the symmetries that would hide its switching: padding, wrapping and free scales."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.layout.inference.angles import cut_where_emptiest, wrapping_period
from streamrelabel.layout.inference.counts import find_count
from streamrelabel.layout.inference.outcome import Model, Outcome
from streamrelabel.layout.inference.readings import Reading
from streamrelabel.layout.inference.scales import find_scaled, without_scales
from streamrelabel.layout.inference.switching import Sample
from streamrelabel.layout.inference.terms import Term
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options, parse_options


class StandardForm(NamedTuple):
    sample: Sample
    padded_by: str | None
    periods: dict[str, float]
    scaled: dict[Term, Reading]

    @classmethod
    def of(cls, sample: Sample, options: Options) -> "StandardForm":
        """Take out what the user's options name, and what the draws show."""
        new: dict[Term, Array] = {}
        if count := find_count(sample.terms, options.padded_by):
            new |= {term: np.where(absent, np.nan, term.sample) for term, absent in count.absent.items()}
        periods: dict[str, float] = {}
        for term in sample.terms:
            draws = new.get(term, term.sample)
            given = (period for name, period in (options.angles or {}).items() if term.answers_to([name]))
            if period := next(given, None) or wrapping_period(draws):
                new[term] = cut_where_emptiest(draws, period)
                periods |= dict.fromkeys(term.members, period)
        scaled = find_scaled([term for term in sample.terms if term not in new])
        new |= without_scales(scaled) if scaled else {}
        terms = {term: replace(term, sample=new[term]) if term in new else term for term in sample.terms}
        readings = {terms[term]: Reading("components", ((axis, 0),)) for term, axis in scaled.items()}
        return cls(sample._replace(terms=list(terms.values())), count and count.name, periods, readings)

    def with_scaled(self, outcome: Outcome) -> Outcome:
        """A free scale shows which axes are the components', whether or not those are seen to switch."""
        if not self.scaled or (outcome.is_mixture and outcome.is_seen):
            return outcome
        term, reading = next(iter(self.scaled.items()))
        return Outcome([Model(self.scaled, [term.shape[reading.marked[0]]])], [])

    def added_to(self, inferred: dict[str, object], model: Model, schema: Schema) -> dict[str, object]:
        """Return a model's options with these symmetries, less any that do not fit with them."""
        is_scaled = all(
            term in model.readings and model.readings[term].axes == each.axes
            for term, each in self.scaled.items()
        )
        extras = {
            "padded": inferred.get("padded") and self.padded_by,
            "angles": self.periods,
            "scaled": [term.spelt(each.marked)[0] for term, each in self.scaled.items() if is_scaled],
        }
        for name in (name for name in extras if extras[name]):
            try:
                Layout(schema, parse_options(inferred | {name: extras[name]})[0])
            except InputError:
                continue
            inferred = inferred | {name: extras[name]}
        return inferred
