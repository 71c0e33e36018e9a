"""Stored blocks as consumers get them: live, or replayed from the store on a thread of its own."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import cast

from streamrelabel.errors import Error
from streamrelabel.layout.layout import Layout
from streamrelabel.service.locating import locate
from streamrelabel.store.reader import StoreReader, stretches
from streamrelabel.store.tables import StoredBlock, join_blocks
from streamrelabel.wire.codec import encode
from streamrelabel.wire.messages import Locate, Page, Refusal, Replay
from streamrelabel.wire.packing import Packing


def make_page(run_id: int, blocks: list[StoredBlock], relabelled: bytes | bytearray) -> Page:
    """Return the page of a run's newest blocks, given their relabelled records."""
    if len(blocks) == 1:  # a lone draw's delay is mostly the Python on its way
        seq, chain, start, count, _, permutation, margin, _, transform = blocks[0]
        arrays = (cast(bytes, relabelled), permutation, margin, transform)
        return Page(run_id, seq, seq + count, False, [[chain, start, count]], *arrays)
    segments = [[each[0].chain, each[0].start, each[-1].end - each[0].seq] for each in stretches(blocks)]
    *_, permutations, margins, _, transforms = zip(*blocks, strict=True)
    arrays = (cast(bytes, relabelled), b"".join(permutations), b"".join(margins), b"".join(transforms))
    return Page(run_id, blocks[0].seq, blocks[-1].end, False, segments, *arrays)


def packed_page(page: Page, packing: Packing) -> Page:
    """Return the page for a consumer that can unpack it."""
    packed = packing.pack(page.records)
    return page._replace(records=packed, packed=True) if packed else page


class Replayer:
    """Answers the requests that read draws. Each client has one answer on its way, so none can hog memory."""

    def __init__(self, folder: Path) -> None:
        self._thread = ThreadPoolExecutor(1, "streamrelabel-replay")
        self._reader = StoreReader(folder)
        self._serving: set[bytes] = set()
        self._layout = functools.lru_cache(32)(self._build_layout)

    def submit(self, route: bytes, request: Replay | Locate, deliver: Callable[[bytes], None]) -> None:
        if route not in self._serving:
            self._serving.add(route)
            self._thread.submit(self._serve, route, request, deliver)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._reader.close()

    def _serve(self, route: bytes, request: Replay | Locate, deliver: Callable[[bytes], None]) -> None:
        try:
            answer = encode(
                self._replay(request) if isinstance(request, Replay) else locate(self._reader, request)
            )
        except Exception as error:
            cause = (
                str(error) if isinstance(error, Error) else f"the service failed to replay ({error!r:.200})"
            )
            answer = encode(Refusal(cause, request=request.request))
        finally:
            self._serving.discard(route)
        deliver(answer)

    def _replay(self, request: Replay) -> Page:
        page = self._page(request.id, request.seq)._replace(request=request.request)
        return packed_page(page, self._reader.packing(request.id)) if request.packed else page

    def _page(self, run_id: int, seq: int) -> Page:
        head, ended = self._reader.extent(run_id)
        if seq == head:
            return Page(run_id, seq, head, ended, [])
        if not (blocks := next(self._reader.pages(run_id, seq, head), None)):
            raise Error(f"no page starts at draw {seq:,}: the store has {head:,} draws of the run")
        relabelled = self._layout(run_id).apply_to_records(*join_blocks(blocks))
        return make_page(run_id, blocks, relabelled)._replace(head=head, ended=ended)

    def _build_layout(self, run_id: int) -> Layout:
        run = self._reader.run(run_id)
        return Layout(run.schema, run.options)
