"""Finding a table's header under its titles and comments, and with it the delimiter."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamrelabel import limits
from streamrelabel.errors import InputError
from streamrelabel.formats.read.cells import is_blank, split_cells, to_number

# A spreadsheet's error values (#N/A, #DIV/0!) start with the same sign as a comment.
COMMENT = re.compile(r'[ \t]*"?#(?!N/A|[A-Z/0]+[!?])')
_DELIMITERS = ",\t; |"
_TITLE_LINES = 10
_LONGEST_INDEX = 60
_LINES_SEARCHED = 100
_CHARACTERS_SEARCHED = 100_000
_CHARACTERS_COUNTED = 2000
_COMMENT_LENGTH = 200  # characters that count as one line, in what waits for the header
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*+$')
_GUARDED = re.compile(r"^'(?=[-=+@'\s])")


class Header(NamedTuple):
    """The top of a table. A column of row names, or one left by a trailing delimiter, has the name ''."""

    line: int
    delimiter: str
    names: list[str]
    comments: list[str]
    rows: list[list[str]]  #: the cells of the first few rows
    has_names: bool = True  #: otherwise `names` count the columns, and `line` is the one above the first row
    unit: str = "line"  #: what messages call a line. A table that is not text has rows from 1.

    def cells(self, column: int) -> list[str]:
        """Return a column's first few cells."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def is_empty(self, column: int) -> bool:
        return set(self.cells(column)) <= {"", "NA"}

    def where(self, path: Path, line: int) -> str:
        """Begin a message about a line."""
        return f"{path}, {self.unit} {line}" if line else str(path)


def check_width(path: Path, columns: int) -> None:
    if columns > limits.COLUMNS:
        raise InputError(
            f"{path} has {columns:,} columns, over the limit of {limits.COLUMNS:,}: "
            "leave some out, or save the draws as arrays in NetCDF or .npz"
        )


def check_comments(path: Path, lines: int) -> None:
    if lines > limits.COMMENT_LINES:
        raise InputError(
            f"{path} has over {limits.COMMENT_LINES:,} comments or blank lines in a row: is it a table?"
        )


def _count_cells(line: str) -> int:
    """Count a long line's cells without parsing them. Commas may be decimal, so they come last."""
    mark = next((mark for mark in "\t;|" if mark in line), None)
    if mark is None and " " in line.strip() and ", " not in line:
        return len(line.split(None, 2 * limits.COLUMNS))
    return line.count(mark or ",") + 1


def unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running text as a formula."""
    return _GUARDED.sub("", text)


def comment_spans(text: str) -> Iterator[tuple[int, int]]:
    """Yield where each comment line starts and ends, without a look at the other lines."""
    end = 0
    while (sign := text.find("#", end)) >= 0:
        start, end = text.rfind("\n", 0, sign) + 1, text.find("\n", sign) + 1 or len(text)
        if COMMENT.match(text, start):
            yield start, end


def find_header(path: Path, text: str, ended: bool) -> Header | None:
    """Return the header, or None if no row of numbers has come yet."""
    lines = _with_names_joined(text.split("\n"))
    numbers = _searched(lines)
    above = lines[: numbers[0]] if numbers else lines
    check_comments(path, max(len(above), sum(map(len, above)) // _COMMENT_LENGTH))
    for number in numbers:
        if len(lines[number]) > limits.COLUMNS and "[" not in lines[number]:
            check_width(path, _count_cells(lines[number]))
    scores = {
        delimiter: [_count_numbers(lines[number], delimiter) for number in numbers]
        for delimiter in _DELIMITERS
        if delimiter == "," or any(delimiter in lines[number] for number in numbers)
    }
    # The right delimiter gives many numbers and little else: commas cut 1,5;2,5 into as many, and a remnant.
    delimiter = max(scores, key=lambda each: max((count * share for count, share in scores[each]), default=0))
    counts = [count for count, _ in scores[delimiter]]
    check_comments(path, len(lines) - numbers[-1] - 1 if numbers and not any(counts) else 0)
    may_be_titles = len(numbers) < _TITLE_LINES and all(share <= 0.5 for _, share in scores[delimiter])
    if not ended and may_be_titles:
        return None
    if not any(counts):
        raise InputError(f"{path} has no draws: it needs a row of names, then rows of numbers")
    # A title may hold a number or two, and the first draws may be mostly missing.
    first = next(place for place, count in enumerate(counts) if 2 * count > max(counts))
    while first and counts[first - 1]:
        first -= 1
    rows = [split_cells(lines[number], delimiter) for number in numbers[first:]]
    is_headed = first and len(_names(lines[numbers[first - 1]], delimiter)) + 1 >= len(_trimmed(rows[0]))
    if not is_headed and _numbers_the_columns(rows):
        if len(rows) > 1:
            first, rows = first + 1, rows[1:]
        elif not ended:
            return None
    if first:
        _check_one_header(path, lines, numbers[:first], delimiter)
        line, names = numbers[first - 1], _names(lines[numbers[first - 1]], delimiter)
    else:
        # NumPy's savetxt writes a header as a comment.
        line = numbers[0] - 1
        names = _names(lines[line].lstrip("# "), delimiter) if numbers[0] else []
        if len(names) != len(rows[0]) or any(name and to_number(name) is not None for name in names):
            names = [str(column) for column in range(max(len(_trimmed(row)) for row in rows))]
            return Header(line + 1, delimiter, names + [""] * (len(rows[0]) > len(names)), [], rows, False)
    comments = [each for each in lines[:line] if COMMENT.match(each)]
    return Header(line + 1, delimiter, _fit(names, rows), comments, rows)


def _numbers_the_columns(rows: list[list[str]]) -> bool:
    """Whether the first row is 0, 1, 2, ... as pandas heads an array, and cannot be a draw like the rest."""
    cells = _trimmed(rows[0])
    counted = [cell for cell in cells if to_number(cell) is not None and cell]
    first = int(counted[:1] == ["1"])
    if len(counted) < 2 or counted != [str(first + place) for place in range(len(counted))]:
        return False
    places = [place for place, cell in enumerate(cells) if cell.isdigit()]
    below = {to_number(row[place]) for row in rows[1:] for place in places if place < len(row)}
    if len(rows) < 2:
        return len(counted) > 2
    if any(to_number(cell) is None for cell in cells):
        return all(to_number(cell) is not None for cell in rows[1])
    is_unlike = [number is not None and number % 1 != 0 for number in below]
    is_too_high = len(counted) > 2 * max((number for number in below if number), default=0) + 2
    return (not cells[0] and bool(rows[1][0])) or (len(counted) > 2 and any(is_unlike)) or is_too_high


def _with_names_joined(lines: list[str]) -> list[str]:
    """Move a header with line ends in its quoted names to the last of its lines, leaving the others blank."""
    start = next((at for at, line in enumerate(lines) if line and not COMMENT.match(line)), len(lines))
    if start < len(lines) and lines[start].count('"') % 2 and _OPEN_QUOTE.search(lines[start]):
        quotes = itertools.accumulate(line.count('"') for line in lines[start:])
        if more := next((at for at, count in enumerate(quotes) if count % 2 == 0), 0):
            lines[start : start + more + 1] = [*[""] * more, "\n".join(lines[start : start + more + 1])]
    return lines


def _searched(lines: Sequence[str]) -> list[int]:
    """Return the places of the first lines that are neither blank nor comments: fewer if they are long."""
    numbers: list[int] = []
    characters = 0
    for number, line in enumerate(lines[: limits.COMMENT_LINES + _LINES_SEARCHED]):
        if not is_blank(line) and not COMMENT.match(line):
            numbers.append(number)
            characters += min(len(line), _CHARACTERS_SEARCHED // 10)
            if len(numbers) == _LINES_SEARCHED or characters >= _CHARACTERS_SEARCHED:
                break
    return numbers


def _count_numbers(line: str, delimiter: str) -> tuple[int, float]:
    """Return how many of a line's cells are numbers, and their share of the cells that are not empty."""
    start = line[:_CHARACTERS_COUNTED]
    cells = _split_names(start, delimiter)[: None if start == line else -1]
    are_numbers = [to_number(cell) is not None for cell in cells if cell]
    return sum(are_numbers), sum(are_numbers) / max(len(are_numbers), 1)


def _split_names(line: str, delimiter: str) -> list[str]:
    """Split a line, keeping ``mu[1, 2]`` whole even where it is not quoted."""
    cells = split_cells(line, delimiter)
    if "[" not in line or all(cell.endswith("]") for cell in cells if "[" in cell):
        return cells
    names: list[str] = []
    unclosed = re.compile(r"\[[^\[\]]+$" if line.count("[") == line.count("]") else r"\[[\d, ]+$")
    for cell in cells:
        if names and unclosed.search(names[-1][-_LONGEST_INDEX:]):
            names[-1] += delimiter + cell
        else:
            names.append(cell)
    return names


def _names(line: str, delimiter: str) -> list[str]:
    return _trimmed(list(map(unguarded, _split_names(line, delimiter))))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _check_one_header(path: Path, lines: Sequence[str], above: list[int], delimiter: str) -> None:
    if len(above) < 2 or delimiter == " ":
        return
    upper, lower = (sum(map(bool, _names(lines[number], delimiter))) for number in above[-2:])
    width = len(_names(lines[above[-2]], delimiter))
    if (
        upper >= max(lower, 2)
        and width <= len(split_cells(lines[above[-1]], delimiter))
        and (above[-2] + 1 == above[-1])
    ):
        raise InputError(
            f"{path}, lines {above[-2] + 1} and {above[-1] + 1}: either could be the header: "
            "delete the one that does not name the columns"
        )


def _fit(names: list[str], rows: list[list[str]]) -> list[str]:
    """Add the columns that the header leaves out: R's row names, and an empty one after a last delimiter."""
    row_names = {row[0] for row in rows if len(_trimmed(row)) == len(names) + 1}
    is_fraction = re.compile(r"[-+]?\d*[.,]\d.*").fullmatch
    if len(_trimmed(rows[0])) == len(names) + 1 and 2 * len(row_names) > len(rows):
        names = names if any(map(is_fraction, row_names)) else ["", *names]
    return [*names, ""] if len(rows[0]) > len(names) else names
