"""The report as plain Python values, ready for strict JSON."""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np

from streamrelabel.diagnostics.checks.labels import SetChecks
from streamrelabel.diagnostics.findings import Findings
from streamrelabel.diagnostics.forecast import forecast
from streamrelabel.diagnostics.verdict import Verdict
from streamrelabel.diagnostics.warnings import list_warnings
from streamrelabel.draws import Array
from streamrelabel.layout.patterns import FIRST
from streamrelabel.report import (
    ComponentTable,
    Headline,
    HistoryPoint,
    LabelSetReport,
    Mode,
    Report,
    ScalarReport,
)

_FIGURES = (
    *("mean", "sd", "q5", "q50", "q95", "rhat", "rhat_raw", "rhat_classic", "rhat_classic_raw"),
    *("ess_bulk", "ess_tail", "mcse_mean"),
)


def headline(found: Findings) -> Headline:
    """Return the worst-case figures that the report also traces over the run."""
    return {
        "max_rhat": _plain(found.highest(found.figures.rhat).value),
        "max_rhat_raw": _plain(found.highest(found.figures.rhat_raw).value),
        "min_ess_bulk": _plain(found.lowest(found.figures.ess_bulk).value),
        "min_ess_tail": _plain(found.lowest(found.figures.ess_tail).value),
    }


def describe(
    run: str,
    found: Findings,
    verdict: Verdict,
    points: list[HistoryPoint],
    tables: Mapping[str, ComponentTable],
) -> Report:
    criteria = found.criteria
    sets = {letter: _label_set(each) for letter, each in found.labels.sets.items()}
    first = sets.pop(FIRST)
    return {
        "run": run,
        "method": found.layout.method,
        "k": found.layout.k,
        "symmetry": "assumed",
        "verdict": verdict.verdict,
        "reason": verdict.reason,
        "ended": found.ended,
        "announced_chains": found.announced,
        "draws": {str(chain["chain"]): chain["draws"] for chain in found.chains},
        **headline(found),
        "max_rhat_classic": _plain(found.highest(found.moments.rhat_classic).value),
        "rhat_logp": _plain(found.figures.rhat[-1]),
        "odd_chains": found.odd_chains,
        "modes": _modes(found),
        "forecast": forecast(found, verdict.verdict),
        "ambiguous": first["ambiguous"],
        "spare": first["spare"],
        "occupied": first["occupied"],
        "component_tables": dict(tables),
        "label_sets": sets,
        "recomputed": [
            name
            for step in (found.layout.recomputing, found.layout.supplied)
            if step
            for name in step.variables
        ],
        "label_dependent": list(found.labels.dependent),
        "possibly_label_dependent": list(found.labels.possibly_dependent),
        "warnings": list_warnings(found, verdict.verdict),
        "thinning": found.thinning,
        "left_out": dict(found.scalars.left_out),
        "criteria": {
            "discard": criteria.discard,
            "max_rhat": criteria.max_rhat,
            "min_ess": criteria.min_ess,
            "monitor": list(criteria.monitor),
            "auto_stop": criteria.auto_stop,
            "superchains": criteria.superchains,
        },
        "chains": found.chains,
        "variables": _variables(found),
        "history": [point.copy() for point in points],
    }


def _label_set(checks: SetChecks) -> LabelSetReport:
    spare, occupied = checks.occupancy.spare, checks.occupancy.occupied
    return {
        "k": len(spare),
        "ambiguous": [list(pair) for pair in checks.ambiguous],
        "spare": np.flatnonzero(spare).tolist(),
        "occupied": occupied and dict(occupied),
    }


def _modes(found: Findings) -> list[Mode]:
    groups = [found.compared] if found.compared else []
    if found.disagreement:
        groups = [[found.compared[number] for number in mode] for mode in found.disagreement.modes]
    modes: list[Mode] = []
    for chains in groups:
        means, draws = ([table[chain] for chain in chains] for table in (found.mean_logp, found.summarised))
        modes.append({"chains": chains, "mean_logp": _plain(np.average(means, weights=draws))})
    return modes


def _variables(found: Findings) -> list[ScalarReport]:
    scalars, figures = found.scalars, {**found.moments._asdict(), **found.figures._asdict()}
    figures["rhat_classic_raw"] = found.moments.rhat_classic[scalars.raw_columns]
    dependent, possibly = set(found.labels.dependent), set(found.labels.possibly_dependent)
    columns = {
        "name": scalars.plain_names,
        "label": scalars.names,
        "variable": scalars.owners,
        "component": scalars.single_labels,
        "monitored": found.monitored.tolist(),
        "label_dependent": [name in dependent for name in scalars.owners],
        "possibly_label_dependent": [name in possibly for name in scalars.owners],
        **{name: _plain_list(figures[name][: scalars.count]) for name in _FIGURES},
    }
    return [
        cast(ScalarReport, dict(zip(columns, row, strict=True)))
        for row in zip(*columns.values(), strict=True)
    ]


def _plain(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _plain_list(values: Array) -> list[float | None]:
    plain = values.astype(object)
    plain[~np.isfinite(values)] = None
    return list(plain)
