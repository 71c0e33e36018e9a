"""The entries of a spool file. They are all of one size, so damage costs only the draws that it touches."""

import itertools
from collections.abc import Callable
from typing import TypeAlias
from zlib import crc32

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.wire.packing import Packing, Parcel

#: Returns the bytes of so many entries from a place, or fewer at the end of the file.
Load: TypeAlias = Callable[[int, int], bytes]
#: The draws from the one asked for, up to the first that is damaged. If that is the one asked for, this is
#: the number of the next draw that may be sound, or None at the end of the file.
Reading: TypeAlias = Parcel | int | None


class PlainEntries:
    """Each is a record and its CRC-32, which starts from the draw's number so that a misplaced one fails."""

    def __init__(self, record_size: int, first: int, *, has_checksums: bool) -> None:
        self._first, self._has_checksums = first, has_checksums
        self._type = np.dtype([("record", f"V{record_size}"), *[("checksum", "<u4")] * has_checksums])
        self.size = self._type.itemsize

    def make(self, parcel: Parcel, number: int) -> Array:
        draws = np.frombuffer(parcel.records, self._type["record"])
        entries = np.empty(len(draws), self._type)
        entries["record"], entries["checksum"] = draws, self._checksums(draws, number)
        return entries

    def end(self, load: Load, count: int, *, is_counted: bool) -> int:
        """Return the number after the last draw in a file of `count` entries."""
        return self._first + count

    def read(self, load: Load, number: int, count: int) -> Reading:
        entries = np.frombuffer(load(number - self._first, count), self._type)
        records = entries["record"]
        if not len(entries):
            return None
        if self._has_checksums:
            is_sound = entries["checksum"] == self._checksums(records, number)
            if not is_sound[0]:
                return number + _leading(~is_sound)
            records = records[: _leading(is_sound)]
        return Parcel(records.tobytes(), len(records), False)

    @staticmethod
    def _checksums(records: Array, number: int) -> Array:
        return np.fromiter(map(crc32, records.tolist(), itertools.count(number)), np.uint32, len(records))


class PackedEntries:
    """Each is a packed record, its draw's number, a part number of 0, and the CRC-32 of those three.

    A draw that cannot be packed is kept plain, and cut into as many entries as it needs, as parts 1, 2 and
    so on.
    """

    def __init__(self, packing: Packing, first: int) -> None:
        self._packing, self._first = packing, first
        self._type = np.dtype(
            [("record", f"V{packing.size}"), ("number", "<u8"), ("part", "<u4"), ("checksum", "<u4")]
        )
        self.size = self._type.itemsize
        self._parts = -(-packing.plain_size // packing.size)
        #: A draw's number and its place, from which later ones are looked for.
        self._known = first, 0

    def make(self, parcel: Parcel, number: int) -> Array:
        """A parcel that is plain holds one draw."""
        pieces, _, packed = parcel
        pieces = pieces if packed else pieces.ljust(self._parts * self._packing.size, b"\0")
        entries = np.zeros(len(pieces) // self._packing.size, self._type)
        entries["record"], steps = np.frombuffer(pieces, self._type["record"]), np.arange(len(entries))
        entries["number"], entries["part"] = (number + steps, 0) if packed else (number, steps + 1)
        entries["checksum"] = self._checksums(entries)
        return entries

    def end(self, load: Load, count: int, *, is_counted: bool) -> int:
        """Return the number after the last draw in a file of `count` entries.

        Damaged entries at the end count as a draw each, unless the header has the count. A plain draw that a
        kill cut short does not count.
        """
        for place in reversed(range(count)):
            entries, is_sound = self._load(load, place, 1)
            if is_sound.any():
                is_whole = entries["part"][0] in (0, self._parts)
                return int(entries["number"][0]) + is_whole + (0 if is_counted else count - 1 - place)
        return self._first + (0 if is_counted else count)

    def read(self, load: Load, number: int, count: int) -> Reading:
        place, found = self._find(load, number)
        if found != number:
            return found
        entries, is_sound = self._load(load, place, count)
        if not len(entries):
            return None
        if entries["part"][0]:
            entries, is_sound = self._load(load, place, self._parts)
            is_sound &= (entries["number"] == number) & (entries["part"] == np.arange(len(entries)) + 1)
            if is_sound.sum() == self._parts:
                self._known = number + 1, place + self._parts
                return Parcel(entries["record"].tobytes()[: self._packing.plain_size], 1, False)
            return number + 1
        is_sound &= (entries["number"] == number + np.arange(len(entries))) & (entries["part"] == 0)
        if not (count := _leading(is_sound)):
            return number + 1
        self._known = number + count, place + count
        return Parcel(entries["record"][:count].tobytes(), count, True)

    def _find(self, load: Load, number: int) -> tuple[int, int | None]:
        """Return the place and the number of the first sound entry of this draw or a later one.

        Every draw takes an entry or more, so a step of as many entries as there are draws to go is never
        too long. A sound entry that is out of place can mislead this, which `read` then reports as damage.
        """
        known, place = self._known if self._known[0] <= number else (self._first, 0)
        place += number - known
        while True:
            entries, is_sound = self._load(load, place, 1)
            if not len(entries):
                return place, None
            found, part = int(entries["number"][0]), int(entries["part"][0])
            # An entry can lie no earlier than this, nor later than if every draw before it were plain.
            before = found - self._first
            is_in_place = is_sound[0] and before <= place - max(part - 1, 0) <= before * self._parts
            if is_in_place and found >= number:
                return place, found
            place += number - found + (self._parts - part if part else 0) if is_in_place else 1

    def _load(self, load: Load, place: int, count: int) -> tuple[Array, Array]:
        entries = np.frombuffer(load(place, count), self._type)
        return entries, entries["checksum"] == self._checksums(entries)

    def _checksums(self, entries: Array) -> Array:
        rows = entries.view(np.uint8).reshape(len(entries), self.size)[:, :-4]
        return np.fromiter(map(crc32, rows), np.uint32, len(entries))


def _leading(marks: Array) -> int:
    """Return how many of the first marks are true."""
    return len(marks) if marks.all() else int(marks.argmin())
