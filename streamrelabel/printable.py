"""Names come from samplers and files, so they are made harmless before a terminal sees them."""

import os
import re
import shlex


def printable(text: object, *, lines: bool = False) -> str:
    r"""Spell out control characters, line breaks too unless `lines`.

    >>> print(printable("mu\x1b[2J"))
    mu\x1b[2J
    """
    return "".join(c if c.isprintable() or (lines and c == "\n") else ascii(c)[1:-1] for c in str(text))


def quoted(word: str) -> str:
    """Write one word of a command for this system's shell: on Windows, for cmd.exe."""
    if os.name != "nt":
        return shlex.quote(word)
    if re.fullmatch(r"[\w@+:./\\-]+", word):
        return word
    # cmd.exe knows only double quotes, and expands %NAME% inside them. Backslashes before one are doubled.
    parts = (re.sub(r'(\\*)("|$)', r"\1\1\2\2", part) for part in word.split("%"))
    return "^%".join(f'"{part}"' for part in parts)
