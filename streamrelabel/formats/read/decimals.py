"""A compiled reader of rows of plain decimal numbers. Whatever else it meets, it hands back.

Every number is correctly rounded. Short ones take Clinger's (1990) exact route. Longer ones are multiplied
by 64 bits of a power of ten, as in Lemire (2021), and handed back if that leaves the rounding in doubt.
"""

import math

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.kernels.compiled import kernel

# What to do with a column's cells.
READ, HAND_BACK, SKIP = range(3)

_NEWLINE, _TAB, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _LOWER_E, _UPPER_E = b'\n\t "+-09eE'
_MOST_DIGITS = 19  # so many always fit in 64 bits
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, for hashing
_REACH = 280  # within this power of ten, a result is neither subnormal nor infinite


def _leading_bits(power: int) -> tuple[int, float]:
    """Return 64 bits, rounded down, and the power of two that scales them to ``10**power``."""
    scale = math.floor(power * math.log2(10)) - 63
    return (10 ** (power + _REACH) << 1000) // 10**_REACH >> (1000 + scale), 2.0**scale


_BITS = np.array([_leading_bits(power)[0] for power in range(-_REACH, _REACH + 1)], np.uint64)
_SCALES = np.array([_leading_bits(power)[1] for power in range(-_REACH, _REACH + 1)])


@kernel()
def read_rows(
    text: Array, position: int, delimiter: int, mark: int, actions: Array, table: Array, left: Array
) -> tuple[int, int, int]:
    """Fill rows of `table` from UTF-8 `text`, which ends in a line feed, until a line does not fit.

    Each cell not read goes into `left` as (row, column, start, end). Return the rows filled, the cells
    left and the next line's position.
    """
    count = 0
    for row in range(len(table)):
        if position == len(text):
            return row, count, position
        at, cells, numbers = position, count, 0
        for column in range(len(actions)):
            start = _skip_blanks(text, at, delimiter)
            value, at = _read_number(text, start, mark)
            if text[at] != delimiter and text[at] != _NEWLINE:
                value, at = np.nan, _end_of_cell(text, start, delimiter)
            table[row, column] = value
            if actions[column] == READ and not np.isnan(value):
                numbers += 1
            elif actions[column] != SKIP:
                left[cells, 0], left[cells, 1], left[cells, 2], left[cells, 3] = row, column, start, at
                cells += 1
            is_last = column == len(actions) - 1
            if (text[at] == _NEWLINE) != is_last or (delimiter == _SPACE and at == start):
                return row, count, position
            at += 1
        if not numbers:  # perhaps a spreadsheet's empty row
            return row, count, position
        position, count = at, cells
    return len(table), count, position


@kernel()
def distinct_cells(text: Array, cells: Array) -> tuple[Array, Array]:
    """Group the cells that `read_rows` left by column and text, so that Python reads each group once.

    Return the first cell of each group, and the group of each cell.
    """
    slots = np.full(2 * len(cells) + 1, -1, np.int32)
    firsts, groups, count = np.empty(len(cells), np.int32), np.empty(len(cells), np.int32), 0
    for cell in range(len(cells)):
        digest = np.uint64(cells[cell, 1] + 1)
        for at in range(cells[cell, 2], cells[cell, 3]):
            digest = (digest * _MIXER) ^ np.uint64(text[at])
        slot = np.int64((digest * _MIXER >> np.uint64(8)) % np.uint64(len(slots)))
        while slots[slot] >= 0 and not _are_alike(text, cells, firsts[slots[slot]], cell):
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot], firsts[count] = count, cell
            count += 1
        groups[cell] = slots[slot]
    return firsts[:count], groups


@kernel(inline="always")
def _are_alike(text: Array, cells: Array, one: int, other: int) -> bool:
    length = cells[one, 3] - cells[one, 2]
    alike = cells[one, 1] == cells[other, 1] and length == cells[other, 3] - cells[other, 2]
    for at in range(length if alike else 0):
        alike &= text[cells[one, 2] + at] == text[cells[other, 2] + at]
    return bool(alike)


@kernel(inline="always")
def _skip_blanks(text: Array, at: int, delimiter: int) -> int:
    while text[at] == _SPACE or (text[at] == _TAB and delimiter != _TAB):
        at += 1
    return at


@kernel(inline="always")
def _end_of_cell(text: Array, at: int, delimiter: int) -> int:
    opens = text[at] == _QUOTE
    quoted = False
    while text[at] != _NEWLINE and (quoted or text[at] != delimiter):
        quoted ^= opens and text[at] == _QUOTE
        at += 1
    return at


@kernel(inline="always")
def _read_digits(text: Array, at: int, number: np.uint64) -> tuple[np.uint64, int]:
    while _ZERO <= text[np.uint64(at)] <= _NINE:  # an unsigned index spares the check for a negative one
        number = number * np.uint64(10) + np.uint64(text[np.uint64(at)] - _ZERO)
        at += 1
    return number, at


@kernel(inline="always")
def _read_number(text: Array, start: int, mark: int) -> tuple[float, int]:
    """Return the number at `start`, or NaN, and where it ends."""
    negative = text[start] == _MINUS
    first = start + negative
    whole, at = _read_digits(text, first, np.uint64(0))
    digits, power = at - first, 0
    if text[at] == mark:
        point = at + 1
        whole, at = _read_digits(text, point, whole)
        digits, power = digits + at - point, point - at
    if not digits:
        return np.nan, start
    while digits > _MOST_DIGITS and (text[first] == _ZERO or text[first] == mark):
        digits -= text[first] == _ZERO
        first += 1
    if text[at] == _LOWER_E or text[at] == _UPPER_E:
        sign = text[at + 1]
        first = at + 1 + (sign in (_PLUS, _MINUS))
        exponent, at = _read_digits(text, first, np.uint64(0))
        if not 0 < at - first < 5:
            return np.nan, start
        power += int(np.int64(exponent)) * (-1 if sign == _MINUS else 1)
    if digits > _MOST_DIGITS or abs(power) > _REACH:
        value = np.nan
    elif whole > np.uint64(2**53) or abs(power) >= len(_EXACT_POWERS):
        value = _scale(whole, power)
    elif power > 0:
        value = np.int64(whole) * _EXACT_POWERS[power]
    else:
        value = np.int64(whole) / _EXACT_POWERS[-power]
    return -value if negative else value, at


@kernel()
def _scale(whole: np.uint64, power: int) -> float:
    """Return ``whole * 10**power``, or NaN if it is too near to halfway between two floats."""
    scale = _SCALES[power + _REACH] * 2.0**64
    for shift in (32, 16, 8, 4, 2, 1):
        if not whole >> np.uint64(64 - shift):
            whole, scale = whole << np.uint64(shift), scale / (1 << shift)
    half, low = np.uint64(32), np.uint64(2**32 - 1)
    bits = _BITS[power + _REACH]
    cross = ((whole >> half) * (bits & low) >> half) + ((whole & low) * (bits >> half) >> half)
    product = (whole >> half) * (bits >> half) + cross
    # Four terms were rounded down, so the true product is less than four above this one.
    if not whole or float(product) == float(product + np.uint64(4)):
        return float(product) * scale
    return np.nan
