"""Names made legal for a file format or a logger, without two of them becoming one."""

from collections.abc import Callable, Iterable


def legal_names(names: Iterable[str], mend: Callable[[str], str], reserved: Iterable[str] = ()) -> list[str]:
    """Return a distinct legal name for each name. One that is legal already is never displaced.

    >>> legal_names(["a/b", "a_b", "draw"], lambda name: name.replace("/", "_"), reserved=["draw"])
    ['a_b_2', 'a_b', 'draw_2']
    """
    pairs = [(name, mend(name)) for name in names]
    taken = set(reserved)
    last_number: dict[str, int] = {}
    chosen = [""] * len(pairs)
    for position in sorted(range(len(pairs)), key=lambda each: pairs[each][0] != pairs[each][1]):
        candidate = stem = pairs[position][1]
        while candidate in taken:
            last_number[stem] = last_number.get(stem, 1) + 1
            candidate = f"{stem}_{last_number[stem]}"
        taken.add(candidate)
        chosen[position] = candidate
    return chosen
