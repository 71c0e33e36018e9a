"""The dashboard, with its downloads written as `export` writes them."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.draws import Block
from streamrelabel.errors import import_extra
from streamrelabel.formats.write.csv import write_csv
from streamrelabel.formats.write.staging import StagedDraws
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
    staged = StagedDraws(path.parent, layout, discard)
    for block in blocks:
        staged.add(*block._pair(layout), {})
    write_csv(path, staged)
