"""Tables that give each chain its own columns, as R's `write.csv` does with a list or an array of chains."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

#: Each chain's columns, named as they would be if it were alone. Columns that they share are in each.
ByChain: TypeAlias = dict[int, dict[int, str]]

_MARKED = (
    re.compile(r"chain[-_.: ]?(?P<chain>\d{1,9})[-_.: ](?P<name>.+)", re.IGNORECASE),
    re.compile(r"(?P<name>.+)[-_.: ]chain[-_.: ]?(?P<chain>\d{1,9})", re.IGNORECASE),
    re.compile(r"X?(?P<chain>\d{1,9})\.(?P<name>[^\d.].*)"),
)
_SHARED = re.compile(r"|X|Unnamed: 0|\.?(iter(ation)?|draw)|sample|state|step|index|gen", re.IGNORECASE)


def split_chains(names: Sequence[str]) -> ByChain | None:
    """Return each chain's columns, if the header holds the same names for two chains or more.

    >>> split_chains(["", "chain1.p", "chain2.p"])
    {1: {0: '', 1: 'p'}, 2: {0: '', 2: 'p'}}
    >>> split_chains(["p", "q", "p.1", "q.1"])
    {1: {0: 'p', 1: 'q'}, 2: {2: 'p', 3: 'q'}}
    """
    own = {column: name for column, name in enumerate(names) if not _SHARED.fullmatch(name)}
    for chains in (*(_marked(own, pattern) for pattern in _MARKED), _repeated(own)):
        if len(chains) > 1 and len({tuple(sorted(each.values())) for each in chains.values()}) == 1:
            apart = {column for each in chains.values() for column in each}
            rest = {column: name for column, name in enumerate(names) if column not in apart}
            if len(own) - len(apart) <= len(apart) / len(chains):  # a few more columns, such as notes
                return {chain: dict(sorted((rest | each).items())) for chain, each in chains.items()}
    return None


def _marked(names: dict[int, str], pattern: re.Pattern[str]) -> ByChain:
    chains: ByChain = defaultdict(dict)
    for column, name in names.items():
        if found := pattern.fullmatch(name):
            chains[int(found["chain"])][column] = found["name"]
    return chains


def _repeated(names: dict[int, str]) -> ByChain:
    """Read a block of names that comes again and again, perhaps made unique with .1, .2 and so on."""
    columns, texts = list(names), list(names.values())
    width = next((at for at in range(2, len(texts)) if texts[at] in (texts[0], f"{texts[0]}.1")), 0)
    chains: ByChain = defaultdict(dict)
    for at in range(len(texts) if width else 0):
        repeat, name = at // width, texts[at % width]
        if texts[at] not in (name, f"{name}.{repeat}"):
            return {}
        chains[repeat + 1][columns[at]] = name
    return chains
