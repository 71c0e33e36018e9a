"""Signs and rotations that the draws have and the options lack."""

import numpy as np

from streamrelabel.components.features import ANGLE, Forms
from streamrelabel.components.mistakes import LEAST_DRAWS
from streamrelabel.diagnostics.checks.audit import audit
from streamrelabel.diagnostics.checks.occupancy import Occupancy
from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array

_MOST_DRAWS = 256
# Signs add under 3 times the variance to values that merely straddle zero.
_MOST_SCATTER = 5
# Loadings that need no rotation have under twice the squares that Procrustes leaves.
_MOST_SQUARES = 4


def unsigned_variables(components: Components, occupancy: Occupancy) -> tuple[str, ...]:
    """Return the variables whose draws fall into one mode once each component may change sign."""
    if len(components.chains) < LEAST_DRAWS:
        return ()
    settled = (*components.cells, *components.signed, *components.angles)
    others = [name for name in components.own if name not in settled]
    if not (names := [name for name in others if _changes_sign(components.own[name])]):
        return ()
    doubt = audit(components._replace(signed=names, sign_groups=()), occupancy).doubt
    return tuple(names) if doubt and doubt.by_sign and not doubt.disagreement else ()


def needs_rotation(loadings: Array) -> bool:
    """Whether turning draws of shape (draws, K, rows) towards their mean removes most of the scatter."""
    if len(loadings) < LEAST_DRAWS or loadings.shape[1] < 2 or not np.isfinite(loadings).all():
        return False
    turned = loadings = loadings[:: max(1, len(loadings) // _MOST_DRAWS)]
    target = loadings[-1]
    for _ in range(2):
        left, _, right = np.linalg.svd(target @ loadings.mT)
        turned = left @ right @ loadings
        target = turned.mean(axis=0)
    return bool(loadings.var(axis=0).sum() > _MOST_SQUARES * turned.var(axis=0).sum())


def _changes_sign(values: Array) -> bool:
    """Whether some value, in (draws, K, values), is far steadier in size than in sign, under any labels."""
    values = values[:: max(1, len(values) // _MOST_DRAWS)].T
    values = values[(values.min(axis=(1, 2)) < 0) & (values.max(axis=(1, 2)) > 0)]
    with_sign, without = (np.sort(each, axis=1).var(axis=2).mean(axis=1) for each in (values, abs(values)))
    if not len(values := values[with_sign > _MOST_SCATTER * without]):
        return False
    # An angle changes sign too, as it wraps around.
    return bool((Forms.choose(values, *np.zeros((2, len(values)), bool)).form != ANGLE).any())
