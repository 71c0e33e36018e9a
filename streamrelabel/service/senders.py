"""Acknowledged draws: who each sender is, and how much of its chain the store has."""

import time
import weakref
from dataclasses import dataclass

from streamrelabel import limits
from streamrelabel.errors import InputError, ServiceError
from streamrelabel.options import text
from streamrelabel.service.chain import GONE_SECONDS, Chain
from streamrelabel.service.joining import Newcomer, kinship
from streamrelabel.service.lateness import SUPERSEDED, origin_of, why_late
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.problems import failure_notice
from streamrelabel.service.registry import Registry
from streamrelabel.service.run import Run
from streamrelabel.store.tables import Origin, StoredSender
from streamrelabel.wire.messages import BUSY, LATE, Ack, Close, Draws, Notice, Open, Refusal, Reopen, Welcome
from streamrelabel.wire.model import chain_count, chain_id, optional_text, parse_naming, parse_schema, whose

_GRACE_SECONDS = 2.0


class Late(InputError):
    """A sender's draws cannot join their chain."""


@dataclass(eq=False)
class Sender:
    token: str
    run: Run
    chain: Chain
    base: int  #: the index of its draw number 0
    origin: Origin | None
    route: bytes = b""
    asked: int = 0  #: how many of its draws it has asked to have acknowledged
    acknowledged: int = 0

    @property
    def stored(self) -> int:
        return max(0, self.chain.next - self.base)

    @property
    def received(self) -> int:
        return max(0, self.chain.expected - self.base)


class Senders:
    def __init__(self, registry: Registry, outbox: Outbox) -> None:
        self._registry, self._outbox = registry, outbox
        self._senders: dict[str, Sender] = {}
        self._owed: dict[Sender, None] = {}
        self._unwelcomed: dict[Sender, None] = {}
        self._grace_ends: dict[int, float] = {}
        #: Since when a file has been waiting to learn whether each chain's sender is alive.
        self._doubted: weakref.WeakKeyDictionary[Chain, tuple[str, float]] = weakref.WeakKeyDictionary()

    def open(self, route: bytes, message: Open) -> Run | None:
        """Return the sender's run, if it has been let in. Otherwise it is refused, or left to ask again."""
        text("sender", message.sender)
        try:
            sender = self._known(message.sender) or self._admit(route, message)
        except (InputError, ServiceError) as error:
            cause = f"{whose(message.run, message.chain)}: {error}"
            refusal = Refusal(cause, sender=message.sender)
            if isinstance(error, Late | ServiceError):
                refusal = refusal._replace(code=LATE if isinstance(error, Late) else BUSY)
            if not (message.saved and refusal.code == LATE):  # its sender knows what to do
                self._registry.complain(message.run, cause)
            self._outbox.reply(route, refusal)
            return None
        if sender is None:
            return None
        run, chain = sender.run, sender.chain
        sender.route, chain.heard = route, time.monotonic()
        self._senders[sender.token] = sender
        if message.offset > sender.stored:
            if chain.is_behind:
                return None
            missing = f"{message.offset - sender.stored:,} draws that it no longer holds are not in the store"
            chain.skip_to(sender.base + message.offset)
            run.save(chain)
            run.complain(cause := f"{whose(run.name, chain.id)}: {missing}")
            self.tell(chain, cause)
        if run.ended and not run.is_ready:
            self._welcome(sender)  # it has most likely sent all, and missed the last answer
        else:
            self._unwelcomed[sender] = None
        return run

    def take(self, route: bytes, message: Draws | Close, now: float) -> Run | None:
        """Return the run that gained draws, if one did."""
        sender = self._senders.get(message.sender)
        if (
            sender is None
            or sender.chain.sender != sender.token
            or message.offset > (count := sender.received)
        ):
            self._outbox.reply(route, Reopen(message.sender))
            return None
        run, chain, packing = sender.run, sender.chain, sender.run.learner.packing
        size = packing.size if isinstance(message, Draws) and message.packed else packing.plain_size
        if isinstance(message, Draws) and (fault := _fault(len(message.records), size, packing.plain_size)):
            self._registry.complain(run.name, cause := f"{whose(run.name, chain.id)}: {fault}")
            self._outbox.reply(route, Refusal(cause, sender=sender.token))
            return None
        sender.route = route
        run.touched = chain.heard = now
        if isinstance(message, Close):
            run.close(chain)
        # What a full run drops is sent again, after the `reopen` that the next message brings.
        elif (fresh := message.records[(count - message.offset) * size :]) and not run.is_full:
            run.receive(chain, chain.expected, packing.unpack(fresh) if message.packed else fresh, now)
            if not message.quiet:
                sender.asked = count + len(fresh) // size
            return run
        sender.asked = count
        self._owed[sender] = None
        return None

    def continued_by(self, route: bytes, message: Draws) -> Sender | None:
        """Return the sender, if this is just the one draw that its chain needs next, and none is waiting."""
        if (sender := self._senders.get(message.sender)) is None:
            return None
        chain, run, packing = sender.chain, sender.run, sender.run.learner.packing
        if (
            len(message.records) != (packing.size if message.packed else packing.plain_size)
            or sender.base + message.offset != chain.next
            or chain.sender != sender.token
            or chain.closed
            or run.ended
            or not run.is_idle
        ):
            return None
        sender.route = route
        if not message.quiet:
            sender.asked = message.offset + 1
        return sender

    def owe(self, chain: Chain) -> None:
        """Have a chain's newly stored draws acknowledged at the end of this turn, if its sender has asked."""
        if (sender := self._senders.get(chain.sender or "")) and sender.asked > sender.acknowledged:
            self._owed[sender] = None

    def answer(self) -> None:
        """Answer each sender once for all that happened in this turn.

        A welcome waits until the run is ready, since a sender is patient with a service that is starting.
        """
        for sender in list(self._unwelcomed):
            if sender.run.is_ready:
                del self._unwelcomed[sender]
                self._welcome(sender)
        for sender in self._owed:
            sender.acknowledged = sender.stored
            closed = sender.chain.closed and not sender.chain.is_behind
            self._outbox.reply(sender.route, Ack(sender.stored, sender.run.stopping, closed, sender.token))
        self._owed.clear()

    def tell(self, chain: Chain, notice: str) -> None:
        if sender := self._senders.get(chain.sender or ""):
            self._outbox.reply(sender.route, Notice(notice, sender.token))

    def stop(self, run: Run) -> None:
        run.stop()
        for chain in run.chains.values():
            if sender := self._senders.get(chain.sender or ""):
                self._owed[sender] = None

    def forget(self, run_id: int) -> None:
        self._senders = {token: each for token, each in self._senders.items() if each.run.id != run_id}
        self._unwelcomed = {each: None for each in self._unwelcomed if each.run.id != run_id}
        self._grace_ends.pop(run_id, None)

    def _welcome(self, sender: Sender) -> None:
        packing = sender.run.learner.packing.labels
        self._outbox.reply(sender.route, Welcome(sender.stored, sender.run.stopping, sender.token, packing))
        if failure := sender.run.failure:
            self.tell(sender.chain, failure_notice(sender.run.name, failure))

    def _known(self, token: str) -> Sender | None:
        sender = self._senders.get(token)
        if sender is None and (stored := self._registry.store.reader.sender(token)):
            run = self._registry.get(stored.run)
            chain = run.chains.setdefault(str(stored.chain), Chain(stored.chain, None))
            chain.sender = chain.sender or token  # one that was rebuilt after damage has none
            sender = Sender(token, run, chain, stored.base, self._registry.store.reader.origin(token))
        if sender and sender.chain.sender != token:
            raise Late(SUPERSEDED)
        return sender

    def _admit(self, route: bytes, message: Open) -> Sender | None:
        newcomer = _newcomer(message)
        if message.apart:
            return self._admit_beside(message, newcomer)
        earlier = self._registry.named(newcomer.run)
        run = self._registry.run_to_join(newcomer)
        twin = home.chains.get(str(newcomer.chain)) if (home := run or earlier) else None
        if twin and (cause := why_late(message, twin, self._origin(twin), time.monotonic())):
            if message.saved:  # the chain may have these very draws, which a file can find out
                raise Late(cause)
            sender = self._admit_beside(message, newcomer)
            notice = f"its draws go to the separate run {sender.run.name!r}, as {cause}"
            self._registry.complain(
                newcomer.run, notice := f"{whose(newcomer.run, newcomer.chain)}: {notice}"
            )
            self._outbox.reply(route, Notice(notice, message.sender))
            return sender
        if run and not message.resume and self._in_grace(run):
            return None
        # Where a resumed chain goes on is not settled while it is behind.
        if run and twin and ((message.saved and self._may_be_sampling(run, twin, message)) or twin.is_behind):
            return None
        if run is None:
            run = self._registry.begin(newcomer)
            if caution := run.learner.caution:
                self._outbox.reply(route, Notice(f"run {run.name!r}: {caution}", message.sender))
            if earlier and (cause := _why_apart(newcomer, earlier, message.saved)):
                notice = f"{whose(newcomer.run, newcomer.chain)}: this starts a new run, as {cause}"
                self._outbox.reply(route, Notice(notice, message.sender))
        # A chain that is resumed has had draws before, so any that the run lacks are a gap.
        start = 0 if message.resume else message.first_index or 0
        chain = run.chains.get(str(newcomer.chain)) or Chain(
            newcomer.chain, None, next=start, whole_from=start
        )
        base = chain.next if message.first_index is None else message.first_index
        return self._hand_over(run, chain, base, message, newcomer)

    def _admit_beside(self, message: Open, newcomer: Newcomer) -> Sender:
        """Nothing shows how many of a run's chains will be late, unless it has only one."""
        newcomer = newcomer._replace(chains=1 if newcomer.chains == 1 else None)
        start = (base := message.first_index or 0) + message.offset
        run = self._registry.run_beside(newcomer, start)
        chain = run.chains.get(str(newcomer.chain)) or Chain(
            newcomer.chain, None, next=start, whole_from=start
        )
        return self._hand_over(run, chain, base, message, newcomer)

    def _hand_over(self, run: Run, chain: Chain, base: int, message: Open, newcomer: Newcomer) -> Sender:
        chain.sender, chain.length = message.sender, message.length or chain.length
        chain.launch, chain.program = newcomer.launch or chain.launch, newcomer.program or chain.program
        chain.skip_to(base)
        run.admit(chain, newcomer.chains)
        sender = Sender(message.sender, run, chain, base, origin_of(message))
        self._registry.store.add_sender(sender.token, StoredSender(run.id, chain.id, base), sender.origin)
        return sender

    def _origin(self, chain: Chain) -> Origin | None:
        holder = self._senders.get(chain.sender or "")
        return holder.origin if holder else self._registry.store.reader.origin(chain.sender or "")

    def _may_be_sampling(self, run: Run, chain: Chain, message: Open) -> bool:
        """A file never takes a chain from a live sender, which may not have been heard since a restart."""
        now = time.monotonic()
        if chain.closed or now > max(chain.heard, run.loaded) + GONE_SECONDS:
            return False
        token, since = self._doubted.get(chain, ("", now))
        if token != message.sender:
            self._doubted[chain] = message.sender, now
        elif chain.heard > since:
            del self._doubted[chain]
            raise Late("another Publisher is sampling this chain")
        return True

    def _in_grace(self, run: Run) -> bool:
        """A chain new to an abandoned run may be a rerun's. If so, a sibling will shortly repeat a chain."""
        now = time.monotonic()
        unclosed = [chain for chain in run.chains.values() if not chain.closed]
        if not unclosed or any(chain.is_live(now) for chain in unclosed):
            self._grace_ends.pop(run.id, None)
            return False
        return now < self._grace_ends.setdefault(run.id, now + _GRACE_SECONDS)


def _newcomer(message: Open) -> Newcomer:
    optional_text("clock", message.clock)
    return Newcomer(
        run=text("run", message.run),
        chain=chain_id(message.chain),
        schema=parse_schema(message.variables),
        options=message.options or {},
        chains=chain_count(message.chains),
        launch=optional_text("launch", message.launch),
        program=optional_text("program", message.program),
        resume=message.resume,
        naming=parse_naming(message.naming),
    )


def _why_apart(newcomer: Newcomer, earlier: Run, is_saved: bool) -> str | None:
    """Explain a new run that its user may not expect. A plain rerun needs no word."""
    if twin := earlier.chains.get(str(newcomer.chain)):
        if twin.is_live(time.monotonic()):
            return f"the chain was just now sampling in {earlier.name!r}"
        return f"the run that is now {earlier.name!r} has this chain" if is_saved else None
    if earlier.ended and earlier.is_complete:
        return None
    if kinship(newcomer, list(earlier.chains.values())) == 0:
        return f"{earlier.name!r} is another script's. To share a run, give both one STREAMRELABEL_LAUNCH"
    return f"{earlier.name!r} has all its announced chains" if earlier.is_complete else None


def _fault(length: int, record_size: int, plain_size: int) -> str | None:
    """Say what is wrong with the length of a message's records, if anything is."""
    count, rest = divmod(length, record_size)
    if rest:
        return f"{length:,} bytes are not a whole number of its {record_size:,}-byte draws"
    if count > (most := min(limits.DRAWS_IN_A_MESSAGE, limits.DRAW_BYTES // plain_size)):
        return f"a message holds {count:,} draws, over the limit of {most:,}"
    return None
