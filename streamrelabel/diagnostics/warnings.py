"""The report's warnings: what a statistician should know, whatever the verdict."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from streamrelabel.diagnostics.findings import Findings, counted, listing
from streamrelabel.diagnostics.selection import MOST_SCALARS
from streamrelabel.registry import NO_METHOD
from streamrelabel.report import VerdictName

# Below this, R-hat of logp in a young run is too often just noise.
_LOGP_RHAT = 1.05
_MANY_CHAINS = 16
# A count in a chain's report, what it counts, and what to say of those.
_FAULTS: list[tuple[Literal["divergences", "flagged", "gaps", "rejected"], str, str]] = [
    ("divergences", "draw", "diverged after warm-up, which can bias estimates: try a smaller step size"),
    ("flagged", "draw", "could not be relabelled: the summaries leave out what is flagged"),
    ("gaps", "draw", "never arrived: a file or a resumed chain lacks them, or plain PUB/SUB dropped them"),
    ("rejected", "message", "could not be used: the service's log gives the cause"),
]


def list_warnings(found: Findings, verdict: VerdictName) -> list[str]:
    return [*_about_labels(found), *_about_chains(found), *_about_figures(found, verdict)]


def about_dependent(stale: list[str], doubtful: list[str]) -> Iterator[str]:
    """Name the variables that depend on the sampler's labels, and those that may."""
    if stale:
        verb, they = ("depends", "it is") if len(stale) == 1 else ("depend", "they are")
        yield (
            f"{listing(stale)} {verb} on the sampler's labels, so {they} left as sampled and not judged: "
            "compute such variables again from the relabelled components."
        )
    if doubtful:
        they = "it is" if len(doubtful) == 1 else "they are"
        yield (
            f"{listing(doubtful)} may depend on the sampler's labels, as {they} like a function of "
            f"components that were moved, and {they} left as sampled: compute such variables again from "
            "the relabelled components."
        )


def _about_labels(found: Findings) -> Iterator[str]:
    for variables, option in found.labels.suggestions:
        subject = f"{listing(variables)} {'seems' if len(variables) == 1 else 'seem'}"
        yield f"{subject} to switch with the labels without being declared: add {option}."
    yield from about_dependent(found.labels.dependent, found.labels.possibly_dependent)
    for letter, checks in found.labels.sets.items():
        if checks.ambiguous and found.layout.method != NO_METHOD:
            names = found.scalars.own.components(letter)
            pairs = listing([f"({names[one]}, {names[other]})" for one, other in checks.ambiguous], "pair", 6)
            where = f" of the set {letter}" if len(found.labels.sets) > 1 else ""
            yield (
                f"Components{where} overlap in {pairs}, so their separate summaries are partly made by the "
                "relabelling: interpret each pair together, or try a smaller K."
            )


def _about_chains(found: Findings) -> Iterator[str]:
    if len(found.chains) == len(found.compared) == 1 and (found.announced or 1) == 1:
        yield "With one chain, R-hat only compares its halves and cannot reveal another mode: run several."
    many = len(found.compared) >= _MANY_CHAINS and not found.criteria.superchains
    if (
        many
        and found.highest(found.figures.rhat).value >= found.criteria.max_rhat
        and found.lowest(found.figures.ess_bulk).value > found.criteria.min_ess
    ):
        yield "R-hat stays high for many short chains, however well they mix: judge them with --superchains."
    if stalled := [chain["chain"] for chain in found.chains if chain["state"] == "stalled"]:
        yield f"Nothing has come from {listing(stalled, 'chain')} for a while: check on the sampler."
    longest = max(found.summarised.values(), default=0)
    closed = [chain["chain"] for chain in found.chains if chain["state"] == "closed"]
    if short := [chain for chain in closed if found.summarised[chain] < longest / 4]:
        yield (
            f"The figures say little about {listing(short, 'chain')}, which ended with under a quarter "
            "of the longest chain's draws: find out why."
        )
    if found.transients:
        yield (
            f"The start of {listing(list(found.transients), 'chain')} has not settled, as in warm-up, which "
            f"distorts means and sds: flag the warm-up, or set --discard to at least {found.unsettled}."
        )
    for key, noun, advice in _FAULTS:
        if chains := [chain["chain"] for chain in found.chains if chain[key]]:
            total = sum(chain[key] for chain in found.chains)
            yield f"{counted(total, noun)} of {listing(chains, 'chain')} {advice}."


def _about_figures(found: Findings, verdict: VerdictName) -> Iterator[str]:
    if len(undefined := np.flatnonzero(found.not_finite)):
        names = listing([found.scalars.names[scalar] for scalar in undefined])
        yield f"Some draws of {names} are NaN or infinite: R-hat, ESS and quantiles use the finite ones."
    rhat_logp = found.figures.rhat[-1]
    is_news = verdict in ("converged", "chains-disagree") and not found.lesser_chains
    if is_news and rhat_logp > max(_LOGP_RHAT, found.criteria.max_rhat):
        yield (
            f"R-hat of logp is {rhat_logp:.3f}, and no relabelling can change that: the chains differ in "
            "how well they fit, so look at each chain's logp."
        )
    if left_out := found.scalars.left_out:
        yield (
            f"A run diagnoses at most {MOST_SCALARS:,} scalars, so the report leaves out "
            f"{counted(sum(left_out.values()), 'value')} of {listing(list(left_out))}: "
            "name any that matter with --monitor."
        )
    if found.thinning > 1:
        yield (
            f"The history is thinned to 1 draw in {found.thinning:,} to bound memory. Quantiles, R-hat, ESS "
            "and MCSE use those draws, so ESS is understated; mean, sd and classic R-hat use all."
        )
        if found.capacity / 2 < found.criteria.min_ess:
            yield (
                f"The history holds at most {counted(found.capacity, 'draw')}, so ESS may never pass "
                f"{found.criteria.min_ess:,g}: lower --min-ess, or send fewer variables."
            )
