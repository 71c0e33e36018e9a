"""A match of two fits, under the user's own names and in words."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from streamrelabel.clustering.matching import LEAST_AGREEMENT, Match
from streamrelabel.draws import Array

_LISTED = 12
_MOST_DISTANCE = 5.0  # posterior sds: farther components are poorly matched


class Likeness(TypedDict):
    """How one label set stands to that of an earlier fit. A list has an entry for each component."""

    set: str
    by: str  #: memberships or parameters
    was: list[str | None]  #: the earlier component that it is, if any
    closeness: list[float | None]  #: to that: an agreement from 0 to 1, or a distance in posterior sds
    split: dict[str, list[str]]  #: earlier components, each with those that it has become
    merged: dict[str, list[str]]  #: components, each with the earlier ones that it holds
    summary: str


def described(
    match: Match, order: Array, letter: str, by: str, before: Sequence[object], now: Sequence[object]
) -> Likeness:
    """`before` and `now` name each fit's components. This fit's are in their new `order`."""
    earlier, later = np.array(list(map(str, before))), np.array(list(map(str, now)))
    links, partner, closeness = match.links[:, order], match.partner[order], match.closeness[order]
    was = [None if each < 0 else str(earlier[each]) for each in partner]
    split = {
        str(name): later[row].tolist() for name, row in zip(earlier, links, strict=True) if row.sum() > 1
    }
    merged = {
        str(name): earlier[row].tolist() for name, row in zip(later, links.T, strict=True) if row.sum() > 1
    }
    is_poor = closeness < LEAST_AGREEMENT if by == "memberships" else closeness > _MOST_DISTANCE
    is_poor &= (links.sum(axis=0) <= 1) & (links.sum(axis=1)[partner] <= 1)
    measure = "agreement" if by == "memberships" else "distance in posterior sds"
    pairs = [
        f"{name}{f' (was {old})' * (old != name)}: {value:.2f}"
        for name, old, value in zip(later, was, closeness, strict=True)
        if old is not None
    ]
    whose = "" if letter == "k" else f" of {letter}"
    sentences = [
        f"The components{whose} are numbered like the earlier fit's, by their {by}.",
        f"The {measure} is, for {'; '.join(pairs[:_LISTED])}{'; ...' * (len(pairs) > _LISTED)}.",
        *[f"The earlier {name} split into {_listed(parts)}." for name, parts in split.items()][:_LISTED],
        *[f"The earlier {_listed(parts)} merged in {name}." for name, parts in merged.items()][:_LISTED],
        *(
            f"{what}: {_listed(names.tolist())}."
            for what, names in (
                ("New", later[~links.any(axis=0) & (partner < 0)]),
                ("Gone", earlier[~links.any(axis=1) & ~np.isin(range(len(earlier)), partner)]),
                ("Poorly matched", later[is_poor]),
            )
            if len(names)
        ),
    ]
    return {
        "set": letter,
        "by": by,
        "was": was,
        "closeness": [float(each) if np.isfinite(each) else None for each in closeness],
        "split": split,
        "merged": merged,
        "summary": " ".join(sentences),
    }


def _listed(names: list[str]) -> str:
    shown = names if len(names) <= _LISTED else [*names[:_LISTED], f"{len(names) - _LISTED:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
