import tracemalloc

import numpy as np
import pytest

from streamrelabel.draws import INVALID, WARMUP, Block
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.sinks.plotting.quantities import MOST_SCALARS, Quantities
from streamrelabel.sinks.plotting.sample import Sample


def layout_of(values, **options):
    return Layout(Schema.of(values, many=True), parse_options(options)[0])


def block_of(values, permutation, chain=0, start=0, flags=0):
    zeros = np.zeros(len(permutation))
    return Block(chain, start, values, permutation, zeros, zeros, (zeros + flags).astype(np.uint8))


def shuffles(count, k, seed=0):
    return np.random.default_rng(seed).permuted(np.tile(np.arange(k), (count, 1)), axis=1)


def plotted(layout, values, name):
    quantities = Quantities(layout)
    rows = quantities.rows(values, np.zeros(len(next(iter(values.values())))))
    return rows[:, [scalar.column for scalar in quantities.all[name]]]


@pytest.mark.parametrize("size", [1, 7, 300])
def test_raw_draws_and_switches_are_recovered_however_the_draws_were_split(size):
    raw, permutation = np.random.default_rng(0).normal(size=(300, 3)), shuffles(300, 3)
    relabelled = np.take_along_axis(raw, permutation, axis=1)
    sample = Sample(layout_of({"mu": raw}, components="mu[k]"), 0)
    for start in range(0, 300, size):
        rows = slice(start, start + size)
        sample.add(block_of({"mu": relabelled[rows]}, permutation[rows], start=start))
        found, stride = sample.read([0], [0, 1, 2], False)
    assert stride == 1
    np.testing.assert_array_equal(found[0].raw, raw)
    np.testing.assert_array_equal(found[0].relabelled, relabelled)
    changes = [list(permutation[n]) != list(permutation[n - 1]) for n in range(1, 300)]
    assert found[0].switches.tolist() == [0, *np.cumsum(changes)]


def test_warm_up_and_discarded_draws_show_on_request_and_flagged_draws_never():
    values = {"mu": np.zeros((8, 2))}
    sample = Sample(layout_of(values, components="mu[k]"), discard=4)
    sample.add(block_of(values, shuffles(8, 2), flags=np.array([WARMUP, WARMUP, 0, 0, 0, INVALID, 0, 0])))
    assert sample.read([0], [0], False)[0][0].draw.tolist() == [4, 6, 7]
    assert sample.read([0], [0], True)[0][0].draw.tolist() == [0, 1, 2, 3, 4, 6, 7]


def test_a_long_run_is_thinned_evenly_but_its_latest_draws_are_not():
    sample = Sample(layout_of({"mu": np.zeros((1, 2))}, components="mu[k]"), 0)
    for chain in ("first", "second"):
        for start in range(0, 500_000, 10_000):
            values = {"mu": np.arange(start, start + 10_000.0)[:, None] * [1, -1]}
            sample.add(block_of(values, np.tile([0, 1], (10_000, 1)), chain, start))
    found, stride = sample.read(["first", "second", "unseen"], [0], False)
    assert (list(found), stride, sample.seen) == (["first", "second"], 32, 1_000_000)
    for series in found.values():
        np.testing.assert_array_equal(series.relabelled[:, 0], np.arange(0, 500_000, 32))
        np.testing.assert_array_equal(series.recent[:, 0], np.arange(498_000, 500_000))


@pytest.mark.slow
def test_memory_stays_bounded_with_a_thousand_variables_in_many_chains():
    values = {"mu": np.zeros((500, 2)), "other": np.zeros((500, 1000))}
    tracemalloc.start()
    try:
        sample = Sample(layout_of(values, components="mu[k]"), 0)
        for number in range(120):  # 480 MB
            sample.add(block_of(values, shuffles(500, 2), number % 30, number // 30 * 500))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * 2**20


def test_each_kind_of_pattern_is_offered_by_component():
    random = np.random.default_rng(0)
    shapes = {"cov": (2, 3, 3), "A": (2, 2), "q": (3, 2), "p1": (), "p2": (), "mean": (2,), "tau": ()}
    values = {name: random.normal(size=(5, *shape)) for name, shape in shapes.items()}
    layout = layout_of(values, components=["cov[k,:,:]", "A[k,k]", "q[:,k]", "p{k}", "mean[k]"])
    for name, expected in {
        "cov[k,0,2]": values["cov"][:, :, 0, 2],
        "A[k,k]": np.diagonal(values["A"], axis1=1, axis2=2),
        "q[1,k]": values["q"][:, 1],
        "p{k}": np.column_stack([values["p1"], values["p2"]]),
        "A[0,1]": values["A"][:, 0, 1:],
        "tau": values["tau"][:, None],
    }.items():
        np.testing.assert_array_equal(plotted(layout, values, name), expected)
    known = Quantities(layout).all
    assert [known[name][0].component for name in ("q[2,1]", "p1", "A[0,1]", "tau")] == [1, 0, None, None]
    assert next(iter(known)) == "mean[k]"


def test_a_run_of_labels_alone_shows_each_components_share():
    values = {"z": np.array([[1, 1, 3, 1]])}
    layout = layout_of(values, labels="z", k=3, label_base=1)
    assert plotted(layout, values, "share(z)[k]").tolist() == [[0.75, 0, 0.25]]


def test_a_huge_variable_is_left_out_and_the_others_stay():
    values = {"field": np.zeros((1, MOST_SCALARS)), "mu": np.ones((1, 2)), "tau": np.full(1, 7.0)}
    layout = layout_of(values, components="mu[k]")
    assert Quantities(layout).left_out == ["field"]
    assert plotted(layout, values, "tau").tolist() == [[7.0]]
