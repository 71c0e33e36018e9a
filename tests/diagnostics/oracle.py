import warnings

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az


def arviz_figures(draws):
    """Return ArviZ's figures for draws of shape (chains, draws), under the report's names."""
    figures = {
        "rhat": az.rhat(draws),
        "ess_bulk": az.ess(draws, method="bulk"),
        "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
        "mcse_mean": az.mcse(draws),
    }
    return {name: np.asarray(figure).item() for name, figure in figures.items()}
