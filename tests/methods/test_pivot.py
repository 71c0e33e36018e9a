import itertools

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.draws import INVALID
from tests.engine.models import engine_for, mixture, shuffled


def test_a_given_pivot_returns_label_switchings_permutations(reference):
    posterior = np.load(reference / "posteriors/galaxy_k6.npz")
    answers = np.load(reference / "posteriors/galaxy_k6_label_switching_1.8.npz")
    values = {name: posterior[name][0] for name in ("w", "mu", "var")}
    pivot = {name: array[answers["pivot_draw"]] for name, array in values.items()}
    block = sr.Relabeller(["w[k]", "mu[k]", "var[k]"], method="pivot", pivot=pivot).update_many(values)
    assert len(block) == 1500
    np.testing.assert_array_equal(block.permutation, answers["pra"])
    assert not block.provisional.any()


def test_each_draw_has_the_greatest_scalar_product_with_the_best_draw_before_it():
    random = np.random.default_rng(0)
    draws, logp = random.normal(size=(300, 4, 2)), random.normal(np.arange(300) / 50)
    found = sr.Relabeller("x[k,:]", method="pivot").update_many({"x": draws}, logp=logp).values["x"]
    for index in range(1, 300):
        pivot, candidates = found[logp[:index].argmax()], np.array(list(itertools.permutations(draws[index])))
        np.testing.assert_array_equal(found[index], candidates[(candidates * pivot).sum((1, 2)).argmax()])


def test_without_logp_it_says_what_to_send_and_can_then_go_on():
    relabeller = sr.Relabeller("mu[k]", method="pivot")
    for _ in range(2):
        with pytest.raises(sr.InputError, match="send logp, give the option pivot"):
            relabeller.update({"mu": [1.0, 2.0]})
    assert relabeller.update({"mu": [1.0, 2.0]}, logp=-3).index == 0
    assert relabeller.update({"mu": [2.0, 1.0]}).permutation.tolist() == [1, 0]


def test_a_services_draws_are_flagged_until_one_has_logp():
    values = shuffled(mixture(4)[0])
    engine = engine_for(values, components="mu[k]", method="pivot")
    records = engine.layout.schema.pack_many(values, np.array([np.nan, np.nan, 1, np.nan]), np.zeros(4))
    assert (engine.relabel_records(0, records).flags & INVALID != 0).tolist() == [True, True, False, False]
    assert "send logp" in engine.explain(values, 0)


@pytest.mark.parametrize(
    ("pivot", "complaint"),
    [
        ({"mu": [1, 2]}, "the pivot lacks w"),
        ({"mu": [1, 2], "w": [1, 2, 3]}, r"the pivot's w has shape \(3,\), but a draw's has \(2,\)"),
        ({"mus": [1, 2], "w": [1, 2]}, "did you mean 'mu'"),
        ({"mu": [1, np.nan], "w": [1, 2]}, "the pivot's mu holds a NaN"),
        ([1, 2], "pivot must map names to values"),
    ],
)
def test_a_pivot_that_does_not_fit_is_refused(pivot, complaint):
    with pytest.raises(sr.InputError, match=complaint):
        sr.Relabeller(["mu[k]", "w[k]"], method="pivot", pivot=pivot).update({"mu": [1, 2], "w": [1, 2]})
