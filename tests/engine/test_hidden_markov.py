import numpy as np
import pytest

import streamrelabel as sr
from tests.engine.models import VARIANTS, assert_same_draws, reordered, rows, shuffled

pytestmark = pytest.mark.slow

MEANS = np.array([-5.0, 0.0, 5.0])
TRANSITIONS = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])


def posterior(transient, stuck, seed, count=800):
    """Draws of a three-state model, whose first `transient` drift in from a poor start, or stay at it."""
    random, path = np.random.default_rng(seed), [0]
    for _ in range(119):
        path.append(random.choice(3, p=TRANSITIONS[path[-1]]))
    data = random.normal(MEANS[path], 0.7)
    lost = np.clip(1 - np.arange(transient + count) / transient, 0, 1) if transient else np.zeros(count)
    lost = np.ceil(lost) if stuck else lost
    far, shape = lost[:, None], (len(lost), 3)
    start = random.normal(20, 10, 3)
    z = np.tile(path, (len(lost), 1))
    fitted = np.stack([random.dirichlet(400 * row, len(lost)) for row in TRANSITIONS], axis=1)
    values = {
        "mu": random.normal((1 - far) * MEANS + far * start, 0.1 + 3 * far),
        "sd": 0.7 * np.exp(random.normal(2 * far, 0.08 + far / 2, shape)),
        "A": (1 - far[..., None]) * fitted + far[..., None] * random.dirichlet(np.ones(3), shape),
        "z": np.where(random.random(z.shape) < 0.01 + far, random.integers(3, size=z.shape), z),
    }
    return data, values, -((values["mu"] - MEANS) ** 2).sum(axis=1)


@pytest.mark.parametrize(("transient", "stuck"), [(0, False), (300, False), (300, True)])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.filterwarnings("ignore:method .* does not use")
def test_a_shuffled_hidden_markov_model_is_recovered_exactly(variant, transient, stuck, seed):
    data, values, logp = posterior(transient, stuck, seed)
    options, sends_logp = VARIANTS[variant]
    relabeller = sr.Relabeller(
        ["mu[k]", "sd[k]", "A[k,k]"], labels="z", data=data, mixture={"mean": "mu", "sd": "sd"}, **options
    )
    block = relabeller.update_many(shuffled(values, seed), logp=logp if sends_logp else None)
    labels, settled = block.values["mu"][-1].argsort().argsort(), np.arange(len(block)) >= transient
    if variant == "kmeans":  # it excludes draws while its centres find their way back
        assert not block.flagged[-50:].any()
        settled &= ~block.flagged
    assert_same_draws(rows(block.values, settled), rows(reordered(values, labels), settled))
