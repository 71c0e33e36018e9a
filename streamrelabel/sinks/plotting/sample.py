"""A run's draws in bounded memory: the whole run evenly thinned, and each chain's latest draws in full."""

import threading
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import FLAGGED, WARMUP, Array, Block, ChainId, Choice, Chunk
from streamrelabel.layout.layout import Layout
from streamrelabel.sinks.plotting.quantities import Quantities

_THINNED_CELLS = 2**23
_THINNED_DRAWS = 2**15
_RECENT_CELLS = 2**22
_RECENT_DRAWS = 2000  # of each chain
# Live blocks hold a draw each, which is far quicker to take in by the thousand.
_WAITING_ARRAYS = 2**15
_WAITING_BYTES = 2**22
# The columns of a thinned row that come before the relabelled and the raw values.
_CHAIN, _POSITION, _INDEX, _SWITCHES, _VALUES = range(5)


class Trace(NamedTuple):
    """Some columns of one chain's draws."""

    draw: Array  #: (draws,): the index in the chain
    position: Array  #: (draws,): how many usable draws the chain had made
    switches: Array  #: (draws,): how often its permutation had changed
    relabelled: Array  #: (draws, columns)
    raw: Array  #: (draws, columns)
    recent: Array  #: (latest draws, columns): relabelled, after warm-up, and not thinned


class ThinnedRows:
    """Every `stride`-th draw of each chain. The stride doubles whenever the table is full."""

    def __init__(self, capacity: int, width: int) -> None:
        self.stride = 1
        self._table = np.empty((capacity, width))
        self._size = 0

    @property
    def rows(self) -> Array:
        return self._table[: self._size]

    def append(self, rows: Array) -> None:
        while self._size + len(rows) > len(self._table):
            self.stride *= 2
            rows, kept = (each[each[:, _POSITION] % self.stride == 0] for each in (rows, self.rows))
            self._size = len(kept)
            self.rows[:] = kept
        self._table[self._size : self._size + len(rows)] = rows
        self._size += len(rows)


@dataclass
class _ChainTail:
    """Where a chain has got to, and its latest draws after warm-up."""

    number: int
    recent: Array
    position: int = 0
    switches: int = 0
    last_permutation: Array = field(default_factory=lambda: np.empty(0))


class Sample:
    """One thread adds blocks while others read. Flagged draws are left out, as in the report."""

    def __init__(self, layout: Layout, discard: int) -> None:
        self.quantities = Quantities(layout)
        #: How many draws have been added.
        self.seen = 0
        self._layout, self._discard = layout, discard
        width = _VALUES + 2 * self.quantities.width
        capacity = min(_THINNED_DRAWS, _THINNED_CELLS // width)
        # Apart, so that a long warm-up takes no room from the draws that matter.
        self._warmup, self._kept = ThinnedRows(capacity // 4, width), ThinnedRows(capacity, width)
        self._chains: dict[ChainId, _ChainTail] = {}
        self._waiting: defaultdict[ChainId, list[Block]] = defaultdict(list)
        self._waiting_load = 0.0
        self._lock = threading.Lock()

    def add(self, block: Block) -> None:
        with self._lock:
            self._waiting[block.chain].append(block)
            self.seen += len(block)
            self._waiting_load += (len(block.values) + 4) / _WAITING_ARRAYS
            self._waiting_load += len(block) * self._layout.schema.record_size / _WAITING_BYTES
            if self._waiting_load > 1:
                self._take_waiting()

    def add_raw(self, chunk: Chunk, choice: Choice) -> None:
        """Add a chain's next raw draws, given what the relabeller made of them."""
        values, parts = self._layout.apply(chunk.values, choice), self._layout.parts(choice)
        permutation, margin, flags, _ = choice
        self.add(Block(chunk.chain, chunk.start, values, permutation, chunk.logp, margin, flags, parts))

    def read(
        self, chains: list[ChainId], columns: list[int], warmup: bool
    ) -> tuple[dict[ChainId, Trace], int]:
        """Return those of the chains that have draws to show, and the stride between these."""
        with self._lock:
            self._take_waiting()
            tables = [self._warmup, self._kept] if warmup else [self._kept]
            stride = max(each.stride for each in tables)
            relabelled = _VALUES + np.array(columns, int)
            wanted = np.concatenate([np.arange(_VALUES), relabelled, relabelled + self.quantities.width])
            table = np.concatenate([each.rows[:, wanted] for each in tables])
            table = table[table[:, _POSITION] % stride == 0]
            found = {}
            for name in (name for name in chains if name in self._chains):
                chain = self._chains[name]
                if len(own := table[table[:, _CHAIN] == chain.number]):
                    own = own[np.argsort(own[:, _POSITION], kind="stable")]
                    new, raw = np.split(own[:, _VALUES:], 2, axis=1)
                    counts = own[:, _INDEX], own[:, _POSITION], own[:, _SWITCHES]
                    found[name] = Trace(*counts, new, raw, chain.recent[:, columns])
            return found, stride

    def _take_waiting(self) -> None:
        for name, blocks in self._waiting.items():
            if name not in self._chains:
                self._chains[name] = _ChainTail(len(self._chains), np.empty((0, self.quantities.width)))
                for chain in self._chains.values():
                    if len(chain.recent) > self._window:
                        chain.recent = chain.recent[-self._window :].copy()
            with np.errstate(all="ignore"):
                self._take(self._chains[name], blocks)
        self._waiting.clear()
        self._waiting_load = 0.0

    @property
    def _window(self) -> int:
        return max(1, min(_RECENT_DRAWS, _RECENT_CELLS // (self.quantities.width * len(self._chains))))

    def _take(self, chain: _ChainTail, blocks: list[Block]) -> None:
        # Not Block's properties, which would double the cost of a run that came one draw at a time.
        choice = Choice.join(block._pair(self._layout)[1] for block in blocks)
        if not (usable := choice.flags & FLAGGED == 0).any():
            return
        index = np.array([n for block in blocks for n in range(block._start, block._start + len(block))])
        logp = np.concatenate([block.logp for block in blocks])
        choice, index, logp = choice.rows(usable), index[usable], logp[usable]
        warmup = (choice.flags & WARMUP != 0) | (index < self._discard)
        values = {
            name: np.concatenate([b.values[name] for b in blocks])[usable] for name in self._layout.schema
        }
        rows = self.quantities.rows(values, logp)
        chain.recent = np.concatenate([chain.recent, rows[~warmup]])[-self._window :].copy()

        permutation = choice.permutation
        before = np.vstack([chain.last_permutation if chain.position else permutation[0], permutation[:-1]])
        switches = chain.switches + np.cumsum((permutation != before).any(axis=1))
        position = chain.position + 1 + np.arange(len(rows))
        chain.position, chain.switches = int(position[-1]), int(switches[-1])
        chain.last_permutation = permutation[-1].copy()

        counts = np.column_stack([np.full(len(rows), chain.number), position, index, switches])
        for table, phase in ((self._warmup, warmup), (self._kept, ~warmup)):
            if (kept := phase & (position % table.stride == 0)).any():
                chosen = {name: array[kept] for name, array in values.items()}
                raw = self._layout.undo(chosen, choice.rows(kept))
                table.append(np.hstack([counts[kept], rows[kept], self.quantities.rows(raw, logp[kept])]))
