"""Untrusted bytes to plain values, refusing whatever would take much memory before it is allocated."""

import json
from typing import Any

import msgpack

from streamrelabel import limits
from streamrelabel.errors import InputError
from streamrelabel.wire.messages import VERSION, Fields

_SMALL = 2048  # a message this short cannot decode to anything large
_SHORT = 256  # lists this short take little memory, however deeply they are nested
_TOO_DEEP = "the message is nested too deeply"
_CONTAINER_COST = 8  # an empty list takes as much memory as this many items of a long one


def parse_msgpack(data: bytes) -> Fields:
    try:
        return _fields(msgpack.unpackb(data) if len(data) <= _SMALL else _unpack_counting(data))
    except InputError:
        raise
    except msgpack.StackError:
        raise InputError(_TOO_DEEP) from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise InputError(f"the message is not readable msgpack ({str(error) or 'bad format'})") from None


def parse_json(data: bytes) -> Fields:
    _check_size(data)
    _check_items(data.count(b",") + _CONTAINER_COST * (data.count(b"[") + data.count(b"{")))
    try:
        parsed = json.loads(data)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"the message is not readable JSON ({error})") from None
    return _fields(parsed)


def _unpack_counting(data: bytes) -> Any:
    _check_size(data)
    try:
        return _unpack_within(data, _SHORT)  # most long messages are a few strings of bytes
    except InputError:
        raise
    except ValueError:
        pass
    # A list's length is allocated as soon as it is read. Skipping first proves that the items are there.
    walker = msgpack.Unpacker(max_buffer_size=len(data), read_size=len(data))
    walker.feed(data)
    walker.skip()
    return _unpack_within(data, limits.MESSAGE_ITEMS)


def _unpack_within(data: bytes, most: int) -> Any:
    """Unpack a message whose lists and maps have at most so many items each."""
    items = 0

    def count(container: Any) -> Any:
        nonlocal items
        items += len(container) + _CONTAINER_COST
        _check_items(items)
        return container

    return msgpack.unpackb(data, list_hook=count, object_hook=count, max_array_len=most, max_map_len=most)


def _check_size(data: bytes) -> None:
    if len(data) > limits.MESSAGE_BYTES:
        raise InputError(f"the message has {len(data):,} bytes, over the limit of {limits.MESSAGE_BYTES:,}")


def _check_items(items: int) -> None:
    if items > limits.MESSAGE_ITEMS:
        raise InputError(f"the message holds over {limits.MESSAGE_ITEMS:,} items, which is the limit")


def _fields(parsed: Any) -> Fields:
    if type(parsed) is not dict:
        raise InputError(f"a message must be a map, not {type(parsed).__name__}")
    version = parsed.get("v", VERSION)
    if type(version) is not int or version < 1:
        raise InputError("the message's version, v, must be a whole number from 1")
    if version > VERSION:
        raise InputError(
            f"the message is of protocol version {version}, but this streamrelabel reads version "
            f"{VERSION}: upgrade it"
        )
    return parsed
