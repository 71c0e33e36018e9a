import numpy as np
import pytest

from tests.kinds import permute, wrong_share
from tests.methods.posteriors import relabel


def switching(seed, means, draws=500):
    rng = np.random.default_rng(seed)
    order = rng.permuted(np.tile(np.arange(len(means)), (4, draws, 1)), axis=-1)
    return permute({"mu": rng.normal(means, 1, order.shape)}, ["mu[k]"], order), order.argsort(-1)


def chance_in_order(draws, method):
    """Return P(second > first), for the two components with the lowest means."""
    mu = np.take_along_axis(draws["mu"], relabel(draws, "mu[k]", method=method), -1)
    first, second = mu.mean(axis=(0, 1)).argsort()[:2]
    return (mu[..., second] > mu[..., first]).mean()


@pytest.mark.slow
@pytest.mark.parametrize("means", [[0, 1], [0, 1, 12]])
@pytest.mark.parametrize("seed", range(2))
def test_overlapping_components_are_not_pulled_apart(seed, means):
    draws, _ = switching(seed, means)
    assert 0.6 < chance_in_order(draws, "sjw") < 0.86  # the truth is 0.76
    assert chance_in_order(draws, "minvar") > 0.99


def test_components_that_lie_apart_come_out_right():
    draws, truth = switching(0, [0, 12, 24, 36], draws=100)
    assert wrong_share(relabel(draws, "mu[k]", method="sjw"), truth) <= 0.01
