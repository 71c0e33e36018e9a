"""The service and the run that `follow` sends its draws to."""

import json
import math
import time
import uuid
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from streamrelabel.client.backlog import MEMORY_BYTES, Backlog
from streamrelabel.client.connection import Connection, NoAnswer
from streamrelabel.client.link import Link
from streamrelabel.draws import ChainId, Chunk
from streamrelabel.errors import ServiceError, StreamWarning
from streamrelabel.folders import spool_folder
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema
from streamrelabel.printable import printable
from streamrelabel.report import Report
from streamrelabel.wire import messages
from streamrelabel.wire.model import plain_schema

Answer = TypeVar("Answer")
_UNACKNOWLEDGED_BYTES = MEMORY_BYTES // 4
_CHECK_SECONDS = 5.0


class RemoteService:
    """Requests to a service, repeated while it restarts. The death of a private service is an error."""

    def __init__(self, connection: Connection, *, is_private: bool) -> None:
        self.connection = connection
        self.is_private = is_private

    def runs(self) -> list[dict[str, Any]]:
        return self.ask(self.connection.runs).runs

    def id_of(self, name: str) -> int | None:
        return next((run["id"] for run in self.runs() if run["run"] == name), None)

    def summary(self, run_id: int) -> dict[str, Any]:
        """Return the run's entry in the list of runs. Its name changes if a later run takes that over."""
        if (run := next((run for run in self.runs() if run["id"] == run_id), None)) is None:
            raise ServiceError("the run is no longer in the service: follow the files again for a new one")
        return run

    def report(self, run_id: int) -> Report:
        answer = self.ask(lambda: self.connection.ask(messages.Status(run_id), messages.Report))
        report: Report = json.loads(answer.json)
        return report

    def first_chain_id(self, name: str, wanted: ChainId) -> ChainId:
        """Return an id for the first chain that makes the service begin a new run.

        It would join a version 1 client's unfinished run of the same name, unless that run has the id.
        """
        if (run_id := self.id_of(name)) is None:
            return wanted
        report = self.report(run_id)
        ids: list[ChainId] = [chain["chain"] for chain in report["chains"]]
        is_finished = report["ended"] and len(ids) == report["announced_chains"]
        return wanted if is_finished or wanted in ids or not ids else ids[0]

    def ask(self, question: Callable[[], Answer]) -> Answer:
        while True:
            try:
                return question()
            except NoAnswer:
                if self.is_private:
                    raise ServiceError("the private service has died: follow the files again") from None
                address = self.connection.endpoint.address
                warnings.warn(f"the service at {address} is away: waiting for it", StreamWarning, 1)


class RemoteRun:
    """Sends chains from their first draws. The service skips those that it has.

    It uses links and not Publishers, since files can wait for a slow service where a sampler cannot.
    With no `run_id`, the first chain begins a new run.
    """

    def __init__(
        self,
        service: RemoteService,
        name: str,
        run_id: int | None,
        schema: Schema,
        options: Mapping[str, object],
        naming: Naming,
    ) -> None:
        self.id = run_id
        self._schema = schema
        self._service = service
        launch = uuid.uuid4().hex  # which keeps these chains out of another launch's run
        self._opening = messages.Open(
            "",
            name,
            0,
            plain_schema(schema),
            dict(options),
            naming=dict(naming),
            launch=launch,
            program=launch,
        )
        self._links: dict[ChainId, Link] = {}

    @property
    def open_chains(self) -> list[ChainId]:
        return list(self._links)

    @property
    def should_stop(self) -> bool:
        return any(link.should_stop for link in self._links.values())

    def open(self, chunk: Chunk, chains: int, length: int | None) -> None:
        """Announce a chunk's chain if it is new. The run's first chain waits until the run has an id."""
        if chunk.chain in self._links:
            return
        name = self._opening.run
        earlier = None if self.id else self._service.id_of(name)
        link = self._link(chunk.chain, chains, length=length, first_index=chunk.start)
        self._links[chunk.chain] = link
        if self.id is None:
            self._wait(link, lambda: self._service.id_of(name) != earlier)
            self.id = self._service.id_of(name)

    def send(self, chunk: Chunk) -> None:
        """Send an open chain's next draws, and wait if the service has fallen behind."""
        link, size = self._links[chunk.chain], self._schema.record_size
        backlog, records = link.backlog, self._schema.pack_many(chunk.values, chunk.logp, chunk.flags)
        step = max(_UNACKNOWLEDGED_BYTES // size, 1) * size
        for start in range(0, len(records), step):
            self._wait(link, lambda: (backlog.end - backlog.first) * size <= _UNACKNOWLEDGED_BYTES)
            link.put(records[start : start + step])
        # A run that had ended must be open again before anyone looks at it.
        self._wait(link, lambda: any(each.backlog.first for each in self._links.values()))

    def close(self, chain: ChainId, chains: int) -> None:
        """Deliver the rest of a chain and close it, saying how many chains the run is now known to have."""
        link = self._links[chain]
        self._wait(link, lambda: link.backlog.first == link.backlog.end)
        self._links.pop(chain).finish(0, close_chain=False)
        # Only an opening can raise the number of chains.
        while not (closer := self._link(chain, chains)).finish(math.inf, close_chain=True):
            _check(closer)

    def end(self, chains: int) -> None:
        """Close every chain and end the run, which has `chains` chains in all."""
        for chain in self.open_chains:
            self.close(chain, chains)
        assert self.id is not None
        run_id, connection = self.id, self._service.connection
        if (self._service.report(run_id)["announced_chains"] or 0) > chains:
            # The service would wait for ever for those that never came.
            self._service.ask(lambda: connection.ask(messages.Stop(run_id), messages.Done))

    def disconnect(self) -> None:
        """Deliver pending draws for a few seconds at most, and leave the chains open."""
        deadline = time.monotonic() + _CHECK_SECONDS
        while self._links:
            self._links.popitem()[1].finish(deadline - time.monotonic(), close_chain=False)

    def _link(self, chain: ChainId, chains: int, **more: Any) -> Link:
        opening = self._opening._replace(sender=uuid.uuid4().hex, chain=chain, chains=chains, **more)
        if self.id is not None:
            opening = opening._replace(run=self._service.summary(self.id)["run"], resume=True)
        backlog = Backlog(opening, self._schema, spool_folder())
        return Link(self._service.connection.endpoint, backlog)

    def _wait(self, link: Link, condition: Callable[[], bool]) -> None:
        checked = time.monotonic()
        _check(link)
        while not condition():
            time.sleep(0.01)
            _check(link)
            if time.monotonic() - checked > _CHECK_SECONDS:
                self._service.runs()  # which tells the user if it is away
                checked = time.monotonic()


def _check(link: Link) -> None:
    if link.refusal:
        raise ServiceError(link.refusal.text)
    while link.notices:
        warnings.warn(printable(link.notices.popleft()), StreamWarning, stacklevel=1)
