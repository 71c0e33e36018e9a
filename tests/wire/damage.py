"""Strategies that start from good messages and truncate, corrupt, mistype or inflate them."""

import json

import msgpack
from hypothesis import strategies as st

from streamrelabel.options import OPTION_NAMES

OPEN = {
    "type": "open",
    "sender": "s",
    "run": "damaged",
    "chain": 0,
    "chains": 2,
    "first_index": None,
    "variables": [["mu", "float64", [2]], ["z", "int8", [3]]],
    "options": {"components": ["mu[k]"], "labels": ["z"]},
}
PLAIN = {
    "run": "damaged",
    "chain": 1,
    "index": 0,
    "values": {"mu": [1.0, 2.0], "z": [0, 1, 1]},
    "components": ["mu[k]"],
    "logp": -1.0,
    "warmup": False,
    "dtypes": {"mu": "float32"},
    "close": False,
    "length": 10,
}
GOOD = [
    OPEN,
    PLAIN,
    {"type": "draws", "sender": "s", "offset": 0, "records": bytes(40)},
    {"type": "close", "sender": "s", "offset": 0},
    {"type": "describe", "run": "damaged"},
    {"type": "replay", "id": 1, "seq": 0},
    {"type": "status", "id": 1, "classification": True},
    {"type": "stop", "id": 1},
    {"type": "delete", "id": 1},
    {"type": "ack", "stored": 0, "stop": False, "closed": False},
]
HUGE = [
    b"\xdd\xff\xff\xff\xff",  # a list that claims four thousand million items
    b"\xdf\xff\xff\xff\xff",
    b"\xc6\xff\xff\xff\xff",
    b"\xdd\x00\x0f\xff\xff" * 900 + bytes(2**20),
    b"\x91" * 100_000,
    b"\x82\xa3run" + b"\x91" * 1000 + b"\x00\xa1v\x01",
    b'{"run": ' + b"[" * 100_000,
    b'{"run": "damaged", "index": 0, "values": {"mu": ' + b"[" * 500 + b"]" * 500 + b"}}",
    b'{"run": "damaged", "index": ' + b"9" * 5000 + b"}",
    b'{"run": "\\ud800", "index": 0}',
    b'{"run": "damaged", "index": 0, "values": {"\\ud800": "x"}}',
]
anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=8)
    | st.sampled_from(["mu", "z", "mu[k]", "float32", "pivot", "ecr", 1, 2]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["mu", "z", ""]), inner),
    max_leaves=6,
)


@st.composite
def mistyped(draw, value):
    """Replace one part, at any depth."""
    if not isinstance(value, dict | list) or not value or draw(st.integers(0, 3)) == 3:
        return draw(anything)
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    changed = value.copy()
    changed[key] = draw(mistyped(value[key]))
    return changed


@st.composite
def damaged_messages(draw):
    message = draw(st.sampled_from([OPEN, PLAIN]) | st.sampled_from(GOOD))
    pack = draw(
        st.sampled_from([msgpack.packb, msgpack.packb, lambda m: json.dumps(m, default=str).encode()])
    )
    data = pack(message)
    place = draw(st.integers(0, len(data) - 1))
    option = {draw(st.sampled_from(OPTION_NAMES)): draw(anything)}
    return draw(
        st.one_of(
            mistyped(message).map(pack),
            st.just(pack(message | option | {"options": OPEN["options"] | option})),
            st.just(data[:place]),
            st.binary(min_size=1, max_size=2).map(lambda noise: data[:place] + noise + data[place + 1 :]),
            st.sampled_from(HUGE),
        )
    )
