"""Seeded posteriors of many kinds of model, most of them with a known true labelling.

>>> draws, options, truth = generate("regressions_on_year", seed=1, draws=50, switching="rare")
>>> options, draws["beta"].shape, truth["true_permutation"].shape
({'components': ['w[k]', 'beta[k,:]', 'sigma[k]'], 'labels': 'z'}, (4, 50, 4, 2), (4, 50, 4))
"""

from tests.kinds.table import KINDS, generate
from tests.kinds.truth import SWITCHINGS, permute, wrong_share

__all__ = ["KINDS", "SWITCHINGS", "generate", "permute", "wrong_share"]
