"""Names made short enough for a plot or a menu, where they cannot wrap."""

from collections import defaultdict
from collections.abc import Sequence


def shortened(names: Sequence[str], most: int) -> list[str]:
    """Cut each name to `most` characters, keeping its ends, or else the part that tells it from the rest.

    >>> shortened(["income after tax, 2019", "income after tax, 2020", "age"], 11)
    ['incom… 2019', 'incom… 2020', 'age']
    >>> shortened(["treatment arm A, all patients", "treatment arm B, all patients"], 11)
    ['…arm A, al…', '…arm B, al…']
    """
    head = (most - 1) // 2
    ends = [name if len(name) <= most else f"{name[:head]}…{name[head + 1 - most :]}" for name in names]
    alike = defaultdict(list)
    for name, short in dict(zip(names, ends, strict=True)).items():
        alike[short].append(name)
    shared = {short: _first_difference(group) for short, group in alike.items() if len(group) > 1}
    return [
        _around(name, shared[short], most) if short in shared else short
        for name, short in zip(names, ends, strict=True)
    ]


def _first_difference(names: list[str]) -> int:
    places = enumerate(zip(*names, strict=False))
    return next((place for place, letters in places if len(set(letters)) > 1), min(map(len, names)))


def _around(name: str, place: int, most: int) -> str:
    start = max(place - (most - 2) // 2, 0)
    return "…" * (start > 0) + name[start : start + most - 2] + "…"
