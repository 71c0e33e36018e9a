"""All of a run's relabelled draws as CSV, sent while the file is still being written."""

import asyncio
import re
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import TypeAlias

from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from streamrelabel.client.connection import Connection, UnknownRun
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.draws import Block
from streamrelabel.errors import Error, ServiceError, StreamWarning
from streamrelabel.layout.layout import Layout
from streamrelabel.sinks.stored_run import blocks_so_far, layout_of
from streamrelabel.wire.messages import Description

#: Writes a CSV file in a scratch folder, given the run's layout, its `discard` and its draws.
SaveDraws: TypeAlias = Callable[[Path, Layout, int, Iterable[Block]], None]

_PIECE_BYTES = 2**20


class Download(RequestHandler):
    def initialize(self, endpoint: Endpoint, save: SaveDraws) -> None:
        self._endpoint, self._save = endpoint, save
        self._abandoned = False

    async def get(self) -> None:
        # Not get_argument, which would alter a name with spaces or control characters.
        name = self.request.query_arguments.get("run", [b""])[0].decode(errors="replace")
        try:
            run = await asyncio.to_thread(self._describe, name)
        except Error as error:
            is_away = isinstance(error, ServiceError) and not isinstance(error, UnknownRun)
            self.set_status(503 if is_away else 404)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.write(f"{error}\n")
            return
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", f'attachment; filename="{stem}.csv"')
        try:
            await self._send(run)
        except (Exception, asyncio.CancelledError) as error:
            if not isinstance(error, StreamClosedError | asyncio.CancelledError):
                warnings.warn(f"the download of run {name!r} failed: {error}", StreamWarning, 1)
            # With no closing chunk, the browser shows a failed download and not a short file.
            self.detach().close()

    def on_connection_close(self) -> None:
        self._abandoned = True

    def _describe(self, name: str) -> Description:
        with Connection(self._endpoint) as connection:
            return connection.describe(name)

    async def _send(self, run: Description) -> None:
        await self.flush()
        with tempfile.TemporaryDirectory(prefix="streamrelabel-", ignore_cleanup_errors=True) as scratch:
            path = Path(scratch, "draws.csv")
            written: Future[None] = Future()
            with path.open("w+b") as file:
                # A daemon and not a pool's thread, for which Ctrl-C would have to wait.
                threading.Thread(target=self._write, args=(path, run, written), daemon=True).start()
                while True:
                    is_whole = written.done()
                    if piece := file.read(_PIECE_BYTES):
                        self.write(piece)
                        await self.flush()
                    elif is_whole:
                        return written.result()
                    else:
                        await asyncio.sleep(0.05)

    def _write(self, path: Path, run: Description, written: Future[None]) -> None:
        try:
            layout, criteria = layout_of(run)
            self._save(path, layout, criteria.discard, self._blocks(run))
        except Exception as error:
            written.set_exception(error)
        else:
            written.set_result(None)

    def _blocks(self, run: Description) -> Iterator[Block]:
        for block in blocks_so_far(self._endpoint, run):
            if self._abandoned:
                raise StreamClosedError
            yield block
