"""The notation that marks a label: ``mu[k,:]``, ``A[k,k]``, ``alpha[k,l]``, ``p{k}``, ``mu_{a,b}``."""

import re
from typing import NamedTuple

from streamrelabel.errors import InputError

#: The letter of the first label set, which every run has.
FIRST = "k"
#: A label in a name: a set's letter, or the labels themselves with commas between.
SLOT = re.compile(r"\{([a-z]|[^{},]+(?:,[^{},]+)+)\}")
_PATTERN = re.compile(r"(?P<name>.+?)\s*(?:\[(?P<axes>[^\[\]]*)\])?", re.DOTALL)


class Pattern(NamedTuple):
    """A parsed pattern. `axes` has each axis's letter, or ``:``; it is None without brackets."""

    text: str
    name: str
    axes: tuple[str, ...] | None

    @property
    def slots(self) -> list[str]:
        """What stands between each pair of braces in the name."""
        return SLOT.findall(self.name)

    @property
    def letters(self) -> tuple[str, ...]:
        """The label set of each label in the name, then of each marked axis."""
        in_name = (slot if len(slot) == 1 else FIRST for slot in self.slots)
        return (*in_name, *(axis for axis in self.axes or () if axis != ":"))


def parse_pattern(text: str, *, needs_label: bool = True) -> Pattern:
    """Parse one entry of `components`.

    >>> parse_pattern("cov[k, :, :]").axes, parse_pattern("alpha{k}[l]").letters
    (('k', ':', ':'), ('k', 'l'))
    """
    found = _PATTERN.fullmatch(text.strip())
    if found is None:
        raise InputError("a pattern is blank: write one such as 'mu[k]'")
    axes = None if found["axes"] is None else tuple(axis.strip() for axis in found["axes"].split(","))
    if wrong := [axis for axis in axes or () if not re.fullmatch("[a-z:]", axis)]:
        raise InputError(
            f"pattern {text!r} has the axis {wrong[0]!r}: write k for the component axis and : for others"
        )
    pattern = Pattern(text, found["name"], axes)
    if len(pattern.slots) > 2:
        raise InputError(f"pattern {text!r} has over two labels in its name: send it as one array")
    if needs_label and not pattern.letters:
        stem = re.split(r"[\[{]", pattern.name)[0]
        raise InputError(
            f"pattern {text!r} marks no component axis: write '{stem}[k]', or '{stem}{{k}}' "
            "if the label is in the name"
        )
    return pattern
