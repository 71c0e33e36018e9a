"""Acknowledged draws: who each sender is, and how much of its chain the store has."""

import time
from dataclasses import dataclass

from streamrelabel import limits
from streamrelabel.errors import InputError, ServiceError
from streamrelabel.options import text
from streamrelabel.service.chain import Chain
from streamrelabel.service.outbox import Outbox
from streamrelabel.service.registry import Newcomer, Registry
from streamrelabel.service.run import Run
from streamrelabel.store.tables import StoredSender
from streamrelabel.wire.messages import BUSY, Ack, Close, Draws, Notice, Open, Refusal, Reopen, Welcome
from streamrelabel.wire.model import chain_count, chain_id, parse_naming, parse_schema, whose

_GRACE_SECONDS = 2.0


@dataclass(eq=False)
class Sender:
    token: str
    run: Run
    chain: Chain
    base: int  #: the index of its draw number 0
    route: bytes = b""

    @property
    def stored(self) -> int:
        return max(0, self.chain.next - self.base)


class Senders:
    def __init__(self, registry: Registry, outbox: Outbox) -> None:
        self._registry, self._outbox = registry, outbox
        self._senders: dict[str, Sender] = {}
        self._owed: dict[Sender, None] = {}
        self._grace_ends: dict[int, float] = {}

    def open(self, route: bytes, message: Open) -> None:
        text("sender", message.sender)
        try:
            sender = self._known(message.sender) or self._admit(route, message)
        except (InputError, ServiceError) as error:
            cause = f"{whose(message.run, message.chain)}: {error}"
            self._registry.complain(message.run, cause)
            self._outbox.reply(
                route, Refusal(cause, BUSY) if isinstance(error, ServiceError) else Refusal(cause)
            )
            return
        if sender is None:
            return
        sender.route, sender.chain.heard = route, time.monotonic()
        self._senders[sender.token] = sender
        if message.offset > sender.stored:
            missing = f"{message.offset - sender.stored:,} draws that it no longer holds are not in the store"
            sender.chain.skip_to(sender.base + message.offset)
            sender.run.save(sender.chain)
            sender.run.complain(cause := f"{whose(sender.run.name, sender.chain.id)}: {missing}")
            self._outbox.reply(route, Notice(cause))
        self._outbox.reply(route, Welcome(sender.stored, sender.run.stopping))

    def take(self, route: bytes, message: Draws | Close, now: float) -> Run | None:
        """Return the run that gained draws, if one did."""
        sender = self._senders.get(message.sender)
        if sender is None or sender.chain.sender != sender.token or message.offset > sender.stored:
            self._outbox.reply(route, Reopen())
            return None
        run, chain, size = sender.run, sender.chain, sender.run.stored.schema.record_size
        if isinstance(message, Draws) and (fault := _fault(len(message.records), size)):
            raise InputError(f"{whose(run.name, chain.id)}: {fault}")
        sender.route = route
        run.touched = chain.heard = now
        self._owed[sender] = None
        if isinstance(message, Close):
            run.close(chain)
            return None
        if fresh := message.records[(sender.stored - message.offset) * size :]:
            run.receive(chain, chain.next, fresh, now)
            return run
        return None

    def acknowledge(self) -> None:
        """Answer each sender once for all that it sent in this turn."""
        for sender in self._owed:
            self._outbox.reply(sender.route, Ack(sender.stored, sender.run.stopping, sender.chain.closed))
        self._owed.clear()

    def tell(self, chain: Chain, notice: str) -> None:
        if sender := self._senders.get(chain.sender or ""):
            self._outbox.reply(sender.route, Notice(notice))

    def stop(self, run: Run) -> None:
        run.stop()
        self._owed.update(
            {self._senders[c.sender]: None for c in run.chains.values() if c.sender in self._senders}
        )

    def forget(self, run_id: int) -> None:
        self._senders = {token: each for token, each in self._senders.items() if each.run.id != run_id}
        self._grace_ends.pop(run_id, None)

    def _known(self, token: str) -> Sender | None:
        sender = self._senders.get(token)
        if sender is None and (stored := self._registry.store.reader.sender(token)):
            run = self._registry.get(stored.run)
            sender = Sender(token, run, run.chains[str(stored.chain)], stored.base)
        if sender and sender.chain.sender != token:
            raise InputError("another Publisher has resumed this chain")
        return sender

    def _admit(self, route: bytes, message: Open) -> Sender | None:
        name, identity = text("run", message.run), chain_id(message.chain)
        schema, announced = parse_schema(message.variables), chain_count(message.chains)
        options, naming = message.options or {}, parse_naming(message.naming)
        newcomer = Newcomer(name, identity, schema, options, announced, message.resume, naming)
        earlier = self._registry.named(name)
        run = self._registry.run_to_join(newcomer)
        if run and not message.resume and self._in_grace(run):
            return None
        run = run or self._registry.begin(newcomer)
        twin = earlier.chains.get(str(identity)) if earlier and earlier is not run else None
        if earlier and twin and twin.is_live(time.monotonic()):
            notice = f"this starts a new run, as the chain was just now sampling in {earlier.name!r}"
            self._outbox.reply(route, Notice(f"{whose(name, identity)}: {notice}"))
        chain = run.chains.get(str(identity)) or Chain(identity, None, next=message.first_index or 0)
        chain.sender, chain.length = message.sender, message.length or chain.length
        base = chain.next if message.first_index is None else message.first_index
        chain.skip_to(base)
        run.admit(chain, announced)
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


def _fault(length: int, record_size: int) -> str | None:
    """Say what is wrong with the length of a message's records, if anything is."""
    count, rest = divmod(length, record_size)
    if rest:
        return f"{length:,} bytes are not a whole number of its {record_size:,}-byte draws"
    if count > (most := min(limits.DRAWS_IN_A_MESSAGE, limits.DRAW_BYTES // record_size)):
        return f"a message holds {count:,} draws, over the limit of {most:,}"
    return None
