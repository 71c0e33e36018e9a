"""The notation that marks the component label: ``mu[k,:]``, ``A[k,k]``, ``p{k}``."""

import re
from typing import NamedTuple

from streamrelabel.errors import InputError

IN_NAME = "{k}"
_PATTERN = re.compile(r"(?P<name>.+?)\s*(?:\[(?P<axes>[^\[\]]*)\])?", re.DOTALL)


class Pattern(NamedTuple):
    """A parsed pattern. `marked` says of each axis whether it is ``k``; it is None without brackets."""

    text: str
    name: str
    marked: tuple[bool, ...] | None


def parse_pattern(text: str) -> Pattern:
    """Parse one entry of `components`.

    >>> parse_pattern("cov[k, :, :]").marked
    (True, False, False)
    """
    found = _PATTERN.fullmatch(text.strip())
    if found is None:
        raise InputError("a pattern is blank: write one such as 'mu[k]'")
    name, marked = found["name"], None
    if found["axes"] is not None:
        axes = [axis.strip() for axis in found["axes"].split(",")]
        if wrong := [axis for axis in axes if axis not in ("k", ":")]:
            raise InputError(
                f"pattern {text!r} has the axis {wrong[0]!r}: write k for the component axis and : for others"
            )
        marked = tuple(axis == "k" for axis in axes)
    if name.count(IN_NAME) > 2:
        raise InputError(f"pattern {text!r} has over two labels in its name: send it as one array")
    if IN_NAME not in name and not any(marked or ()):
        stem = re.split(r"[\[{]", name)[0]
        raise InputError(
            f"pattern {text!r} marks no component axis: write '{stem}[k]', or '{stem}{{k}}' "
            "if the label is in the name"
        )
    return Pattern(text, name, marked)
