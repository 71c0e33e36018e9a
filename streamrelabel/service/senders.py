"""Acknowledged draws: who each sender is, and how much of its chain the store has."""

import time
from dataclasses import dataclass

from streamrelabel import limits
from streamrelabel.errors import InputError, ServiceError
from streamrelabel.options import text
from streamrelabel.service.chain import Chain
from streamrelabel.service.joining import Newcomer, kinship
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.problems import failure_notice
from streamrelabel.service.registry import Registry
from streamrelabel.service.run import Run
from streamrelabel.store.tables import StoredSender
from streamrelabel.wire.messages import BUSY, Ack, Close, Draws, Notice, Open, Refusal, Reopen, Welcome
from streamrelabel.wire.model import chain_count, chain_id, optional_text, parse_naming, parse_schema, whose

_GRACE_SECONDS = 2.0


@dataclass(eq=False)
class Sender:
    token: str
    run: Run
    chain: Chain
    base: int  #: the index of its draw number 0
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

    def open(self, route: bytes, message: Open) -> Run | None:
        """Return the sender's run, if it has been let in. Otherwise it is refused, or left to ask again."""
        text("sender", message.sender)
        try:
            sender = self._known(message.sender) or self._admit(route, message)
        except (InputError, ServiceError) as error:
            cause = f"{whose(message.run, message.chain)}: {error}"
            self._registry.complain(message.run, cause)
            refusal = Refusal(cause, sender=message.sender)
            self._outbox.reply(
                route, refusal._replace(code=BUSY) if isinstance(error, ServiceError) else refusal
            )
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
        run, chain, size = sender.run, sender.chain, sender.run.stored.schema.record_size
        if isinstance(message, Draws) and (fault := _fault(len(message.records), size)):
            self._registry.complain(run.name, cause := f"{whose(run.name, chain.id)}: {fault}")
            self._outbox.reply(route, Refusal(cause, sender=sender.token))
            return None
        sender.route = route
        run.touched = chain.heard = now
        if isinstance(message, Close):
            run.close(chain)
        # What a full run drops is sent again, after the `reopen` that the next message brings.
        elif (fresh := message.records[(count - message.offset) * size :]) and not run.is_full:
            run.receive(chain, chain.expected, fresh, now)
            if not message.quiet:
                sender.asked = count + len(fresh) // size
            return run
        sender.asked = count
        self._owed[sender] = None
        return None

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
        self._outbox.reply(sender.route, Welcome(sender.stored, sender.run.stopping, sender.token))
        if failure := sender.run.failure:
            self.tell(sender.chain, failure_notice(sender.run.name, failure))

    def _known(self, token: str) -> Sender | None:
        sender = self._senders.get(token)
        if sender is None and (stored := self._registry.store.reader.sender(token)):
            run = self._registry.get(stored.run)
            chain = run.chains.setdefault(str(stored.chain), Chain(stored.chain, None))
            chain.sender = chain.sender or token  # one that was rebuilt after damage has none
            sender = Sender(token, run, chain, stored.base)
        if sender and sender.chain.sender != token:
            raise InputError("another Publisher has resumed this chain")
        return sender

    def _admit(self, route: bytes, message: Open) -> Sender | None:
        newcomer = _newcomer(message)
        earlier = self._registry.named(newcomer.run)
        run = self._registry.run_to_join(newcomer)
        if run and not message.resume and self._in_grace(run):
            return None
        if run is None:
            run = self._registry.begin(newcomer)
            if caution := run.learner.caution:
                self._outbox.reply(route, Notice(f"run {run.name!r}: {caution}", message.sender))
            if earlier and (cause := _why_apart(newcomer, earlier)):
                notice = f"{whose(newcomer.run, newcomer.chain)}: this starts a new run, as {cause}"
                self._outbox.reply(route, Notice(notice, message.sender))
        chain = run.chains.get(str(newcomer.chain)) or Chain(
            newcomer.chain, None, next=message.first_index or 0
        )
        if chain.is_behind:  # where a resumed chain goes on is not yet settled
            return None
        chain.sender, chain.length = message.sender, message.length or chain.length
        chain.launch, chain.program = newcomer.launch or chain.launch, newcomer.program or chain.program
        base = chain.next if message.first_index is None else message.first_index
        chain.skip_to(base)
        run.admit(chain, newcomer.chains)
        self._registry.store.add_sender(message.sender, StoredSender(run.id, chain.id, base))
        return Sender(message.sender, run, chain, base)

    def _in_grace(self, run: Run) -> bool:
        """A chain new to an abandoned run may be a rerun's. If so, a sibling will shortly repeat a chain."""
        now = time.monotonic()
        unclosed = [chain for chain in run.chains.values() if not chain.closed]
        if not unclosed or any(chain.is_live(now) for chain in unclosed):
            self._grace_ends.pop(run.id, None)
            return False
        return now < self._grace_ends.setdefault(run.id, now + _GRACE_SECONDS)


def _newcomer(message: Open) -> Newcomer:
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


def _why_apart(newcomer: Newcomer, earlier: Run) -> str | None:
    """Explain a new run that its user may not expect. A plain rerun needs no word."""
    if twin := earlier.chains.get(str(newcomer.chain)):
        return (
            f"the chain was just now sampling in {earlier.name!r}" if twin.is_live(time.monotonic()) else None
        )
    if earlier.ended and earlier.is_complete:
        return None
    if kinship(newcomer, list(earlier.chains.values())) == 0:
        return f"{earlier.name!r} is another script's. To share a run, give both one STREAMRELABEL_LAUNCH"
    return f"{earlier.name!r} has all its announced chains" if earlier.is_complete else None


def _fault(length: int, record_size: int) -> str | None:
    """Say what is wrong with the length of a message's records, if anything is."""
    count, rest = divmod(length, record_size)
    if rest:
        return f"{length:,} bytes are not a whole number of its {record_size:,}-byte draws"
    if count > (most := min(limits.DRAWS_IN_A_MESSAGE, limits.DRAW_BYTES // record_size)):
        return f"a message holds {count:,} draws, over the limit of {most:,}"
    return None
