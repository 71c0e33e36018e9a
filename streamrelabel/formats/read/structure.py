"""STRUCTURE's report: its table of ancestry, and every other figure that belongs to a cluster."""

import re
from pathlib import Path

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError

MARK = "Inferred ancestry of individuals:"
_VALUE = re.compile(r"(?<!\S)(-?[0-9]+\.[0-9]+|-?nan|-)(?!\S)")
_INTERVAL = re.compile(r"(\([0-9.]+,[0-9.]+\))")
_INDIVIDUAL = re.compile(r"\s*[0-9]+\s.*:")
#: The headings of the sections in which a line ends with a value for each cluster.
_BY_COLUMN = re.compile(
    r"Proportion of membership|Overall proportion|Allele-freq\. divergence|Inferred ancestry"
    r"|Estimated Allele Freq|Mean value of (alpha_local|nu|gamma)"
)
_SECTION_END = re.compile(r"-----|Average distances|Mean value of|Values of parameters|Allele frequencies")
#: A line that belongs to one cluster: what it gives, the cluster's number, and its values.
_BY_LINE = re.compile(r"(cluster|Mean value of (?:Fst_|alpha_|lambda))\s*([0-9]+)\s*[:=](.*)")
_DIVERGENCES = re.compile(r"()\s*([0-9]+)(\s+(?:-|-?[0-9]+\.[0-9]+)\s.*)")


def ancestry(path: Path, lines: list[str]) -> Array:
    """Return each individual's proportions, (individuals, K)."""
    start = next(number for number, line in enumerate(lines) if MARK in line) + 1
    if any("from assumed population" in line for line in lines[start : start + 1]):
        raise InputError(
            f"{path} was run with USEPOPINFO, which fixes its clusters: there is nothing to align"
        )
    head = "".join(lines[:start])
    k, count = (re.search(rf"([0-9]+) {word}", head) for word in ("populations assumed", "individuals"))
    rows: list[list[str]] = []
    for number, line in enumerate(lines[start:], start):
        if _INDIVIDUAL.match(line):
            values = _VALUE.findall(line.rpartition(":")[2])
            width = int(k[1]) if k else len(rows[0] if rows else values)
            if not 0 < width <= len(values) or "-" in values:
                raise InputError(f"{path}, line {number + 1}: this row lacks its {width} proportions")
            rows.append(values[-width:])  # under the linkage model, the individual's r comes first
        elif rows:
            break
    if not rows or (count and len(rows) != int(count[1])):
        expected = f" of its {count[1]}" if count else ""
        raise InputError(f"{path} gives the ancestry of {len(rows)}{expected} individuals: it was cut short")
    return np.array(rows, float)


def reorder(lines: list[str], order: list[int]) -> None:
    """Give cluster j the figures of cluster ``order[j]``, throughout a report."""
    section, own_lines = "", dict[str, dict[int, tuple[int, re.Match[str]]]]()
    for number, line in enumerate(lines):
        if heading := _BY_COLUMN.match(line):
            section = heading[0]
        elif _SECTION_END.match(line):
            section = ""
        if section:
            start = line.rfind(":") + 1  # an individual's name may look like a value
            ending = _reordered(_INTERVAL, _reordered(_VALUE, line[start:], order), order)
            lines[number] = line = line[:start] + ending
        if found := (_DIVERGENCES if "divergence" in section else _BY_LINE).match(line.rstrip("\r\n")):
            own_lines.setdefault(found[1], {})[int(found[2]) - 1] = number, found
    for by_cluster in own_lines.values():
        if sorted(by_cluster) == sorted(order):
            for cluster, (number, found) in by_cluster.items():
                line, values = lines[number], by_cluster[order[cluster]][1][3]
                lines[number] = line[: found.start(3)] + values + line[found.end(3) :]


def _reordered(pattern: re.Pattern[str], text: str, order: list[int]) -> str:
    """Reorder the last K matches in a line, if it has so many."""
    pieces, slots = pattern.split(text), slice(-2 * len(order), None, 2)
    if len(pieces) > 2 * len(order):
        values = pieces[slots]
        pieces[slots] = [values[cluster] for cluster in order]
    return "".join(pieces)
