"""The self-describing message of the plain port, in msgpack or JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import DIVERGING, WARMUP, Array, ChainId
from streamrelabel.errors import InputError
from streamrelabel.layout.schema import Schema
from streamrelabel.options import OPTION_NAMES, text, whole_number
from streamrelabel.wire.messages import Fields
from streamrelabel.wire.model import chain_id, parse_dtype
from streamrelabel.wire.parsing import parse_json, parse_msgpack

_JSON_STARTS = (b"{", b" ", b"\n", b"\t", b"\r", b"\xef")


@dataclass(slots=True)
class PlainMessage:
    """A message whose run and chain are known. The rest is checked when it is read, to name them."""

    run: str
    chain: ChainId
    fields: Fields

    @property
    def closes(self) -> bool:
        return self._switch("close")

    @property
    def has_draw(self) -> bool:
        return "values" in self.fields or not self.closes

    @property
    def index(self) -> int:
        return whole_number("index", self.fields.get("index"))

    @property
    def options(self) -> Fields:
        return {name: self.fields[name] for name in OPTION_NAMES if name in self.fields}

    def schema(self, labels: tuple[str, ...]) -> Schema:
        """Many encoders write 1.0 as 1, so only labels and what `dtypes` names are other than float64."""
        arrays = self._arrays()
        for name, array in arrays.items():
            if name in labels and array.dtype.kind in "iu":
                arrays[name] = array.astype(np.int64)
            else:
                arrays[name] = array.astype(np.float64)
        declared = self.fields.get("dtypes") or {}
        if not isinstance(declared, dict) or not declared.keys() <= arrays.keys():
            raise InputError("dtypes must map names in values to their types")
        arrays |= {n: np.empty(arrays[n].shape, parse_dtype(n, dtype)) for n, dtype in declared.items()}
        return Schema.of(arrays)

    def record(self, schema: Schema) -> bytes:
        logp = _numbers("logp", self.fields.get("logp"))
        if logp.size != 1:
            raise InputError("logp must be one number")
        arrays = self._arrays()
        for name, array in arrays.items():
            if name in schema and (dtype := schema[name].dtype).kind == "f" and array.dtype != dtype:
                with np.errstate(over="ignore"):
                    arrays[name] = array.astype(dtype)
        flags = WARMUP * self._switch("warmup") | DIVERGING * self._switch("diverging")
        return schema.pack(arrays, float(logp.item()), flags)

    def _arrays(self) -> dict[str, Array]:
        values = self.fields.get("values")
        if not isinstance(values, dict):
            raise InputError("values must be a map from names to numbers or nested lists")
        if len(values) > limits.VARIABLES:
            raise InputError(f"a draw has {len(values):,} variables, over the limit of {limits.VARIABLES:,}")
        return {name: _numbers(name, value) for name, value in values.items()}

    def _switch(self, name: str) -> bool:
        if (value := self.fields.get(name)) not in (None, True, False):
            raise InputError(f"{name} must be true or false")
        return bool(value)


def parse_plain(data: bytes) -> PlainMessage:
    fields = parse_json(data) if data.startswith(_JSON_STARTS) else parse_msgpack(data)
    run = text("run", fields.get("run"))
    try:
        return PlainMessage(run, chain_id(fields.get("chain", 0)), fields)
    except InputError as error:
        raise InputError(f"run {run!r}: {error}") from None


def _numbers(name: str, value: Any) -> Array:
    """Read nested lists. JSON has no NaN or infinity, so null, "NA", "NaN" and "Inf" stand for them."""
    try:
        # As objects first: NumPy would pad every item to the length of the longest text among them.
        items = np.array(value, dtype=object)
        if items.ndim > limits.AXES:
            raise InputError(
                f"{name!s:.60} is nested {items.ndim} deep, over the limit of {limits.AXES} axes"
            )
        kinds = set(map(type, items.flat))
        if kinds <= {int, bool}:
            return items.astype(np.int64)
        if str in kinds:
            items[items == "NA"] = None
        return items.astype(np.float64)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name!s:.60} is not a number or a rectangular array of numbers") from None
