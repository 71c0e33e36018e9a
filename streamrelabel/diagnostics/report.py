"""The report as plain Python values, ready for strict JSON."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from streamrelabel.diagnostics.cautions import cautions
from streamrelabel.diagnostics.findings import Findings
from streamrelabel.diagnostics.verdict import Verdict
from streamrelabel.draws import Array

_FIGURES = (
    *("mean", "sd", "q5", "q50", "q95", "rhat", "rhat_raw", "rhat_classic", "rhat_classic_raw"),
    *("ess_bulk", "ess_tail", "mcse_mean"),
)


def headline(found: Findings) -> dict[str, float | None]:
    """Return the worst-case figures that the report also traces over the run."""
    return {
        "max_rhat": _plain(found.highest(found.figures.rhat).value),
        "max_rhat_raw": _plain(found.highest(found.figures.rhat_raw).value),
        "min_ess_bulk": _plain(found.lowest(found.figures.ess_bulk).value),
        "min_ess_tail": _plain(found.lowest(found.figures.ess_tail).value),
    }


def describe(found: Findings, verdict: Verdict) -> dict[str, Any]:
    return {
        **verdict._asdict(),
        "ended": found.ended,
        "announced_chains": found.announced,
        "draws": {str(chain["chain"]): chain["draws"] for chain in found.chains},
        **headline(found),
        "max_rhat_classic": _plain(found.highest(found.moments.rhat_classic).value),
        "rhat_logp": _plain(found.figures.rhat[-1]),
        "odd_chains": found.odd_chains,
        "ambiguous": found.ambiguous,
        "warnings": cautions(found, verdict.verdict),
        "thinning": found.thinning,
        "left_out": dict(found.scalars.left_out),
        "criteria": {**asdict(found.criteria), "monitor": list(found.criteria.monitor)},
        "chains": found.chains,
        "variables": _variables(found),
    }


def _variables(found: Findings) -> list[dict[str, Any]]:
    scalars, figures = found.scalars, {**found.moments._asdict(), **found.figures._asdict()}
    columns = {
        "name": scalars.names,
        "variable": scalars.owners,
        "component": scalars.components,
        "monitored": found.monitored.tolist(),
        **{name: _plain_list(figures[name][:-1]) for name in _FIGURES},
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _plain(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _plain_list(values: Array) -> list[float | None]:
    plain = values.astype(object)
    plain[~np.isfinite(values)] = None
    return list(plain)
