import numpy as np
import pytest

from streamrelabel import InputError
from streamrelabel.layout.schema import Schema
from tests.engine.models import assert_same_draws, rows

DRAW = {
    "z": np.array([2, 0, 1], np.int8),
    "cov": np.arange(6, dtype=np.float32).reshape(2, 3).T,
    "logp": np.float64(0.25),
    "on": np.bool(True),
    "empty": np.zeros((0, 2)),
}
SCHEMA = Schema.of(DRAW)


def test_a_packed_draw_comes_back_as_it_was():
    record = SCHEMA.pack(DRAW, -1.5, 2)
    values, logp, flags = SCHEMA.unpack(record * 2)
    assert_same_draws(rows(values, 1), DRAW)
    assert (logp.tolist(), flags.tolist()) == ([-1.5, -1.5], [2, 2])
    assert SCHEMA.pack_many(values, logp, flags) == record * 2


def test_neither_the_order_of_names_nor_of_bytes_changes_a_record():
    other = dict(reversed(DRAW.items())) | {"cov": DRAW["cov"].astype(">f4")}
    assert Schema.of(other).pack(other, 0.0, 0) == SCHEMA.pack(DRAW, 0.0, 0)


def test_another_type_is_converted_only_if_nothing_is_lost():
    assert SCHEMA.pack(DRAW | {"z": [2.0, 0.0, 1.0]}, 0.0, 0) == SCHEMA.pack(DRAW, 0.0, 0)
    for z in ([2.5, 0, 1], [300, 0, 1], [np.nan, 0, 1]):
        with pytest.raises(InputError, match="z was int8 in the first draw, which cannot hold"):
            SCHEMA.pack(DRAW | {"z": z}, 0.0, 0)


def test_a_difference_between_schemas_is_named():
    assert SCHEMA.difference(Schema.of(DRAW)) is None
    assert SCHEMA.difference(Schema.of(DRAW | {"x": 1})) == "x is new"
    assert Schema.of(DRAW | {"x": 1}).difference(SCHEMA) == "x is missing"
    assert (
        SCHEMA.difference(Schema.of(DRAW | {"on": 0.5})) == "on is float64 of shape (), not bool of shape ()"
    )
