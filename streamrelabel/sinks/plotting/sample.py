"""A run's draws in bounded memory: the whole run evenly thinned, and each chain's latest draws in full."""

import threading
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import FLAGGED, WARMUP, Array, Block, ChainId, Choice, Chunk, Pairs
from streamrelabel.layout.labelling import labelling
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming
from streamrelabel.sinks.plotting.quantities import Quantities
from streamrelabel.thinned import Thinned

_THINNED_CELLS = 2**23
_THINNED_DRAWS = 2**15
_RECENT_CELLS = 2**22
_RECENT_DRAWS = 2000  # of each chain
# Live blocks hold a draw each, which is far quicker to take in by the thousand.
_WAITING_ARRAYS = 2**15
_WAITING_BYTES = 2**22
# The columns of a thinned row that come before the relabelled and the raw values.
_POSITION, _INDEX, _SWITCHES, _VALUES = range(4)


class Trace(NamedTuple):
    """Some columns of one chain's draws."""

    draw: Array  #: (draws,): the index in the chain
    position: Array  #: (draws,): how many usable draws the chain had made
    switches: Array  #: (draws,): how often its labelling had changed
    relabelled: Array  #: (draws, columns)
    raw: Array  #: (draws, columns)
    recent: Array  #: (latest draws, columns): relabelled, after warm-up, and not thinned


@dataclass
class _ChainTail:
    """Where a chain has got to, and its latest draws after warm-up."""

    number: int
    recent: Array
    position: int = 0
    seen: list[int] = field(default_factory=lambda: [0, 0])  #: usable draws in warm-up, and after it
    switches: int = 0
    last_labelling: Array = field(default_factory=lambda: np.empty(0))


class Sample:
    """One thread adds blocks while others read. Flagged draws are left out, as in the report."""

    def __init__(self, layout: Layout, discard: int, naming: Naming | None = None) -> None:
        self.quantities = Quantities(layout, naming)
        #: How many draws have been added.
        self.seen = 0
        self._layout, self._discard = layout, discard
        width = _VALUES + 2 * self.quantities.width
        capacity = min(_THINNED_DRAWS, _THINNED_CELLS // width)
        # Apart, so that a long warm-up takes no room from the draws that matter.
        self._stages = Thinned(width, capacity // 4), Thinned(width, capacity)
        self._chains: dict[ChainId, _ChainTail] = {}
        self._waiting: defaultdict[ChainId, list[tuple[Chunk, Choice]]] = defaultdict(list)
        self._waiting_load = 0.0
        self._lock = threading.Lock()

    def add(self, block: Block) -> None:
        self._add(*block._pair(self._layout))

    def add_raw(self, chunk: Chunk, choice: Choice) -> None:
        """Add a chain's next raw draws, given what the relabeller made of them."""
        self._add(chunk._replace(values=self._layout.apply(chunk.values, choice)), choice)

    def read(
        self, chains: list[ChainId], columns: list[int], warmup: bool
    ) -> tuple[dict[ChainId, Trace], int]:
        """Return those of the chains that have draws to show, and the stride between these."""
        with self._lock:
            self._take_waiting()
            stages = self._stages if warmup else self._stages[1:]
            stride = max(stage.thinning for stage in stages)
            relabelled = _VALUES + np.array(columns, int)
            wanted = np.concatenate([np.arange(_VALUES), relabelled, relabelled + self.quantities.width])
            places = [(stage, stage.places(len(self._chains))) for stage in stages]
            found = {}
            for name in (name for name in chains if name in self._chains):
                chain = self._chains[name]
                parts = [
                    stage.read(wanted, own[chain.number][:: stride // stage.thinning])
                    for stage, own in places
                ]
                if len(table := np.hstack(parts).T):
                    table = table[np.argsort(table[:, _POSITION], kind="stable")]
                    new, raw = np.split(table[:, _VALUES:], 2, axis=1)
                    counts = table[:, _INDEX], table[:, _POSITION], table[:, _SWITCHES]
                    found[name] = Trace(*counts, new, raw, chain.recent[:, columns])
            return found, stride

    def _add(self, relabelled: Chunk, choice: Choice) -> None:
        with self._lock:
            if "logp" not in self.quantities.all and np.isfinite(relabelled.logp).any():
                self.quantities.offer_logp()
            self._waiting[relabelled.chain].append((relabelled, choice))
            self.seen += len(choice.flags)
            self._waiting_load += (len(relabelled.values) + 4) / _WAITING_ARRAYS
            self._waiting_load += len(choice.flags) * self._layout.schema.record_size / _WAITING_BYTES
            if self._waiting_load > 1:
                self._take_waiting()

    def _take_waiting(self) -> None:
        for name, pairs in self._waiting.items():
            if name not in self._chains:
                self._chains[name] = _ChainTail(len(self._chains), np.empty((0, self.quantities.width)))
                for chain in self._chains.values():
                    if len(chain.recent) > self._window:
                        chain.recent = chain.recent[-self._window :].copy()
            with np.errstate(all="ignore"):
                self._take(self._chains[name], pairs)
        self._waiting.clear()
        self._waiting_load = 0.0

    @property
    def _window(self) -> int:
        return max(1, min(_RECENT_DRAWS, _RECENT_CELLS // (self.quantities.width * len(self._chains))))

    def _take(self, chain: _ChainTail, pairs: Pairs) -> None:
        chunks, choices = zip(*pairs, strict=True)
        whole, choice = Chunk.join(chunks), Choice.join(choices)
        if not (usable := choice.flags & FLAGGED == 0).any():
            return
        # Chunk by chunk, since a chain may have gaps.
        index = np.array([n for chunk in chunks for n in range(chunk.start, chunk.start + len(chunk.flags))])
        choice, index, logp = choice.rows(usable), index[usable], whole.logp[usable]
        warmup = (choice.flags & WARMUP != 0) | (index < self._discard)
        values = {name: array[usable] for name, array in whole.values.items()}
        rows = self.quantities.rows(values, logp)
        chain.recent = np.concatenate([chain.recent, rows[~warmup]])[-self._window :].copy()

        labels = labelling(self._layout, choice)
        before = np.vstack([chain.last_labelling if chain.position else labels[0], labels[:-1]])
        switches = chain.switches + np.cumsum((labels != before).any(axis=1))
        position = chain.position + 1 + np.arange(len(rows))
        chain.position, chain.switches = int(position[-1]), int(switches[-1])
        chain.last_labelling = labels[-1].copy()

        counts = np.column_stack([position, index, switches])
        for number, own in enumerate((np.flatnonzero(warmup), np.flatnonzero(~warmup))):
            stage, before_these = self._stages[number], chain.seen[number]
            chain.seen[number] += len(own)
            if len(kept := own[stage.make_room(before_these, len(own))]):
                raw = self._layout.undo(
                    {name: array[kept] for name, array in values.items()}, choice.rows(kept)
                )
                table = np.hstack([counts[kept], rows[kept], self.quantities.rows(raw, logp[kept])])
                stage.append(chain.number, before_these, table)
