"""Telling a sender which draws the store holds in the place of its own."""

from streamrelabel.store.flusher import sync_log
from streamrelabel.store.reader import StoreReader
from streamrelabel.store.tables import StoredSender
from streamrelabel.wire.fingerprints import fingerprints
from streamrelabel.wire.messages import Locate, Location

_ANSWER_BYTES = 2**24  # of the draws that are read for one answer
_BLOCK_BYTES = 4096  # reading a block costs as much as this many bytes


def locate(reader: StoreReader, request: Locate) -> Location:
    """A sender that was never admitted is taken to mean the run of its name, from its `first_index`."""
    named = reader.names().get(request.run, 0)
    run_id, chain, base = reader.sender(request.sender) or StoredSender(
        named, request.chain, request.first_index
    )
    if not run_id:
        return Location(request.run, base, [], request=request.request)
    first, end = base + request.offset, base + request.end
    segments: list[list[int]] = []
    checksums, room, seq = [], _ANSWER_BYTES, None
    for block in reader.blocks_of_chain(run_id, chain, first, end, request.seq):
        if room <= 0:
            seq = block.seq
            break
        start, stop = max(first, block.start), min(end, block.start + block.draws)
        own = fingerprints(block.records, len(block.records) // block.draws)
        checksums.append(own[start - block.start : stop - block.start].tobytes())
        if segments and sum(segments[-1]) == start - base:
            segments[-1][1] += stop - start
        else:
            segments.append([start - base, stop - start])
        room -= len(block.records) + _BLOCK_BYTES
    if seq is None:  # the sender may now delete its own copy
        sync_log(reader.folder)
    return Location(reader.name_of(run_id), base, segments, b"".join(checksums), seq, request.request)
