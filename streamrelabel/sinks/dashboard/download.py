"""A run's relabelled draws as a file. CSV is sent while it is still being written."""

import asyncio
import re
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from importlib.util import find_spec
from pathlib import Path
from typing import TypeAlias

from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from streamrelabel.client.connection import Connection, UnknownRun
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.draws import Block
from streamrelabel.errors import Error, ServiceError, StreamWarning, import_extra
from streamrelabel.sinks.stored_run import blocks_so_far
from streamrelabel.wire.messages import Description

#: Writes a run's draws in a scratch folder, in the format of the path's suffix, with or without warm-up.
SaveDraws: TypeAlias = Callable[[Path, Description, Iterable[Block], bool], None]

_PIECE_BYTES = 2**20
_TYPES = {"csv": "text/csv; charset=utf-8", "nc": "application/x-netcdf"}
_FOR_NETCDF = ("h5netcdf", "h5py")


def has_netcdf() -> bool:
    return all(map(find_spec, _FOR_NETCDF))


class Download(RequestHandler):
    def initialize(self, endpoint: Endpoint, save: SaveDraws) -> None:
        self._endpoint, self._save = endpoint, save
        self._abandoned = False

    async def get(self, suffix: str) -> None:
        # Not get_argument, which would alter a name with spaces or control characters.
        name = self.request.query_arguments.get("run", [b""])[0].decode(errors="replace")
        try:
            run = await asyncio.to_thread(self._describe, name, suffix)
        except Error as error:
            is_away = isinstance(error, ServiceError) and not isinstance(error, UnknownRun)
            self.set_status(503 if is_away else 404)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.write(f"{error}\n")
            return
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
        self.set_header("Content-Type", _TYPES[suffix])
        self.set_header("Content-Disposition", f'attachment; filename="{stem}.{suffix}"')
        try:
            await self._send(run, suffix, self.get_argument("warmup", "yes") != "no")
        except (Exception, asyncio.CancelledError) as error:
            if not isinstance(error, StreamClosedError | asyncio.CancelledError) and not self._abandoned:
                warnings.warn(f"the download of run {name!r} failed: {error}", StreamWarning, 1)
            # With no closing chunk, the browser shows a failed download and not a short file.
            self.detach().close()

    def on_connection_close(self) -> None:
        self._abandoned = True

    def _describe(self, name: str, suffix: str) -> Description:
        for module in _FOR_NETCDF if suffix == "nc" else ():
            import_extra(module, "arviz")
        with Connection(self._endpoint) as connection:
            return connection.describe(name)

    async def _send(self, run: Description, suffix: str, warmup: bool) -> None:
        await self.flush()
        with tempfile.TemporaryDirectory(prefix="streamrelabel-", ignore_cleanup_errors=True) as scratch:
            (path := Path(scratch, f"draws.{suffix}")).touch()
            written: Future[None] = Future()
            # A daemon and not a pool's thread, for which Ctrl-C would have to wait.
            threading.Thread(target=self._write, args=(path, run, warmup, written), daemon=True).start()
            if suffix == "nc":  # which is not written from start to end
                await asyncio.wrap_future(written)
            with path.open("rb") as file:
                while True:
                    is_whole = written.done()
                    if piece := file.read(_PIECE_BYTES):
                        self.write(piece)
                        await self.flush()
                    elif is_whole:
                        return written.result()
                    else:
                        await asyncio.sleep(0.05)

    def _write(self, path: Path, run: Description, warmup: bool, written: Future[None]) -> None:
        if not written.set_running_or_notify_cancel():
            return
        try:
            self._save(path, run, self._blocks(run), warmup)
        except Exception as error:
            written.set_exception(error)
        else:
            written.set_result(None)

    def _blocks(self, run: Description) -> Iterator[Block]:
        for block in blocks_so_far(self._endpoint, run):
            if self._abandoned:
                raise StreamClosedError
            yield block
