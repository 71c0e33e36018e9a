import itertools

import numpy as np

import streamrelabel as sr
from tests.engine.models import mixture, shuffled


def test_each_choice_is_the_cheapest_by_the_formula():
    z = shuffled(mixture(300, noise=4.0)[0])["z"]
    block = sr.Relabeller(labels="z", k=3, method="membership").update_many({"z": z})
    counts, observations = np.zeros((z.shape[1], 3)), np.arange(z.shape[1])
    for raw, relabelled in zip(z, block.values["z"], strict=True):
        rivals = [np.array(order)[raw] for order in itertools.permutations(range(3))]
        costs = [-np.log(counts[observations, labels] + 0.5).sum() for labels in (relabelled, *rivals)]
        assert costs[0] <= min(costs[1:]) + 1e-7
        counts[observations, relabelled] += 1
    assert len(np.unique(block.permutation, axis=0)) == 6
