"""Sending the draws that a Publisher had to leave on disk.

An acknowledgement says how far a chain has got, but not whose draws it has. So a file's draws are then
compared with the store's. Those that it lacks go to a run beside their own, and are compared again.
"""

import hashlib
import math
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from streamrelabel.client.backlog import Backlog
from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.holdings import find_held
from streamrelabel.client.link import PATIENCE_SECONDS, Link
from streamrelabel.client.spool import FINISHED, Spool
from streamrelabel.draws import Array
from streamrelabel.errors import Error, InputError, ServiceError, StreamWarning
from streamrelabel.options import text
from streamrelabel.printable import printable
from streamrelabel.wire.messages import LATE, Open, Refusal
from streamrelabel.wire.model import whose


def deliver_files(
    places: Iterable[Path],
    endpoint: Endpoint,
    run: str | None,
    say: Callable[[str], None],
    *,
    skip_damaged: bool = False,
) -> None:
    """Send the files named and the finished ones in the folders named, each chain's in order."""
    files = {file for place in places for file in (place.glob(f"*{FINISHED}") if place.is_dir() else [place])}
    if not (waiting := sorted(filter(Path.exists, files))):
        say("There are no unsent draws.")
        return
    spools, failures = [], []
    with Connection(endpoint, patience=PATIENCE_SECONDS) as connection:
        can_compare = connection.runs().locates  # which also has an absent service reported once
        for path in waiting:
            try:
                spools.append(Spool(path))
            except InputError as error:
                failures.append(str(error))
            except OSError as error:
                failures.append(f"cannot open {path}: {error.strerror}")
        for spool in _in_order(spools):
            try:
                wanted, opening = _sound_draws(spool, skip_damaged), _renamed(spool.opening, run)
                outcome = (_deliver if can_compare else _deliver_unseen)(connection, spool, opening, wanted)
                spool.remove()
            except Error as error:
                failures.append(str(error))
            except OSError as error:
                failures.append(f"cannot use {spool.path}: {error.strerror}")
            else:
                say(printable(f"{whose(opening.run, opening.chain)}: {outcome}"))
    if failures:
        raise Error("\n".join(failures))


def _in_order(spools: list[Spool]) -> list[Spool]:
    """Sort by first index, or where a chain has none, by when the Publishers began.

    The service decides what may join a chain, so a wrong order only sends more draws to a separate run.
    """
    openings = [spool.opening for spool in spools]
    unplaced = {(each.run, each.chain) for each in openings if each.resume and each.first_index is None}

    def place(spool: Spool) -> tuple[int, int, bool]:
        opening = spool.opening
        first_index = 0 if (opening.run, opening.chain) in unplaced else opening.first_index or 0
        return first_index, opening.began or 0, opening.resume

    return sorted(spools, key=place)


def _sound_draws(spool: Spool, skip_damaged: bool) -> Array:
    """Mark those of the file's draws that pass their checksums."""
    damage, first = list(spool.damage()), spool.opening.offset
    if damage and not skip_damaged:
        more = f", and {len(damage) - 1:,} more stretches" * (len(damage) > 1)
        raise InputError(f"{damage[0]}{more}: `deliver --skip-damaged` sends the rest")
    is_sound = np.ones(spool.end - first, bool)
    for each in damage:
        is_sound[each.first - first : each.end - first] = False
    return is_sound


def _renamed(opening: Open, run: str | None) -> Open:
    opening = opening._replace(saved=True)
    return opening if run is None else opening._replace(run=text("run", run), sender=_token(opening, run))


def _deliver(connection: Connection, spool: Spool, opening: Open, wanted: Array) -> str:
    """Return what became of the `wanted` draws. Raise unless the store holds them all."""
    lateness = _send(connection.endpoint, spool, opening, spool.end)
    place, is_held = find_held(connection, spool, opening)
    missing = np.flatnonzero(wanted & ~is_held)
    if not len(missing):
        return f"{wanted.sum():,} draws delivered" + f" to run {place.run!r}" * (place.run != opening.run)
    first, end = opening.offset + int(missing[0]), opening.offset + int(missing[-1]) + 1
    apart = opening._replace(
        sender=_token(opening, first, end), first_index=place.base, offset=first, apart=True
    )
    _send(connection.endpoint, spool, apart, end)
    beside, is_held = find_held(connection, spool, apart)
    if not is_held[missing].all():
        raise ServiceError(f"run {beside.run!r} lacks draws that it was sent. They are still in {spool.path}")
    moved = int(wanted[missing[0] : missing[-1] + 1].sum())
    cause = lateness.text.removeprefix(f"{whose(opening.run, opening.chain)}: ") if lateness else None
    rest = f". The other {wanted.sum() - moved:,} are in run {place.run!r}" * bool(wanted.sum() - moved)
    return (
        f"{moved:,} draws delivered to the separate run {beside.run!r}, "
        f"as {cause or 'the chain has other draws in their place'}{rest}"
    )


def _deliver_unseen(connection: Connection, spool: Spool, opening: Open, wanted: Array) -> str:
    """The service of an earlier release cannot show what it holds, so it is given no chain to resume."""
    if opening.resume and any(run["run"] == opening.run for run in connection.runs().runs):
        raise ServiceError(
            f"this service is too old to show where the draws of {spool.path} belong in run {opening.run!r}: "
            "upgrade it, or use `deliver --run NEW-NAME`"
        )
    _send(connection.endpoint, spool, opening, spool.end)
    return f"{wanted.sum():,} draws delivered"


def _send(endpoint: Endpoint, spool: Spool, opening: Open, end: int) -> Refusal | None:
    """Send the draws from the opening's offset up to `end`, and close their chain, unless they are late."""
    link = Link(endpoint, Backlog.of(spool, opening, end))
    delivered = link.finish(math.inf, close_chain=True)
    for notice in link.notices:
        if not (link.refusal and notice == link.refusal.text):
            warnings.warn(notice, StreamWarning, stacklevel=2)
    if delivered or (link.refusal and link.refusal.code == LATE):
        return link.refusal
    cause, remedy = (link.refusal.text, ", for `deliver --run NEW-NAME`") if link.refusal else (None, "")
    raise ServiceError(f"{cause or endpoint.absence}. The draws are still in {spool.path}{remedy}")


def _token(opening: Open, *purpose: object) -> str:
    """A delivery that is cut short and repeated is the same sender again, so it repeats no draw."""
    return hashlib.sha256(" ".join(map(str, (opening.sender, *purpose))).encode()).hexdigest()[:32]
