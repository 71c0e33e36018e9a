"""Stored blocks as consumers get them: live, or replayed from the store on a thread of its own."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from streamrelabel.engine.records import RecordPermuter
from streamrelabel.errors import Error
from streamrelabel.layout.layout import Layout
from streamrelabel.store.reader import StoreReader, stretches
from streamrelabel.store.tables import StoredBlock, join_blocks
from streamrelabel.wire.codec import encode
from streamrelabel.wire.messages import Page, Refusal, Replay


def make_page(
    run_id: int, head: int, ended: bool, blocks: list[StoredBlock], permuter: RecordPermuter
) -> Page:
    records, choice = join_blocks(blocks)
    segments = [[each[0].chain, each[0].start, each[-1].end - each[0].seq] for each in stretches(blocks)]
    relabelled = bytes(permuter.permute(records, choice))
    permutation, margin = choice.permutation.tobytes(), choice.margin.tobytes()
    return Page(run_id, blocks[0].seq, head, ended, segments, relabelled, permutation, margin)


class Replayer:
    """Answers late and slow consumers. Each has one page on its way at most, so none can hog memory."""

    def __init__(self, folder: Path) -> None:
        self._thread = ThreadPoolExecutor(1, "streamrelabel-replay", self._open, (folder,))
        self._serving: set[bytes] = set()
        self._permuter = functools.lru_cache(32)(self._build_permuter)

    def submit(self, route: bytes, request: Replay, deliver: Callable[[bytes], None]) -> None:
        if route not in self._serving:
            self._serving.add(route)
            self._thread.submit(self._serve, route, request, deliver)

    def close(self) -> None:
        self._thread.submit(lambda: self._reader.close())
        self._thread.shutdown()

    def _open(self, folder: Path) -> None:
        self._reader = StoreReader(folder)

    def _serve(self, route: bytes, request: Replay, deliver: Callable[[bytes], None]) -> None:
        try:
            answer = encode(self._page(request.id, request.seq)._replace(request=request.request))
        except Error as error:
            answer = encode(Refusal(str(error), request=request.request))
        finally:
            self._serving.discard(route)
        deliver(answer)

    def _page(self, run_id: int, seq: int) -> Page:
        head, ended = self._reader.extent(run_id)
        if seq == head:
            return Page(run_id, seq, head, ended, [])
        if not (blocks := next(self._reader.pages(run_id, seq, head), None)):
            raise Error(f"no page starts at draw {seq:,}: the store has {head:,} draws of the run")
        return make_page(run_id, head, ended, blocks, self._permuter(run_id))

    def _build_permuter(self, run_id: int) -> RecordPermuter:
        run = self._reader.run(run_id)
        return RecordPermuter(Layout(run.schema, run.options))
