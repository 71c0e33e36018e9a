"""Draws that switch, and so show what moves with the labels."""

import json

import numpy as np
import pytest

from streamrelabel.layout.inference import contradiction, contradictions, infer, stick_fractions
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from tests.kinds import KINDS as GENERATED
from tests.kinds import generate
from tests.layout.inference.sampling import Draws, flags_of, inferred, named

make = Draws(seed=1)
real, simplex = make.real, make.simplex


def layout_of(sample, options):
    return Layout(Schema.of(sample, many=True), parse_options(options)[0])


def switched(sample, every_draw=False, **options):
    """Return two chains: in different labellings, or switching at every draw."""
    layout = layout_of(sample, options)
    permutation = np.tile(np.arange(layout.k), (200, 1))
    permutation[100:] = [layout.k - 1, *range(1, layout.k - 1), 0]
    permutation = make.rng.permuted(permutation, axis=1) if every_draw else permutation
    values = layout.apply(sample, layout.identity(200)._replace(permutation=permutation))
    return [{name: array[half] for name, array in values.items()} for half in (slice(100), slice(100, None))]


def sticks(weights):
    return (weights / (1 - weights.cumsum(axis=1) + weights)).clip(0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("every_draw", [False, True])
@pytest.mark.parametrize(
    ("sample", "options"),
    [
        ({"mu": real(3), "a": real(3)}, {"components": ["a[k]"]}),
        ({"w": simplex(3), "a": real(3)}, {"components": ["a[k]"]}),
        ({"a": real(3, 3), "b": real(3, 3), "c": real(3, 3)}, {"components": ["a[:,k]", "b[k,k]", "c[k,:]"]}),
        ({"A": simplex(3, 3), "mu": real(3)}, {"components": ["A[k,:]", "mu[k]"]}),
        ({"a": real(3, 3, 3)}, {"components": ["a[k,k,k]"]}),
        ({"a": real(4, 2), "w": simplex(4)}, {"components": ["a[:,k]"]}),
        (
            {"a": real(2), "p": simplex(2)[:, 0], "s": simplex(2)[:, 0]},
            {"components": ["a[k]"], "complement": ["s"]},
        ),
        (
            {"a": real(3), "z": make.whole(1, 3, 9), "d": make.whole(1, 3, 9)},
            {"components": ["a[k]"], "labels": ["d"], "label_base": 1},
        ),
        ({**named("a1_", real(3)), **named("a2_", real(3))}, {"components": ["a1_{k}", "a2_{k}"]}),
        ({"m_a": real(2)[:, 0], "m_b": -real(2)[:, 0]}, {"components": ["m_{a,b}"]}),
        (
            {"a": real(4), "q": simplex(4)[:, :3], "r": simplex(4)[:, :3]},
            {"components": ["a[k]"], "complement": ["q"]},
        ),
        ({"a": real(3), **named("q", simplex(3)[:, :2])}, {"components": ["a[k]"], "complement": ["q{k}"]}),
        ({"a": real(2), "g": real(3), "h": real(3) - 2.5}, {"components": ["a[k]"], "logits": ["g"]}),
        (
            {"a": real(4), "g": real(3, 2), "h": real(3)},
            {"components": ["a[k]"], "logits": ["g[k,:]"], "baseline": "last"},
        ),
        (
            {"a": real(3), "g": real(2, 3) * [0, 1, 1]},
            {"components": ["a[k]"], "logits": ["g[:,k]"], "baseline": "first"},
        ),
    ],
)
def test_the_draws_overrule_names_and_shapes(sample, options, every_draw):
    inference = inferred(switched(sample, every_draw, **options))
    assert (inference.options, inference.doubts) == (options, ())


def test_components_that_overlap_are_told_apart_by_their_chains():
    sample = {"a": make.noise(2) + np.array([0, 2.2]), "b": real(2)}
    assert flags_of(inferred(switched(sample, components="a[k]"))) == "-c a[k]"


def test_equal_components_are_taken_to_move_and_the_doubt_is_told():
    inference = inferred(switched({"mu": real(2), "sigma": make.noise(2)}, components=["mu[k]", "sigma[k]"]))
    assert flags_of(inference) == "-c mu[k] -c sigma[k]"
    assert "cannot tell whether or how sigma" in inference.doubts[0]


def test_a_variable_without_dimensions_joins_dim_if_it_moves():
    sample = {"mu": real(2), "var": real(2), "beta": real(2)}
    chains = switched(sample, components=["mu[k]", "var[k]"])
    assert flags_of(inferred(chains, {"mu": ["g"]}, dim="g")) == "-c mu[k] -c var[k]"


@pytest.mark.parametrize("stored", [3, 4])
@pytest.mark.parametrize("has_weights", [False, True])
def test_stick_breaking_fractions_never_move(stored, has_weights):
    chains = switched({"w": simplex(4), "mu": real(4)}, True, components=["w[k]", "mu[k]"])
    for chain in chains:
        chain["fraction"] = sticks(chain["w"] if has_weights else chain.pop("w"))[:, :stored]
    assert "fraction" not in inferred(chains).flags
    assert stick_fractions(chains[0]) == ["fraction"] * has_weights


@pytest.mark.slow
@pytest.mark.parametrize("switches", [False, True])
@pytest.mark.parametrize(
    ("k", "predicted", "baseline"), [(2, [2], None), (3, [2, 3], "first"), (3, [1, 2], "last")]
)
def test_brms_names_are_understood(switches, k, predicted, baseline):
    sample = {}
    for pattern in ("b_mu{}_Intercept", "b_mu{}_x1", "b_mu{}_x2", "r_g__mu{}[a,x1]", "r_g__mu{}[b,x1]"):
        sample |= {pattern.format(label + 1): values for label, values in enumerate(real(k).T)}
    for pattern in ("b_theta{}_Intercept", "b_theta{}_x1", "b_theta{}_x2"):
        sample |= {pattern.format(label): values for label, values in zip(predicted, real(k).T, strict=False)}
    sample |= named("b_x", real(k))
    options = {
        "components": ["b_mu{k}_Intercept", "b_mu{k}_x1", "b_mu{k}_x2", "r_g__mu{k}"],
        "logits": ["b_theta{k}_Intercept", "b_theta{k}_x1", "b_theta{k}_x2"],
    } | ({"baseline": baseline} if baseline else {})
    inference = inferred(switched(sample, **options) if switches else [sample])
    assert inference.options == options | ({} if switches else {"watch": True})


@pytest.mark.parametrize("sizes", [(2, 3), (3, 3)])
def test_two_mixtures_in_one_model_get_a_label_set_each(sizes):
    first, second = (
        switched({f"w_{name}": simplex(k), name: real(k)}, True, components=[f"w_{name}[k]", f"{name}[k]"])
        for name, k in zip(("mu", "nu"), sizes, strict=True)
    )
    chains = [one | other for one, other in zip(first, second, strict=True)]
    assert flags_of(inferred(chains)) == "-c w_mu[k] -c mu[k] -c w_nu[l] -c nu[l]"


@pytest.mark.slow
def test_signs_are_inferred_where_they_are_seen_to_change():
    def flipped(array, signs):
        return [array, array * signs]

    loadings, scores, scales = (
        real(6, 2) * np.tile(np.eye(2), (3, 1)) + 0.05 * make.noise(6, 2),
        real(30, 2) + 0.5 * make.noise(30, 2),
        real(6),
    )
    pairs = zip(flipped(loadings, [1, -1]), flipped(scores, [1, -1]), strict=True)
    chains = [{"W": w, "f": f, "psi": scales} for w, f in pairs]
    assert flags_of(inferred(chains)) == "-c W[:,k] -c f[:,k] --signed W --signed f"
    chains = [{"a": sign * scales, "ability": sign * scores[..., 0], "b": scales - 2.5} for sign in (1, -1)]
    assert set(inferred(chains).options["signed"]) == {"a", "ability"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "given", [{}, {"dim": "f"}, {"dim": "f", "signed": "L", "rotate": True}, {"signed": "L", "rotate": True}]
)
@pytest.mark.parametrize("seed", range(8))
def test_rotating_loadings_need_no_pattern(given, seed):
    own = Draws(seed)
    turns = np.linalg.qr(own.noise(2, 2))[0]
    chains = [{"L": (own.real(6, 2) - 2.5) @ turns, "psi": own.real(6)}]
    inference = inferred(chains, {"L": ["item", "f"]}, **given)
    assert inference.options.keys().isdisjoint(given)
    options = parse_options(inference.merged(given))[0]
    assert (options.components, options.signed, options.rotate) == (("L[:,k]",), ("L",), True)


def test_later_draws_contradict_an_early_guess():
    sample = {"mu": real(2), "beta": real(2), "E": real(2, 2)}
    chains = switched(sample, components=["mu[k]", "E[:,k]"])
    early, late = inferred(chains[:1]), inferred(chains)
    assert contradictions(layout_of(sample, early.options), chains[:1]) == []
    assert contradictions(layout_of(sample, early.options), chains) == [
        "beta does not move with the labels: leave out -c 'beta[k]'",
        "E moves otherwise than -c 'E[k,:]' says: give -c 'E[:,k]' in its place",
    ]
    assert contradictions(layout_of(sample, late.options), chains) == []
    assert "later ones show components=['mu[k]', 'E[:,k]']" in contradiction(early, late)
    assert contradiction(late, late) is None


POSTERIORS = [f"kinds/{name}" for name in ("latent_blocks", "factors_q3", "factors_q4_overfitted")]
POSTERIORS += [f"posteriors/{name}" for name in ("galaxy_k6", "paper_k3", "paper_k5")]


@pytest.mark.slow
@pytest.mark.parametrize("name", POSTERIORS)
def test_real_posteriors_give_their_declared_options(reference, name):
    arrays = dict(np.load(reference / f"{name}.npz"))
    declared = json.loads(
        str(arrays.pop("about", '{"components": ["w[k]", "mu[k]", "var[k]"], "labels": "z"}'))
    )
    names = [name for name in arrays if name not in ("x", "logp") and not name.startswith("true_")]
    chains = [{name: arrays[name][chain] for name in names} for chain in range(4)]
    options = infer(Schema.of(chains[0], many=True), chains, {}).options
    assert contradictions(layout_of(chains[0], options), chains) == []
    options.pop("label_base", None)
    assert options == {name: [v] if isinstance(v, str) else v for name, v in declared.items() if v}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(GENERATED.keys() - {"topics"}))
def test_generated_posteriors_give_their_declared_options(name):
    draws, declared, _ = generate(name, seed=3, draws=100)
    chains = [{name: array[chain] for name, array in draws.items()} for chain in range(4)]
    options = infer(Schema.of(chains[0], many=True), chains, {}).options
    assert set(options["components"]) == set(declared["components"])
    assert options.get("labels", [None]) == [declared["labels"]]
    assert options.get("padded") == declared.get("padded")
    assert not options.keys() & {"signed", "logits"} - declared.keys()
    assert contradictions(layout_of(chains[0], options), chains) == []


@pytest.mark.parametrize("seed", range(4))
def test_logits_that_keep_their_zeros_do_not_contradict_themselves(seed):
    rng = np.random.default_rng(seed)
    order = rng.random((600, 3)).argsort(axis=1)
    gamma = rng.normal(np.array([[0, 0], [1, -2], [-1, 2.5]])[order], 0.15)
    draws = {"mu": rng.normal(np.array([-3, 0, 4])[order], 0.1), "gamma": gamma - gamma[:, :1]}
    right = {"components": "mu[k]", "logits": "gamma[k,:]", "baseline": "first"}
    assert contradictions(layout_of(draws, right), [draws]) == []
