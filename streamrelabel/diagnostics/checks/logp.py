"""Chains whose logp is lower than the others'. A symmetry leaves logp alone, so they are in another mode.

Priors that differ between labels do that: the mirror image of the main mode fits the data as well, and looks
the same once it is relabelled.
"""

import numpy as np

from streamrelabel.diagnostics.checks.disagreement import Comparison, Disagreement
from streamrelabel.diagnostics.statistics.figures import SplitChains
from streamrelabel.diagnostics.statistics.rhat import centre


def compare_logp(split: SplitChains, column: int, max_rhat: float) -> Disagreement | None:
    """Compare the chains' levels of this column. The `odd` chains are all those outside the highest mode."""
    series = split.history.read(np.array([column]), split.places)
    if split.chains < 2 or not np.isfinite(series).all():
        return None
    compare = Comparison((2 * np.diff(split.bounds)[::2]).tolist(), np.ones(1, bool), max_rhat)
    scores, values = split.scores(series)[0], centre(series, split.bounds)
    compare.examine(np.zeros(1, int), scores, scores, values)
    if not (found := compare.result()):
        return None
    levels = scores.means.reshape(split.chains, 2).mean(axis=1)
    highest = max(found.modes, key=lambda mode: levels[mode].mean())
    return found._replace(odd=[chain for chain in range(split.chains) if chain not in highest], scalars=[])
