"""Switch the labels of draws, and count the draws that a relabelling fails to put back."""

import numpy as np
from scipy.optimize import linear_sum_assignment

#: A new labelling at every draw; an exchange of two labels now and then; one labelling a chain; none.
SWITCHINGS = ("every", "rare", "chain", "none")
RARE = 0.02


def switches(rng, switching, chains, draws, k):
    """Return the permutations (chains, draws, K) that a sampler of this habit would apply."""
    order = np.tile(np.arange(k), (chains, draws, 1))
    if switching == "every":
        return rng.permuted(order, axis=-1)
    if switching != "none":
        order[:] = rng.permuted(order[:, :1], axis=-1)
    if switching == "rare":
        for chain, draw in np.argwhere(rng.random((chains, draws)) < RARE):
            pair = rng.choice(k, 2, replace=False)
            order[chain, draw:, pair] = order[chain, draw:, pair[::-1]]
    return order


def permute(draws, components, permutation, labels=None):
    """Apply permutations (chains, draws, K) to patterns such as ``B[k,k]``, and to one vector of labels."""
    moved = dict(draws)
    for pattern in components:
        name, axes = pattern.rstrip("]").split("[")
        letters = axes.split(",")
        for axis in (axis for axis, letter in enumerate(letters) if letter == "k"):
            others = [2 + each for each in range(len(letters)) if each != axis]
            moved[name] = np.take_along_axis(moved[name], np.expand_dims(permutation, others), 2 + axis)
    if labels:
        renamed = np.take_along_axis(permutation.argsort(-1), draws[labels].astype(int), -1)
        moved[labels] = renamed.astype(draws[labels].dtype)
    return moved


def wrong_share(permutation, true_permutation, true_present=None):
    """Return the share of draws that differ from the truth, after the best single renaming of the labels.

    `true_present` (chains, draws, K) says which true components a padded draw has. Only those are judged.
    """
    k = true_permutation.shape[-1]
    given = np.take_along_axis(np.argsort(permutation, -1), true_permutation, -1).reshape(-1, k)
    present = np.ones(given.shape, bool) if true_present is None else true_present.reshape(-1, k)
    counts = [np.bincount(labels, judged, k) for labels, judged in zip(given.T, present.T, strict=True)]
    usual = linear_sum_assignment(counts, maximize=True)[1]
    return float(((given != usual) & present).any(-1).mean())
