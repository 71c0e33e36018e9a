"""The headline figures of successive reports, and the stopping rule."""

from dataclasses import dataclass, field

import numpy as np

from streamrelabel.report import Headline, HistoryPoint

_MOST_POINTS = 200
_CHECKS = 3
_GROWTH = 1.1


@dataclass
class Progress:
    points: list[HistoryPoint] = field(default_factory=list)
    checks_passed: int = 0
    draws_at_last_check: int = 0

    @property
    def should_stop(self) -> bool:
        return self.checks_passed >= _CHECKS

    def record(self, draws: int, figures: Headline, converged: bool) -> None:
        """Note one report. It counts as a new check only if the run has grown since the last one."""
        if not converged:
            self.checks_passed = 0
        elif not self.checks_passed or draws >= _GROWTH * self.draws_at_last_check:
            self.checks_passed += 1
            self.draws_at_last_check = draws
        if self.points and self.points[-1]["draws"] == draws:
            self.points.pop()
        if draws:
            self.points.append({"draws": draws, **figures})
        if len(self.points) > _MOST_POINTS:
            # Dropping the point with the closest neighbours keeps the rest evenly spread.
            positions = np.array([point["draws"] for point in self.points])
            del self.points[1 + int((positions[2:] - positions[:-2]).argmin())]
