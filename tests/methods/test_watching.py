"""The option `watch` and the method `none`, which leave draws as they were sampled."""

import pickle

import numpy as np
import pytest

from streamrelabel import InputError, Relabeller
from streamrelabel.draws import Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.engine.refine import refine
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options

IDENTITY = np.arange(3)


def chunks_of(means, size=10**6):
    return [
        Chunk(chain, start, {"mu": part}, np.zeros(len(part)), np.zeros(len(part), np.uint8))
        for chain, whole in enumerate(means)
        for start in range(0, len(whole), size)
        for part in [whole[start : start + size]]
    ]


def engine_for(means, **options):
    options = parse_options({"components": "mu[k]", "watch": True} | options)[0]
    return Engine(Schema.of({"mu": means[0]}, many=True), options)


def permutations(engine, chunks):
    return Choice.join([engine.relabel(chunk) for chunk in chunks]).permutation


def mirrored(seed):
    means = np.random.default_rng(seed).normal([0, 10, 20], 1, (2, 150, 3))
    means[1] = means[1, :, ::-1]
    return means


@pytest.mark.slow
@pytest.mark.parametrize("method", ["robust", "minvar", "kmeans"])
@pytest.mark.parametrize("seed", range(3))
def test_labels_that_priors_fix_are_never_moved(method, seed):
    means = np.random.default_rng(seed).normal([0, 1, 2], 1, (3, 300, 3))
    assert (permutations(engine_for(means, method=method), chunks_of(means)) == IDENTITY).all()
    unwatched = permutations(engine_for(means, method="minvar", watch=False), chunks_of(means))
    assert (unwatched != IDENTITY).any(axis=1).mean() > 0.2


@pytest.mark.parametrize("method", ["robust", "minvar"])
def test_a_chain_in_another_labelling_is_relabelled_from_its_first_draw(method):
    chosen = permutations(engine_for(means := mirrored(0), method=method), chunks_of(means))
    assert (chosen[:150] == IDENTITY).all()
    assert (chosen[150:] == IDENTITY[::-1]).all()


def test_labels_keep_the_meaning_that_they_were_published_with():
    """The method takes its labels from the first draw, which here is the odd one out."""
    means = np.random.default_rng(0).normal([0, 1, 20], [1, 1, 1], (2, 300, 3))
    means[0, 0], means[1] = [3, -2, 20], means[1][:, [2, 0, 1]]
    chosen = permutations(engine_for(means), chunks_of(means))
    assert (chosen[:300] == IDENTITY).all()
    assert (chosen[300:] == [1, 2, 0]).all(axis=1).mean() > 0.9


def test_components_that_overlap_and_switch_freely_are_seen():
    rng = np.random.default_rng(0)
    order = rng.permuted(np.tile([0, 1], (600, 1)), axis=1)
    values = {"mu": rng.normal([0, 2], 1, (600, 2)), "w": rng.dirichlet([20, 20], 600)}
    values = {name: np.take_along_axis(array, order, 1) for name, array in values.items()}
    block = Relabeller(["mu[k]", "w[k]"], watch=True).update_many(values)
    assert abs(np.diff(block.values["mu"][400:].mean(axis=0))) > 1.5


@pytest.mark.slow
@pytest.mark.parametrize("cut", [3, 15, 16, 25])
def test_the_choices_survive_any_split_and_a_restart(cut):
    means = mirrored(1)
    whole, chunks = permutations(engine_for(means), chunks_of(means)), chunks_of(means, 10)
    engine = engine_for(means)
    first = [engine.relabel(chunk) for chunk in chunks[:cut]]
    restored, replayed = pickle.loads(pickle.dumps(engine)), engine_for(means)
    for chunk, choice in zip(chunks, first, strict=False):
        replayed.relearn(chunk.chain, engine.layout.schema.pack_many(*chunk[2:]), choice)
    for later in (restored, replayed):
        assert np.array_equal(
            np.vstack([Choice.join(first).permutation, permutations(later, chunks[cut:])]), whole
        )


def test_refining_mends_the_draws_that_came_before_switching_was_seen():
    rng = np.random.default_rng(0)
    means = rng.permuted(rng.normal([0, 10, 20], 1, (1, 100, 3)), axis=2)
    engine = engine_for(means)
    spread = lambda chosen: np.take_along_axis(means[0], chosen, 1).std(axis=0).max()  # noqa: E731
    assert spread(permutations(engine, chunks_of(means))) > 2
    ((_, choice),) = refine(engine.layout.schema, engine.layout.options, lambda: chunks_of(means))
    assert spread(choice.permutation) < 1.3


def test_the_method_none_moves_nothing_whatever_it_sees():
    means = mirrored(0)
    assert (permutations(engine_for(means, method="none"), chunks_of(means)) == IDENTITY).all()


def test_signs_cannot_be_watched():
    with pytest.raises(InputError, match="watch looks only for the switching of one label set"):
        engine_for(mirrored(0), signed="mu")
