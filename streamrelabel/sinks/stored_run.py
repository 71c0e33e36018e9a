"""A run as a service describes it: its layout, and the draws that it had at that moment."""

from collections.abc import Iterator
from typing import cast

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.subscriber import Subscriber
from streamrelabel.draws import Block
from streamrelabel.errors import ServiceError
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming, well_formed
from streamrelabel.options import Criteria, parse_options
from streamrelabel.wire.messages import Description
from streamrelabel.wire.model import parse_schema

_PATIENCE_SECONDS = 30.0


def layout_of(run: Description) -> tuple[Layout, Criteria]:
    options, criteria = parse_options(run.options)
    return Layout(parse_schema(run.variables), options), criteria


def naming_of(run: Description) -> Naming:
    return well_formed(cast(Naming, run.naming))


def blocks_so_far(endpoint: Endpoint, run: Description) -> Iterator[Block]:
    """Yield the draws that the run had when it was described, and wait for no more."""
    with Subscriber(endpoint, run.run, timeout=_PATIENCE_SECONDS) as subscriber:
        blocks, left = subscriber.blocks(), run.head
        while left > 0:
            if (block := next(blocks, None)) is None:
                raise ServiceError(f"run {run.run!r} was replaced while it was being read")
            yield block
            left -= len(block)
