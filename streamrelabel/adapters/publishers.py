"""What an adapter gives its draws to, during one call of a sampler. A failure here is only ever a warning.

Options that the user left out are inferred twice. The first guess comes within two seconds, so that draws
are published, and it moves none until the run is seen to switch. The second waits until every chain is past
warm-up, when switching can show what carries a label. If the two differ, the draws so far are sent again as
a new run, with the better options.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from streamrelabel.adapters.destination import Destination, OpenChains, warn
from streamrelabel.adapters.early_draws import EarlyDraws
from streamrelabel.draws import DIVERGING, WARMUP, Array, ChainId, Chunk, Values, sampler_columns
from streamrelabel.errors import InputError
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options

if TYPE_CHECKING:
    from streamrelabel.layout.inference import Inference


class Run(Protocol):
    """Where the draws go once there are options for them."""

    should_stop: bool

    def send(self, chunk: Chunk) -> None: ...


class Publishers:
    """Takes the draws of chains 0 to `count` - 1. Leaving the `with` block ends the run.

    An adapter sets `count`, `length`, `naming` and `label_base` as it learns them, before the first draw.
    """

    def __init__(self, destination: Destination, count: int = 0, length: int | None = None) -> None:
        self.destination, self.count, self.length = destination, count, length
        #: The name of the run that the draws go to.
        self.run = destination.run
        self.naming: Naming = {}
        self.label_base = 0
        #: How many draws of each chain have been taken.
        self.sent: Counter[ChainId] = Counter()
        #: What the run's options were inferred to be, once there is a run.
        self.inference: Inference | None = None
        #: Whether those came from enough draws to be more than a first guess.
        self.is_settled = False
        #: Gives the model's own options for the first draw's variables, which then need no inference.
        self.from_model: Callable[[Schema], Inference | None] | None = None
        self.failed = self.interrupted = False
        options, criteria = parse_options({n: v for n, v in destination.options.items() if n != "dim"})
        self._is_declared = options.declares_labels and "dim" not in destination.options
        self._early: EarlyDraws | None = EarlyDraws(criteria.discard)
        self._has_guessed = False
        self._current: Run | None = None
        self._opened: list[OpenChains] = []

    @property
    def should_stop(self) -> bool:
        return self.interrupted or bool(self._current and self._current.should_stop)

    def send(
        self, chain: int, values: Mapping[str, Any], logp: Any, warmup: bool = False, diverging: bool = False
    ) -> None:
        """Send a copy of one draw."""
        if not self.failed:
            try:
                flags = np.array([WARMUP * bool(warmup) | DIVERGING * bool(diverging)], np.uint8)
                copies = {name: np.array([value]) for name, value in values.items()}
                self._count(chain, copies, np.array([logp], float), flags)
            except Exception as error:
                self.give_up(error)

    def send_many(
        self, chain: int, values: Mapping[str, Any], logp: Any, warmup: Any, diverging: Any
    ) -> None:
        """Send a copy of draws that have a leading draw axis."""
        if not self.failed:
            try:
                copies = {name: np.array(array) for name, array in values.items()}
                self._count(chain, copies, *sampler_columns(len(logp), logp, warmup, diverging))
            except Exception as error:
                self.give_up(error)

    def give_up(self, cause: object) -> None:
        if not self.failed:
            self.failed, self._early = True, None
            warn(f"no more draws are streamed, but sampling goes on: {cause}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # Ctrl-C while an absent service is awaited must not cost the sampler's result. The threads carry on.
        with suppress(KeyboardInterrupt):
            try:
                if self._early and self._early.chunks:
                    self._infer(self._early, is_last=True)
            except Exception as error:
                self.give_up(error)
            finally:
                for run in self._opened[-1:]:
                    run.end()
            for run in self._opened:
                run.join()

    def _count(self, chain: int, values: Values, logp: Array, flags: Array) -> None:
        start = self.sent[chain]
        self.sent[chain] = start + len(flags)
        self._take(Chunk(chain, start, values, logp, flags))

    def _take(self, chunk: Chunk) -> None:
        self._pass_on(chunk)
        self._choose_options()

    def _pass_on(self, chunk: Chunk) -> None:
        if self._current:
            self._current.send(chunk)
        if early := self._early:
            early.add(chunk)

    def _choose_options(self) -> None:
        """Make the first guess or the second inference, if its time has come."""
        if not (early := self._early):
            return
        known = None
        if self.from_model and early.chunks:
            known, self.from_model = self.from_model(Schema.of(early.chunks[0].values, many=True)), None
        if known:
            self._infer(early, is_last=True, known=known)
        elif self._is_declared or early.is_full or early.settle(self.count):
            self._infer(early, is_last=True)
        elif not self._has_guessed and (early.allow_a_guess or "dim" in self.destination.options):
            self._has_guessed = True
            with suppress(InputError):  # later draws may show what these do not
                self._infer(early, is_last=False)

    def _infer(self, early: EarlyDraws, is_last: bool, known: "Inference | None" = None) -> None:
        from streamrelabel.layout.inference import contradiction, draws_wanted, infer

        if is_last:
            self._early = None
        schema, given = Schema.of(early.chunks[0].values, many=True), self.destination.options
        chains = early.sample(draws_wanted(sum(variable.size for variable in schema.values())))
        found = known or infer(
            schema, chains, given, naming=self.naming, label_base=self.label_base, ask=False
        )
        if found.offered and not is_last:  # later draws may show that those are components
            return
        correction, self.is_settled = self.inference and contradiction(self.inference, found), is_last
        if self.inference is None and found.keywords:
            self.destination.say(found.lines(as_flags=False)[0])
        if self.inference is None or correction:
            self._current = self._open(schema, found.merged(given), correction)
            self.inference = found
            for chunk in early.chunks:
                self._current.send(chunk)
            self.destination.on_run(self.run)
        if is_last:  # later draws answer a guess's doubts
            self._say_settled_doubts(found.notes(as_flags=False))

    def _open(self, schema: Schema, options: Mapping[str, Any], correction: str | None) -> Run:
        """Begin the run, or begin it again after a `correction` of its options."""
        if correction:
            self._opened[-1].end()
            self.run += "-corrected"
            warn(f"{correction} The draws are sent again, as the run {self.run!r}.")
        self._opened.append(
            OpenChains(self.destination, self.run, options, self.naming, self.count, self.length)
        )
        return self._opened[-1]

    def _say_settled_doubts(self, doubts: tuple[str, ...]) -> None:
        for doubt in doubts:
            self.destination.say(doubt)
