"""What every reader gives: the draws of finished chains, a chunk at a time."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from streamrelabel.draws import Array, ChainId, Chunk
from streamrelabel.errors import InputError
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema

Advance: TypeAlias = Callable[[int], None] | None
_STAN_ID = re.compile(r"#\s*(?:chain_)?id\s*=\s*([0-9]{1,9})\b(?: (\(Default\)))?")


class AssumedBase(int):
    """A first label that neither a file's format nor its values settle. Whoever relies on it should warn."""

    path: str

    @classmethod
    def of(cls, path: object) -> "AssumedBase":
        base = cls(1)
        base.path = str(path)
        return base


class Source(ABC):
    """Draws that can be read any number of times."""

    schema: Schema
    chains: list[ChainId]  #: where a column names the chains, complete only after a pass
    size: int  #: what the steps given to `advance` add up to in one pass
    naming: Naming = Naming()

    @property
    def parts(self) -> Sequence["Source"]:
        """The source of each file, in the order in which they are read."""
        return [self]

    @property
    @abstractmethod
    def label_base(self) -> int:
        """The first label in the values of allocation variables: 0 or 1, which may be an AssumedBase."""

    @abstractmethod
    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        """Yield every draw, warm-up included, each chain's in order."""

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        """Return what else the sampler recorded for the chunk just yielded, each of shape (draws,)."""
        return {}

    def gaps(self, chain: ChainId) -> int:
        """Return, after a pass, how many draws a chain's iteration numbers show to be missing."""
        return 0

    def comments(self, chain: ChainId) -> list[str]:
        """Return the comment lines above the header of a Stan file, with their ``#``."""
        return []

    def stan_frame(self, chain: ChainId) -> tuple[list[str], list[str]]:
        """Return a Stan file's column names and, after a pass, the comments that come under them."""
        return [], []


def stan_ids(comments: Sequence[Sequence[str]]) -> list[int] | None:
    """Return the chain ids in some Stan files' comments, if they were set and tell the files apart.

    >>> stan_ids([["# id = 1 (Default)"], ["# id = 4"]]), stan_ids([["# id = 1 (Default)"]] * 2)
    ([1, 4], None)
    """
    found = [hit for lines in comments if (hit := next(filter(None, map(_STAN_ID.match, lines)), None))]
    ids = [int(hit[1]) for hit in found]
    return ids if len(set(ids)) == len(comments) and not all(hit[2] for hit in found) else None


class Joined(Source):
    """Several files as one run. A chain whose id an earlier file has taken gets the next free number."""

    def __init__(self, paths: Sequence[Path], parts: Sequence[Source]) -> None:
        self.schema = parts[0].schema
        self.size = sum(part.size for part in parts)
        self.naming = parts[0].naming  # the same object, as a pass may add to it
        self.chains = []
        self._parts = parts
        self._ids: dict[tuple[Source, ChainId], ChainId] = {}
        self._origins: dict[ChainId, tuple[Source, ChainId]] = {}
        is_plain = all(part.chains == [0] for part in parts)
        ids = stan_ids([part.comments(0) for part in parts]) if is_plain else None
        self._stan_ids = dict(zip(parts, ids or (), strict=False))
        for path, part in zip(paths, parts, strict=True):
            if difference := self.schema.difference(part.schema):
                raise InputError(
                    f"{path} does not have the variables of {paths[0]} ({difference}): "
                    "give the files of one run only"
                )
            for chain in part.chains:
                self._id(part, chain)

    @property
    def parts(self) -> Sequence[Source]:
        return self._parts

    @property
    def label_base(self) -> int:
        return self._parts[0].label_base

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        for part in self._parts:
            for chunk in part.chunks(advance):
                values = {name: chunk.values[name] for name in self.schema}
                yield chunk._replace(chain=self._id(part, chunk.chain), values=values)

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        part, chain = self._origins[chunk.chain]
        return part.sample_stats(chunk._replace(chain=chain))

    def gaps(self, chain: ChainId) -> int:
        part, own = self._origins[chain]
        return part.gaps(own)

    def comments(self, chain: ChainId) -> list[str]:
        part, own = self._origins[chain]
        return part.comments(own)

    def stan_frame(self, chain: ChainId) -> tuple[list[str], list[str]]:
        part, own = self._origins[chain]
        return part.stan_frame(own)

    def _id(self, part: Source, own: ChainId) -> ChainId:
        if (part, own) not in self._ids:
            numbers = [chain for chain in self.chains if isinstance(chain, int)]
            chain = max(numbers, default=-1) + 1 if own in self._origins else own
            chain = self._stan_ids.get(part, chain)
            self._ids[part, own], self._origins[chain] = chain, (part, own)
            self.chains.append(chain)
        return self._ids[part, own]
