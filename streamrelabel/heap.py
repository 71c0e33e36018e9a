"""Sparing a process the cost of fresh memory for every large array."""

_KEPT_BYTES = 2**24


def keep_freed_memory() -> None:
    """Have glibc reuse freed blocks up to a size, where it would return them and then fault them in again.

    It raises its thresholds for that to the largest block that it has seen freed. Elsewhere this is harmless.
    """
    bytes(_KEPT_BYTES)
