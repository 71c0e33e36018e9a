"""Names come from samplers and files, so they are made harmless before a terminal sees them."""


def printable(text: object, *, lines: bool = False) -> str:
    r"""Spell out control characters, line breaks too unless `lines`.

    >>> print(printable("mu\x1b[2J"))
    mu\x1b[2J
    """
    return "".join(c if c.isprintable() or (lines and c == "\n") else ascii(c)[1:-1] for c in str(text))
