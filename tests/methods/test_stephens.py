import itertools

import numpy as np
import pytest
from scipy.special import rel_entr

import streamrelabel as sr
from tests.methods.posteriors import loss_ratios, normal_probabilities


def test_each_draw_diverges_least_from_the_weighted_mean_of_those_before_it():
    p = np.random.default_rng(0).dirichlet(np.ones(4), (120, 9))
    found = sr.Relabeller(probabilities="p").update_many({"p": p}).values["p"]
    for index in range(1, 120):
        numbers = np.arange(1, index + 1)
        mean = np.average(found[:index], axis=0, weights=numbers * (numbers + 1))
        candidates = (p[index][:, order] for order in itertools.permutations(range(4)))
        np.testing.assert_array_equal(
            found[index], min(candidates, key=lambda each: rel_entr(each, mean).sum())
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["galaxy_k6", "paper_k3", "paper_k5"])
def test_online_it_comes_within_a_hundredth_of_the_offline_loss(reference, name):
    posterior = dict(np.load(reference / f"posteriors/{name}.npz"))
    relabeller = sr.Relabeller(["w[k]", "mu[k]", "var[k]"], method="stephens", data=posterior["x"])
    chains = ({name: posterior[name][chain] for name in ("w", "mu", "var")} for chain in range(4))
    found = np.array([relabeller.update_many(values, n).permutation for n, values in enumerate(chains)])
    assert loss_ratios(normal_probabilities(posterior), [found])[0] <= 1.01


def test_exact_zeros_and_ones_are_probabilities_but_other_numbers_are_flagged():
    p = np.eye(2)[[[0, 0, 1], [1, 1, 0], [1, 1, 0]]]
    p[2, 1, 0] = -3
    with pytest.warns(sr.StreamWarning, match=r"draw 2: p\[1,0\] is -3.0, not a probability"):
        block = sr.Relabeller(probabilities="p").update_many({"p": p})
    assert block.permutation.tolist() == [[0, 1], [1, 0], [0, 1]]
