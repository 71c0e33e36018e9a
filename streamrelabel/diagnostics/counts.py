"""How many draws of each kind a chain has sent."""

from dataclasses import dataclass, field

import numpy as np

from streamrelabel.diagnostics.statistics.moments import add_in_order
from streamrelabel.draws import DIVERGING, FLAGGED, WARMUP, Array, Choice


@dataclass
class Counts:
    """One chain's totals over all its draws. Every field is valid JSON."""

    received: int = 0
    warmup: int = 0
    flagged: int = 0
    divergences: int = 0
    summarised: int = 0  #: draws that are past warm-up and not flagged
    switches: int = 0
    total_margin: float = 0.0
    last_permutation: list[int] = field(default_factory=list)

    @property
    def switch_rate(self) -> float | None:
        return self.switches / (self.summarised - 1) if self.summarised > 1 else None

    @property
    def mean_margin(self) -> float | None:
        return self.total_margin / self.summarised if self.summarised else None

    def update(self, choice: Choice, discard: int) -> Array:
        """Count some draws, of which the first `discard` are warm-up. Return the rows to summarise."""
        warmup, flagged = choice.flags & WARMUP != 0, choice.flags & FLAGGED != 0
        warmup[: max(discard, 0)] = True
        self.received += len(warmup)
        self.warmup += int(warmup.sum())
        self.flagged += int(flagged.sum())
        self.divergences += int(np.count_nonzero(choice.flags[~warmup] & DIVERGING))
        rows = np.flatnonzero(~(warmup | flagged))
        if len(rows):
            permutation, margin = choice.permutation[rows], choice.margin[rows].astype(float)
            self.switches += int((permutation[1:] != permutation[:-1]).any(axis=1).sum())
            self.switches += self.last_permutation not in ([], permutation[0].tolist())
            self.last_permutation = permutation[-1].tolist()
            self.summarised += len(rows)
            self.total_margin = float(
                add_in_order(self.total_margin, np.where(np.isfinite(margin), margin, 0))
            )
        return rows
