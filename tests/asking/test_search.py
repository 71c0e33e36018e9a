"""The search, on densities in plain NumPy."""

import numpy as np
import pytest
from scipy.special import log_softmax, softmax

from streamrelabel.asking.density import Unanswered
from streamrelabel.asking.findings import search
from streamrelabel.asking.readings import Reading
from streamrelabel.asking.units import Unit
from tests.asking.densities import Plain, Y, mixed, mixture, normal

RNG = np.random.default_rng(1)
X, TABLE = RNG.normal(size=(60, 3)), RNG.normal(size=(6, 5))
USUAL = {"components": ["w[k]", "mu[k]", "sigma[k]"]}
GROUP = np.arange(60) % 3


def sticks(v):
    return np.append(v, 1) * np.append(1, np.cumprod(1 - v))


def forward(A, E):
    alpha = np.ones(3)
    for word in GROUP[:12] * (Y[:12] > -4):
        alpha = alpha @ A * E[:, word]
    return np.log(alpha.sum())


def spherical(**point):
    return {name: -np.square(value).sum() for name, value in point.items()}


MODELS = {
    "far from its data": (
        {"w": ("simplex", 3), "mu": ("real", 3), "sigma": ("positive", 3)},
        lambda w, mu, sigma: mixed(1000 * Y + 20000, w, mu, sigma),
        None,
        USUAL,
    ),
    "a shared vector of length K": (
        {"w": ("simplex", 3), "mu": ("real", 3), "beta": ("real", 3)},
        lambda w, mu, beta: mixed(Y - X @ beta, w, mu),
        None,
        {"components": ["w[k]", "mu[k]"]},
    ),
    "square matrices": (
        {"A": ("simplex", 3, 3), "E": ("simplex", 3, 3)},
        forward,
        None,
        {"components": ["A[k,k]", "E[k,:]"]},
    ),
    "a loop and a complement": (
        {"p": ("unit",), "mu1": ("real",), "mu2": ("real",), "sd1": ("positive",), "sd2": ("positive",)},
        lambda p, mu1, mu2, sd1, sd2: mixed(Y, [p, 1 - p], np.array([mu1, mu2]), np.array([sd1, sd2])),
        None,
        {"components": ["mu{k}", "sd{k}"], "complement": ["p"]},
    ),
    "words in names": (
        {"w": ("simplex", 2), "mu_low": ("real",), "mu_high": ("real",)},
        lambda w, mu_low, mu_high: mixed(Y, w, np.array([mu_low, mu_high])),
        None,
        {"components": ["w[k]", "mu_{low,high}"]},
    ),
    "logits against the last class": (
        {"gamma": ("real", 2), "mu": ("real", 3)},
        lambda gamma, mu: mixed(Y, softmax(np.append(gamma, 0)), mu),
        None,
        {"components": ["mu[k]"], "logits": ["gamma[k]"], "baseline": "last"},
    ),
    "labels, whose weights only the prior has": (
        {"w": ("simplex", 3), "mu": ("real", 3), "z": (3, 60)},
        lambda w, mu, z: normal(Y, mu[z]),
        lambda w, mu, z: {"z": np.log(w[z]).sum()},
        {"components": ["w[k]", "mu[k]"], "labels": ["z"]},
    ),
    "two label sets of one size": (
        {"alpha": ("real", 2, 2), "z": (2, 6), "v": (2, 5)},
        lambda alpha, z, v: normal(TABLE, alpha[z][:, v]),
        None,
        {"components": ["alpha[k,l]"], "labels": {"z": "k", "v": "l"}},
    ),
    "hyperparameters, of which one is by column": (
        {"mu": ("real", 2, 2), "row": ("real", 2), "column": ("positive", 2)},
        lambda mu, row, column: np.logaddexp.reduce(normal(X[:, None, :2], mu).sum(axis=2), axis=1),
        lambda mu, row, column: {"mu": normal(mu, row[:, None], column).sum()},
        {"components": ["mu[k,:]", "row[k]"]},
    ),
    "a mixture of effects": (
        {"w": ("simplex", 2), "mu": ("real", 2), "theta": ("real", 60)},
        lambda w, mu, theta: normal(Y, theta),
        lambda w, mu, theta: {"theta": mixed(theta, w, mu).sum()},
        {"components": ["w[k]", "mu[k]"]},
    ),
    "a network, which zeros silence": (
        {"W": ("real", 3, 3), "b": ("real", 3), "out": ("real", 3)},
        lambda W, b, out: normal(Y, np.tanh(X @ W + b) @ out),
        spherical,
        {"components": ["W[:,k]", "b[k]", "out[k]"], "signed": ["W", "b", "out"]},
    ),
    "factors": (
        {"F": ("real", 6, 2), "L": ("real", 5, 2)},
        lambda F, L: normal(TABLE, F @ L.T),
        spherical,
        {"components": ["F[:,k]", "L[:,k]"], "signed": ["L", "F"], "rotate": True},
    ),
    "factors whose prior is not spherical": (
        {"F": ("real", 6, 2), "L": ("real", 5, 2)},
        lambda F, L: normal(TABLE, F @ L.T),
        lambda F, L: {"L": -abs(L).sum()},
        {"components": ["F[:,k]", "L[:,k]"], "signed": ["F", "L"]},
    ),
    "positions": (
        {"Z": ("real", 6, 2)},
        lambda Z: normal(TABLE[:5], np.linalg.norm(Z[:5, None] - Z[1:], axis=2)),
        spherical,
        {"components": ["Z[:,k]"], "signed": ["Z"], "rotate": True, "centred": ["Z"]},
    ),
    "a free scale": (
        {"W": ("positive", 6, 2), "H": ("positive", 2, 5)},
        lambda W, H: normal(TABLE, W @ H),
        None,
        {"components": ["W[:,k]", "H[k,:]"], "scaled": ["W", "H"]},
    ),
    "an angle alone": ({"a": ("angle",)}, lambda a: np.cos(Y - a), None, {"angles": ["a"]}),
    "an even function is no angle": ({"a": ("angle",)}, lambda a: normal(Y, a**2), None, {"signed": ["a"]}),
    "a sign that the prior fixes": (
        {"x": ("real", 6), "b": ("real", 5)},
        lambda x, b: normal(TABLE, np.outer(x, b)),
        lambda x, b: {"b": normal(b, 1).sum()},
        {},
    ),
    "a regression": ({"beta": ("real", 3)}, lambda beta: normal(Y, X @ beta), spherical, {}),
    "groups with no data": ({"a": ("real", 5)}, lambda a: normal(Y, a[GROUP]), spherical, {}),
    "groups with the same data": ({"a": ("real", 3)}, lambda a: normal(1.0, a).sum(), spherical, {}),
    "a softmax regression": (
        {"beta": ("real", 3, 3)},
        lambda beta: log_softmax(X @ beta, axis=1)[np.arange(60), GROUP],
        spherical,
        {},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_options_are_the_authors_own(name):
    parameters, likelihood, prior, options = MODELS[name]
    for seed in range(3):
        assert search(Plain(parameters, likelihood, prior, seed=seed), seed=seed).options() == options


def test_twenty_components_take_about_a_hundred_evaluations():
    model = mixture(k=20)
    assert search(model).options() == USUAL
    assert model.evaluations < 150


def test_a_background_keeps_its_label():
    model = Plain(
        {"w": ("simplex", 4), "mu": ("real", 4)}, lambda w, mu: mixed(Y, w, mu, np.array([1, 1, 1, 9]))
    )
    found = search(model)
    assert found.sets[0].groups == [[0, 1, 2]]
    assert not found.holds_as_options
    assert "Only labels 0, 1 and 2 can be exchanged" in " ".join(found.sentences())


def test_the_prior_divides_the_labels():
    (labels,) = search(mixture(prior_mean=np.array([-4, 1, 1]))).sets
    assert (labels.groups, labels.alike, labels.unequal) == ([[0, 1, 2]], [[1, 2]], ["mu"])


def test_an_order_fixes_the_labels():
    (labels,) = search(mixture(means="ordered")).sets
    assert (labels.free, labels.ordered) == ([], ["mu"])


def test_sticks_need_no_named_weights():
    model = Plain(
        {"v": ("unit", 3), "mu": ("real", 4)},
        lambda v, mu: mixed(Y, sticks(v), mu),
        lambda v, mu: {"v": np.log1p(-v).sum()},
    )
    found = search(model)
    assert (found.options(), found.recomputed, found.holds_as_options) == (
        {"components": ["mu[k]"]},
        ["v"],
        True,
    )


def test_the_jacobian_of_sticks_is_the_determinant():
    reading, v = Reading(Unit(("v",)), "sticks", (0,)), np.array([0.3, 0.6, 0.2])
    slopes = [(sticks(v + 1e-7 * step) - sticks(v))[:3] / 1e-7 for step in np.eye(3)]
    assert reading.log_jacobian(v[None]) == pytest.approx(-np.linalg.slogdet(slopes)[1], abs=1e-5)


def test_each_derived_value_stays_or_moves_or_is_recomputed():
    def derived(w, mu, sigma):
        terms = normal(Y[:, None], mu, sigma)
        return {
            "mean": w @ mu,
            "variance": sigma**2,
            "best": terms.argmax(axis=1),
            "terms": terms,
            "gaps": np.diff(mu),
            "shares": w[:2],
        }

    found = search(mixture(derived=derived))
    assert found.options() == {
        "components": [*USUAL["components"], "variance[k]", "terms[:,k]"],
        "complement": ["shares[k]"],
        "labels": ["best"],
        "match": ["w", "mu", "sigma", "variance", "shares"],
    }
    assert found.recomputed == ["gaps"]
    assert found.options(saved={"w", "mu", "sigma"}) == USUAL


def test_random_outputs_are_read_from_their_means_or_else_named():
    rng = np.random.default_rng(0)

    def derived(w, mu, sigma):
        z = (np.log(w) + normal(Y[:, None], mu, sigma) + rng.gumbel(size=(60, 3))).argmax(axis=1)
        return {"z": z, "y_rep": rng.normal(mu[z], sigma[z]), "bits": rng.integers(3, size=60)}

    found = search(mixture(derived=derived))
    assert (found.options(), found.derived.random) == (USUAL | {"labels": ["z"]}, ["y_rep", "bits"])


@pytest.mark.parametrize(
    ("likelihood", "cause"),
    [
        (lambda mu: mu - np.inf, "not finite"),
        (lambda mu: mu + RNG.random(), "random"),
        (lambda mu: [], "no observ"),
    ],
)
def test_a_likelihood_that_is_of_no_use_is_refused(likelihood, cause):
    with pytest.raises(Unanswered, match=cause):
        search(Plain({"mu": ("real", 2)}, likelihood))
