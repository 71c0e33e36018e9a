"""How many draws of each kind a chain has sent."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics.statistics.moments import add_in_order
from streamrelabel.draws import DIVERGING, EXCLUDED, FLAGGED, PROVISIONAL, WARMUP, Array, ChainId, Choice
from streamrelabel.report import ChainReport, ChainState

_TRACE_POINTS = 32


class ChainStatus(NamedTuple):
    """What the service knows of a chain that its draws do not tell."""

    state: ChainState
    rate: float | None = None  #: draws a second
    gaps: int = 0
    rejected: int = 0
    length: int | None = None


@dataclass
class Counts:
    """One chain's totals over all its draws. Every field is valid JSON."""

    received: int = 0
    warmup: int = 0
    flagged: int = 0
    excluded: int = 0  #: draws after warm-up for which the method found no permutation
    divergences: int = 0
    provisional: int = 0
    summarised: int = 0  #: draws that are past warm-up and not flagged
    switches: int = 0
    total_margin: float = 0.0
    last_permutation: list[int] = field(default_factory=list)  #: of every label set, with the signs
    trace: list[float | None] = field(default_factory=list)  #: every `stride`-th draw of warm-up
    stride: int = 1

    def describe(self, chain: ChainId, status: ChainStatus) -> ChainReport:
        return {
            "chain": chain,
            "received": self.received,
            "draws": self.received - self.warmup,
            "warmup": self.warmup,
            "flagged": self.flagged,
            "divergences": self.divergences,
            "switch_rate": self.switches / (self.summarised - 1) if self.summarised > 1 else None,
            "mean_margin": self.total_margin / self.summarised if self.summarised else None,
            "state": status.state,
            "rate": status.rate,
            "gaps": status.gaps,
            "rejected": status.rejected,
            "length": status.length,
            "warmup_trace": list(self.trace) if self.received == self.warmup else [],
        }

    def update(self, choice: Choice, labelling: Array, discard: int, traced: Array) -> Array:
        """Count some draws, of which the first `discard` are warm-up. Return the rows to summarise."""
        warmup, flagged = choice.flags & WARMUP != 0, choice.flags & FLAGGED != 0
        warmup[: max(discard, 0)] = True
        self._extend_trace(traced[warmup])
        self.received += len(warmup)
        self.warmup += int(warmup.sum())
        self.provisional += int(np.count_nonzero(choice.flags & PROVISIONAL))
        self.flagged += int(flagged.sum())
        self.excluded += int(np.count_nonzero(choice.flags[~warmup] & EXCLUDED))
        self.divergences += int(np.count_nonzero(choice.flags[~warmup] & DIVERGING))
        rows = np.flatnonzero(~(warmup | flagged))
        if len(rows):
            permutation, margin = labelling[rows], choice.margin[rows].astype(float)
            self.switches += int((permutation[1:] != permutation[:-1]).any(axis=1).sum())
            self.switches += self.last_permutation not in ([], permutation[0].tolist())
            self.last_permutation = permutation[-1].tolist()
            self.summarised += len(rows)
            self.total_margin = float(
                add_in_order(self.total_margin, np.where(np.isfinite(margin), margin, 0))
            )
        return rows

    def _extend_trace(self, values: Array) -> None:
        while self.warmup + len(values) > _TRACE_POINTS * self.stride:
            self.trace, self.stride = self.trace[::2], 2 * self.stride
        kept = values[-self.warmup % self.stride :: self.stride].tolist()
        self.trace += [float(value) if np.isfinite(value) else None for value in kept]
