"""What becomes of a chain's draws when its Publisher closes: they are delivered, saved, or kept in memory."""

import warnings
from multiprocessing.util import Finalize

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.client.link import Link
from streamrelabel.errors import StreamWarning
from streamrelabel.printable import printable, quoted
from streamrelabel.wire.messages import LATE
from streamrelabel.wire.model import whose

CLOSE_SECONDS = 60.0


def close_link(
    link: Link, endpoint: Endpoint, timeout: float, finished: bool, *, at_exit: bool = False
) -> None:
    delivered = False
    try:
        delivered = link.finish(timeout, close_chain=finished)
    finally:  # on Ctrl-C too
        if not delivered:
            link.notices.append(_keep_unsent(link, endpoint, finished, at_exit))
        pass_on_notices(link)


def close_at_exit(link: Link, endpoint: Endpoint, finished: bool = True) -> Finalize:
    """Unlike atexit, this also runs when a multiprocessing worker ends."""
    return Finalize(
        None, close_link, (link, endpoint, CLOSE_SECONDS, finished), {"at_exit": True}, exitpriority=0
    )


def pass_on_notices(link: Link) -> None:
    while link.notices:
        warnings.warn(printable(link.notices.popleft()), StreamWarning, stacklevel=3)


def _keep_unsent(link: Link, endpoint: Endpoint, finished: bool, at_exit: bool) -> str:
    """Return what to tell the user."""
    backlog = link.backlog
    cause = "were refused" if link.refusal else f"were not acknowledged by {endpoint.address}"
    start = (
        f"{whose(backlog.opening.run, backlog.opening.chain)}: {backlog.end - backlog.first:,} draws {cause}"
    )
    try:
        path = backlog.save()
    except OSError as error:
        cause = f"neither {backlog.folder} nor any spare folder can be written ({error})"
        if at_exit:
            return f"{start}. Those that were in memory are LOST, as {cause}"
        (again := Link(endpoint, backlog)).end(close_chain=finished)
        close_at_exit(again, endpoint, finished)
        return (
            f"{start}, and {cause}. They stay in memory and are sent as soon as the service takes them: "
            "keep this process alive, and free some space"
        )
    rename = " --run NEW-NAME" if link.refusal and link.refusal.code != LATE else ""
    command = f"streamrelabel deliver {quoted(str(path))} --address {quoted(endpoint.address)}{rename}"
    return f"{start}. They are saved, and this sends them: {command}"
