"""Plain draws: self-describing messages from any ZeroMQ PUB socket, with no way back to the sender."""

from streamrelabel.errors import Error
from streamrelabel.options import parse_options, whole_number
from streamrelabel.service.chain import Chain
from streamrelabel.service.joining import Newcomer
from streamrelabel.service.registry import Registry
from streamrelabel.service.run import Run
from streamrelabel.wire.model import chain_count, optional_text, whose
from streamrelabel.wire.plain import PlainMessage, parse_plain


def take_plain(registry: Registry, data: bytes, now: float) -> Run | None:
    """Return the run that gained a draw, if one did."""
    message = parse_plain(data)
    run = chain = gained = None
    try:
        run = registry.named(message.run)
        chain = run.chains.get(str(message.chain)) if run else None
        if chain and chain.sender:  # a Publisher's chain is not this sender's
            chain = None
        if message.has_draw:
            if run and chain and _repeats_last(message, run, chain):
                return None
            if not (run and chain) or message.index < chain.expected:
                run, chain = _admit(registry, message, run)
            chain.last_record = message.record(run.stored.schema)
            run.receive(chain, message.index, chain.last_record, now)
            gained = run
    except Error as error:
        if run and chain:
            chain.rejected += 1
            run.events += 1
        registry.complain(message.run, f"{whose(message.run, message.chain)}: {error}")
    if run and chain and message.closes:
        run.close(chain)
    return gained


def _repeats_last(message: PlainMessage, run: Run, chain: Chain) -> bool:
    """Senders repeat a draw to be sure that it arrives. Any other step back is a rerun."""
    try:
        return message.index == chain.expected - 1 and message.record(run.stored.schema) == chain.last_record
    except Error:
        return False


def _admit(registry: Registry, message: PlainMessage, earlier: Run | None) -> tuple[Run, Chain]:
    options = parse_options(registry.options_for(message.options))[0]
    labels = earlier.stored.options.labels if earlier and not options.declares_labels else options.labels
    schema = message.schema(labels)
    # Everything that could still be refused is read first, so that a bad message begins no run.
    _ = message.index, message.record(schema)
    announced, length = chain_count(message.fields.get("chains")), message.fields.get("length")
    chain = Chain(message.chain, None, None if length is None else whole_number("length", length))
    chain.launch, chain.program = (
        optional_text(name, message.fields.get(name)) for name in ("launch", "program")
    )
    newcomer = Newcomer(
        message.run, message.chain, schema, message.options, announced, chain.launch, chain.program
    )
    run = registry.run_to_join(newcomer) or registry.begin(newcomer)
    run.admit(chain, announced)
    return run, chain
