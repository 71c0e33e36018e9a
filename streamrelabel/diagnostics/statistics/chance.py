"""What R-hat does by chance in stationary chains.

With m half chains of n draws and an autocorrelation time t, R-hat squared is close to
``1 + (t * X / (m - 1) - 1) / n``, where X is chi-squared with m - 1 degrees of freedom.
"""

import numpy as np
from scipy.special import chdtr, chdtri

from streamrelabel.draws import Array


def largest_rhat(scalars: int, ess: float, draws: int, halves: int, chance: float) -> float:
    """Return the R-hat that some one of many scalars with this ESS passes only with this chance.

    >>> round(largest_rhat(5000, 1000, 1000, 8, 0.001), 3)
    1.022
    """
    ratio = chdtri(halves - 1, chance / (2 * scalars)) / (halves - 1)  # each has a bulk and a folded R-hat
    return float(np.sqrt(1 + halves * (ratio / ess - 1 / draws)))


def chance_to_pass(max_rhat: float, ess: Array, draws: Array, halves: int) -> Array:
    """Return the probability that R-hat is under the limit, in a run of `draws` that are worth `ess`."""
    chance: Array = chdtr(halves - 1, (halves - 1) * ess * ((max_rhat**2 - 1) / halves + 1 / draws))
    return chance
