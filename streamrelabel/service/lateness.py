"""Draws that come after their chain has gone on without them.

A chain is only ever added to at its end, since what is published never changes. Draws that belong before
that end, or may do, go to a run beside it.
"""

from streamrelabel.service.chain import Chain
from streamrelabel.store.tables import Origin
from streamrelabel.wire.messages import Open

SUPERSEDED = "another Publisher has resumed this chain"


def why_late(message: Open, chain: Chain, holder: Origin | None, now: float) -> str | None:
    """Say why a new sender cannot have a chain that exists. `holder` is the origin of its present sender."""
    is_comparable = holder is not None and message.clock == holder.clock
    lead = (message.began or 0) - holder.began if holder and is_comparable else 0
    if not message.resume:
        # Otherwise it is a rerun, which takes the name.
        may_be_resumed = chain.is_live(now) or chain.whole_from > 0
        return SUPERSEDED if message.saved and (lead < 0 or (lead == 0 and may_be_resumed)) else None
    if message.first_index is not None:
        if message.first_index + message.offset < chain.whole_from:
            return f"the chain has gone on from draw {chain.whole_from:,}, past a gap that cannot be filled"
        return SUPERSEDED if lead < 0 and not chain.closed else None
    if lead < 0:
        return SUPERSEDED
    if lead == 0 and message.saved and chain.expected:
        return "with no first_index, nothing shows where in the chain they belong"
    return None


def origin_of(message: Open) -> Origin | None:
    return None if message.clock is None or message.began is None else Origin(message.clock, message.began)
