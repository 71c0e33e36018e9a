"""The dashboard, with its downloads written as `export` writes them."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.draws import WARMUP, Block, Chunk
from streamrelabel.errors import import_extra
from streamrelabel.formats.write.csv import write_csv
from streamrelabel.formats.write.staging import OutputChunk, StagedDraws
from streamrelabel.layout.layout import Layout


def require_extra() -> None:
    import_extra("bokeh", "dashboard")


def serving_dashboard(
    endpoint: Endpoint, host: str = "127.0.0.1", port: int = 0, *, insecure: bool = False
) -> AbstractContextManager[str]:
    """Serve the page for the length of a `with` block, which is given its URL."""
    require_extra()
    from streamrelabel.sinks.dashboard.server import serving

    return serving(endpoint, _save_draws, host, port, insecure)


def _save_draws(path: Path, layout: Layout, discard: int, blocks: Iterable[Block]) -> None:
    staged = StagedDraws(path.parent, layout.schema, layout.k)
    for block in blocks:
        flags = block._flags.copy()
        flags[block.index < discard] |= WARMUP
        chunk = Chunk(block.chain, block._start, block.values, block.logp, flags)
        staged.add(OutputChunk(chunk, block._choice(layout)._replace(flags=flags), {}, block._parts))
    write_csv(path, staged)
