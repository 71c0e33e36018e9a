"""Each symmetry leaves its model's likelihood as it was, and undoing it gives the raw draw back."""

import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.special import softmax

import streamrelabel as sr
from streamrelabel.draws import Chunk
from tests.engine.models import assert_same_draws, engine_for, rows

DRAWS = 12


def co_clustering(rng, k):
    m = k + rng.integers(-1, 2) or 1
    values = {
        "pi": rng.dirichlet(np.ones(k), DRAWS),
        "rho": rng.dirichlet(np.ones(m), DRAWS),
        "alpha": rng.random((DRAWS, k, m)),
        "z": rng.integers(k, size=(DRAWS, 9)),
        "v": rng.integers(m, size=(DRAWS, 7)),
    }
    options = {"components": ["pi[k]", "rho[l]", "alpha[k,l]"], "labels": {"z": "k", "v": "l"}}
    return values, options, lambda d: d["pi"][d["z"], None] * d["rho"][d["v"]] * d["alpha"][d["z"]][:, d["v"]]


def last_weight(rng, k):
    values = {"mu": rng.normal(size=(DRAWS, k)), "w": rng.dirichlet(np.ones(k), DRAWS)[:, :-1]}
    options = {"components": "mu[k]", "complement": "w"}
    return (
        values,
        options,
        lambda d: np.append(d["w"], 1 - d["w"].sum()) @ np.exp(np.outer(d["mu"], range(4))),
    )


def last_transition(rng, k):
    values = {"mu": rng.normal(size=(DRAWS, k)), "A": rng.dirichlet(np.ones(k), (DRAWS, k))[..., :-1]}
    options = {"components": "mu[k]", "complement": "A[k,k]"}
    return values, options, lambda d: d["mu"] ** 2 @ np.column_stack([d["A"], 1 - d["A"].sum(1)]) @ d["mu"]


def logits(baseline, stored):
    def model(rng, k):
        x, at = rng.normal(size=(2, 5)), 0 if baseline == "first" else k - 1

        def filled(gamma):
            return np.insert(gamma, at, 0, axis=-2)

        gamma = rng.normal(size=(DRAWS, k - 1, 2))
        values = {"mu": rng.normal(size=(DRAWS, k)), "gamma": filled(gamma) if stored else gamma}
        options = {"components": "mu[k]", "logits": "gamma[k,:]", "baseline": baseline}

        def mean(d):
            assert not stored or not d["gamma"][at].any()
            return d["mu"] @ softmax((d["gamma"] if stored else filled(d["gamma"])) @ x, axis=0)

        return values, options, mean

    return model


def logits_in_names(rng, k):
    values = {f"mu{n + 1}": rng.normal(size=DRAWS) for n in range(k)}
    values |= {f"b_theta{n + 1}_Intercept": rng.normal(size=DRAWS) for n in range(1, k)}

    def mean(d):
        weights = softmax([d.get(f"b_theta{n + 1}_Intercept", 0) for n in range(k)])
        return weights @ [d[f"mu{n + 1}"] for n in range(k)]

    return values, {"components": "mu{k}", "logits": "b_theta{k}_Intercept"}, mean


def factors(rotate):
    def model(rng, k):
        k -= 1
        values = {"L": rng.normal(size=(DRAWS, 6, k)), "F": rng.normal(size=(DRAWS, k, 4))}
        values["A"] = rng.normal(size=(DRAWS, k, k))
        options = {"components": ["L[:,k]", "F[k,:]", "A[k,k]"], "signed": ["L", "F", "A"], "rotate": rotate}
        return values, options, lambda d: np.hstack([d["L"] @ d["F"], d["L"] @ d["A"] @ d["L"].T])

    return model


def one_trait(rng, k):
    values = {
        "a": rng.normal(size=(DRAWS, 5)),
        "theta": rng.normal(size=(DRAWS, 8)),
        "b": rng.random((DRAWS, 5)),
    }
    return values, {"signed": ["a", "theta"]}, lambda d: np.outer(d["theta"], d["a"]) - d["b"]


def tensor(**scaled):
    def model(rng, k):
        values = {"U": rng.normal(size=(DRAWS, 4, k)), "V": rng.normal(size=(DRAWS, k, 3))}
        values["W"] = rng.normal(size=(DRAWS, 2, k))
        options = {"components": ["U[:,k]", "V[k,:]", "W[:,k]"], "signed": [["U", "V"], ["V", "W"]], **scaled}
        return values, options, lambda d: np.einsum("ik,kj,lk->ijl", d["U"], d["V"], d["W"])

    return model


def confirmatory(rng, k):
    """A sign for each of 2k factors, which never permute. Each has a covariance with the next."""
    names = [f"f{n}" for n in range(2 * k)]
    values = {name: rng.normal(size=(DRAWS, 3)) for name in names}
    values |= {f"{a}~~{b}": rng.normal(size=DRAWS) for a, b in pairwise(names)}
    groups = [[each for each in values if name in each.split("~~")] for name in names]
    return (
        values,
        {"signed": groups},
        lambda d: [np.outer(d[a], d[b]) * d[f"{a}~~{b}"] for a, b in pairwise(names)],
    )


def free_scale(rng, k):
    values = {"W": rng.gamma(2, size=(DRAWS, 9, k)), "H": rng.gamma(2, size=(DRAWS, k, 4))}
    return values, {"components": ["W[:,k]", "H[k,:]"], "scaled": ["W", "H"]}, lambda d: d["W"] @ d["H"]


def latent_space(rng, k):
    values = {"Z": rng.normal(2, size=(DRAWS, 9, k)), "Y": rng.normal(size=(DRAWS, k, 4))}
    options = {"components": ["Z[:,k]", "Y[k,:]"], "signed": ["Z", "Y"], "rotate": True, "centred": "Z,Y"}
    return values, options, lambda d: pdist(np.vstack([d["Z"], d["Y"].T]))


def rasch(rng, k):
    values = {"mu": rng.normal(size=(DRAWS, k)), "b": rng.normal(size=(DRAWS, 5))}
    options = {"components": "mu[k]", "centred": ["mu", "b"]}
    return values, options, lambda d: np.exp(d["mu"][:, None] - d["b"]).sum(axis=0)


def clocks(rng, k):
    values = {"hour": rng.uniform(0, 24, (DRAWS, k)), "phase": rng.uniform(-np.pi, np.pi, (DRAWS, 2))}
    options = {"components": "hour[k]", "angles": ["hour=24", "phase"]}
    return values, options, lambda d: np.cos(d["hour"][:, None] * np.pi / 12 + d["phase"]).sum(axis=0)


def counted(rng, k):
    values = {"mu": rng.normal(size=(DRAWS, k)), "A": rng.normal(size=(DRAWS, k, k))}
    values["n"] = rng.integers(1, k + 1, DRAWS)

    def likelihood(d):
        present = np.flatnonzero(~np.isnan(d["mu"]))[: d["n"]]
        return d["mu"][present] ** 2 @ d["A"][np.ix_(present, present)] @ d["mu"][present]

    return values, {"components": ["mu[k]", "A[k,k]"], "padded": "n"}, likelihood


def stick_breaking(rng, k):
    """The weights are not saved, and a contrast is."""
    values = {"mu": rng.normal(size=(DRAWS, k)), "v": rng.beta(2, 2, (DRAWS, k - 1))}
    values["gap"] = values["mu"][:, 1] - values["mu"][:, 0]
    rules = [
        {"rule": "breaks", "variables": ["v"], "of": ["v"], "breaks": k - 1},
        {
            "rule": "linear",
            "variables": ["gap"],
            "of": ["mu"],
            "matrix": [[-1, 1] + [0] * (k - 2)],
            "constant": [0],
        },
    ]

    def likelihood(d):
        assert d["gap"] == d["mu"][1] - d["mu"][0]
        return np.append(d["v"], 1) * np.append(1, np.cumprod(1 - d["v"])) @ np.exp(d["mu"])

    return values, {"components": "mu[k]", "recomputed": rules}, likelihood


#: Each model, and whether the raw draw comes back to the last digit.
MODELS = {
    "two label sets": (co_clustering, True),
    "last weight": (last_weight, False),
    "last transition": (last_transition, False),
    **{f"logits, {b}, stored {s}": (logits(b, s), False) for b in ("first", "last") for s in (False, True)},
    "logits in names": (logits_in_names, False),
    "signs": (factors(False), True),
    "rotations": (factors(True), False),
    "signs with no axis": (one_trait, True),
    "groups of signs": (tensor(), True),
    "groups of signs with no axis": (confirmatory, True),
    "scales": (free_scale, False),
    "signs and scales": (tensor(scaled=["U", "V", "W"]), False),
    "an origin and rotations": (latent_space, False),
    "an origin on a line": (rasch, False),
    "angles": (clocks, False),
    "a count": (counted, True),
    "recomputed variables": (stick_breaking, True),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), k=st.integers(2, 5))
def test_the_likelihood_is_unchanged_and_the_raw_draw_comes_back(name, seed, k):
    model, exact = MODELS[name]
    raw, options, likelihood = model(np.random.default_rng(seed), k)
    block = sr.Relabeller(**options).update_many(raw)
    for n, draw in enumerate(block):
        np.testing.assert_allclose(likelihood(draw.values), likelihood(rows(raw, n)), rtol=1e-9, atol=1e-11)
    layout = engine_for(raw, **options).layout
    for variable, array in layout.undo(block.values, block._pair(layout)[1]).items():
        np.testing.assert_allclose(array, raw[variable], rtol=0, atol=0 if exact else 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_single_draws_records_and_a_resumed_engine_all_agree(name):
    raw, options, _ = MODELS[name][0](np.random.default_rng(1), 4)
    block, single = sr.Relabeller(**options).update_many(raw), sr.Relabeller(**options)
    assert any((block.values[variable] != raw[variable]).any() for variable in raw)
    for n, draw in enumerate(block):
        alone = single.update(rows(raw, n))
        assert_same_draws(alone.values, draw.values)
        assert_same_draws(alone.permutations, draw.permutations)

    engine, resumed = engine_for(raw, **options), engine_for(raw, **options)
    schema, zeros = engine.layout.schema, (np.zeros(DRAWS), np.zeros(DRAWS, np.uint8))
    choice = engine.relabel_records(0, records := schema.pack_many(raw, *zeros))
    assert_same_draws(schema.unpack(engine.layout.apply_to_records(records, choice)).values, block.values)
    resumed.relearn(0, records, choice)
    again = Chunk(0, DRAWS, raw, *zeros)
    assert_same_draws(*(engine.layout.apply(raw, each.relabel(again)) for each in (engine, resumed)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_draw_with_a_nan_comes_back_as_it_was_sent(name):
    raw, options, _ = MODELS[name][0](np.random.default_rng(2), 4)
    first = next(iter(raw.values()))
    first[(5, *[0] * (first.ndim - 1))] = np.inf if "padded" in options else np.nan
    block = sr.Relabeller(**options).update_many(raw)
    assert np.flatnonzero(block.flagged).tolist() == [5]
    assert_same_draws(rows(block.values, 5), rows(raw, 5))


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("mu_{a,b}", [["mu_a"], ["mu_b"]]),
        ("p{11,22}", [["p11"], ["p22"]]),
        ("r_site__mu{k}", [[f"r_site__mu{n}[{site},Intercept]" for site in "AB"] for n in (1, 2)]),
    ],
)
def test_labels_may_be_listed_or_be_followed_by_brackets(pattern, names):
    low, high = names
    relabeller = sr.Relabeller(pattern)
    first = {name: n + 10.0 * (name in high) for n, name in enumerate(low + high)} | {"p12": 7.0}
    relabeller.update(first)
    swapped = first | {a: first[b] for a, b in zip(low + high, high + low, strict=True)}
    assert relabeller.update(swapped).values == first


DRAW = {
    "mu": np.arange(3.0),
    "w": np.ones(3),
    "L": np.ones((4, 3)),
    "n": np.ones(3, np.uint8),
    "z": [0],
    "r": [1.0, 2.0],
}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (
            {"complement": "w"},
            "complement 'w' has 3 along its k axis, but there are 3 components: it needs 2",
        ),
        (
            {"logits": "L[k,:]"},
            "logits 'L[k,:]' has 4 along its k axis, but there are 3 components: it needs 2 or 3",
        ),
        ({"baseline": "last"}, "baseline is given without logits"),
        ({"logits": "r[k]", "baseline": "middle"}, "baseline must be 'first' or 'last'"),
        ({"rotate": True}, "rotate is given without signed"),
        ({"signed": "w"}, "signed names w, which has no component axis"),
        ({"signed": "mv"}, "signed names 'mv', which no draw has: did you mean 'mu'?"),
        ({"logits": "r[k]", "signed": "r"}, "r cannot be signed, as it is given in logits too"),
        ({"components": "n[k]", "signed": "n"}, "n is uint8, which cannot hold its new values"),
        ({"components": ["mu[k]", "L[:,k]"], "signed": "L", "rotate": True}, "so mu cannot stay with one"),
        ({"signed": "mu", "method": "robust"}, "method robust does not use the option signed"),
        ({"components": ["mu[k]", "w[k]"], "signed": "mu", "match": "w"}, "no matched value shows the signs"),
        ({"labels": {"z": "l"}}, "labels z are in the set l, which no pattern has"),
        ({"labels": {"z": "rows"}}, "labels gives z the set 'rows': write one letter"),
        (
            {"components": ["mu[k]", "r[l]"], "method": "order"},
            "method order cannot relabel several label sets",
        ),
        ({"components": ["mu[k]", "r[l]"], "match": "mu"}, "is given nothing of the label set l"),
        ({"padded": True, "method": "minvar"}, "method minvar does not use the option padded"),
        ({"signed": [["mu"], []]}, "signed takes up to 62 groups, each of one name or more"),
        ({"components": ["mu[k]", "w[k]"], "signed": ["mu,", "w,"], "match": "w"}, "no matched value shows"),
        (
            {"components": ["mu[k]", "w[k]"], "signed": ["mu,", "w,"], "rotate": True},
            "several groups in signed",
        ),
        ({"scaled": "mu"}, "scaled names mu, but needs two or more different variables"),
        ({"scaled": ["mu", "w"]}, "scaled names w, which has no component axis"),
        ({"components": ["mu[k]", "n[k]"], "scaled": "mu,n"}, "n is uint8, which cannot hold its new values"),
        ({"centred": "mv"}, "centred names 'mv', which no draw has: did you mean 'mu'?"),
        ({"centred": ["mu", "L"]}, "they have 1 and 3 coordinates"),
        ({"angles": {"mu": 0}}, "angles gives mu the period 0: write a positive number"),
        ({"angles": "mu", "signed": "mu"}, "mu cannot be an angle, as it is given in signed too"),
        ({"angles": "mu", "centred": "mu"}, "mu is declared twice"),
        ({"padded": "count"}, "padded names 'count', which no draw has"),
        ({"padded": "r"}, "padded names r, of shape (2,): name the one number"),
    ],
)
def test_options_that_contradict_each_other_or_the_shapes_are_refused_by_name(options, complaint):
    with pytest.raises(sr.InputError, match=re.escape(complaint)):
        sr.Relabeller(**{"components": "mu[k]"} | options).update(DRAW)


def test_more_draws_than_are_looked_up_at_once_are_each_given_their_own_permutation():
    rng = np.random.default_rng(0)
    values, permutation = {"mu": rng.normal(size=(25_000, 3, 2))}, rng.random((25_000, 3)).argsort()
    layout = engine_for(values, components="mu[k,:]", method="minvar").layout
    expected = np.take_along_axis(values["mu"], permutation[..., None], 1)
    np.testing.assert_array_equal(layout.permute(values, permutation)["mu"], expected)
