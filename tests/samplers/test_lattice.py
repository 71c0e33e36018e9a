import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from streamrelabel.samplers.datasets import IMAGE_SHAPE
from streamrelabel.samplers.lattice import KAPPAS, Lattice, log_normalisers
from tests.samplers.exact import agreements, assert_mean, labellings, together

BOXES = [((2, 3, 2), 2), ((2, 3), 3), ((5, 1), 2)]


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "k"), BOXES)
def test_sweeps_match_the_enumerated_distribution(shape, k):
    lattice, rng = Lattice(shape, k), np.random.default_rng(0)
    likelihood = rng.uniform(0.2, 1, (k, lattice.size))
    every = labellings(lattice.size, k)
    log_likelihood = np.log(likelihood[every, range(lattice.size)]).sum(axis=1)
    probability = softmax(0.6 * agreements(every, shape) + log_likelihood)

    z, draws = np.zeros(lattice.size, np.int8), np.empty((40_000, lattice.size), np.int8)
    for row in draws:
        lattice.sweep(rng, z, 0.6, likelihood)
        row[:] = z

    assert_mean(draws == 0, probability @ (every == 0), precision=0.01)
    assert_mean(together(draws), probability @ together(every), precision=0.01)
    assert [lattice.agreements(each) for each in draws[:50]] == agreements(draws[:50], shape).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "k"), BOXES[:2])
def test_the_table_matches_the_enumerated_constant(shape, k):
    counts = agreements(labellings(np.prod(shape), k), shape)
    exact = logsumexp(KAPPAS[::50, None] * counts, axis=1)
    np.testing.assert_allclose(log_normalisers(shape, k)[::50], exact, atol=0.05)


def test_the_full_table_matches_the_high_temperature_series():
    """In powers of tanh(kappa / 2), the Ising model's log c counts closed loops of 4, 6, ... edges."""
    a, b, c = IMAGE_SHAPE
    turns = [(a, b, c), (b, c, a), (c, a, b)]
    edges = sum((a - 1) * b * c for a, b, c in turns)
    squares = sum((a - 1) * (b - 1) * c for a, b, c in turns)
    hexagons = sum(((a - 2) * (b - 1) + (a - 1) * (b - 2)) * c for a, b, c in turns)
    hexagons += sum(4 * (a - 1) * (b - 1) * (c - 1) for a, b, c in turns)
    hexagons += 4 * (a - 1) * (b - 1) * (c - 1)
    kappa = KAPPAS[KAPPAS < 0.3]
    t = np.tanh(kappa / 2)
    series = (
        a * b * c * np.log(2) + edges * np.log((1 + np.exp(kappa)) / 2) + squares * t**4 + hexagons * t**6
    )
    assert squares * t[-1] ** 4 > 50
    np.testing.assert_allclose(log_normalisers(IMAGE_SHAPE, 2)[: len(kappa)], series, atol=10)
