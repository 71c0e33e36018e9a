"""What an adapter gives its draws to, during one call of a sampler. A failure here is only ever a warning.

Options that the user left out are inferred twice. The first guess comes within two seconds, so that draws
are published. The second waits until every chain is past warm-up, when switching can show what carries
a label. If the two differ, the draws so far are sent again as a new run, with the better options.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamrelabel.adapters.destination import Destination, OpenChains, warn
from streamrelabel.adapters.early_draws import Draws, EarlyDraws
from streamrelabel.errors import InputError
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options

if TYPE_CHECKING:
    from streamrelabel.layout.inference import Inference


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
        self.sent: Counter[int] = Counter()
        #: What the run's options were inferred to be, once there is a run.
        self.inference: Inference | None = None
        self.failed = self.interrupted = False
        options, criteria = parse_options({n: v for n, v in destination.options.items() if n != "dim"})
        self._is_declared = options.declares_labels and "dim" not in destination.options
        self._early: EarlyDraws | None = EarlyDraws(criteria.discard)
        self._has_guessed = False
        self._runs: list[OpenChains] = []

    @property
    def should_stop(self) -> bool:
        return self.interrupted or (bool(self._runs) and self._runs[-1].should_stop)

    def send(
        self, chain: int, values: Mapping[str, Any], logp: Any, warmup: bool = False, diverging: bool = False
    ) -> None:
        if self.failed:
            return
        try:
            if self._early:
                block = {name: np.asarray(value)[None] for name, value in values.items()}
                self._take(chain, Draws(block, np.array([logp], float), bool(warmup), diverging))
            else:
                self._runs[-1].send(chain, values, logp, warmup, diverging)
                self.sent[chain] += 1
        except Exception as error:
            self.give_up(error)

    def send_many(
        self, chain: int, values: Mapping[str, Any], logp: Any, warmup: bool, diverging: Any
    ) -> None:
        """Send draws with a leading draw axis."""
        if not self.failed:
            try:
                self._take(chain, Draws(values, logp, warmup, diverging))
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
                if self._early and self._early.arrivals and not self.destination.private:
                    self._infer(self._early, is_last=True)
            except Exception as error:
                self.give_up(error)
            finally:
                for run in self._runs[-1:]:
                    run.end()
            for run in self._runs:
                run.join()

    def _take(self, chain: int, draws: Draws) -> None:
        self.sent[chain] += len(draws.logp)
        if self._runs:
            self._runs[-1].send_many(chain, draws)
        if not (early := self._early):
            return
        early.add(chain, draws)
        if (private := self.destination.private) and not private.done() and not early.is_full:
            return
        if self._is_declared or early.is_full or early.settle(self.count):
            self._infer(early, is_last=True)
        elif not self._has_guessed and (early.allow_a_guess or "dim" in self.destination.options):
            self._has_guessed = True
            with suppress(InputError):  # later draws may show what these do not
                self._infer(early, is_last=False)

    def _infer(self, early: EarlyDraws, is_last: bool) -> None:
        from streamrelabel.layout.inference import contradiction, infer

        if is_last:
            self._early = None
        chains, given = early.by_chain(), self.destination.options
        schema = Schema.of(chains[0], many=True)
        found = infer(schema, chains, given, naming=self.naming, label_base=self.label_base, ask=False)
        if self.inference is None:
            notes = found.lines(as_flags=False)[
                : None if is_last else 1
            ]  # later draws answer a guess's doubts
        elif correction := contradiction(self.inference, found):
            self._runs[-1].end()
            self.run += "-corrected"
            warn(f"{correction} The draws are sent again, as the run {self.run!r}.")
            notes = list(found.doubts)
        else:
            for doubt in () if self.destination.private else found.doubts:
                self.destination.say(doubt)
            return
        self.inference, options = found, found.merged(given)
        run = OpenChains(self.destination, self.run, options, self.naming, self.count, self.length)
        self._runs.append(run)
        for chain, draws in early.arrivals:
            run.send_many(chain, draws)
        self.destination.on_run(self.run)
        for note in notes:
            self.destination.say(note)
