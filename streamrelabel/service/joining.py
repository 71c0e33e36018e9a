"""Which run a new chain belongs to, among those that have had its run's name."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from streamrelabel import limits
from streamrelabel.draws import ChainId
from streamrelabel.errors import InputError
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.service.chain import Chain
from streamrelabel.service.run import Run
from streamrelabel.store.tables import StoredChain
from streamrelabel.wire.model import plain_options


class Newcomer(NamedTuple):
    """What a chain says of itself at either port. `options` are as sent."""

    run: str
    chain: ChainId
    schema: Schema
    options: Mapping[str, Any]
    chains: int | None
    launch: str | None = None
    program: str | None = None
    resume: bool = False
    naming: Naming | None = None


def kinship(newcomer: Newcomer, chains: Sequence[Chain | StoredChain]) -> int:
    """Say how closely a run's chains are related to a newcomer.

    3: the same launch. 2: the same program. 1: nothing shows either way. 0: another program.
    """
    programs = {chain.program for chain in chains} - {None}
    if newcomer.program and programs and newcomer.program not in programs:
        return 0
    if newcomer.launch and any(chain.launch == newcomer.launch for chain in chains):
        return 3
    return 2 if newcomer.program in programs else 1


def may_join(newcomer: Newcomer, run: Run) -> bool:
    """Return False for a chain that must be from a rerun or another script. Refuse one that does not fit."""
    repeats_a_chain = str(newcomer.chain) in run.chains
    if not newcomer.resume and (
        repeats_a_chain or (run.ended and run.is_complete) or is_stranger(newcomer, run)
    ):
        return False
    if difference := _difference(run, newcomer):
        if run.ended and not newcomer.resume:
            return False
        raise InputError(f"its layout differs from its run's: {difference}")
    if not repeats_a_chain and len(run.chains) >= limits.CHAINS_IN_A_RUN:
        raise InputError(f"the run has {limits.CHAINS_IN_A_RUN:,} chains, which is the limit")
    return True


def is_stranger(newcomer: Newcomer, run: Run) -> bool:
    """Whether a chain is of another program, or of another launch than a run that expects no more."""
    chains = list(run.chains.values())
    closeness = kinship(newcomer, chains)
    is_full = run.is_complete and len(chains) >= (newcomer.chains or 0)
    launches_differ = closeness < 3 and bool(newcomer.launch) and all(chain.launch for chain in chains)
    return closeness == 0 or (is_full and launches_differ)


def _difference(run: Run, newcomer: Newcomer) -> str | None:
    """A later chain may leave options out, `data` above all, but may not contradict the first."""
    if difference := run.stored.schema.difference(newcomer.schema):
        return difference
    theirs = plain_options(parse_options(newcomer.options)[0])
    ours = plain_options(run.stored.options) | {
        "method": run.learner.layout.method,
        "k": run.learner.layout.k,
    }
    theirs.pop("recomputed", None)  # each chain may have found its own, and the first one's rules stand
    for name, value in theirs.items():
        if _comparable(name, value) != _comparable(name, ours.get(name)):
            return f"its {name} is {value!r:.80}, not {ours.get(name)!r:.80}"
    return None


def _comparable(name: str, value: Any) -> Any:
    if name == "labels":
        return value if isinstance(value, dict) else dict.fromkeys(value or (), "k")
    if name == "signed" and value and isinstance(value[0], list):
        return {frozenset(group) for group in value}
    unordered = name in ("components", "complement", "logits", "signed", "match", "centred")
    return {each.replace(" ", "") for each in value or ()} if unordered else value
