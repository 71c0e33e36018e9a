"""A sampler of your own, publishing each draw. Start `streamrelabel serve`, then `streamrelabel watch`.

The model is a mixture of three normals of variance 1. Each chain starts in a different labelling.
"""

import numpy as np

import streamrelabel as sr

K, CHAINS, WARMUP, DRAWS = 3, 4, 100, 1000
rng = np.random.default_rng(1)
data = rng.normal(rng.choice([-4.0, 0.0, 5.0], 200, p=[0.2, 0.3, 0.5]))


def gibbs_sweep(w: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draw the allocations, then the weights under a flat prior and the means under N(0, 100)."""
    z = np.argmax(np.log(w) - (data[:, None] - mu) ** 2 / 2 + rng.gumbel(size=(len(data), K)), axis=1)
    counts = np.bincount(z, minlength=K)
    precision = counts + 1 / 100
    return rng.dirichlet(1 + counts), rng.normal(np.bincount(z, data, K) / precision, precision**-0.5)


for chain in range(CHAINS):
    w, mu = np.full(K, 1 / K), np.roll([-3.0, 0.0, 3.0], chain)
    with sr.Publisher(run="example", chain=chain, chains=CHAINS, components=["w[k]", "mu[k]"]) as publisher:
        for sweep in range(WARMUP + DRAWS):
            w, mu = gibbs_sweep(w, mu)
            publisher.send({"w": w, "mu": mu}, warmup=sweep < WARMUP)
            if publisher.should_stop:
                break
