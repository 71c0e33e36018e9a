"""Variables that change sign with the components and were not declared to, such as two factors' correlation.

Flipping a factor without them is no symmetry of the model, and leaves their means near zero.
"""

import numpy as np

from streamrelabel.diagnostics.checks.dependent import effective_spells, some_columns
from streamrelabel.draws import Array, Values

_MOST_SIGNS = 16
# A sign must lower a value's variance by this share of what is left, and by more than chance would.
_LEAST_GAIN = 0.05
_LEAST_EVIDENCE = 30
_LEAST_SPELLS = 15  # with fewer, a slow parameter could follow a sign exactly by chance


def changing_sign(values: Values, signs: Array) -> list[str]:
    """Return the variables that are steadier when multiplied by one of the `signs` (draws, slots), or two."""
    draws, signs = len(signs), signs[:, (signs != signs[:1]).any(axis=0)][:, :_MOST_SIGNS]
    if not signs.size:
        return []
    first, second = np.triu_indices(signs.shape[1], 1)
    signs = np.hstack([signs, signs[:, first] * signs[:, second]])
    # A sign that seldom changes is worth only as many draws as it has long spells.
    worth = np.array([effective_spells(each) for each in (signs > 0).astype(int).T])
    least = np.maximum(_LEAST_GAIN, _LEAST_EVIDENCE / worth)

    def changes(array: Array) -> bool:
        table = some_columns(array)
        # Only their own signs are used, which no wild draw can sway.
        own = np.sign(table[np.isfinite(table).all(axis=1)])
        before = own.var(axis=1, keepdims=True)
        after = (own**2).mean(axis=1, keepdims=True) - (own @ signs / draws) ** 2
        return bool(((worth >= _LEAST_SPELLS) & (before > (1 + least) * after + 1e-9)).any())

    return [name for name, array in values.items() if changes(array)]
