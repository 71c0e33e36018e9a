import numpy as np
import pytest

from streamrelabel import Relabeller
from streamrelabel.draws import Chunk
from streamrelabel.engine.refine import refine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options
from tests.methods import posteriors
from tests.methods.posteriors import relabel

DRAWS = 600
MEANS = np.array([-5.0, 0.0, 5.0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def overfitted():
    return posteriors.overfitted(0, chains=2, draws=300)


def near(rng, centres, sd=0.15, chains=1):
    """Return (chains, DRAWS, K, ...) values about the centres."""
    return rng.normal(centres, sd, (chains, DRAWS, *np.shape(centres)))


def origins(rng, values, turn=None):
    """Shuffle every draw and relabel it. Returns the true component under each label, (chains, draws, K)."""
    order = rng.random(next(iter(values.values())).shape[:3]).argsort(-1)
    chain, draw, _ = np.indices(order.shape)
    shuffled = {name: array[chain, draw, order] for name, array in values.items()}
    components = [f"{name}[k{',:' * (array.ndim - 3)}]" for name, array in values.items()]
    return np.take_along_axis(order, relabel(shuffled, components, turn), 2)


def mistakes(found):
    return int((found != found[0, -1]).any(-1).sum())


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-150, 1e-6, -1.0, 7.3, 1e150])
@pytest.mark.parametrize("name", ["w", "mu", "var"])
def test_rescaling_a_variable_changes_no_permutation(overfitted, name, factor):
    values, components, *_ = overfitted
    rescaled = values | {name: values[name] * factor}
    np.testing.assert_array_equal(relabel(rescaled, components), relabel(values, components))


@pytest.mark.slow
@pytest.mark.parametrize("constant", [0.0, 1 / 3, -4.0])
def test_a_constant_changes_no_permutation(overfitted, constant):
    values, components, *_ = overfitted
    widened = values | {"fixed": np.full_like(values["w"], constant)}
    np.testing.assert_array_equal(relabel(widened, [*components, "fixed[k]"]), relabel(values, components))


def test_values_that_never_move_tell_components_apart(rng):
    assert mistakes(origins(rng, {"df": near(rng, [3, 4, 30], 0), "mu": near(rng, np.zeros(3))})) == 0


def test_identical_components_are_a_tie_and_no_error():
    block = Relabeller("mu[k]").update_many({"mu": np.ones((150, 4))})
    assert (np.sort(block.permutation) == np.arange(4)).all()
    assert not block.flagged.any()
    assert not block.margin[1:].any()


def test_exact_zeros_and_rounded_values_do_not_mislead(rng):
    spike = np.where(rng.random((1, DRAWS, 3)) < 0.8, 0, rng.gamma(1, size=(1, DRAWS, 3)))
    values = {"mu": near(rng, MEANS).round(1), "spike": spike, "count": rng.poisson(0.3, spike.shape)}
    assert mistakes(origins(rng, values)[:, 100:]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_rankings_tell_components_apart(seed):
    rng = np.random.default_rng(seed)
    ranks = near(rng, [rng.permutation(8) for _ in range(3)], 0.6).argsort().argsort().astype(float)
    assert mistakes(origins(rng, {"rank": ranks})) <= 6


def test_probabilities_at_0_and_1_tell_classes_apart(rng):
    yes = np.array([[1, 1, 0, 0, 1, 0], [1, 0, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]])
    theta = rng.beta(0.05 + 30 * yes, 0.05 + 30 * (1 - yes), (1, DRAWS, *yes.shape)).astype(np.float32)
    assert theta.min() == 0
    assert theta.max() == 1
    assert mistakes(origins(rng, {"theta": theta})) == 0


def test_the_sign_of_a_covariance_tells_components_apart(rng):
    cov = near(rng, [[[1, r], [r, 1]] for r in (-0.7, 0, 0.7)], 0.05)
    assert mistakes(origins(rng, {"cov": (cov + cov.mT) / 2})[:, 10:]) == 0


def test_a_value_may_turn_zero_or_negative_late(rng):
    mu = near(rng, [1.0, 5.0, 9.0])
    mu[0, 300:, 0] -= np.linspace(0, 3, DRAWS - 300)
    mu[0, 250, 0], mu[0, 260, 0] = 0, -1
    assert mistakes(origins(rng, {"mu": mu})) == 0


@pytest.mark.parametrize("wild", [50, 1e6, 1.7e308])
def test_a_wild_component_does_not_shift_the_others(rng, wild):
    mu = near(rng, [-5.0, 0.0, 5.0, 10.0])
    mu[0, 120::7, 0] = wild
    assert mistakes(origins(rng, {"mu": mu})) == 0


TRANSIENTS = {
    "decay": lambda rng, mu, left: mu + 50 * left**5,
    "drift": lambda rng, mu, left: mu + 40 * left,
    "from one point": lambda rng, mu, left: mu - MEANS * left,
    "crossing": lambda rng, mu, left: mu + 20 * left * rng.normal(size=(len(mu), 1, 3)),
    "noise": lambda rng, mu, left: np.where(left > 0, rng.normal(0, 20, mu.shape), mu),
    "stuck": lambda rng, mu, left: np.where(left > 0, mu - MEANS + [30, 31, 32], mu),
}


@pytest.mark.slow
@pytest.mark.parametrize("turn", [None, 50, 1])
@pytest.mark.parametrize("transient", TRANSIENTS.values(), ids=list(TRANSIENTS))
def test_every_draw_after_an_unflagged_transient_is_right(rng, transient, turn):
    left = np.clip(1 - np.arange(DRAWS) / 300, 0, 1)[:, None]
    mu = transient(rng, near(rng, MEANS, chains=3), left)
    sd = np.exp(near(rng, np.zeros(3), 0.08, chains=3) + (left == 0) * np.log([0.5, 1, 1.5]))
    assert mistakes(origins(rng, {"mu": mu, "sd": sd}, turn)[:, 300:]) == 0


@pytest.mark.slow
def test_warm_up_leaves_only_the_names_of_the_labels(rng, overfitted):
    values = {name: array[0] for name, array in overfitted.values.items()}
    warmed = Relabeller(overfitted.components)
    junk = warmed.update_many({name: rng.gamma(1, 100, (200, 5)) for name in values}, warmup=True)
    after = warmed.update_many(values).permutation
    cold = Relabeller(overfitted.components).update_many(values).permutation
    assert junk.provisional.all()
    np.testing.assert_array_equal(after, cold[:, after[0]])


def test_a_late_chains_warm_up_leaves_no_mark(rng, overfitted):
    values, components, *_ = overfitted
    relabeller = Relabeller(components)
    relabeller.update_many({name: array[0] for name, array in values.items()})
    relabeller.update_many({name: rng.gamma(1, 100, (900, 5)) for name in values}, chain=1, warmup=True)
    late = relabeller.update_many({name: array[1] for name, array in values.items()}, chain=1)
    np.testing.assert_array_equal(late.permutation, relabel(values, components)[1])


def test_late_chains_in_other_labellings_join_the_first(rng):
    orders = np.array([[0, 1, 2], [2, 0, 1], [1, 0, 2], [2, 1, 0]])
    mu = np.take_along_axis(near(rng, MEANS, chains=4), orders[:, None], 2)
    assert (relabel({"mu": mu}, "mu[k]") == orders.argsort()[:, None]).all()


@pytest.mark.slow
def test_the_values_of_unoccupied_components_steer_nothing(rng):
    values, components, z, p = posteriors.dirichlet_process(0, chains=2, draws=200)
    empty = ~(z[..., None] == np.arange(p.shape[-1])).any(2)
    spoiled = {name: np.where(empty, rng.normal(0, 1e3, empty.shape), each) for name, each in values.items()}
    assert 0.3 < empty.mean() < 0.9
    np.testing.assert_array_equal(
        relabel(spoiled | {"z": z}, components, labels="z"),
        relabel(values | {"z": z}, components, labels="z"),
    )


def test_a_cluster_that_returns_after_a_long_time_gets_its_label_back(rng):
    mu = near(rng, [-5.0, 0.0, 5.0, 0.0, 0.0])[0]
    z = np.tile([0, 0, 1, 1, 2], (DRAWS, 1))
    z[100:550, -1] = 1
    mu[550:, [2, 4]], z[550:, -1] = mu[550:, [4, 2]], 4
    block = Relabeller("mu[k]", labels="z").update_many({"mu": mu, "z": z})
    assert (block.values["z"][550:] == [0, 0, 1, 1, 2]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("k", "width"), [(1, 2), (2, 1), (60, 3), (3, 500)])
def test_few_or_many_components_and_values(rng, k, width):
    centres = 10 * rng.permuted(np.tile(np.arange(k), (width, 1)), axis=1).T
    assert mistakes(origins(rng, {"theta": near(rng, centres)})) == 0


def test_offline_passes_mend_the_early_draws(rng):
    mu = near(rng, [-5.0, 5.0])[0]
    mu[0] = 0  # so the first draw has only its sd to go by, and the next ones mislead about that
    sd = near(rng, [1.0, 2.0], 0.1)[0]
    sd[1:4] = sd[1:4, ::-1]
    chunk = Chunk(0, 0, {"mu": mu, "sd": sd}, np.zeros(DRAWS), np.zeros(DRAWS, np.uint8))
    components = ("mu[k]", "sd[k]")
    online = Relabeller(components).update_many(chunk.values).permutation
    ((_, offline),) = refine(Schema.of(chunk.values, many=True), Options(components), lambda: [chunk])
    assert (online[0] != online[-1]).all()
    assert (offline.permutation == online[-1]).all()
    assert not offline.flags.any()
