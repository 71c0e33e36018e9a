"""A run's names, variables and options in the plain form that messages and the store hold."""

import json
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import ChainId
from streamrelabel.errors import InputError
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import DTYPES, Schema, Variable
from streamrelabel.options import Criteria, Options, as_given, text, whole_number


def chain_id(value: Any) -> ChainId:
    return whole_number("chain", value) if isinstance(value, Integral) else text("chain", value)


def chain_count(value: Any) -> int | None:
    return None if value is None else whole_number("chains", value, 1, limits.CHAINS_IN_A_RUN)


def optional_text(name: str, value: Any) -> str | None:
    return None if value is None else text(name, value)


def whose(run: object, chain: object) -> str:
    """Return how a message about a chain begins."""
    return f"run {run!r:.60}, chain {chain!r:.60}"


def plain_schema(schema: Schema) -> list[Any]:
    return [[name, dtype.name, list(shape)] for name, dtype, shape in schema.values()]


def parse_schema(variables: list[Any]) -> Schema:
    if len(variables) > limits.VARIABLES:
        raise InputError(f"a draw has {len(variables):,} variables, over the limit of {limits.VARIABLES:,}")
    schema = Schema(_variable(entry) for entry in variables)
    if len(schema) != len(variables):
        raise InputError("two variables have the same name")
    return schema


def parse_dtype(name: str, dtype: Any) -> np.dtype:
    if not isinstance(dtype, str) or dtype not in DTYPES:
        raise InputError(f"the type of {name} must be one of {', '.join(DTYPES)}")
    return DTYPES[dtype]


def _variable(entry: Any) -> Variable:
    if not (isinstance(entry, list) and len(entry) == 3 and isinstance(entry[2], list)):
        raise InputError("each of the variables must be [name, type, shape]")
    name = text("a variable's name", entry[0])
    shape = tuple(whole_number(f"an axis of {name}", length) for length in entry[2])
    return Variable(name, parse_dtype(name, entry[1]), shape)


def parse_naming(given: Any) -> Naming:
    """Return a copy that JSON can hold. Its keys are not examined, so later releases may add some."""
    try:
        naming: Naming = json.loads(json.dumps(given or {}, default=_plain_number))
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"naming must hold only text, numbers, lists and maps: {error}") from None
    return naming


def _plain_number(value: Any) -> Any:
    if not isinstance(value, np.generic | np.ndarray):
        raise TypeError(f"it has a {type(value).__name__}")
    return value.tolist()


def plain_options(*settings: Options | Criteria) -> dict[str, Any]:
    """Return what `parse_options` takes, made of lists, maps, numbers and text alone."""
    return {name: _plain(value) for name, value in as_given(*settings).items()}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value
