import numpy as np
import pytest
from scipy.cluster.vq import kmeans2

from streamrelabel import Relabeller
from streamrelabel.draws import EXCLUDED, Chunk
from streamrelabel.engine.refine import refine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options

CENTRES = np.array([[0.0, 0.0], [4.0, 1.0], [1.0, 4.0]])


def shuffled(sd, count=2000):
    """Return (count, 3, 2) draws about CENTRES, and the true component at each place."""
    rng = np.random.default_rng(0)
    order = rng.random((count, 3)).argsort(1)
    return rng.normal(CENTRES[order], sd), order


def relabelled(theta, **more):
    return Relabeller("theta[k,:]", method="kmeans").update_many({"theta": theta}, **more)


def excluded_by_scipy(theta):
    points = (theta / theta.std((0, 1))).reshape(-1, 2)
    labels = kmeans2(points, points[:3], iter=50, minit="matrix")[1].reshape(-1, 3)
    return (np.sort(labels) != np.arange(3)).any(1)


def test_separate_components_are_recovered_and_none_is_excluded():
    theta, order = shuffled(0.2)
    block = relabelled(theta)
    assert (np.take_along_axis(order, block.permutation, 1) == order[0]).all()
    assert not block.flagged.any()


def test_a_draw_with_two_components_at_one_centre_is_flagged_and_left_as_it_came():
    theta, _ = shuffled(0.2, count=300)
    theta[200, 0] = theta[200, 1] + 0.1
    block = relabelled(theta)
    assert np.flatnonzero(block.flagged).tolist() == [200]
    np.testing.assert_array_equal(block.values["theta"][200], theta[200])


def test_it_excludes_nearly_the_draws_that_offline_k_means_excludes():
    theta, _ = shuffled(1.2)
    expected = excluded_by_scipy(theta)
    assert expected.mean() > 0.1
    assert (relabelled(theta).flagged == expected)[200:].mean() > 0.97


def test_offline_passes_are_lloyds_algorithm():
    theta, _ = shuffled(1.2)
    chunk = Chunk(0, 0, {"theta": theta}, np.zeros(len(theta)), np.zeros(len(theta), np.uint8))
    options = Options(components=("theta[k,:]",), method="kmeans")
    ((_, choice),) = refine(Schema.of(chunk.values, many=True), options, lambda: [chunk])
    assert ((choice.flags == EXCLUDED) == excluded_by_scipy(theta)).mean() > 0.99


def test_units_and_constants_do_not_matter():
    theta, _ = shuffled(1.2)
    other = np.dstack([theta * [1e-6, 1e4] + [3, 0], np.full((len(theta), 3), 0.1)])
    np.testing.assert_array_equal(relabelled(other).permutation, relabelled(theta).permutation)


@pytest.mark.parametrize("warmup", [True, False])
def test_a_poor_start_strands_no_centre(warmup):
    theta, order = shuffled(0.2)
    theta[:50] = np.random.default_rng(1).normal(100, 30, (50, 3, 2))
    block = relabelled(theta, warmup=warmup & (np.arange(len(theta)) < 50))
    settled = slice(50 if warmup else 300, None)
    found = np.take_along_axis(order, block.permutation, 1)[settled]
    assert (found == found[-1]).all()
    assert not block.flagged[settled].any()
