import itertools

import numpy as np
import pytest

from streamrelabel.components.evidence import Evidence, unchanged
from streamrelabel.components.model import Labelling, Model, Reading
from streamrelabel.components.switching import NEW_CHAIN, NEXT, Switching

K, DRAWS = 4, 60


def fitted(tables, observations):
    rng = np.random.default_rng(0)
    own = rng.normal(np.arange(K)[:, None], 1, (2, K, DRAWS))
    cells = rng.normal(rng.normal(size=(tables, K, K, 1)), 1, (tables, K, K, DRAWS))
    members = rng.integers(K, size=(observations, DRAWS))
    raw = Evidence((own,), cells, members).without(np.zeros((K, DRAWS), bool))
    reading, labelling = Reading.choose(raw, np.full(DRAWS, NEW_CHAIN)), Labelling(unchanged(DRAWS, K))
    return Model.fit(reading, reading(raw), labelling), reading(raw), labelling


def costs_under(model, evidence, order):
    return model.costs(evidence, Labelling(np.tile(order, (DRAWS, 1))))


@pytest.mark.parametrize(("tables", "observations"), [(0, 0), (2, 0), (1, 30)])
def test_margins_are_the_exact_costs_of_exchanges(tables, observations):
    model, evidence, labelling = fitted(tables, observations)
    margins = model.margins(evidence, labelling)
    for first, second in itertools.combinations(range(K), 2):
        order = np.arange(K)
        order[[first, second]] = second, first
        rise = costs_under(model, evidence, order) - model.costs(evidence, labelling)
        np.testing.assert_allclose(margins[first, second], rise, atol=2e-3)


def test_without_cells_decoding_finds_the_cheapest_of_all_permutations():
    model, evidence, _ = fitted(0, 30)
    least = np.min([costs_under(model, evidence, each) for each in itertools.permutations(range(K))], axis=0)
    np.testing.assert_allclose(model.costs(evidence, model.decode(evidence).labelling), least, atol=2e-3)


def test_only_labels_that_seldom_move_are_charged_for_moving():
    steps, permutation = np.array([NEW_CHAIN, *[NEXT] * 199]), unchanged(200, K)
    permutation[:, :2] = np.random.default_rng(0).permuted(permutation[:, :2], axis=1)
    penalties = Switching.fit(permutation, steps, [slice(0, K)]).penalties[NEXT]
    assert not penalties[:2].any()
    assert (penalties[2:] > 3).all()
