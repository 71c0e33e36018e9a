"""How many more draws a run should need, if its chains go on mixing as they have."""

import math

import numpy as np

from streamrelabel.diagnostics.findings import ONE_IN_MANY, Findings
from streamrelabel.diagnostics.statistics.chance import chance_to_pass
from streamrelabel.draws import Array
from streamrelabel.report import Forecast, VerdictName

_GROWTH = np.geomspace(1.2, 1e5, 160)
# A run is looked at again and again, so it first passes while one look's chance is still under a half.
_CHANCE = 0.45
_MOST_SCALARS = 200
_NOISE = 12.0  # the variance of an estimate of log ESS is about this, over the ESS


def forecast(found: Findings, verdict: VerdictName) -> Forecast | None:
    """Return None unless more draws are all that the run lacks."""
    if verdict == "converged":
        return {"draws": 0, "seconds": 0.0}
    figures, criteria = found.figures, found.criteria
    judged = np.flatnonzero(found.monitored & np.isfinite(figures.rhat[:-1]))
    if verdict != "sampling" or not len(judged) or math.isinf(found.highest(figures.rhat).value):
        return None
    draws = sum(found.summarised.values())
    bulk, tail = (np.sort(_shrunk(ess[judged])) for ess in (figures.ess_bulk, figures.ess_tail))
    halves = criteria.superchains or 2 * len(found.compared)
    # The slowest scalars decide. Of very many, a few may fail by chance.
    slowest = bulk[:_MOST_SCALARS, None] * _GROWTH
    failures = (1 - chance_to_pass(criteria.max_rhat, slowest, draws * _GROWTH, halves)).sum(axis=0)
    failures *= max(1, np.count_nonzero(bulk < 1.5 * bulk[0]) / _MOST_SCALARS)
    enough = (failures < len(judged) // ONE_IN_MANY - math.log(_CHANCE)) & (
        min(bulk[0], tail[0]) * _GROWTH > criteria.min_ess
    )
    if not enough.any():
        return None
    further = math.ceil(draws * (_GROWTH[enough.argmax()] - 1))
    rate = sum(chain["rate"] or 0 for chain in found.chains if chain["state"] == "sampling")
    return {"draws": further, "seconds": further / rate if rate else None}


def _shrunk(ess: Array) -> Array:
    """Pull noisy estimates towards each other, or the least of them would be far too low."""
    logs = np.log(ess)
    noise = _NOISE / ess
    spread = max(logs.var() - noise.mean(), 0.02)
    shrunk: Array = np.exp(logs.mean() + (logs - logs.mean()) * spread / (spread + noise))
    return shrunk
