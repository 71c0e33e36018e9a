import itertools
from collections import Counter
from math import log2

import numpy as np
import pytest

from streamrelabel.clustering.partition import best_partition, credible_ball, similarity_matrix


def partitions(n):
    found = [[0]]
    for _ in range(n - 1):
        found = [[*each, label] for each in found for label in range(max(each) + 2)]
    return np.array(found)


def distance(one, other, loss):
    """Each loss from its definition."""
    n = len(one)
    if loss == "binder":
        pairs = itertools.product(range(n), repeat=2)
        return sum((one[i] == one[j]) != (other[i] == other[j]) for i, j in pairs) / n**2
    first, second, joint = Counter(one), Counter(other), Counter(zip(one, other, strict=True))
    return -sum(m / n * (log2(m / first[a]) + log2(m / second[b])) for (a, b), m in joint.items())


def expected_losses(candidates, draws, loss):
    """The same for many partitions at once, from who is with whom."""
    own, theirs = (each[:, :, None] == each[:, None] for each in (candidates, draws))
    if loss == "binder":
        return (own[:, None] != theirs).mean(axis=(1, 2, 3))
    both = np.einsum("cij,dij->cdi", own.astype(float), theirs.astype(float))
    return np.log2(own.sum(axis=2)[:, None] * theirs.sum(axis=2) / both**2).mean(axis=(1, 2))


def vague_draws(seed, n=7, k=3, count=25):
    rng = np.random.default_rng(seed)
    centres = rng.integers(k, size=(2, n))[rng.integers(2, size=count)]
    noisy = np.where(
        rng.random((count, n)) < rng.uniform(0.1, 0.7), rng.integers(k, size=(count, n)), centres
    )
    return noisy.astype(np.uint8)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["vi", "binder"])
def test_the_search_finds_the_best_of_all_partitions(loss):
    everything = partitions(7)
    for seed in range(25):
        draws = vague_draws(seed)
        found = best_partition(draws.T.copy(), 3, loss, draws[0])
        best = expected_losses(everything, draws, loss).min()
        assert expected_losses(found[None], draws, loss)[0] == pytest.approx(best), seed


@pytest.mark.parametrize("loss", ["vi", "binder"])
def test_the_ball_holds_95_percent_of_the_draws_and_is_bounded_by_the_farthest(loss):
    draws = vague_draws(1, n=12, k=5, count=200)
    ball = credible_ball(draws.T.copy(), 5, loss, centre := np.arange(12) // 4)
    distances = np.array([distance(centre.tolist(), draw, loss) for draw in draws.tolist()]).round(12)
    np.testing.assert_allclose(ball.distances, distances, atol=1e-11)
    inside = distances <= ball.radius + 1e-11
    assert inside.mean() >= 0.95 > (distances < ball.radius - 1e-11).mean()
    clusters = np.array([len(set(draw)) for draw in draws])
    for name, count in (("upper", clusters[inside].min()), ("lower", clusters[inside].max())):
        assert clusters[ball.bounds[name]] == count
        assert distances[ball.bounds[name]] == distances[inside & (clusters == count)].max()
    assert distances[ball.bounds["horizontal"]] == distances[inside].max()


def test_the_similarity_is_the_share_of_draws_spent_together():
    draws = vague_draws(2)
    together = (draws[:, :, None] == draws[:, None]).mean(axis=0)
    np.testing.assert_allclose(similarity_matrix(draws.T.copy(), 3), together)
