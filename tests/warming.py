"""Fill Numba's cache with the kernels that most tests need, so that no test's deadline allows for them."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from streamrelabel.engine.engine import warm
from streamrelabel.registry import METHODS
from tests.engine.models import engine_for

VALUES = {"mu": np.zeros((1, 2)), "sd": np.ones(1), "A": np.ones((1, 2, 2)), "z": np.zeros((1, 2), int)}
MIXTURE = {"components": "mu[k]", "data": [0, 5], "mixture": {"mean": "mu"}}
MODELS = [
    {"components": "A[k,k]"},
    {"components": "A[k,k]", "labels": "z"},
    {"components": "A[:,k]", "signed": "A", "rotate": True},
    *(MIXTURE | {"method": method, "labels": labels} for method in METHODS for labels in ("z", None)),
]


def warm_one(options):
    warm(engine_for(VALUES, **options).layout)


if __name__ == "__main__":
    with ProcessPoolExecutor(min(os.cpu_count(), 4)) as pool:
        list(pool.map(warm_one, MODELS))
