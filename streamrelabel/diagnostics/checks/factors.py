"""Signs and rotations that the draws have and the options lack."""

import numpy as np

from streamrelabel.diagnostics.checks.audit import audit
from streamrelabel.diagnostics.checks.evidence import periods, scatter_of_sorted
from streamrelabel.diagnostics.checks.occupancy import Occupancy
from streamrelabel.diagnostics.sample import Components
from streamrelabel.draws import Array

_LEAST_DRAWS = 100
_MOST_DRAWS = 256
# Signs add under 3 times the variance to values that merely straddle zero.
_MOST_SCATTER = 5
# Loadings that need no rotation have under twice the squares that Procrustes leaves.
_MOST_SQUARES = 4


def unsigned_variables(components: Components, occupancy: Occupancy) -> tuple[str, ...]:
    """Return the variables whose draws fall into one mode once each component may change sign."""
    if len(components.chains) < _LEAST_DRAWS:
        return ()
    others = [name for name in components.own if name not in (*components.cells, *components.signed)]
    if not (names := [name for name in others if _changes_sign(components.own[name])]):
        return ()
    doubt = audit(components._replace(signed=names), occupancy).doubt
    return tuple(names) if doubt and doubt.by_sign and not doubt.disagreement else ()


def needs_rotation(loadings: Array) -> bool:
    """Whether turning draws of shape (draws, K, rows) towards their mean removes most of the scatter."""
    if len(loadings) < _LEAST_DRAWS or loadings.shape[1] < 2 or not np.isfinite(loadings).all():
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
    values = values[:, :, periods(values) == 0]  # an angle changes sign as it wraps around
    if not values.size or not values.min() < 0 < values.max():
        return False
    values = values[:: max(1, len(values) // _MOST_DRAWS)]
    return bool((scatter_of_sorted(values) > _MOST_SCATTER * scatter_of_sorted(np.abs(values))).any())
