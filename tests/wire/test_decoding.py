import contextlib
import json
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings

from streamrelabel import limits
from streamrelabel.errors import InputError
from streamrelabel.options import parse_options
from streamrelabel.wire.codec import decode, encode
from streamrelabel.wire.messages import Close, Open
from streamrelabel.wire.model import parse_schema
from streamrelabel.wire.plain import parse_plain
from tests.wire.damage import HUGE, damaged_messages


def read_acknowledged(data):
    message = decode(data)
    assert decode(encode(message)) is not None
    if isinstance(message, Open):
        parse_schema(message.variables)
        parse_options(message.options or {})


def read_plain(data):
    message = parse_plain(data)
    schema = message.schema(parse_options(message.options)[0].labels)
    assert len(message.record(schema)) == schema.record_size
    assert message.index >= 0


@pytest.mark.slow
@settings(max_examples=1500)
@given(damaged_messages())
def test_a_damaged_message_is_read_or_refused_and_nothing_else(data):
    for read in (read_acknowledged, read_plain):
        with contextlib.suppress(InputError):
            read(data)


@pytest.mark.parametrize("data", HUGE, ids=range(len(HUGE)))
def test_claimed_sizes_are_refused_before_they_are_allocated(data):
    tracemalloc.start()
    try:
        for read in (read_acknowledged, read_plain):
            with pytest.raises(InputError):
                read(data)
        assert tracemalloc.get_traced_memory()[1] < 8 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("pack", [msgpack.packb, lambda message: json.dumps(message).encode()])
def test_a_message_of_too_many_items_is_refused(pack):
    with pytest.raises(InputError, match="items, which is the limit"):
        parse_plain(pack({"run": "r", "values": {"mu": [[]] * (limits.MESSAGE_ITEMS // 4)}}))


def test_fields_of_later_releases_are_ignored():
    data = msgpack.packb({"v": 1, "type": "close", "sender": "s", "offset": 2, "novel": [1]})
    assert decode(data) == Close("s", 2)


def test_json_stand_ins_for_missing_and_infinite_values_are_read():
    message = parse_plain(b'{"run": "r", "logp": "-Inf", "values": {"x": [null, "NA", "NaN", "Inf", 1]}}')
    schema = message.schema(())
    values, logp, _ = schema.unpack(message.record(schema))
    np.testing.assert_array_equal(values["x"][0], [np.nan, np.nan, np.nan, np.inf, 1])
    assert logp[0] == -np.inf


def test_whole_numbers_are_floats_unless_they_are_labels_or_declared():
    fields = {"run": "r", "values": {"mu": [1, 2], "z": [0], "n": 3, "s": 0.1}}
    message = parse_plain(msgpack.packb(fields | {"dtypes": {"n": "int16", "s": "float32"}}))
    schema = message.schema(("z",))
    assert [each.dtype.name for each in schema.values()] == ["float64", "int64", "int16", "float32"]
    assert schema.unpack(message.record(schema)).values["s"][0] == np.float32(0.1)
