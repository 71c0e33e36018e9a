"""Reports as named series of numbers, for the loggers that plot them."""

import warnings
from collections.abc import Callable, Iterator

from streamrelabel.draws import ChainId
from streamrelabel.errors import StreamWarning
from streamrelabel.layout.renaming import legal_names
from streamrelabel.report import Report
from streamrelabel.sinks.figures import DOUBTFUL, figure, finding_figures

MOST_VARIABLES = 200
MOST_CHAINS = 64
_HEADLINE = ("max_rhat", "max_rhat_raw", "min_ess_bulk", "min_ess_tail")
_OF_A_VARIABLE = ("mean", "sd", "rhat", "rhat_raw", "ess_bulk", "ess_tail")
_OF_A_CHAIN = ("draws", "rate", "switch_rate", "divergences", "flagged", "gaps", "rejected")


class Series:
    """Names each figure ``group/name``, the same in every report. `legalise` makes the name part legal."""

    def __init__(self, legalise: Callable[[str], str]) -> None:
        #: The logger's name for each variable that is plotted, by its name in the report.
        self.variables: dict[str, str] = {}
        self._chains: dict[ChainId, str] = {}
        self._legalise = legalise
        self._step = 0

    def points(self, report: Report) -> Iterator[tuple[int, dict[str, float]]]:
        """Yield steps, in post-warm-up draws, with their figures.

        The report's history fills in what was missed, by a late start or while the logger was down.
        """
        step = sum(report["draws"].values())
        for earlier in report["history"]:
            if self._step < earlier["draws"] < step:
                yield earlier["draws"], _defined({f"run/{name}": figure(earlier, name) for name in _HEADLINE})
        self._step = step
        self._name_newcomers(report)
        figures = {f"run/{name}": figure(report, name) for name in _HEADLINE}
        figures |= {"run/draws": step, "run/converged": report["verdict"] == "converged"}
        figures |= {f"run/{verdict.replace('-', '_')}": report["verdict"] == verdict for verdict in DOUBTFUL}
        figures |= {f"run/{name}": value for name, value in finding_figures(report).items()}
        for chain in report["chains"]:
            if name := self._chains.get(chain["chain"]):
                figures |= {f"chain_{key}/{name}": figure(chain, key) for key in _OF_A_CHAIN}
        for variable in report["variables"]:
            if name := self.variables.get(variable["name"]):
                figures |= {f"{key}/{name}": figure(variable, key) for key in _OF_A_VARIABLE}
        yield step, _defined(figures)

    def _name_newcomers(self, report: Report) -> None:
        if not self.variables:
            by_interest = sorted(
                report["variables"], key=lambda v: (not v["monitored"], v["component"] is None)
            )
            names = [variable["name"] for variable in by_interest[:MOST_VARIABLES]]
            self.variables = dict(zip(names, legal_names(names, self._legalise), strict=True))
            if len(by_interest) > len(names):
                message = (
                    f"only {len(names)} of the {len(by_interest):,} values get plots of their own, "
                    "those that the run monitors first"
                )
                warnings.warn(message, StreamWarning, stacklevel=1)
        for chain in (each["chain"] for each in report["chains"]):
            if chain not in self._chains and len(self._chains) < MOST_CHAINS:
                (self._chains[chain],) = legal_names([str(chain)], self._legalise, self._chains.values())


def _defined(figures: dict[str, float | None]) -> dict[str, float]:
    return {name: float(value) for name, value in figures.items() if value is not None}
