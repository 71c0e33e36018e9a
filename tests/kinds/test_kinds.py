"""The generators give what they claim, since every score rests on them."""

import numpy as np
import pytest

from tests.kinds import KINDS, generate, permute, wrong_share


def oracle_share(name, seed, draws=40, step=4):
    """Return the share of a kind's draws, of every `step`, that its oracle labels wrongly."""
    values, _, truth = generate(name, seed, chains=2, draws=draws)
    model = KINDS[name].model(np.random.default_rng(seed))
    if "every" not in KINDS[name].switchings:
        values = {name: each.mean(1, keepdims=True).repeat(draws, 1) for name, each in values.items()}
    told = [
        [
            model.oracle({name: each[chain, draw] for name, each in values.items()})
            for draw in range(0, draws, step)
        ]
        for chain in range(2)
    ]
    return wrong_share(np.array(told), **{name: each[:, ::step] for name, each in truth.items()})


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.has_truth])
def test_an_oracle_can_tell_the_truth_from_the_parameters(name):
    assert oracle_share(name, seed=0, draws=100, step=10) == 0


@pytest.mark.slow
@pytest.mark.parametrize("switching", ["every", "rare", "chain"])
@pytest.mark.parametrize("name", ["blocks_directed", "covariate_transitions"])
def test_the_true_permutation_undoes_the_switching(name, switching):
    unswitched = generate(name, draws=60, switching="none")[0]
    values, options, truth = generate(name, draws=60, switching=switching)
    restored = permute(values, options["components"], truth["true_permutation"], options["labels"])
    np.testing.assert_equal(restored, unswitched)
    changes = np.diff(truth["true_permutation"], axis=1).any(-1).mean()
    least, most = {"every": (0.8, 1), "rare": (0.001, 0.06), "chain": (0, 0)}[switching]
    assert least <= changes <= most
    assert wrong_share(np.tile(np.arange(4), (4, 60, 1)), **truth) > 0.2


def test_wrong_share_forgives_one_renaming_and_the_places_of_absent_components():
    true = np.random.default_rng(0).permuted(np.tile(np.arange(4), (1, 10, 1)), axis=-1)
    given = true[..., [2, 0, 3, 1]]
    assert wrong_share(given, true) == 0
    given[0, 3, :2] = given[0, 3, 1::-1]
    assert wrong_share(given, true) == 0.1
    present = np.ones(true.shape, bool)
    present[0, 3, [0, 2]] = False
    assert wrong_share(given, true, present) == 0


@pytest.mark.parametrize("name", ["reversible_jump", "padded_clusters"])
def test_padding_comes_last_and_no_label_points_to_it(name):
    values, _, _ = generate(name, draws=40)
    absent = np.isnan(values["mu"])
    assert (np.diff(absent.astype(int)) >= 0).all()
    assert len(np.unique(absent.sum(-1))) > 1
    np.testing.assert_allclose(np.nansum(values["w"], -1), 1)
    if "z" in values:
        assert not np.take_along_axis(absent, values["z"], -1).any()


def test_the_sticks_give_the_weights():
    values, _, _ = generate("stick_breaking", draws=10)
    left = np.cumprod(1 - values["beta"], -1)
    np.testing.assert_allclose(values["beta"][..., 1:] * left[..., :-1], values["w"][..., 1:], atol=1e-12)


def test_no_labelling_makes_the_two_networks_agree():
    values, _, _ = generate("two_networks", draws=50, switching="none")
    degrees = np.sort(values["B"].sum(-1)).mean(1)
    assert np.ptp(degrees[:-1], axis=0).max() < 0.03 < 0.1 < np.abs(degrees[-1] - degrees[0]).max()
