import warnings

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az


def arviz_figures(draws):
    """Return ArviZ's figures for draws of shape (chains, draws), under the report's names."""
    return {
        "rhat": az.rhat(draws),
        "ess_bulk": az.ess(draws, method="bulk"),
        "ess_tail": az.ess(draws, method="tail"),
        "mcse_mean": np.ravel(az.mcse(draws))[0],
    }
