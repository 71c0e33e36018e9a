"""Messages to bytes and back: a msgpack map of the fields, with `v` and `type`."""

import re
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

import msgpack

from streamrelabel.errors import InputError
from streamrelabel.wire.messages import VERSION, Message
from streamrelabel.wire.parsing import parse_msgpack

_LARGEST = 2**53  # what every language's numbers hold exactly
_NAMES = {kind: re.sub(r"\B([A-Z])", r"-\1", kind.__name__).lower() for kind in typing.get_args(Message)}
_ABSENT = object()


class _Form(NamedTuple):
    """A kind of message. Its fields are checked once for each combination of their types."""

    kind: Any
    names: tuple[str, ...]
    defaults: tuple[Any, ...]
    #: The combinations that have passed, each with the positions of its whole numbers.
    passed: dict[tuple[type, ...], list[int]]

    def check(self, types: tuple[type, ...], values: tuple[Any, ...]) -> list[int]:
        for (field, hint), value in zip(typing.get_type_hints(self.kind).items(), values, strict=True):
            if type(value) not in (allowed := typing.get_args(hint) or (hint,)):
                raise InputError(f"{field} of the {_NAMES[self.kind]} message {_fault(value, allowed)}")
        return self.passed.setdefault(types, [position for position, each in enumerate(types) if each is int])


_FORMS = {
    name: _Form(kind, kind._fields, tuple(kind._field_defaults.get(n, _ABSENT) for n in kind._fields), {})
    for kind, name in _NAMES.items()
}


def encode(message: Message, pack: Callable[[Any], bytes] = msgpack.packb) -> bytes:
    """A thread that encodes many messages saves time by giving the `pack` of a Packer of its own."""
    return pack(dict(zip(message._fields, message), v=VERSION, type=_NAMES[type(message)]))  # noqa: B905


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
    if (form := _FORMS.get(name)) is None:
        raise InputError(f"there is no message of type {name[:40]!r}")
    kind, names, defaults, passed = form
    values: tuple[Any, ...] = tuple(map(fields.get, names, defaults))
    types = tuple(map(type, values))
    for position in passed[types] if types in passed else form.check(types, values):
        if not 0 <= (value := values[position]) <= _LARGEST:
            raise InputError(f"{names[position]} of the {name} message must be from 0 to 2^53, not {value}")
    message: Message = tuple.__new__(kind, values)
    return message


def _fault(value: Any, allowed: tuple[type, ...]) -> str:
    if value is _ABSENT:
        return "is missing"
    return f"must be {' or '.join(each.__name__ for each in allowed)}, not {type(value).__name__}"
