"""A model set against finished draws. If it cannot be evaluated, one note says so and it is passed over."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from streamrelabel.asking.density import Unanswered, count, join, take
from streamrelabel.asking.findings import Found, in_words
from streamrelabel.asking.label_sets import Groups
from streamrelabel.asking.model import PATIENT_SECONDS, SECONDS, Model, evaluating, model_behind
from streamrelabel.asking.priors import weigh
from streamrelabel.asking.verification import Verifier, usable
from streamrelabel.diagnostics.checks.audit import MOST_WRONG
from streamrelabel.diagnostics.findings import listing
from streamrelabel.draws import ChainId, Pairs, Values
from streamrelabel.formats.read.source import Source
from streamrelabel.layout.inference import Inference, needs_draws
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.own_names import OwnNames
from streamrelabel.layout.patterns import FIRST
from streamrelabel.options import parse_options, whole_number
from streamrelabel.registry import NO_METHOD
from streamrelabel.thinned import sample_chains
from streamrelabel.workflows.asked.labelling import BySignatures, Pair, among
from streamrelabel.workflows.asked.outcome import Outcome
from streamrelabel.workflows.asked.recomputing import recomputed, some_moved, with_stale_values
from streamrelabel.workflows.offline.record import changes_the_model

_SAMPLED_DRAWS, _TRIED_DRAWS = 200, 6


class ModelCheck:
    """Call `settle`, `choose` and `finish`, in that order."""

    def __init__(self, model: Model | None, source: Source, outcome: Outcome | None = None) -> None:
        self.model, self._source, self.outcome = model, source, outcome or Outcome()
        #: Whether the choices are other than the method alone would make.
        self.has_overruled = False
        self._chains: dict[ChainId, Values] = {}
        self._draws: Values = {}  #: a few of those, to try the options on
        self._found: Found | None = None  #: while the model is of use
        self._groups: dict[str, Groups] = {}  #: the labels to exchange, of each set
        #: Those that the likelihood alone would let be exchanged.
        self.exchangeable: dict[str, Groups] = {}
        self._are_moves_tried = self._is_at_fault = False

    def settle(self, given: Mapping[str, Any], infer: Callable[[], Inference]) -> Inference:
        """Return what the model adds to the user's options, or else what `infer` finds in the draws."""
        if not self.model:
            return infer()
        is_declared = not needs_draws({name: value for name, value in given.items() if name != "dim"})
        with self._or_without():
            self._sample(self.model, given)
            self._found = self.model.found(self._draws)
        if not self._found:
            return infer()
        if not (is_declared or "dim" in given):
            with self._or_without():
                if own := self._models_own(self.model, given):
                    return self._weighed(own, given)
        inference = infer()
        with self._or_without():
            if self._found:
                return self._checked(self.model, inference, given, is_declared)
        return inference

    def choose(self, layout: Layout, by_method: Callable[[Layout], Pairs]) -> Pairs:
        """Return the method's choices, kept to the labels that may move and judged by the signatures."""
        options, found = layout.options, self._found
        is_fed = options.method == "stephens" and options.data is None and not options.probabilities
        if not found or self._is_at_fault or layout.method == NO_METHOD:
            return by_method(layout)
        default = Layout(layout.schema, dataclasses.replace(options, method=None)) if is_fed else layout
        pairs = list(by_method(default))
        for letter, groups in self._groups.items():
            if groups != [list(range(layout.sets[letter]))]:
                pairs, self.has_overruled = among(layout, pairs, letter, groups), True
        is_default = options.method in (None, "robust") and options.pivot is None
        has_signatures = len(layout.sets) == 1 and not options.signed and self._groups.get(FIRST)
        with suppress(Unanswered), evaluating():
            if has_signatures and (is_fed or is_default):
                signatures = BySignatures(Verifier(found, layout), pairs, self._groups[FIRST])
                self.has_overruled |= is_fed
                return signatures.relabelled() if is_fed else self._audited(found, signatures) or pairs
        return by_method(layout) if is_fed else pairs  # which says what stephens lacks

    def finish(self, layout: Layout, pairs: Pairs) -> tuple[Layout, Pairs]:
        """Verify a sample of the final choices, and recompute what they leave stale, under a new layout."""
        if self._found and not self._is_at_fault:
            pairs = list(pairs)
            with self._or_without(), evaluating():
                verifier = Verifier(self._found, layout)
                if not (fault := verifier.fault_of(*some_moved(layout, pairs))):
                    mended, fault = with_stale_values(self._found, layout, self._draws)
                if not fault:
                    pairs, layout = [recomputed(verifier, mended, *pair) for pair in pairs], mended
                    self._note_verified(self._found, layout)
                else:
                    self._refuse(fault)
        if not self._is_at_fault:
            return layout, pairs
        still = Layout(layout.schema, dataclasses.replace(layout.options, method=NO_METHOD, recomputed=()))
        return still, [
            (chunk, still.identity(len(each.flags))._replace(flags=each.flags)) for chunk, each in pairs
        ]

    @contextmanager
    def _or_without(self) -> Iterator[None]:
        try:
            yield
        except Unanswered as error:
            self._found = None
            self.outcome.notes.append(f"The model is not used, so its symmetry is assumed: {error}.")

    def _sample(self, model: Model, given: Mapping[str, Any]) -> None:
        source, discard = self._source, whole_number("discard", given.get("discard") or 0)
        chains = sample_chains(source.chunks(), max(_SAMPLED_DRAWS, 8 * len(source.chains)), discard)
        names = source.chains if len(chains) == len(source.chains) else range(len(chains))
        with evaluating():
            finite = {name: usable(each, model.density) for name, each in zip(names, chains, strict=True)}
        self._chains = {name: each for name, each in finite.items() if count(each)}
        if not self._chains:
            raise Unanswered("no draw is finite")
        every = join(list(self._chains.values()))
        self._draws = take(every, np.linspace(0, count(every) - 1, _TRIED_DRAWS).astype(int))

    def _verifier(self, inference: Inference, given: Mapping[str, Any]) -> Verifier:
        assert self._found
        return Verifier(self._found, Layout(self._source.schema, parse_options(inference.merged(given))[0]))

    def _models_own(self, model: Model, given: Mapping[str, Any]) -> Inference | None:
        """Return the model's options, if it has any that the real draws confirm."""
        for search in (model.found, model.found_near):
            self._found = found = search(self._draws)
            if found.is_empty:
                return None
            with evaluating():
                own = options_beyond(found.options(self._source.schema), given)
                if not self._verifier(own, given).fault(self._draws):
                    return own
        raise Unanswered("the draws do not confirm what it seemed to show")

    def _checked(
        self, model: Model, inference: Inference, given: Mapping[str, Any], is_declared: bool
    ) -> Inference:
        """Check options that the user gave, or that the draws suggested."""
        assert self._found
        verifier, found = self._verifier(inference, given), self._found
        if verifier.layout.method == NO_METHOD and not is_declared:
            return inference
        with evaluating():
            fault = verifier.fault(self._draws)
        if not fault:
            return self._weighed(inference, given)
        if not (found.density.tells_prior_apart or verifier.sets):
            raise Unanswered("its whole density is not symmetric, and it has no log_lik to tell why")
        # A dimension that the user named may leave out what the model knows to move with it.
        if not is_declared and verifier.sets and (own := self._models_own(model, given)):
            return self._weighed(own, given)
        if is_declared or "dim" in given:
            self._refuse(fault)
            return inference
        if inference.is_only_alike:
            self.has_overruled = True
            note = "The slots are alike, but the model tells them apart, so the draws are left as sampled."
            return Inference(inference.options | {"method": NO_METHOD}, (note,))
        self.outcome.obstacle = (
            f"The draws seem to switch as {inference.keywords}, but that is no symmetry of the model: "
            f"{fault}. They are left as sampled, and may lie in different modes."
        )
        return Inference({})

    def _weighed(self, inference: Inference, given: Mapping[str, Any]) -> Inference:
        """Of options whose moves keep the likelihood, settle which labels may move, by the prior."""
        self._are_moves_tried = True
        verifier, notes = self._verifier(inference, given), self.outcome.notes
        layout = verifier.layout
        is_told = not needs_draws(given) or bool({"dim", "pivot"} & given.keys()) or layout.method == "order"
        self._groups = {letter: verifier.groups(letter) for letter in layout.sets}
        self.exchangeable = dict(self._groups)
        for letter, own in verifier.sets.items():
            names = OwnNames(layout, self._source.naming).components(letter)
            if own.groups != [list(range(own.k))]:
                notes.append(f"The model lets only {in_words(own.groups, names)} be exchanged.")
            if own.alike == own.groups:
                continue
            loose: Groups = []
            if not own.ordered:
                with evaluating():
                    loose, lesser, odd = weigh(verifier, letter, self._chains, names)
                self.outcome.odd_chains = self.outcome.odd_chains or odd
                self.outcome.obstacle = self.outcome.obstacle or lesser
                loose = own.groups if own.free == own.groups else own.alike if lesser else loose
            cause = f"The order of {listing(own.ordered)}" if own.ordered else "The prior"
            if loose == own.groups:
                notes.append("The prior differs between the labels, so only the likelihood is symmetric.")
            elif is_told:
                notes.append(
                    f"{cause} names the labels, so relabelling may distort them: leave out the options."
                )
            else:
                self._groups[letter] = loose
                done = f"only {in_words(loose, names)} are exchanged" if loose else "they are left as sampled"
                notes.append(f"{cause} names the labels, so {done}.")
        if verifier.sets and not (any(self._groups.values()) or layout.options.signed):
            self.has_overruled = True
            return inference._replace(options=inference.options | {"method": NO_METHOD})
        return inference

    def _audited(self, found: Found, signatures: BySignatures) -> list[Pair] | None:
        """Return better choices, if the signatures show the method's to be wrong and can mend them."""
        with found.density.within(SECONDS):
            if not (share := signatures.share_wrong()):
                return None
        evidence = f"By the components' effects on the data, {share:.0%} of the draws had wrong labels"
        with suppress(Unanswered), found.density.within(PATIENT_SECONDS):
            if signatures.is_affordable:
                pairs, self.has_overruled = signatures.relabelled(), True
                self.outcome.notes.append(f"{evidence}, so all were labelled by those effects instead.")
                return pairs
        if share > MOST_WRONG and not self.outcome.obstacle:
            self.outcome.obstacle = f"{evidence}: give method='stephens', which evaluates every draw."
        return None

    def _refuse(self, fault: str) -> None:
        self._is_at_fault = self.has_overruled = True
        self.outcome.obstacle = (
            f"The options are no symmetry of the model, so the draws are left as sampled: {fault}. "
            "Leave the options out, and the model gives its own."
        )

    def _note_verified(self, found: Found, layout: Layout) -> None:
        # Draws that stay as they are keep their likelihood under any options, which verifies nothing.
        if self._are_moves_tried and (layout.options.declares_labels or layout.steps):
            self.outcome.symmetry = "verified"
        random = [name for name in found.derived.random if name in layout.schema.keys() - layout.changed]
        if random and layout.method != NO_METHOD:
            self.outcome.notes.append(
                f"Random outputs cannot be recomputed, and are as sampled: {listing(random)}."
            )


def options_beyond(options: Mapping[str, Any], given: Mapping[str, Any]) -> Inference:
    """Return a model's options, less any that the user has set."""
    return Inference({name: value for name, value in options.items() if given.get(name) is None})


def model_for(draws: Any, model: Any, given: dict[str, Any], *, is_redone: bool) -> Model | None:
    """Return the model that was given, or else the one behind a result that is to be relabelled again."""
    changes = changes_the_model({name: value for name, value in given.items() if value is not None})
    return model_behind(draws) if model is None and (is_redone or changes) else Model.of(model, given)
