"""Messages to bytes and back: a msgpack map of the fields, with `v` and `type`."""

import re
import typing
from typing import Any

import msgpack

from streamrelabel.errors import InputError
from streamrelabel.wire.messages import VERSION, Message
from streamrelabel.wire.parsing import parse_msgpack

_LARGEST = 2**53  # what every language's numbers hold exactly
_NAMES = {kind: re.sub(r"\B([A-Z])", r"-\1", kind.__name__).lower() for kind in typing.get_args(Message)}
_KINDS = {name: kind for kind, name in _NAMES.items()}
_ABSENT = object()


def _rules(kind: Any) -> list[tuple[str, tuple[type, ...], Any]]:
    """Return each field's name, allowed types and default."""
    hints = typing.get_type_hints(kind)
    return [(n, typing.get_args(h) or (h,), kind._field_defaults.get(n, _ABSENT)) for n, h in hints.items()]


_RULES = {kind: _rules(kind) for kind in _NAMES}


def encode(message: Message) -> bytes:
    fields = dict(zip(message._fields, message), v=VERSION, type=_NAMES[type(message)])  # noqa: B905
    packed: bytes = msgpack.packb(fields)
    return packed


def decode(data: bytes) -> Message:
    """Check the type of every known field. Unknown fields are ignored, so that later versions may add some.

    >>> from streamrelabel.wire.messages import Close
    >>> decode(encode(Close("a", 3)))
    Close(sender='a', offset=3)
    """
    fields = parse_msgpack(data)
    name = fields.get("type")
    if type(name) is not str:
        raise InputError("the message has no type: plain draws go to the service's plain port")
    if (kind := _KINDS.get(name)) is None:
        raise InputError(f"there is no message of type {name[:40]!r}")
    values = []
    for field, allowed, default in _RULES[kind]:
        value = fields.get(field, default)
        if type(value) not in allowed:
            raise InputError(f"{field} of the {name} message {_fault(value, allowed)}")
        if type(value) is int and not 0 <= value <= _LARGEST:
            raise InputError(f"{field} of the {name} message must be from 0 to 2^53, not {value}")
        values.append(value)
    message: Message = kind._make(values)
    return message


def _fault(value: Any, allowed: tuple[type, ...]) -> str:
    if value is _ABSENT:
        return "is missing"
    return f"must be {' or '.join(each.__name__ for each in allowed)}, not {type(value).__name__}"
