"""The dashboard, with its downloads written as `export` writes them."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.draws import Block
from streamrelabel.errors import import_extra
from streamrelabel.formats.write.csv import write_csv
from streamrelabel.formats.write.netcdf import GROUPS, write_netcdf
from streamrelabel.formats.write.staging import StagedDraws
from streamrelabel.sinks.stored_run import layout_of, naming_of
from streamrelabel.wire.messages import Description
from streamrelabel.workflows.offline.record import describe


def require_extra() -> None:
    import_extra("bokeh", "dashboard")


def serving_dashboard(
    endpoint: Endpoint, host: str = "127.0.0.1", port: int = 0, *, insecure: bool = False
) -> AbstractContextManager[str]:
    """Serve the page for the length of a `with` block, which is given its URL."""
    require_extra()
    from streamrelabel.sinks.dashboard.server import serving

    return serving(endpoint, _save_draws, host, port, insecure)


def _save_draws(path: Path, run: Description, blocks: Iterable[Block], with_warmup: bool) -> None:
    layout, criteria = layout_of(run)
    staged = StagedDraws(path.parent, layout, criteria.discard)
    for block in blocks:
        staged.add(*block._pair(layout), {})
    if path.suffix == ".csv":
        write_csv(path, staged, with_warmup=with_warmup)
        return
    attributes = {"run": run.run.replace("\0", " "), **describe(layout, criteria), "relabelled": 1}
    write_netcdf(path, staged, attributes, naming_of(run), GROUPS)
