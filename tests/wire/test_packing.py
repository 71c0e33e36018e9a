import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamrelabel.errors import InputError
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import DTYPES, Schema
from streamrelabel.options import parse_options
from streamrelabel.wire.packing import Labels, Packing


def packing_of(values, **options):
    schema = Schema.of(values, many=True)
    count = len(next(iter(values.values())))
    records = schema.pack_many(values, -np.arange(count, dtype=float), np.arange(count) % 4)
    return Packing.of(Layout(schema, parse_options(options)[0])), records


@settings(max_examples=300)
@given(
    st.sampled_from(list(DTYPES)), st.integers(1, 600), st.integers(0, 1), st.integers(256, 300), st.data()
)
def test_any_type_of_labels_comes_back_byte_for_byte(dtype, k, base, length, data):
    if dtype[0] != "f":
        k = min(k, (1 if dtype == "bool" else np.iinfo(dtype).max) + 1 - base)
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    values = {name: random.integers(base, base + k, (3, length)).astype(dtype) for name in ("b", "y")}
    values |= {"a": random.random((3, 1), np.float32), "m": random.random((3, 2))}
    packing, records = packing_of(values, labels=["y", "b"], k=k, label_base=base)
    bits = max(1, int(np.ceil(np.log2(k))))
    if packing:
        assert packing.unpack(packed := packing.pack(records)) == records
        saved = 2 * (length * DTYPES[dtype].itemsize - bits * np.ceil(length / 8))
        assert len(packed) == len(records) - 3 * saved
    else:
        assert bits == 8 * DTYPES[dtype].itemsize or dtype == "bool"


def test_the_bits_lie_as_the_protocol_says():
    labels = np.arange(300) * 7 % 5
    packing, records = packing_of({"z": labels[None] + 1}, labels="z", k=5, label_base=1)
    planes = [sum((int(label) >> bit & 1) << n for n, label in enumerate(labels)) for bit in range(3)]
    assert packing.labels == [Labels("z", 1, 3)]
    assert packing.pack(records) == records[:16] + b"".join(plane.to_bytes(38, "little") for plane in planes)


@pytest.mark.parametrize(
    ("dtype", "base", "label"),
    [
        *[("int8", 0, -1), ("int8", 0, 4), ("int64", 1, 0), ("int64", 0, 2**32), ("uint8", 1, 0)],
        *[("float64", 0, np.nan), ("float64", 0, 0.5), ("float32", 0, -0.0), ("float16", 1, np.inf)],
    ],
)
def test_a_label_that_its_bits_cannot_hold_leaves_the_draws_plain(dtype, base, label):
    labels = np.ones((2, 300), dtype)
    labels[1, 299] = label
    packing, records = packing_of({"z": labels}, labels="z", k=4, label_base=base)
    assert packing.pack(records) is None
    assert packing.pack(records[: packing.plain_size])


@pytest.mark.parametrize(
    "given", [[5], [["z", 0]], [["y", 0, 1]], [["z", 2, 1]], [["z", 0, 0]], [["z", 0, 8]], [["z", 0, 1.0]]]
)
def test_a_packing_that_does_not_fit_the_variables_is_refused(given):
    with pytest.raises(InputError, match="pack"):
        Packing.parse(Schema.of({"z": np.zeros(300, np.int8)}), given)
