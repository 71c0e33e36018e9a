"""The names, types and shapes of a run's variables, and a draw packed as one fixed-size record."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.options import text

DTYPES = {
    name: np.dtype(name).newbyteorder("<") if not np.little_endian else np.dtype(name)
    for name in (
        *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
        *("float16", "float32", "float64"),
    )
}
_HEAD = struct.Struct("<dB7x")  # logp, flags
FLAGS_OFFSET = 8
_ALIGNMENT = 8
#: What Stan's and NumPyro's users call each observation's log likelihood, which is no parameter.
LOG_LIKELIHOOD = "log_lik"


class Variable(NamedTuple):
    name: str
    dtype: np.dtype
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def scalar_names(self) -> list[str]:
        """Name each element, in row-major order and counted from 0: ``mu[0]``, ``cov[0,1,1]``."""
        if not self.shape:
            return [self.name]
        return [f"{self.name}[{','.join(map(str, index))}]" for index in np.ndindex(self.shape)]

    def describe_first(self, value: Array, marked: Array) -> str:
        """Describe the first marked element of one draw's value: ``mu[2] is nan``."""
        index = np.unravel_index(np.argmax(marked), self.shape)
        subscript = f"[{','.join(map(str, index))}]" if self.shape else ""
        return f"{self.name}{subscript} is {value[index]}"

    def __str__(self) -> str:
        return f"{self.dtype.name} of shape {self.shape}"


class Records(NamedTuple):
    """Views into packed draws. Every array has a leading draw axis."""

    values: dict[str, Array]
    logp: Array
    flags: Array


class Schema(Mapping[str, Variable]):
    """A run's variables by name, in the order in which they were first given.

    A record holds logp and flags, then the variables in order of name, each padded to eight bytes.
    Chains that list the same variables in different orders therefore pack alike.
    """

    def __init__(self, variables: Iterable[Variable]) -> None:
        self._variables = {variable.name: variable for variable in variables}
        _check_limits(self._variables)
        self._offsets: dict[str, int] = {}
        self._fields: list[tuple[str, np.dtype, tuple[int, ...], bytes]] = []
        self.record_size = _HEAD.size
        for name, variable in sorted(self._variables.items()):
            padding = -variable.nbytes % _ALIGNMENT
            self._offsets[name] = self.record_size
            self._fields.append((*variable, bytes(padding)))
            self.record_size += variable.nbytes + padding
        if self.record_size > limits.DRAW_BYTES:
            raise InputError(
                f"a draw takes {self.record_size:,} bytes, over the limit of {limits.DRAW_BYTES:,}: "
                "leave out the largest variables"
            )
        # Fields are numbered, so that no variable's name can clash with logp or flags.
        self._columns = [(name, f"f{number}", shape) for number, (name, _, shape) in enumerate(self.values())]
        self._record = np.dtype(
            {
                "names": ["logp", "flags", *(field for _, field, _ in self._columns)],
                "formats": ["<f8", "u1", *((each.dtype, each.shape) for each in self.values())],
                "offsets": [0, FLAGS_OFFSET, *(self._offsets[name] for name in self)],
                "itemsize": self.record_size,
            }
        )

    @classmethod
    def of(cls, values: Mapping[str, Any], *, many: bool = False) -> Self:
        """Read the schema off one draw, or off several with a leading draw axis."""
        arrays = as_arrays(values)
        if many:
            count_draws(arrays)
        return cls(Variable(name, DTYPES[a.dtype.name], a.shape[many:]) for name, a in arrays.items())

    def __getitem__(self, name: str) -> Variable:
        return self._variables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def offset(self, name: str) -> int:
        """Return the byte at which a variable starts in a record."""
        return self._offsets[name]

    def difference(self, other: "Schema") -> str | None:
        """Say how `other` departs from this schema, if it does."""
        for name, variable in self.items():
            if name not in other:
                return f"{name} is missing"
            if other[name] != variable:
                return f"{name} is {other[name]}, not {variable}"
        return next((f"{name} is new" for name in other if name not in self), None)

    def conform(self, values: Mapping[str, Any], *, many: bool = False) -> dict[str, Array]:
        """Return the values as arrays, having checked their names and shapes."""
        arrays = as_arrays(values)
        if arrays.keys() != self._variables.keys():
            name = min(arrays.keys() ^ self._variables.keys())
            change = "missing" if name in self else "new"
            raise InputError(f"{name} is {change}: every draw must have the first one's variables")
        if many:
            count_draws(arrays)
        for name, array in arrays.items():
            if array.shape[many:] != self._variables[name].shape:
                raise InputError(
                    f"{name} has shape {array.shape[many:]} but had {self[name].shape} in the first draw: "
                    "shapes cannot change, so pad to the largest"
                )
        return arrays

    def pack(self, values: Mapping[str, Any], logp: float, flags: int) -> bytes:
        """Pack one draw, converting types where that loses nothing."""
        if record := self.pack_exact(values, logp, flags):
            return record
        arrays = {name: array[None] for name, array in self.conform(values).items()}
        return self.pack_many(arrays, np.array([logp]), np.array([flags]))

    def pack_exact(self, values: Mapping[str, Any], logp: float, flags: int) -> bytes | None:
        """The short way to pack one draw. Returns None unless its names, types and shapes are all right."""
        try:
            parts = [_HEAD.pack(logp, flags)]
            for name, dtype, shape, padding in self._fields:
                value = np.asarray(values[name])
                if value.shape != shape or (value.dtype is not dtype and value.dtype != dtype):
                    return None
                parts += (value.tobytes(), padding)
        except (LookupError, TypeError, ValueError, struct.error):
            return None
        return b"".join(parts) if len(values) == len(self._fields) else None

    def pack_many(self, values: Mapping[str, Array], logp: Array, flags: Array) -> bytes:
        """Pack conforming arrays with a leading draw axis."""
        table = np.zeros(len(logp), self._record)
        records = self._split(table)
        records.logp[:], records.flags[:] = logp, flags
        for name, column in records.values.items():
            column[...] = _cast(name, values[name], column.dtype)
        return table.tobytes()

    def unpack(self, packed: bytes | bytearray | memoryview) -> Records:
        return self._split(np.frombuffer(packed, self._record))

    def _split(self, table: Array) -> Records:
        return Records(
            {name: table[field] for name, field, _ in self._columns}, table["logp"], table["flags"]
        )


def as_arrays(values: Mapping[str, Any]) -> dict[str, Array]:
    """Convert each value to an array of real numbers. A pandas Series or DataFrame will do for the map."""
    if not hasattr(values, "items"):
        raise InputError(f"a draw must map names to arrays, not be a {type(values).__name__}")
    arrays = {}
    for name, value in values.items():
        try:
            arrays[name] = array = np.asarray(value)
        except (TypeError, ValueError):
            raise InputError(f"{name} is not a rectangular array of numbers") from None
        if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
            raise InputError(f"{name} has type {array.dtype}: only real numbers and booleans can be sent")
    return arrays


def count_draws(arrays: Mapping[str, Array]) -> int:
    """Return the length of the leading axis, which all the arrays must share."""
    first, count = "", 0
    for name, array in arrays.items():
        if not array.ndim:
            raise InputError(f"{name} has no leading draw axis")
        if not first:
            first, count = name, len(array)
        elif len(array) != count:
            raise InputError(f"{name} has {len(array)} draws but {first} has {count}")
    return count


def _cast(name: str, array: Array, dtype: np.dtype) -> Array:
    if array.dtype == dtype:
        return array
    with np.errstate(all="ignore"):
        cast = array.astype(dtype)
    if not np.array_equal(cast, array, equal_nan=True):
        raise InputError(
            f"{name} was {dtype} in the first draw, which cannot hold these {array.dtype} values: "
            f"send it as {array.dtype} from the start"
        )
    return cast


def _check_limits(variables: Mapping[str, Variable]) -> None:
    if not 0 < len(variables) <= limits.VARIABLES:
        raise InputError(f"a draw has {len(variables):,} variables: it needs from 1 to {limits.VARIABLES:,}")
    for name, variable in variables.items():
        text("a variable's name", name)
        if len(variable.shape) > limits.AXES:
            raise InputError(f"{name} has {len(variable.shape)} axes, over the limit of {limits.AXES}")
        if math.prod(max(length, 1) for length in variable.shape) > limits.DRAW_BYTES:
            raise InputError(f"{name} has shape {variable.shape}, over the limit of a draw's size")


def is_the_samplers(name: str) -> bool:
    """Whether a variable is the sampler's own, as PyMC's unconstrained ``w_simplex__`` is."""
    return name.endswith("__")
