"""Finding out which of a spool file's draws the service holds."""

import numpy as np

from streamrelabel.client.connection import Connection
from streamrelabel.client.spool import DamagedSpool, Spool
from streamrelabel.draws import Array
from streamrelabel.wire.fingerprints import fingerprints
from streamrelabel.wire.messages import Locate, Location, Open

_BYTES_AT_ONCE = 2**20


def find_held(connection: Connection, spool: Spool, opening: Open) -> tuple[Location, Array]:
    """Return where the sender's draws belong, and mark those of the file that are there, byte for byte."""
    is_held, seq = np.zeros(spool.end - spool.opening.offset, bool), 0
    question = Locate(
        opening.sender, opening.run, opening.chain, opening.first_index or 0, opening.offset, spool.end
    )
    while True:
        place = connection.ask(question._replace(seq=seq), Location)
        stored = np.frombuffer(place.checksums, "<u4")
        for offset, count in place.segments:
            start = offset - spool.opening.offset
            is_held[start : start + count], stored = _compare(spool, offset, stored[:count]), stored[count:]
        if place.seq is None:
            return place, is_held
        seq = place.seq


def _compare(spool: Spool, offset: int, stored: Array) -> Array:
    """Mark the draws from number `offset` on that have the `stored` checksums."""
    matches, done = np.zeros(len(stored), bool), 0
    while done < len(stored):
        try:
            most = min(len(stored) - done, max(1, _BYTES_AT_ONCE // spool.record_size))
            own = fingerprints(spool.read(offset + done, most), spool.record_size)
        except DamagedSpool as damage:
            done = damage.end - offset
        else:
            matches[done : done + len(own)] = own == stored[done : done + len(own)]
            done += len(own)
    return matches
