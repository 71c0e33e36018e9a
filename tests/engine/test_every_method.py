"""The promises that hold whichever method is chosen."""

import io
import pickle

import numpy as np
import pytest

import streamrelabel as sr
from streamrelabel.draws import INVALID, WARMUP, Choice, Chunk
from streamrelabel.methods.driver import SETTLING_DRAWS
from streamrelabel.registry import METHODS
from tests.engine import models
from tests.engine.models import VARIANTS, assert_same_draws, mixture, relabel, reordered, rows, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::streamrelabel.StreamWarning", "error::RuntimeWarning")
every_variant = pytest.mark.parametrize("variant", VARIANTS)


def joined(choices):
    return {name: array for name, array in Choice.join(choices)._asdict().items() if array is not None}


def new_engine(variant, chunks):
    return models.engine_for(chunks[0].values, **models.options_of(variant))


def choose(variant, chunks):
    return joined(map(new_engine(variant, chunks).relabel, chunks))


@pytest.mark.slow
@every_variant
def test_choices_do_not_depend_on_how_the_stream_is_split_or_packed(variant):
    chunks = models.unruly_stream(variant)
    expected = choose(variant, chunks)
    assert len(np.unique(expected["permutation"], axis=0)) == 6
    assert ((expected["margin"] >= 0) & (expected["margin"] <= 1)).all()
    for size in (1, 7, 64):
        pieces, engine = models.split(chunks, size), new_engine(variant, chunks)
        assert_same_draws(choose(variant, pieces), expected)
        packed = [(each.chain, engine.layout.schema.pack_many(*each[2:])) for each in pieces]
        assert_same_draws(joined(engine.relabel_records(*each) for each in packed), expected)


@pytest.mark.slow
@every_variant
def test_update_and_update_many_agree(variant):
    single, many = (sr.Relabeller(**models.options_of(variant)) for _ in range(2))
    for chain, _, values, logp, flags in models.unruly_stream(variant):
        block = many.update_many(values, chain, logp, flags & WARMUP)
        draws = [single.update(rows(values, n), chain, logp[n], flags[n] > 0) for n in range(len(logp))]
        assert_same_draws({name: np.array([d.values[name] for d in draws]) for name in values}, block.values)
        for field in ("index", "permutation", "logp", "margin", "warmup", "provisional", "flagged"):
            np.testing.assert_array_equal([getattr(d, field) for d in draws], getattr(block, field), field)


@pytest.mark.slow
@every_variant
def test_a_restored_engine_carries_on_exactly_wherever_it_was_saved(variant):
    chunks = models.unruly_stream(variant)
    pieces = models.split(chunks[:1], 1) + models.split(chunks[1:], 13)
    engine, choices = new_engine(variant, chunks), []
    for chunk in pieces:
        np.savez(saved := io.BytesIO(), **engine.state())
        engine = new_engine(variant, chunks)
        engine.restore(np.load(io.BytesIO(saved.getvalue()), allow_pickle=False))
        choices.append(engine.relabel(chunk))
    assert_same_draws(joined(choices), choose(variant, chunks))


@pytest.mark.slow
@every_variant
def test_a_pickled_relabeller_carries_on_exactly(variant):
    kept, copied = (sr.Relabeller(**models.options_of(variant)) for _ in range(2))
    for chain, _, values, logp, flags in models.unruly_stream(variant):
        copied = pickle.loads(pickle.dumps(copied))
        for n in range(0, len(logp), 5):
            one, other = (
                each.update(rows(values, n), chain, logp[n], flags[n] > 0) for each in (kept, copied)
            )
            assert (one.index, one.margin) == (other.index, other.margin)
            assert_same_draws(one.values, other.values)


@pytest.mark.slow
@every_variant
def test_invalid_draws_are_kept_and_leave_no_mark(variant):
    chunks = models.unruly_stream(variant)
    found, clean = choose(variant, chunks), []
    for chunk in chunks:
        good = np.isfinite(chunk.values["mu"]).all(axis=1) & np.isin(chunk.values["z"], range(3)).all(axis=1)
        clean.append(
            chunk._replace(values=rows(chunk.values, good), logp=chunk.logp[good], flags=chunk.flags[good])
        )
    invalid = found["flags"] & INVALID != 0
    assert invalid.sum() == 12
    assert (found["permutation"][invalid] == [0, 1, 2]).all()
    assert_same_draws(rows(found, ~invalid), choose(variant, clean))


@pytest.mark.slow
@every_variant
def test_the_samplers_own_labels_make_no_difference(variant):
    values, logp = mixture(600, noise=2.0)
    plain, switched = relabel(variant, values, logp), relabel(variant, shuffled(values), logp)
    fixed = [plain.values["mu"][0].tolist().index(mu) for mu in switched.values["mu"][0]]
    np.testing.assert_array_equal(plain.flagged, switched.flagged)
    kept = ~plain.flagged
    assert kept.sum() > 300
    assert_same_draws(rows(switched.values, kept), rows(reordered(plain.values, fixed), kept))


@pytest.mark.slow
@every_variant
def test_late_chains_take_the_labels_that_the_first_draw_gave(variant):
    relabeller, first = sr.Relabeller(**models.options_of(variant)), None
    for chain in range(3):
        values, logp = mixture(150, seed=chain)
        logp = logp + 10 * chain if VARIANTS[variant][1] else None  # each chain brings a better pivot
        block = relabeller.update_many(sent := shuffled(values, chain + 1), chain, logp)
        if first is None:
            first = [0, 1, 2] if variant == "order" else sent["mu"][0].argsort().argsort()
        assert_same_draws(block.values, reordered(values, first))


@pytest.mark.slow
@every_variant
def test_warm_up_hands_on_its_labels_and_nothing_else(variant):
    values, logp = mixture(400, noise=2.0)
    values["mu"][0], values["w"][0], values["sd"][0] = [-6, 0, 6], [0.23, 0.33, 0.44], 1
    warmup, _ = mixture(200, seed=1)
    warmup["mu"] = 1.2 * warmup["mu"] + 0.5
    both = shuffled({name: np.concatenate([warmup[name], values[name]]) for name in values})
    block = relabel(variant, both, np.r_[np.full(200, 99.0), logp], warmup=np.arange(600) < 200)
    labels = block.values["mu"][0].argsort().argsort()
    alone = relabel(variant, reordered(values, labels), logp)
    np.testing.assert_array_equal(block.flagged[200:], alone.flagged)
    kept = ~alone.flagged
    assert_same_draws(rows(rows(block.values, slice(200, None)), kept), rows(alone.values, kept))


@pytest.mark.slow
@every_variant
def test_a_late_chains_warm_up_teaches_the_reference_nothing(variant):
    values, logp = mixture(400, noise=2.0)
    logp = logp if VARIANTS[variant][1] else np.full(400, np.nan)
    permutations = []
    for length in (0, 300):
        relabeller = sr.Relabeller(**models.options_of(variant))
        relabeller.update_many(rows(values, slice(50)), 0, logp[:50])
        relabeller.update_many(mixture(length, seed=1, noise=9.0)[0], 1, logp[0] + 99, warmup=True)
        permutations.append(relabeller.update_many(rows(values, slice(50, None)), 0, logp[50:]).permutation)
    np.testing.assert_array_equal(*permutations)


@pytest.mark.slow
@every_variant
def test_draws_are_provisional_until_the_reference_has_settled(variant):
    block = relabel(variant, *mixture(200), warmup=np.arange(200) < 30)
    settled = 0 if variant == "order" else 30 + SETTLING_DRAWS
    np.testing.assert_array_equal(block.provisional, np.arange(200) < settled)


@pytest.mark.slow
@every_variant
def test_one_wild_but_finite_draw_does_no_lasting_harm(variant):
    values, logp = mixture(400)
    values["mu"][[10, 200], 1] = 1e300, -1e12
    logp[[10, 200]] = -1e9
    block = relabel(variant, sent := shuffled(values), logp)
    first = [0, 1, 2] if variant == "order" else sent["mu"][0].argsort().argsort()
    kept = ~block.flagged & (logp > -1e9)
    assert kept.sum() > 350
    assert_same_draws(rows(block.values, kept), rows(reordered(values, first), kept))


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, 17, 200])
@pytest.mark.parametrize("method", METHODS)
def test_any_number_of_components_is_recovered(method, k):
    random, centres = np.random.default_rng(k), 10.0 * np.arange(k)
    values = {"mu": random.normal(centres, 0.1, (12, k)), "z": np.tile(np.arange(k), (12, 1))}
    sent = shuffled(values) | {"sd": np.ones(12)}
    options = {"labels": "z", "data": centres, "mixture": {"mean": "mu"}, "method": method}
    block = sr.Relabeller("mu[k]", **options).update_many(sent, logp=random.random(12))
    first = np.arange(k) if method == "order" else sent["mu"][0].argsort().argsort()
    assert_same_draws(block.values, reordered(values, first) | {"sd": sent["sd"]})


def relearnt(variant, chunks, choices):
    engine = new_engine(variant, chunks)
    for chunk, choice in zip(chunks, choices, strict=False):
        engine.relearn(chunk.chain, engine.layout.schema.pack_many(*chunk[2:]), choice)
    return engine


@pytest.mark.slow
@pytest.mark.parametrize("variant", [each for each in VARIANTS if each != "minvar per chain"])
def test_relearning_its_own_permutations_gives_a_method_its_state_back(variant):
    chunks = models.unruly_stream(variant)
    engine = new_engine(variant, chunks)
    choices = list(map(engine.relabel, chunks))
    for name, array in relearnt(variant, chunks, choices).state().items():
        np.testing.assert_array_equal(array, engine.state()[name], name)


@pytest.mark.parametrize("variant", [each for each in VARIANTS if each != "order"])
def test_a_method_takes_over_the_labels_that_another_published(variant):
    values, logp = mixture(400)
    sent = shuffled(values)
    logp = logp if VARIANTS[variant][1] else np.full(400, np.nan)
    before, after = models.split([Chunk(0, 0, sent, logp, np.zeros(400, np.uint8))], 200)
    assert (sent["mu"][0].argsort() != [0, 1, 2]).any()  # so a fresh start would name the labels otherwise
    published = new_engine("order", [before]).relabel(before)
    resumed = relearnt(variant, [before], [published]).relabel(after)
    np.testing.assert_array_equal(resumed.permutation, after.values["mu"].argsort())


def test_the_state_of_another_method_or_version_is_refused(monkeypatch):
    chunks = models.unruly_stream("minvar")
    state = new_engine("minvar", chunks).state()
    with pytest.raises(ValueError, match="saved by minvar/2, not by celeux/2"):
        new_engine("celeux", chunks).restore(state)
    monkeypatch.setattr("streamrelabel.methods.minvar.MinimumVariance.version", 3)
    with pytest.raises(ValueError, match="saved by minvar/2, not by minvar/3"):
        new_engine("minvar", chunks).restore(state)
