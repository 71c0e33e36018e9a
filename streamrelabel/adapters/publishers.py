"""The Publishers of one call of a sampler. A failure in them is a warning, and never stops the sampler."""

import threading
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamrelabel.client.publisher import Publisher
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.keywords import Names, RunKeywords

MakePublisher = Callable[..., Publisher]


class StreamKeywords(RunKeywords, total=False):
    """Publisher's keywords, apart from those that an adapter learns from its sampler."""

    components: Names
    resume: bool
    first_index: int | None
    key: str | Path | None
    server_key: str | Path | None


def publisher_factory(address: str | None, run: str, options: StreamKeywords) -> MakePublisher:
    """Check the options before sampling begins, and return a function that makes a chain's Publisher."""
    for name in ("chain", "chains", "length"):
        if name in options:
            raise InputError(f"stream takes no {name}, as it learns that from the sampler: leave it out")
    Publisher(address, run, **options)
    return partial(Publisher, address, run, **options)


class Publishers:
    """Chains 0 to `count` - 1. Each is closed once it has `length` draws, and the rest on leaving `with`."""

    def __init__(self, make: MakePublisher, count: int = 0, length: int | None = None) -> None:
        self.count, self.length = count, length
        #: How many draws of each chain have been sent.
        self.sent: Counter[int] = Counter()
        self.should_stop = self.failed = False
        self._make = make
        self._open: dict[int, Publisher] = {}
        self._closing: list[threading.Thread] = []
        self._no_draws: dict[str, Any] = {}

    def send(
        self, chain: int, values: Mapping[str, Any], logp: Any, warmup: bool = False, diverging: bool = False
    ) -> None:
        if not self.failed:
            try:
                self._publisher(chain).send(values, logp, warmup, diverging)
                if not self._no_draws:
                    self._no_draws = {name: np.asarray(value)[None][:0] for name, value in values.items()}
                self._count(chain, 1)
            except Exception as error:
                self.give_up(error)

    def send_many(
        self, chain: int, values: Mapping[str, Any], logp: Any, warmup: bool, diverging: Any
    ) -> None:
        """Send draws with a leading draw axis."""
        if not self.failed:
            try:
                self._publisher(chain).send_many(values, logp, warmup, diverging)
                self._no_draws = self._no_draws or {name: value[:0].copy() for name, value in values.items()}
                self._count(chain, len(logp))
            except Exception as error:
                self.give_up(error)

    def give_up(self, cause: object) -> None:
        if not self.failed:
            self.failed = True
            warn(f"no more draws are streamed, but sampling goes on: {cause}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # The run ends when every announced chain has closed, so those that never began must close too.
        if self._no_draws:
            for chain in sorted(set(range(self.count)) - self.sent.keys()):
                with suppress(Exception):  # whatever stopped this chain's draws has been told already
                    self._publisher(chain).send_many(self._no_draws)
        for chain in list(self._open):
            self._close(chain)
        # Impatience with an absent service must not cost the sampler's result. The threads carry on.
        with suppress(KeyboardInterrupt):
            for thread in self._closing:
                thread.join()

    def _publisher(self, chain: int) -> Publisher:
        if chain not in self._open:
            self._open[chain] = self._make(chain, chains=self.count, length=self.length)
        return self._open[chain]

    def _count(self, chain: int, draws: int) -> None:
        if self._open[chain].should_stop:
            self.should_stop = True
        self.sent[chain] += draws
        if self.sent[chain] == self.length:
            self._close(chain)

    def _close(self, chain: int) -> None:
        """Close on a thread, since closing waits for the service and the sampler must not."""
        thread = threading.Thread(target=self._finish, args=(self._open.pop(chain),), daemon=False)
        self._closing.append(thread)
        thread.start()

    def _finish(self, publisher: Publisher) -> None:
        publisher.close()
        if publisher.should_stop:
            self.should_stop = True


def warn(text: str) -> None:
    warnings.warn(text, StreamWarning, stacklevel=3)
