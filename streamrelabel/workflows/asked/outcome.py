"""What came of asking a model, as the report tells it and a result records it."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

from streamrelabel.draws import ChainId
from streamrelabel.report import Report


@dataclass
class Outcome:
    symmetry: Literal["verified", "assumed"] = "assumed"
    #: Why the run must not be called converged.
    obstacle: str | None = None
    #: The chains in a minor mode, if some are not.
    odd_chains: list[ChainId] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @staticmethod
    def of(recorded: str, *, is_renumbered: bool) -> "Outcome":
        """Read a result's record. A new numbering that no model has seen is not verified."""
        outcome = Outcome(**json.loads(recorded or "{}"))
        return replace(outcome, symmetry="assumed") if is_renumbered else outcome

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    def amend(self, report: Report) -> Report:
        report["symmetry"] = self.symmetry
        report["warnings"][:0] = self.notes
        if self.obstacle:
            disagree = self.odd_chains or report["verdict"] == "chains-disagree"
            report["verdict"] = "chains-disagree" if disagree else "check-labels"
            report["reason"], report["forecast"] = self.obstacle, None
            report["odd_chains"] = self.odd_chains or report["odd_chains"]
        return report
