"""The short ways for one record, and for large variables of labels, give what the usual ones do."""

import numpy as np
import pytest

from streamrelabel.diagnostics.monitor import Monitor
from streamrelabel.draws import Choice, Chunk
from streamrelabel.engine.engine import Engine
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options

pytestmark = pytest.mark.slow

DRAWS, K = 60, 3


@pytest.mark.parametrize("method", [None, "minvar", "pivot", "kmeans"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("match", [None, ["mu"]])
def test_records_one_by_one_come_out_as_all_at_once(method, dtype, match):
    random = np.random.default_rng(5)
    mu = random.permuted(random.normal([-3, 0, 3], 1, (DRAWS, K)), axis=1)
    values = {"mu": mu, "L": random.normal(mu[:, None, :, None], 1, (DRAWS, 2, K, 4))}
    values |= {f"c_{j + 1}": random.normal(mu[:, j]) for j in range(K)}
    values = {name: array.astype(dtype) for name, array in values.items()}
    values |= {"a": random.integers(99, size=(DRAWS, 5), dtype=np.int8), "other": np.full(DRAWS, np.nan)}
    values["mu"][20, 1], values["L"][30, 0, 0, 0] = np.nan, np.inf
    given = {"components": ["mu[k]", "L[:,k,:]", "c_{k}"], "method": method, "match": match}
    schema, options = Schema.of(values, many=True), parse_options(given)[0]
    logp = np.where(np.arange(DRAWS) < 2, np.nan, random.normal(size=DRAWS))
    records = schema.pack_many(values, logp, (np.arange(DRAWS) < 10) | 2 * (np.arange(DRAWS) == 40))
    together, alone, size = Engine(schema, options), Engine(schema, options), schema.record_size
    assert alone.layout.places
    expected = together.relabel_records(0, records)
    each = [records[start : start + size] for start in range(0, len(records), size)]
    choices = [alone.relabel_records(0, record) for record in each]
    for ours, theirs in zip(Choice.join(choices)[:3], expected, strict=False):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    published = b"".join(map(alone.layout.apply_to_records, each, choices))
    assert published == together.layout.apply_to_records(records, expected)


@pytest.mark.parametrize(("k", "base"), [(2, 0), (4, 1), (5, 0), (40, 1)])
def test_many_labels_are_renamed_and_counted_as_by_brute_force(k, base):
    random, draws = np.random.default_rng(k), 300
    z = random.integers(k, size=(draws, 20_000), dtype=np.int8)
    permutation = random.random((draws, k)).argsort()
    choice = Choice(permutation, np.ones(draws, np.float32), np.zeros(draws, np.uint8))
    options, criteria = parse_options({"labels": "z", "k": k, "label_base": base})
    layout = Layout(Schema.of({"z": z[0]}), options)
    expected = np.take_along_axis(permutation.argsort(), z, 1)
    np.testing.assert_array_equal(layout.apply({"z": z + base}, choice)["z"], expected + base)
    monitor = Monitor(layout, criteria)
    monitor.update(Chunk(0, 0, {"z": z + base}, np.zeros(draws), choice.flags), choice)
    shares = np.stack([(expected == label).mean(axis=0) for label in range(k)], axis=1)
    np.testing.assert_allclose(monitor.classification()["z"], shares)
    means = {each["name"]: each["mean"] for each in monitor.report("r", ended=True)["variables"]}
    np.testing.assert_allclose([means[f"share(z)[{label}]"] for label in range(k)], shares.mean(axis=0))
