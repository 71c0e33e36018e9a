"""Records whose allocations take only the bits that K needs, for the wire, the spool and the store.

A packed record is the plain one, with each large variable of labels replaced by its bit planes: first the
lowest bit of every label less the base, eight labels to a byte, then the next bit, and so on.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.symmetry import Symmetry

# A smaller variable would save less space than its packing takes time. Stores depend on this number.
_LEAST_BYTES = 256
_MOST_BITS = 16
_LABELS_AT_ONCE = 2**17  # so that unpacking needs no second array of a page's size


class Labels(NamedTuple):
    """A variable whose values are expected to be whole numbers from `base`, and under ``base + 2**bits``."""

    name: str
    base: int
    bits: int


class Parcel(NamedTuple):
    """Successive records, which are all packed or all plain."""

    records: bytes
    draws: int
    is_packed: bool


class Packing:
    """Packing loses nothing: draws with a label that does not fit its bits are left plain.

    It is false if it has nothing to pack.

    >>> schema = Schema.of({"z": np.zeros(800, np.int64)})
    >>> packing = Packing(schema, [Labels("z", base=1, bits=2)])
    >>> plain = schema.pack({"z": np.arange(800) % 3 + 1}, logp=0.0, flags=0)
    >>> len(plain), len(packed := packing.pack(plain)), packing.unpack(packed) == plain
    (6416, 216, True)
    """

    def __init__(self, schema: Schema, labels: Iterable[Labels] = ()) -> None:
        self.labels = sorted(labels)
        #: The bytes of one draw, plain and packed.
        self.plain_size = self.size = schema.record_size
        # Each part's columns in a plain record and in a packed one.
        self._copied: list[tuple[slice, slice]] = []
        self._planes: list[tuple[slice, slice, Labels, np.dtype]] = []
        done = 0
        for each in self.labels:
            variable, start = schema[each.name], schema.offset(each.name)
            saved, length = self.plain_size - self.size, each.bits * -(-variable.size // 8)
            self._copied.append((slice(done, start), slice(done - saved, start - saved)))
            done = start + variable.nbytes
            self._planes.append(
                (slice(start, done), slice(start - saved, start - saved + length), each, variable.dtype)
            )
            self.size -= variable.nbytes - length
        if done < self.plain_size:
            self._copied.append((slice(done, None), slice(done - self.plain_size + self.size, None)))

    @classmethod
    def of(cls, symmetry: Symmetry) -> Self:
        """Return the packing of a run. A store's blocks are read by it, so it must never change."""
        schema, base = symmetry.schema, symmetry.options.label_base
        labels = [
            Labels(name, base, max(1, (symmetry.sets[letter] - 1).bit_length()))
            for name, letter in symmetry.label_sets.items()
        ]
        return cls(schema, (each for each in labels if _is_worth_packing(schema, each)))

    @classmethod
    def parse(cls, schema: Schema, given: list[Any] | None) -> Self:
        """Read `labels` as a message or a file gave them."""
        labels: dict[str, Labels] = {}
        for entry in given or ():
            if not (isinstance(entry, list | tuple) and list(map(type, entry)) == [str, int, int]):
                raise InputError("each entry of packing must be [name, base, bits]")
            labels[entry[0]] = each = Labels(*entry)
            if not (each.name in schema and each.base in (0, 1) and _is_worth_packing(schema, each)):
                raise InputError(f"{each.name!r:.60} cannot be packed to {each.bits} bits from {each.base}")
        return cls(schema, labels.values())

    def __bool__(self) -> bool:
        return bool(self.labels)

    def pack(self, records: bytes | bytearray) -> bytes | None:
        """Return whole plain records packed, or None if they must stay plain."""
        if not self.labels:
            return None
        plain = np.frombuffer(records, np.uint8).reshape(-1, self.plain_size)
        packed = np.empty((len(plain), self.size), np.uint8)
        for source, target, (_, base, bits), dtype in self._planes:
            if (codes := _codes(plain[:, source].view(dtype), base, bits)) is None:
                return None
            width = (target.stop - target.start) // bits
            for bit, start in enumerate(range(target.start, target.stop, width)):
                plane = codes if bits == 1 else codes & 1 << bit
                packed[:, start : start + width] = np.packbits(plane, axis=1, bitorder="little")
        for source, target in self._copied:
            packed[:, target] = plain[:, source]
        return packed.tobytes()

    def parcels(self, records: bytes) -> list[Parcel]:
        """Return plain records as one packed parcel or, if some cannot be packed, as one for each draw."""
        count, size = len(records) // self.plain_size, self.plain_size
        if packed := self.pack(records):
            return [Parcel(packed, count, True)]
        if count < 2 or not self.labels:
            return [Parcel(records, count, False)]
        return [self.parcels(records[at : at + size])[0] for at in range(0, len(records), size)]

    def plain(self, parcel: Parcel) -> bytes:
        return self.unpack(parcel.records) if parcel.is_packed else parcel.records

    def unpack(self, records: bytes) -> Any:
        """Undo `pack`. The result is a bytearray, which serves as bytes and saves a copy."""
        packed = np.frombuffer(records, np.uint8).reshape(-1, self.size)
        result = bytearray(len(packed) * self.plain_size)
        plain = np.frombuffer(result, np.uint8).reshape(-1, self.plain_size)
        for target, source, (_, base, bits), dtype in self._planes:
            labels = plain[:, target].view(dtype)
            planes = packed[:, source].reshape(len(packed), bits, (source.stop - source.start) // bits)
            step = max(1, _LABELS_AT_ONCE // labels.shape[1])
            for start in range(0, len(packed), step):
                _fill(labels[start : start + step], planes[start : start + step], base)
        for target, source in self._copied:
            plain[:, target] = packed[:, source]
        return result


def _is_worth_packing(schema: Schema, labels: Labels) -> bool:
    """Bits of 8 times the item's size, or nearly so many, would save nothing."""
    variable = schema[labels.name]
    most = min(_MOST_BITS, 8 * variable.dtype.itemsize - 1)
    return (
        0 < labels.bits <= most
        and variable.nbytes >= _LEAST_BYTES
        and labels.bits * -(-variable.size // 8) < variable.nbytes
        and (variable.dtype.kind != "b" or (labels.base, labels.bits) == (0, 1))
    )


def _fill(labels: Array, planes: Array, base: int) -> None:
    """Write labels (draws, observations) from their planes (draws, bits, bytes)."""
    bits = planes.shape[1]
    codes: Array = np.unpackbits(planes[:, -1], 1, labels.shape[1], "little")
    codes = codes if bits < 8 else codes.astype(np.uint32)
    for bit in reversed(range(bits - 1)):
        codes += codes  # quicker than a shift
        codes |= np.unpackbits(planes[:, bit], 1, labels.shape[1], "little")
    if base:
        codes += base
    labels[...] = codes.view(labels.dtype) if labels.itemsize == 1 else codes


def _codes(labels: Array, base: int, bits: int) -> Array | None:
    """Return labels (draws, observations) less the base, or None if `unpack` could not restore each bit."""
    unsigned = np.dtype(f"<u{labels.itemsize}")
    if labels.dtype.kind == "f":
        with np.errstate(all="ignore"):
            codes = labels.astype(np.uint32)
            if not np.array_equal(codes.astype(labels.dtype).view(unsigned), labels.view(unsigned)):
                return None
    else:
        codes = labels.view(unsigned)
    codes = codes - base if base else codes  # a label under the base wraps round, and so is too large
    if int(codes.max(initial=0)) >> bits:
        return None
    return codes.astype(np.uint8 if bits <= 8 else np.uint16, copy=False)
