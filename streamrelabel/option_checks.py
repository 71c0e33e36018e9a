"""How the value given for an option is checked. Each function takes its name, for the error, and the value.

NumPy is imported only where it is needed, so that `--help` does not wait for it.
"""

import json
import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from streamrelabel import limits
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.registry import METHODS, NO_METHOD

if TYPE_CHECKING:
    from streamrelabel.draws import Array

Check = Callable[[str, Any], Any]
_COMMA = re.compile(r",(?![^\[{]*[\]}])")  # but not within a pattern's brackets or braces
_MOST_SIGN_GROUPS = 62  # each is a bit of one integer


def whole_number(name: str, value: Any, least: int = 0, most: int = 2**53) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {reprlib.repr(value)}")
    return int(value)


def discard(name: str, value: Any) -> int:
    """A share has become a count by now, wherever the draws are finished."""
    if isinstance(value, str) and "%" in value:
        raise InputError(f"{name} can be a share only of finished draws: give a number of draws")
    if isinstance(value, str | float):
        raise InputError(f"{name} must be a whole number or a share such as '10%', not {reprlib.repr(value)}")
    return whole_number(name, value)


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


def listed(name: str, value: Any) -> tuple[str, ...]:
    """Return names that are given one by one, or with commas between as in ``W,H``."""
    parts = (part.strip() for each in texts(name, value) for part in _COMMA.split(each))
    return texts(name, filter(None, parts))


def sign_groups(name: str, value: Any) -> tuple[tuple[str, ...], ...]:
    """Plain names are one group. If any entry is a list, or has a comma as ``U,V`` does, each is a group."""
    entries = list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
    if all(isinstance(each, str) and not _COMMA.search(each) for each in entries):
        entries = [entries] if entries else []
    groups = [listed(name, each) if isinstance(each, str) else texts(name, each) for each in entries]
    if not all(groups) or len(groups) > _MOST_SIGN_GROUPS:
        raise InputError(f"{name} takes up to {_MOST_SIGN_GROUPS} groups, each of one name or more")
    return tuple({frozenset(group): group for group in groups}.values())


def periods(name: str, value: Any) -> dict[str, float] | None:
    """Return each angle's period, given a map of them, or names that may end as ``hour=24`` does."""
    if not isinstance(value, Mapping):
        found = (
            re.fullmatch(r"(.+?)(?:=([-+]?[0-9]*\.?[0-9]+))?", each, re.S) for each in texts(name, value)
        )
        value = {each[1]: float(each[2] or math.tau) for each in found if each}
    for variable, period in _items(name, value):
        if isinstance(period, bool) or not isinstance(period, Real) or not 0 < float(period) < math.inf:
            raise InputError(
                f"{name} gives {variable} the period {reprlib.repr(period)}: "
                "write a positive number, such as 24"
            )
    return {variable: float(period) for variable, period in value.items()} or None


def switch_or_name(name: str, value: Any) -> bool | str:
    return text(name, value) if isinstance(value, str) else switch(name, value)


def rules(name: str, value: Any) -> tuple[dict[str, Any], ...]:
    """Check the form that all the rules of layout/recomputing.py have."""
    if not isinstance(value, list | tuple):
        raise InputError(f"{name} must be a list of rules, not {reprlib.repr(value)}")
    checked = [dict(_items(name, rule)) for rule in value]
    for rule in checked:
        rule["rule"] = text(f"a rule in {name}", rule.get("rule"))
        for key in ("variables", "of"):
            rule[key] = list(texts(f"{key} in {name}", rule.get(key) or None))
    return tuple(checked)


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
    if text(name, value) not in (*METHODS, NO_METHOD):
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


def earlier_fit(name: str, value: Any) -> dict[str, "Array"]:
    """Return what a live run needs of an earlier result, given the result or that outline itself."""
    posterior = getattr(value, "posterior", value)
    if not hasattr(posterior, "data_vars"):
        outline: dict[str, Array] = map_of(finite_array)(name, value)
        return outline
    if not (record := posterior.attrs.get("relabelling_options")):
        raise InputError(
            f"{name} must be a result of relabel or live, and these draws are as they were sampled"
        )
    per_draw = {
        str(key): each for key, each in posterior.data_vars.items() if {"chain", "draw"} <= set(each.dims)
    }
    arrays = {key: each.transpose("chain", "draw", ...).values for key, each in per_draw.items()}
    values = {key: each.reshape(math.prod(each.shape[:2]), *each.shape[2:]) for key, each in arrays.items()}
    return outline_of(values, json.loads(record).get("labels", ()))


def outline_of(values: Mapping[str, "Array"], labels: Iterable[str]) -> dict[str, "Array"]:
    """Return each variable's mean and sd, or its modal label and 0, as (2, ...), given (draws, ...).

    The labels come first, and then the smallest variables, for as long as a message has room.
    """
    import numpy as np

    outline, room, labels = {}, limits.MESSAGE_ITEMS // 8, set(labels)
    for name, array in sorted(values.items(), key=lambda each: (each[0] not in labels, each[1].size)):
        if array.dtype.kind not in "biuf" or (room := room - array[0].size) < 0:
            continue
        draws = np.ma.masked_invalid(array[:: -(-len(array) // 1000)].astype(float))
        if name in labels:
            found = np.unique(draws.compressed())
            modal = found[np.argmax([(draws.data == label).sum(axis=0) for label in found], axis=0)]
            outline[name] = np.stack([modal, 0 * modal])
        else:
            outline[name] = np.nan_to_num(np.ma.stack([draws.mean(axis=0), draws.std(axis=0)]).filled(0))
    return outline


def _items(name: str, value: Any) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map names to values, not be {reprlib.repr(value)}")
    return [(text(f"a name in {name}", key), item) for key, item in value.items()]


def map_of(check: Check) -> Check:
    """Return the check of a map from names to such values."""
    return lambda name, value: {key: check(f"the {name}'s {key}", item) for key, item in _items(name, value)}
