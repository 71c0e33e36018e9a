"""`model=` on finished draws, with densities in plain NumPy."""

import json
import re

import numpy as np
import pytest
from scipy.special import softmax

import streamrelabel as sr
from streamrelabel.asking import model as asked
from streamrelabel.asking.density import take
from streamrelabel.workflows.offline.results import source_of_draws
from tests.asking.densities import (
    MEANS,
    Plain,
    Y,
    flat,
    mixed,
    mixture,
    mixture_draws,
    normal,
    switched,
    tree,
)

pytestmark = pytest.mark.filterwarnings("ignore:the verdict is")

ORDERS = [[0, 1, 2], [2, 0, 1], [1, 0, 2], [0, 2, 1]]
TRUTH = mixture_draws(np.random.default_rng(0))
RAW = switched(TRUTH, ORDERS)
USUAL = ["w[k]", "mu[k]", "sigma[k]"]


def assert_equal(result, draws):
    for name, array in draws.items():
        np.testing.assert_allclose(flat(result)[name], array, rtol=1e-9)


def notes(report):
    return " ".join(report["warnings"])


def test_the_models_options_are_used_and_verified_and_the_result_remembers_that():
    result = sr.relabel(tree(RAW), model=mixture(), sort="mu")
    assert_equal(result, TRUTH)
    report = sr.diagnose(result.copy(deep=True))
    assert (report["verdict"], report["symmetry"]) == ("converged", "verified")
    assert "symmetry verified" in repr(report)
    assert "symmetry verified" in report._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, False])
def test_without_a_model_the_symmetry_is_assumed(model):
    report = sr.diagnose(tree(RAW), model=model)
    assert (report["verdict"], report["symmetry"]) == ("converged", "assumed")
    assert "symmetry assumed" in repr(report)


def test_symmetries_gives_options_to_paste_and_may_stand_for_the_model():
    found = sr.symmetries(mixture())
    assert found == {"components": USUAL}
    assert repr(found) == "components=['w[k]', 'mu[k]', 'sigma[k]']"
    assert_equal(sr.relabel(tree(RAW), **found, sort="mu"), TRUTH)
    assert sr.diagnose(tree(RAW), model=found)["symmetry"] == "verified"


def test_symmetries_gives_no_options_that_would_move_named_labels():
    found = sr.symmetries(mixture(means="ordered"))
    assert found == {}
    assert "The order of mu fixes the labels" in repr(found)
    assert (
        repr(sr.symmetries(Plain({"a": ("real", 60)}, lambda a: normal(Y, a))))
        == "The model has no symmetry."
    )


def test_what_is_no_model_is_refused():
    with pytest.raises(sr.InputError, match="model is a str: give a PyMC model"):
        sr.relabel(tree(RAW), model="mixture.stan")


@pytest.mark.slow
@pytest.mark.parametrize("raw", [RAW, TRUTH], ids=["switching", "even if no draw would move"])
def test_options_that_leave_a_variable_out_return_the_raw_draws(raw):
    with pytest.warns(sr.StreamWarning, match="sigma must move with the labels"):
        result = sr.relabel(tree(raw), ["w[k]", "mu[k]"], model=mixture(), sort="-mu")
    assert_equal(result, raw)
    report = sr.diagnose(result)
    assert report["verdict"] != "converged"
    assert report["symmetry"] == "assumed"
    assert_equal(sr.relabel(result, USUAL, sort="mu"), TRUTH)


def test_options_that_move_a_shared_variable_are_refused():
    model = Plain(
        {"w": ("simplex", 3), "mu": ("real", 3), "sigma": ("positive", 3)},
        lambda w, mu, sigma: mixed(Y, w, mu, sigma.repeat(20)[:, None]),
    )
    report = sr.diagnose(tree(switched(TRUTH, ORDERS, ["w", "mu"])), USUAL, model=model)
    assert "sigma must not move with the labels" in report["reason"]


def test_weights_that_only_the_prior_ties_to_the_labels_may_not_be_left_out():
    model = Plain(
        {"w": ("simplex", 3), "mu": ("real", 3), "z": (3, 60)},
        lambda w, mu, z: normal(Y, mu[z]),
        lambda w, mu, z: {"z": np.log(w[z]).sum()},
    )
    draws = {"w": RAW["w"], "mu": RAW["mu"], "z": normal(Y[:, None], RAW["mu"][:, None]).argmax(axis=2)}
    assert "w must move" in sr.diagnose(tree(draws), "mu[k]", labels="z", model=model)["reason"]
    assert sr.diagnose(tree(draws), model=model)["symmetry"] == "verified"


def test_a_sign_that_is_no_symmetry_is_refused():
    report = sr.diagnose(tree(RAW), USUAL, signed="mu", model=mixture())
    assert "moving mu changes the likelihood" in report["reason"]


def test_draws_that_seem_to_switch_are_left_alone_if_the_model_has_no_such_symmetry():
    model = Plain({"mu": ("real", 3)}, lambda mu: normal(Y, mu.repeat(20)))
    result = sr.relabel(tree({"mu": RAW["mu"]}), model=model)
    assert_equal(result, {"mu": RAW["mu"]})
    report = sr.diagnose(result)
    assert (report["verdict"], report["symmetry"]) == ("check-labels", "assumed")
    assert "no symmetry of the model" in report["reason"]


def test_known_groups_that_look_like_a_mixture_are_never_verified():
    model = Plain(
        {"mu": ("real", 3), "sigma": ("positive", 3)},
        lambda mu, sigma: normal(Y, mu.repeat(20), sigma.repeat(20)),
    )
    report = sr.diagnose(tree({name: TRUTH[name] for name in ("mu", "sigma")}), model=model)
    assert (report["verdict"], report["symmetry"]) == ("converged", "assumed")


def test_known_groups_with_like_data_raise_no_alarm():
    rng = np.random.default_rng(2)
    draws = {"w": rng.dirichlet([11, 11, 11], 2000), "mu": rng.normal(0, 1, (2000, 3))}
    model = Plain(
        {"w": ("simplex", 3), "mu": ("real", 3)},
        lambda w, mu: np.log(w.repeat(20)) + normal(Y, mu.repeat(20)),
    )
    result = sr.relabel(tree(draws), model=model)
    assert_equal(result, draws)
    report = sr.diagnose(result)
    assert (report["verdict"], report["symmetry"]) == ("converged", "assumed")


def test_a_prior_that_names_overlapping_labels_keeps_them():
    rng = np.random.default_rng(1)
    draws = {"mu": rng.normal([0, 1], 1, (1200, 2))}
    model = Plain(
        {"mu": ("real", 2)},
        lambda mu: mixed(Y, 0.5, mu, 100),
        lambda mu: {"mu": normal(mu, np.array([0, 1])).sum()},
    )
    result = sr.relabel(tree(draws), model=model)
    assert_equal(result, draws)
    assert sr.diagnose(result)["verdict"] == "converged"
    assert "The prior names the labels" in notes(sr.diagnose(result))


def test_a_mirrored_mode_is_named_even_if_every_chain_is_in_it():
    model, mirrored = mixture(prior_mean=MEANS, prior_sd=2.0), switched(TRUTH, [[2, 1, 0]])
    result = sr.relabel(tree(mirrored), model=model)
    assert_equal(result, mirrored)
    report = sr.diagnose(result)
    assert report["verdict"] == "check-labels"
    assert report["reason"].startswith("Every chain is in a minor mode")
    restart = {name: json.loads(text) for name, text in re.findall(r"(\w+)=(\[.*?\])", report["reason"])}
    np.testing.assert_allclose(restart["mu"], MEANS, atol=0.6)
    assert sum(restart["w"]) == pytest.approx(1, abs=1e-12)
    assert sr.diagnose(tree(TRUTH), model=model)["verdict"] == "converged"


def test_one_chain_in_a_mirrored_mode_is_named():
    raw = switched(TRUTH, [[0, 1, 2], [0, 1, 2], [1, 0, 2], [0, 1, 2]])
    report = sr.diagnose(tree(raw), model=mixture(prior_mean=MEANS, prior_sd=2.0))
    assert (report["verdict"], report["odd_chains"]) == ("chains-disagree", [2])
    assert report["reason"].startswith("Chain 2 is in a minor mode")


def test_a_prior_that_barely_differs_does_not_stop_the_relabelling():
    result = sr.relabel(
        tree(RAW), model=mixture(prior_mean=np.array([0.2, 0, -0.2]), prior_sd=10.0), sort="mu"
    )
    assert_equal(result, TRUTH)
    assert sr.diagnose(result)["verdict"] == "converged"


@pytest.mark.slow
def test_a_background_is_never_exchanged_though_it_overlaps_a_component():
    model = Plain(
        {"w": ("simplex", 3), "mu": ("real", 3)}, lambda w, mu: mixed(Y, w, mu, np.array([6, 1, 1]))
    )
    rng = np.random.default_rng(2)
    truth = {"w": rng.dirichlet([20, 20, 20], 1200), "mu": rng.normal([4, -4, 4], [1, 0.2, 0.2], (1200, 3))}
    result = sr.relabel(tree(switched(truth, [[0, 1, 2], [0, 2, 1]])), model=model, sort="mu")
    assert_equal(result, truth)
    assert sr.diagnose(result)["symmetry"] == "verified"


def derived(w, mu, sigma):
    return {"variance": sigma**2, "ratio": sigma[0] / sigma[1], "widest": mu[sigma.argmax()]}


@pytest.mark.slow
@pytest.mark.parametrize("components", [None, USUAL])
def test_derived_values_are_recomputed_and_the_raw_ones_can_be_had_back(components, tmp_path):
    xarray, model = pytest.importorskip("xarray"), mixture(derived=derived)
    result = sr.relabel(tree(RAW, model), components, model=model, sort="mu")
    assert_equal(result, TRUTH | model.derived(TRUTH))
    result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    stored = xarray.load_datatree(tmp_path / "result.nc", engine="h5netcdf")
    assert sr.diagnose(stored)["verdict"] == "converged"
    ratios = np.concatenate([chunk.values["ratio"] for chunk in source_of_draws(stored).chunks()])
    np.testing.assert_array_equal(ratios, model.derived(RAW)["ratio"])


@pytest.mark.slow
def test_sorting_a_result_again_recomputes_by_the_same_model_or_else_says_what_is_stale():
    model = mixture(derived=derived)
    result, falling = sr.relabel(tree(RAW, model), model=model), switched(TRUTH, [[2, 1, 0]])
    assert_equal(sr.relabel(result, sort="-mu"), falling | model.derived(falling))
    with pytest.warns(sr.StreamWarning, match="ratio .* give model="):
        sr.relabel(result.copy(), sort="-mu")


def test_sticks_are_recomputed_without_their_weights():
    def weights(v):
        return np.append(v, 1) * np.append(1, np.cumprod(1 - v))

    def fractions(w):
        return w[:, :2] / (1 - np.cumsum(w, axis=1) + w)[:, :2]

    model = Plain({"v": ("unit", 2), "mu": ("real", 3)}, lambda v, mu: mixed(Y, weights(v), mu))
    result = sr.relabel(tree({"v": fractions(RAW["w"]), "mu": RAW["mu"]}), model=model, sort="mu")
    assert_equal(result, {"v": fractions(TRUTH["w"]), "mu": TRUTH["mu"]})


def noncentred(seed, size=800):
    """Return the model, its draws with a labelling each, and the true means."""
    rng, means = np.random.default_rng(seed), np.array([-3.0, -1, 1, 3])
    y = rng.normal(means.repeat(20), 0.4)
    model = Plain(
        {"m": ("real",), "tau": ("positive",), "raw": ("real", 4)},
        lambda m, tau, raw: mixed(y, 0.25, m + tau * raw, 0.4),
    )
    mu, m, tau = rng.normal(means, 0.08, (size, 4)), rng.normal(0, 1.5, size), rng.lognormal(1, 0.5, size)
    draws = {"m": m, "tau": tau, "raw": (mu - m[:, None]) / tau[:, None]}
    return model, switched(draws, rng.random((size, 4)).argsort(axis=1), ["raw"]), mu


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "stephens"])
def test_a_noncentred_mixture_is_labelled_by_what_its_components_do(method):
    model, raw, mu = noncentred(3)
    result = sr.relabel(tree(raw), model=model, sort="raw", method=method)
    found = flat(result)
    np.testing.assert_allclose(found["m"][:, None] + found["tau"][:, None] * found["raw"], mu, atol=1e-9)
    assert sr.diagnose(result)["verdict"] == "converged"


def test_wrong_labels_that_cost_too_much_to_mend_withhold_converged(monkeypatch):
    monkeypatch.setattr("streamrelabel.workflows.asked.labelling._RELABELLING_CELLS", 0)
    monkeypatch.setattr("streamrelabel.workflows.asked.check.BySignatures.share_wrong", lambda self: 0.2)
    report = sr.diagnose(tree(RAW), model=mixture())
    assert report["verdict"] == "check-labels"
    assert "method='stephens'" in report["reason"]


def test_a_mixtures_probabilities_are_exact_however_its_weights_are_written():
    draws = take(RAW, slice(None, None, 100))
    right = softmax(np.log(draws["w"][:, None]) + normal(Y[:, None], draws["mu"][:, None], 2), axis=2)
    model = Plain(
        {"eta": ("real", 2), "mu": ("real", 3)}, lambda eta, mu: mixed(Y, softmax(np.append(0, eta)), mu, 2)
    )
    eta = np.log(draws["w"][:, 1:] / draws["w"][:, :1])
    np.testing.assert_allclose(
        asked.Model(model).probabilities({"eta": eta, "mu": draws["mu"]}), right, atol=1e-8
    )


def test_a_sum_of_exponentials_has_signatures_but_no_probabilities():
    rng, t = np.random.default_rng(4), np.linspace(0, 6, 60)
    y = np.exp(-np.outer(t, [0.3, 3])) @ [1, 2] + rng.normal(0, 0.05, 60)
    model = Plain(
        {"size": ("positive", 2), "rate": ("positive", 2)},
        lambda size, rate: normal(y, np.exp(-np.outer(t, rate)) @ size, 0.05),
    )
    truth = {"size": rng.normal([1, 2], 0.03, (400, 2)), "rate": rng.normal([0.3, 3], [0.01, 0.1], (400, 2))}
    raw = switched(truth, rng.random((400, 2)).argsort(axis=1))
    assert_equal(sr.relabel(tree(raw), model=model, method="stephens", sort="rate"), truth)
    with pytest.raises(sr.InputError, match="no classification probabilities"):
        asked.Model(model).probabilities(raw)


def broken(w, mu, sigma):
    raise RuntimeError("no such operation\nat line 3")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "seconds", "cause"),
    [
        (
            Plain({"w": ("simplex", 3), "mu": ("real", 3), "sigma": ("positive", 3)}, broken),
            8,
            "no such operation",
        ),
        (mixture(), -1, "too long"),
        (mixture(k=4), 8, "has shape"),
        (Plain({"theta": ("real", 3)}, lambda theta: theta), 8, "lack its parameter theta"),
    ],
)
def test_a_model_that_is_of_no_use_gives_way_to_the_draws_in_one_line(model, seconds, cause, monkeypatch):
    monkeypatch.setattr(asked, "SECONDS", seconds)
    result = sr.relabel(tree(RAW), model=model, sort="mu")
    assert_equal(result, TRUTH)
    report = sr.diagnose(result)
    assert (report["verdict"], report["symmetry"]) == ("converged", "assumed")
    (line,) = (each for each in report["warnings"] if "The model is not used" in each)
    assert cause in line
    assert "\n" not in line


def test_a_model_that_is_finite_only_near_its_data_is_searched_at_the_draws():
    y = 1000 + Y
    model = Plain({"mu": ("real", 3)}, lambda mu: np.log(np.exp(normal(y[:, None], mu)).sum(axis=1)))
    assert sr.diagnose(tree({"mu": 1000 + RAW["mu"]}), model=model)["symmetry"] == "verified"


def test_an_angle_is_turned_to_lie_together_though_nothing_carries_a_label():
    angles = np.random.default_rng(5).vonmises(np.pi, 50, 1200)
    model = Plain({"a": ("angle",)}, lambda a: np.cos(Y - a))
    result = sr.relabel(tree({"a": angles}), model=model)
    assert flat(result)["a"].std() < 0.2
    assert sr.diagnose(result)["symmetry"] == "verified"
