"""Allocations and probabilities computed from the data, and what is said when a method lacks them."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal

import streamrelabel as sr
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.methods.classify.classifiers import classifier_of
from streamrelabel.options import parse_options

random = np.random.default_rng(0)
DRAWS, K = 4, 3
W = random.dirichlet(np.ones(K), DRAWS)
X, MU = random.normal(0, 2, (25, 3)), random.normal(0, 2, (DRAWS, K, 3))
SD = random.uniform(0.5, 2, (DRAWS, K, 3))
ROOTS = random.normal(size=(DRAWS, K, 3, 5))
COV = ROOTS @ ROOTS.swapaxes(2, 3)


def assert_classifies(values, weights, means, covariances, data, **options):
    layout = Layout(Schema.of(values, many=True), parse_options({"data": data, **options})[0])
    logs = [
        [np.log(w) + multivariate_normal(mean, cov).logpdf(data) for w, mean, cov in zip(*draw, strict=True)]
        for draw in zip(weights, means, covariances, strict=True)
    ]
    expected = softmax(np.swapaxes(logs, 1, 2), axis=2)
    probabilities, valid = classifier_of(layout).probabilities(values)
    assert valid.all()
    np.testing.assert_allclose(probabilities, expected, atol=1e-10)
    np.testing.assert_array_equal(classifier_of(layout).allocations(values)[0], expected.argmax(axis=2))


@pytest.mark.parametrize(("name", "power"), [("sigma", 1), ("var", 2), ("tau", -2)])
def test_a_univariate_mixture_is_known_by_its_conventional_names(name, power):
    values = {"w": W, "mu": MU[..., 0], name: SD[..., 0] ** power}
    assert_classifies(values, W, MU[..., 0], SD[..., 0] ** 2, X[:, 0], components=[f"{n}[k]" for n in values])


@pytest.mark.parametrize(
    ("role", "pattern", "scale", "covariances"),
    [
        ("covariance", "s[k,:,:]", COV, COV),
        ("covariance", "s[:,:,k]", COV.transpose(0, 2, 3, 1), COV),
        ("precision", "s[k,:,:]", np.linalg.inv(COV), COV),
        ("sd", "s[k,:]", SD, SD**2),
        ("precision", "s[k,:]", SD**-2, SD**2),
        ("variance", "s[k]", SD[..., 0], SD[..., 0]),
        ("covariance", None, COV[:, 0], COV[:, [0] * K]),
        ("sd", None, SD[:, 0, 0], SD[:, [0] * K, 0] ** 2),
    ],
)
def test_a_multivariate_mixture_may_have_full_diagonal_spherical_or_shared_scales(
    role, pattern, scale, covariances
):
    components = filter(None, ["a[k]", "b[k,:]", pattern])
    mixture = {"weight": "a", "mean": "b", role: "s"}
    assert_classifies(
        {"a": W, "b": MU, "s": scale}, W, MU, covariances, X, components=components, mixture=mixture
    )


def test_two_components_may_have_one_weight_and_labels_in_their_names():
    values = {"theta": W[:, 0], "mu1": MU[:, 0, 0], "mu2": MU[:, 1, 0], "sigma": np.ones(DRAWS)}
    weights, unit = np.c_[W[:, 0], 1 - W[:, 0]], np.ones((DRAWS, 2))
    assert_classifies(values, weights, MU[:, :2, 0], unit, X[:, 0], components="mu{k}", complement="theta")


def test_an_observation_far_from_every_component_is_still_classified():
    values = {"w": W, "mu": MU[..., 0], "sd": SD[..., 0]}
    assert_classifies(
        values, W, MU[..., 0], SD[..., 0] ** 2, [0, 1e5], components=[f"{n}[k]" for n in values]
    )


@pytest.mark.parametrize("method", ["stephens", "ecr", "cron-west"])
def test_a_shuffled_multivariate_mixture_is_recovered_from_data_given_once(method):
    generator, centres = np.random.default_rng(1), np.array([[0, 0], [8, 0], [0, 8]])
    order = generator.random((120, 3)).argsort(axis=1)
    values = {
        "w": generator.dirichlet([50] * 3, 120),
        "mu": generator.normal(centres[order], 0.2),
        "Sigma": np.tile([[1, -0.3], [-0.3, 1]], (120, 3, 1, 1)),
    }
    data = generator.normal(centres.repeat(20, axis=0))
    block = sr.Relabeller(["w[k]", "mu[k,:]", "Sigma[k,:,:]"], method=method, data=data).update_many(values)
    assert (np.take_along_axis(order, block.permutation, axis=1) == order[0]).all()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"sd": [1, -1]}, "the sd, sd, is not positive"),
        ({"w": [0, 0]}, "the weights, w, are negative or all 0"),
    ],
)
def test_a_draw_that_is_no_mixture_is_flagged(change, complaint):
    relabeller = sr.Relabeller(["w[k]", "mu[k]", "sd[k]"], method="stephens", data=[0, 1])
    with pytest.warns(sr.StreamWarning, match=complaint):
        assert relabeller.update({"w": [0.5, 0.5], "mu": [0, 1], "sd": [1, 1]} | change).flagged


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "ecr"}, r"ecr needs each observation's allocation: give labels \(labels=\['z'\]\)"),
        ({"method": "cron-west"}, "cron-west needs each observation's allocation"),
        ({"method": "stephens", "labels": "z"}, "stephens needs classification probabilities: give"),
        *(
            (
                {"method": method, "labels": "z", "match": "z"},
                f"{method} needs the components' own values: give",
            )
            for method in ("robust", "minvar", "celeux", "pivot", "kmeans", "order")
        ),
        ({"method": "ecr", "mixture": {"mean": "mu"}}, "mixture is given without data"),
        ({"method": "ecr", "data": [0, 1]}, "no variable's name marks it as the mixture's variance, sd"),
        ({"method": "ecr", "data": [0], "mixture": {"sdev": "s"}}, "no role 'sdev': did you mean 'sd'"),
        (
            {"method": "ecr", "data": [0], "mixture": {"sd": "ss"}},
            "'ss', which no draw has: did you mean 's'",
        ),
        ({"method": "ecr", "data": [[0, 1]], "mixture": {"sd": "s"}}, "does not fit 2-dimensional data"),
        ({"method": "ecr", "data": np.zeros((1, 10**5))}, "put the observations along the first axis"),
        ({"method": "ecr", "data": []}, r"data has shape \(0,\)"),
        (
            {"pivot": {"mu": [0, 1]}},
            "robust does not use the option pivot: leave it out, or use pivot or ecr",
        ),
        ({"method": "celeux", "per_chain": True}, "does not use the option per_chain.*use minvar"),
    ],
)
def test_a_method_that_lacks_its_input_says_which_and_how_to_give_it(options, complaint):
    draw = {"w": [0.5, 0.5], "mu": [0.0, 1.0], "s": [1.0, 1.0], "z": [0, 1]}
    with pytest.raises(sr.InputError, match=complaint):
        sr.Relabeller(["w[k]", "mu[k]", "s[k]"], **options).update(draw)
