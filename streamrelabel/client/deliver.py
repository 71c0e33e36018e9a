"""Sending the draws that a Publisher had to leave on disk."""

import hashlib
import math
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

from streamrelabel.client.backlog import Backlog
from streamrelabel.client.connection import Connection
from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.link import PATIENCE_SECONDS, Link
from streamrelabel.client.spool import FINISHED, Spool
from streamrelabel.errors import Error, InputError, ServiceError, StreamWarning
from streamrelabel.options import text
from streamrelabel.wire.messages import Open
from streamrelabel.wire.model import whose


def deliver_files(
    places: Iterable[Path],
    endpoint: Endpoint,
    run: str | None,
    say: Callable[[str], None],
    *,
    skip_damaged: bool = False,
) -> None:
    """Send the files named and the finished ones in the folders named, in the order of their writing."""
    files = {file for place in places for file in (place.glob(f"*{FINISHED}") if place.is_dir() else [place])}
    waiting = sorted(filter(Path.exists, files), key=lambda file: file.stat().st_mtime_ns)
    if not waiting:
        say("There are no unsent draws.")
        return
    with Connection(endpoint, patience=PATIENCE_SECONDS) as connection:
        connection.runs()  # so that an absent service is reported once
    failures = []
    for path in waiting:
        try:
            opening, count = _deliver_file(path, endpoint, run, skip_damaged)
        except Error as error:
            failures.append(str(error))
        else:
            say(f"{whose(opening.run, opening.chain)}: {count:,} draws delivered")
    if failures:
        raise Error("\n".join(failures))


def _deliver_file(path: Path, endpoint: Endpoint, run: str | None, skip_damaged: bool) -> tuple[Open, int]:
    """Send a file's draws and close their chain; return the chain and the count. Then the file is removed."""
    try:
        spool = Spool(path)
        damage = list(spool.damage())
    except OSError as error:
        raise InputError(f"cannot open {path}: {error.strerror}") from None
    if damage and not skip_damaged:
        more = f", and {len(damage) - 1:,} more stretches" * (len(damage) > 1)
        raise InputError(f"{damage[0]}{more}: `deliver --skip-damaged` sends the rest")
    backlog = Backlog.of(spool)
    if run is not None:
        sender = hashlib.sha256(f"{backlog.opening.sender} {text('run', run)}".encode()).hexdigest()[:32]
        backlog.opening = backlog.opening._replace(run=run, sender=sender)
    count = backlog.end - backlog.first - sum(each.end - each.first for each in damage)
    link = Link(endpoint, backlog)
    delivered = link.finish(math.inf, close_chain=True)
    for notice in link.notices:
        if notice != link.refusal:
            warnings.warn(notice, StreamWarning, stacklevel=2)
    if not delivered:
        raise ServiceError(f"{link.refusal or endpoint.absence}. The draws are still in {path}")
    spool.remove()  # it may have held no draws
    return backlog.opening, count
