"""What a user may set for a run: how to relabel it, and when to call it converged."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.registry import METHODS


@dataclass(frozen=True, eq=False)
class Options:
    """How to relabel. docs/models.md describes each option. Build it with `parse_options`."""

    components: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    label_base: int = 0
    complement: tuple[str, ...] = ()
    match: tuple[str, ...] = ()
    probabilities: str | None = None
    k: int | None = None
    method: str | None = None
    pivot: Mapping[str, Array] | None = None
    data: Array | None = None
    mixture: Mapping[str, str] | None = None
    per_chain: bool = False
    padded: bool = False
    logits: tuple[str, ...] = ()
    baseline: str | None = None
    signed: tuple[str, ...] = ()
    rotate: bool = False
    #: The names and letters of the `labels` that belong to a set other than k. It is given as part of those.
    label_sets: tuple[tuple[str, str], ...] = ()

    @property
    def declares_labels(self) -> bool:
        """Whether any variable is said to carry a label."""
        return any(
            (self.components, self.labels, self.complement, self.probabilities, self.logits, self.signed)
        )


@dataclass(frozen=True)
class Criteria:
    """When a run counts as converged. docs/diagnostics.md describes each option."""

    discard: int = 0
    max_rhat: float = 1.01
    min_ess: float = 400.0
    monitor: tuple[str, ...] = ()
    auto_stop: bool = False
    superchains: int | None = None


def parse_options(given: Mapping[str, Any]) -> tuple[Options, Criteria]:
    """Check options from a caller, a command line or a message. None stands for the default.

    >>> options, criteria = parse_options({"components": "mu[k]", "min_ess": 1000})
    >>> options.components, criteria.min_ess
    (('mu[k]',), 1000.0)
    """
    for name in given:
        if name not in _PARSERS:
            raise InputError(f"there is no option {name!r}: {did_you_mean(str(name), _PARSERS)}")
    parsed = {name: _PARSERS[name](name, value) for name, value in given.items() if value is not None}
    criteria = {field.name: parsed.pop(field.name) for field in fields(Criteria) if field.name in parsed}
    letters = parsed.pop("labels", {})
    parsed |= {
        "labels": tuple(letters),
        "label_sets": tuple(each for each in letters.items() if each[1] != "k"),
    }
    for name, needed in (("baseline", "logits"), ("rotate", "signed")):
        if parsed.get(name) and not parsed.get(needed):
            raise InputError(f"{name} is given without {needed}: name the variables that it applies to")
    return Options(**parsed), Criteria(**criteria)


def as_given(*settings: Options | Criteria) -> dict[str, Any]:
    """Return the options that differ from their defaults, in the form that `parse_options` takes."""
    pairs = ((field, getattr(each, field.name)) for each in settings for field in fields(each))
    given = {
        field.name: value for field, value in pairs if isinstance(value, np.ndarray) or value != field.default
    }
    if "label_sets" in given:
        given["labels"] = dict.fromkeys(given["labels"], "k") | dict(given.pop("label_sets"))
    return given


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


def _texts(name: str, value: Any) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return tuple(dict.fromkeys(text(name, each) for each in (value if several else [value])))


def _labels(name: str, value: Any) -> dict[str, str]:
    """Return each variable's letter, given a map of them, or names that may end as ``v=l`` does."""
    if not isinstance(value, Mapping):
        names = _texts(name, value)
        return dict(
            (each[:-2], each[-1]) if re.fullmatch(".+=[a-z]", each) else (each, "k") for each in names
        )
    for variable, letter in _items(name, value):
        if not (isinstance(letter, str) and re.fullmatch("[a-z]", letter)):
            raise InputError(
                f"labels gives {variable} the set {reprlib.repr(letter)}: write one letter, such as k"
            )
    return dict(value)


def _baseline(name: str, value: Any) -> str:
    if text(name, value) not in ("first", "last"):
        raise InputError(f"baseline must be 'first' or 'last', not {value!r}")
    return str(value)


def _number_from(name: str, value: Any, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < np.inf:
        raise InputError(f"{name} must be a number of at least {least}, not {reprlib.repr(value)}")
    return float(value)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}")
    return bool(value)


def _method(name: str, value: Any) -> str:
    if text(name, value) not in METHODS:
        raise InputError(f"there is no method {value!r}: {did_you_mean(value, METHODS)}")
    return str(value)


def _finite_array(name: str, value: Any) -> Array:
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


_PARSERS: dict[str, Any] = {
    "components": _texts,
    "labels": _labels,
    "label_base": lambda name, value: whole_number(name, value, 0, 1),
    "complement": _texts,
    "match": _texts,
    "probabilities": text,
    "k": lambda name, value: whole_number(name, value, 1, limits.COMPONENTS),
    "method": _method,
    "pivot": lambda name, value: {k: _finite_array(f"the pivot's {k}", v) for k, v in _items(name, value)},
    "data": _finite_array,
    "mixture": lambda name, value: {k: text(f"the mixture's {k}", v) for k, v in _items(name, value)},
    "per_chain": _switch,
    "padded": _switch,
    "logits": _texts,
    "baseline": _baseline,
    "signed": _texts,
    "rotate": _switch,
    "discard": whole_number,
    "max_rhat": lambda name, value: _number_from(name, value, 1),
    "min_ess": lambda name, value: _number_from(name, value, 0),
    "monitor": _texts,
    "auto_stop": _switch,
    "superchains": lambda name, value: whole_number(name, value, 2, limits.CHAINS_IN_A_RUN),
}
OPTION_NAMES = tuple(_PARSERS)
