"""Subscriber: a run's relabelled draws and reports, from its start to its end."""

import itertools
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from streamrelabel.client.attachment import Attachment
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.draws import Block, Choice, Draw
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Records
from streamrelabel.options import parse_options, text
from streamrelabel.report import Report
from streamrelabel.wire import messages
from streamrelabel.wire.messages import DRAWS, PACKED, REPORT, Description, Page, Replay, Status
from streamrelabel.wire.model import parse_schema
from streamrelabel.wire.packing import Packing


class Subscriber:
    """Reads one run. It waits for the service and the run to appear, and carries on through restarts.

    Whatever the live feed drops is fetched from the store, so nothing is missed or repeated. Each
    iterator starts from the beginning and has its own sockets, so several may run on different threads.

    Args:
        address: the service, or its connection file; by default $STREAMRELABEL_ADDRESS, or port 5570.
        run: the run's name. The Subscriber stays with that run even if a rerun takes the name.
        timeout: raise TimeoutError after this many seconds of waiting with nothing new.
        next_run: if the run of this name has already ended, wait for the next one.
        key: your secret key file, for a service that asks for keys.
        server_key: that service's public key file.

    Examples:
        >>> import streamrelabel as sr
        >>> with sr.LocalService() as service:
        ...     with sr.Publisher(service.address, chains=1, components="mu[k]") as publisher:
        ...         publisher.send_many({"mu": [[1.0, 9.0], [9.1, 0.9]]})
        ...     for draw in sr.Subscriber(service.address).draws():
        ...         print(draw.values["mu"], draw.permutation)
        [1. 9.] [0 1]
        [0.9 9.1] [1 0]
    """

    def __init__(
        self,
        address: str | Path | Endpoint | None = None,
        run: str = "default",
        *,
        timeout: float | None = None,
        next_run: bool = False,
        key: str | Path | None = None,
        server_key: str | Path | None = None,
    ) -> None:
        self._endpoint = Endpoint.of(address, key, server_key)
        self._name = text("run", run)
        self._timeout = timeout
        self._next_run = next_run
        self._run: Description | None = None
        self._closed = threading.Event()

    def draws(self) -> Iterator[Draw]:
        """Yield every draw, warm-up included, in the order in which the service relabelled them."""
        return itertools.chain.from_iterable(self.blocks())

    def blocks(self) -> Iterator[Block]:
        """Yield the same draws as `draws`, several of one chain at a time where there is a backlog."""
        with Attachment(self._endpoint, self._timeout, self._closed) as service:
            run = self._find(service)
            schema = parse_schema(run.variables)
            packing = Packing.parse(schema, run.packing)
            service.subscribe(PACKED if packing else DRAWS, run)
            seq, behind, layout = 0, True, None
            while not self._closed.is_set():
                page = None if behind else service.hear()
                if not isinstance(page, Page) or not (page.seq == seq or page.head <= seq):
                    page = service.ask(Replay(run.id, seq, packed=bool(packing)), Page)
                if page.seq == seq and page.segments:
                    if page.transform and not layout:
                        layout = Layout(schema, parse_options(run.options)[0])
                    # A bytearray, so that users get arrays that they can write to.
                    records = packing.unpack(page.records) if page.packed else bytearray(page.records)
                    for block in _unpack(page, schema.unpack(records), run.k, layout):
                        seq += len(block)
                        yield block
                    service.made_progress()
                if page.ended and page.head == seq:
                    return
                behind = seq < page.head

    def reports(self) -> Iterator[Report]:
        """Yield the latest report, then each new one, the last being the final report of the ended run."""
        with Attachment(self._endpoint, self._timeout, self._closed) as service:
            service.subscribe(REPORT, run := self._find(service))
            serial, quiet = -1, 0
            report: object = service.ask(Status(run.id), messages.Report)
            while not self._closed.is_set():
                # Serials start again if the store is put back from a copy.
                if isinstance(report, messages.Report) and (report.serial > serial or report.final):
                    serial, quiet = report.serial, 0
                    yield json.loads(report.json)
                    if report.final:
                        return
                    service.made_progress()
                quiet += 1
                report = service.hear()
                # Soon after the feed falls quiet, and then every two seconds.
                if report is None and quiet % 8 == 2:
                    report = service.ask(Status(run.id, fresh=False), messages.Report)

    def close(self) -> None:
        """End this Subscriber's iterators, on any thread."""
        self._closed.set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _find(self, service: Attachment) -> Description:
        self._run = self._run or service.find(self._name, unended=self._next_run)
        return self._run


def _unpack(page: Page, records: Records, k: int, layout: Layout | None) -> Iterator[Block]:
    values, logp, flags = records
    permutation = np.frombuffer(page.permutation, "<i2").astype(np.int64).reshape(-1, k)
    margin = np.frombuffer(bytearray(page.margin), "<f4")
    parts = {}
    if layout:
        transform = np.frombuffer(page.transform, "<f8").reshape(len(flags), -1)
        parts = layout.parts(Choice(permutation, margin, flags, transform))
    if len(page.segments) == 1:
        chain, start, _ = page.segments[0]
        yield Block(chain, start, values, permutation, logp, margin, flags, parts)
        return
    row = 0
    for chain, start, count in page.segments:
        rows = slice(row, row := row + count)
        own = {name: column[rows] for name, column in values.items()}
        own_parts = {name: column[rows] for name, column in parts.items()}
        yield Block(chain, start, own, permutation[rows], logp[rows], margin[rows], flags[rows], own_parts)
