"""How the value given for an option is checked. Each function takes its name, for the error, and the value.

NumPy is imported only where it is needed, so that `--help` does not wait for it.
"""

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from streamrelabel import limits
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.registry import METHODS

if TYPE_CHECKING:
    from streamrelabel.draws import Array

Check = Callable[[str, Any], Any]


def whole_number(name: str, value: Any, least: int = 0, most: int = 2**53) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {reprlib.repr(value)}")
    return int(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not 0 < len(value) <= limits.NAME_LENGTH:
        raise InputError(
            f"{name} must be text of 1 to {limits.NAME_LENGTH} characters, not {reprlib.repr(value)}"
        )
    try:
        value.encode()
    except UnicodeEncodeError:
        raise InputError(f"{name} {reprlib.repr(value)} is not valid Unicode") from None
    return str(value)


def texts(name: str, value: Any) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return tuple(dict.fromkeys(text(name, each) for each in (value if several else [value])))


def labels(name: str, value: Any) -> dict[str, str]:
    """Return each variable's letter, given a map of them, or names that may end as ``v=l`` does."""
    if not isinstance(value, Mapping):
        names = texts(name, value)
        return dict(
            (each[:-2], each[-1]) if re.fullmatch(".+=[a-z]", each) else (each, "k") for each in names
        )
    for variable, letter in _items(name, value):
        if not (isinstance(letter, str) and re.fullmatch("[a-z]", letter)):
            raise InputError(
                f"labels gives {variable} the set {reprlib.repr(letter)}: write one letter, such as k"
            )
    return dict(value)


def baseline(name: str, value: Any) -> str:
    if text(name, value) not in ("first", "last"):
        raise InputError(f"baseline must be 'first' or 'last', not {value!r}")
    return str(value)


def number_from(name: str, value: Any, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < math.inf:
        raise InputError(f"{name} must be a number of at least {least}, not {reprlib.repr(value)}")
    return float(value)


def switch(name: str, value: Any) -> bool:
    import numpy as np

    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}")
    return bool(value)


def method(name: str, value: Any) -> str:
    if text(name, value) not in METHODS:
        raise InputError(f"there is no method {value!r}: {did_you_mean(value, METHODS)}")
    return str(value)


def finite_array(name: str, value: Any) -> "Array":
    import numpy as np

    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a NaN or an infinity")
    return array


def _items(name: str, value: Any) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map names to values, not be {reprlib.repr(value)}")
    return [(text(f"a name in {name}", key), item) for key, item in value.items()]


def map_of(check: Check) -> Check:
    """Return the check of a map from names to such values."""
    return lambda name, value: {key: check(f"the {name}'s {key}", item) for key, item in _items(name, value)}
