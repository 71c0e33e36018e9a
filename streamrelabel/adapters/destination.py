"""Where an adapter sends its draws, and the open chains of a run there."""

import sys
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.client.publisher import Publisher
from streamrelabel.draws import DIVERGING, WARMUP, ChainId, Chunk
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.keywords import Names, RunKeywords
from streamrelabel.layout.naming import Naming
from streamrelabel.printable import printable

_DELIVERY = ("resume", "first_index", "key", "server_key")


class StreamKeywords(RunKeywords, total=False):
    """Publisher's keywords, apart from those that an adapter learns from its sampler, and `dim`."""

    components: Names
    dim: Names
    resume: bool
    first_index: int | None
    key: str | Path | None
    server_key: str | Path | None


def warn(text: str) -> None:
    warnings.warn(text, StreamWarning, stacklevel=3)


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


@dataclass(frozen=True)
class Destination:
    """A service, a run's name, and the options that the user gave."""

    address: str | None
    run: str
    options: Mapping[str, Any]  #: of the model and the verdict
    delivery: Mapping[str, Any]  #: Publisher's other keywords
    say: Callable[[str], None] = tell  #: is told what was inferred
    on_run: Callable[[str], None] = lambda name: None  #: is told each run's name as it opens

    @classmethod
    def checked(cls, address: str | None, run: str, keywords: StreamKeywords) -> "Destination":
        """Raise for a wrong option now, before the sampler has spent any time."""
        for name in ("chain", "chains", "length"):
            if name in keywords:
                raise InputError(
                    f"{name} is learnt from the sampler: leave it out, and give it to the sampler"
                )
        given: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
        Publisher(address, run, **{name: value for name, value in given.items() if name != "dim"})
        delivery = {name: given.pop(name) for name in _DELIVERY if name in given}
        return cls(address, run, given, delivery)


class OpenChains:
    """A Publisher for each chain of one run, made at the chain's first draw and closed at its last."""

    def __init__(
        self,
        destination: Destination,
        run: str,
        options: Mapping[str, Any],
        naming: Naming,
        count: int,
        length: int | None,
    ) -> None:
        self.should_stop = False
        self._address = destination.address
        self._run, self._count, self._length = run, count, length
        self._keywords = {**options, **destination.delivery, "_naming": naming, "_launch": uuid.uuid4().hex}
        self._publishers: dict[ChainId, Publisher] = {}
        self._sent: Counter[ChainId] = Counter()
        self._closing: dict[ChainId, threading.Thread] = {}
        self._no_draws: dict[str, Any] = {}

    def send(self, chunk: Chunk) -> None:
        chain, _, values, logp, flags = chunk
        publisher = self._publisher(chain)
        if len(flags) == 1:  # which takes a fifth of the time
            bits = flags.item()
            draw = {name: array[0] for name, array in values.items()}
            publisher.send(draw, logp.item(), bool(bits & WARMUP), bool(bits & DIVERGING))
        else:
            publisher.send_many(values, logp, flags & WARMUP != 0, flags & DIVERGING != 0)
        self._no_draws = self._no_draws or {name: np.array(each[:0]) for name, each in values.items()}
        if publisher.should_stop:
            self.should_stop = True
        self._sent[chain] += len(flags)
        if self._sent[chain] == self._length:
            self._close(chain)

    def end(self) -> None:
        """Begin to close every chain, since the run ends only when even those with no draws have closed."""
        if self._no_draws:
            for silent in sorted(set(range(self._count)) - self._sent.keys()):
                with suppress(Exception):  # whatever stopped this chain's draws has been told already
                    self._publisher(silent).send_many(self._no_draws)
        for chain in self._publishers.keys() - self._closing.keys():
            self._close(chain)

    def join(self) -> None:
        for thread in self._closing.values():
            thread.join()

    def _publisher(self, chain: ChainId) -> Publisher:
        if chain not in self._publishers:
            self._publishers[chain] = Publisher(
                self._address, self._run, chain, chains=self._count, length=self._length, **self._keywords
            )
        return self._publishers[chain]

    def _close(self, chain: ChainId) -> None:
        """Close on a thread, since closing waits for the service and the sampler must not."""
        self._closing[chain] = threading.Thread(target=self._finish, args=(chain,), daemon=False)
        self._closing[chain].start()

    def _finish(self, chain: ChainId) -> None:
        self._publishers[chain].close()
        if self._publishers[chain].should_stop:
            self.should_stop = True
