"""Finding the variables that a pattern names, and checking it against their shapes."""

import itertools
import re

from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST, SLOT, Pattern
from streamrelabel.layout.schema import Schema


def bind(pattern: Pattern, schema: Schema) -> Group:
    """Return the group as it is stored. A pattern with no label in it is one component."""
    members, leading = _members(pattern, schema)
    first = schema[members[0]]
    for other in (schema[member] for member in members):
        if (other.dtype, other.shape) != (first.dtype, first.shape):
            raise InputError(
                f"{other.name} is {other} but {first.name} is {first}: check -c {pattern.text!r}"
            )
    axes = pattern.axes or (":",) * len(first.shape)
    if len(axes) != len(first.shape):
        fitting = ",".join([FIRST] * (not leading) + [":"] * (len(first.shape) - (not leading)))
        remedy = f"write -c '{pattern.name}[{fitting}]'" if first.shape else "a scalar has no axis to mark"
        raise InputError(
            f"pattern {pattern.text!r} does not fit {first.name}, of shape {first.shape}: {remedy}"
        )
    if not pattern.letters:
        return Group(pattern, members, (1, *first.shape), (0,), (FIRST,), in_name=True)
    marked = (*range(len(pattern.slots)), *(len(leading) + n for n, axis in enumerate(axes) if axis != ":"))
    return Group(pattern, members, (*leading, *first.shape), marked, pattern.letters, in_name=bool(leading))


def _members(pattern: Pattern, schema: Schema) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Return the variables' names in label order, and the lengths of the axes that their names stand for.

    Names that go on in brackets, as brms's ``r_site__mu1[A,Intercept]`` does, stand for one axis more.
    """
    if not pattern.slots and pattern.name in schema:
        return (pattern.name,), ()
    pieces, slots = SLOT.split(pattern.name)[::2], pattern.slots
    found = _matches(pattern, schema, "") or (_matches(pattern, schema, r"\[.+\]") if slots else {})
    if not found:
        hint = did_you_mean("".join(pieces), schema)
        raise InputError(f"pattern {pattern.text!r} names no variable of the draw: {hint}")
    labels: list[list[str]] = []
    for slot in slots:
        if len(slot) > 1:
            labels.append(_listed(slot))
            continue
        numbers = {int(key[n]) for key in found for n, each in enumerate(slots) if each == slot}
        labels.append([str(min(numbers) + step) for step in range(len(numbers))])
    endings = list(dict.fromkeys(key[-1] for key in found))
    members = []
    for key in itertools.product(*labels, endings):
        if key not in found:
            absent = "".join(piece + label for piece, label in zip(pieces, key, strict=True))
            raise InputError(f"{absent} is missing from the variables that {pattern.text!r} names")
        members.append(found[key])
    return tuple(members), (*map(len, labels), *([len(endings)] if endings != [""] else []))


def _matches(pattern: Pattern, schema: Schema, ending: str) -> dict[tuple[str, ...], str]:
    """Return the names that fit, by their labels and their ending."""
    slots = pattern.slots
    gaps = ["[0-9]+" if len(slot) == 1 else "|".join(map(re.escape, _listed(slot))) for slot in slots]
    pieces = SLOT.split(pattern.name)[::2]
    expression = re.compile(
        "".join(f"{re.escape(piece)}({gap})" for piece, gap in zip(pieces, [*gaps, ending], strict=True))
    )
    found: dict[tuple[str, ...], str] = {}
    for name in schema:
        if hit := expression.fullmatch(name):
            labels = (
                str(int(text)) if len(slot) == 1 else text
                for slot, text in zip(slots, hit.groups(), strict=False)
            )
            if (twin := found.setdefault((*labels, hit.groups()[-1]), name)) != name:
                raise InputError(f"{name} and {twin} have the same label: check -c {pattern.text!r}")
    return found


def _listed(slot: str) -> list[str]:
    return [label.strip() for label in slot.split(",")]
