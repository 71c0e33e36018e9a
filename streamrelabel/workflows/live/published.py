"""A service's choices for a sampler's finished draws, so that a label means the same in both."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamrelabel.adapters.destination import Destination
from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.draws import WARMUP, Block, ChainId, Choice, Chunk, Pairs
from streamrelabel.errors import ServiceError
from streamrelabel.layout.layout import Layout
from streamrelabel.sinks.stored_run import blocks_so_far
from streamrelabel.workflows.offline.recomputed import under_rules


def as_published(destination: Destination, run: str, layout: Layout, raw: Iterable[Chunk]) -> Pairs:
    """Pair each chunk with the service's choice, having checked that it gives the very values published.

    A chain is found by its draws, since samplers drop and renumber chains after a stop.
    """
    endpoint = Endpoint.of(destination.address, *map(destination.delivery.get, ("key", "server_key")))
    with Connection(endpoint) as connection:
        described = connection.describe(run)
    blocks: defaultdict[ChainId, list[Block]] = defaultdict(list)
    for block in blocks_so_far(endpoint, described):
        blocks[block.chain].append(block)
    # The finished draws may show more variables to be functions of the components than the first one did.
    plain = Layout(layout.schema, replace(layout.options, recomputed=()))
    recomputed = {name for rule in described.options.get("recomputed", ()) for name in rule["variables"]}
    unclaimed = [_PublishedChain(plain, own, recomputed) for own in blocks.values()]
    chunks: defaultdict[ChainId, list[Chunk]] = defaultdict(list)
    for chunk in raw:
        chunks[chunk.chain].append(chunk)
    published: list[tuple[Chunk, Choice]] = []
    for chain, own in chunks.items():
        for candidate in unclaimed:
            if found := candidate.pairs_for(own):
                unclaimed.remove(candidate)
                published += found
                break
        else:
            raise ServiceError(f"run {run!r} does not have the draws of chain {chain}")
    return list(under_rules(layout, plain, published))


class _PublishedChain:
    def __init__(self, layout: Layout, blocks: list[Block], recomputed: set[str]) -> None:
        self._layout = layout
        chunks, choices = zip(*(block._pair(layout) for block in blocks), strict=True)
        self._values = {
            name: each for name, each in Chunk.join(chunks).values.items() if name not in recomputed
        }
        self._choice = Choice.join(choices)

    def pairs_for(self, chunks: list[Chunk]) -> Pairs | None:
        """Return a chain's raw chunks with this chain's choices, or None if it has other draws."""
        has_warmup = chunks[0].flags[0] & WARMUP
        skipped = 0 if has_warmup else np.count_nonzero(self._choice.flags & WARMUP)
        pairs = []
        for chunk in chunks:
            rows = slice(skipped + chunk.start, skipped + chunk.start + len(chunk.flags))
            if len((choice := self._choice.rows(rows)).flags) < len(chunk.flags):
                return None
            relabelled = self._layout.apply(chunk.values, choice)
            for name in relabelled.keys() & self._values.keys():
                if not np.array_equal(relabelled[name], self._values[name][rows], equal_nan=True):
                    return None
            pairs.append((chunk, choice._replace(flags=choice.flags & ~np.uint8(WARMUP) | chunk.flags)))
        return pairs
