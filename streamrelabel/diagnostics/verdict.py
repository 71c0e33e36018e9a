"""The verdict: whether a run has converged, and otherwise the first reason why not."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamrelabel.diagnostics import doubts
from streamrelabel.diagnostics.derived import PRODUCT
from streamrelabel.diagnostics.findings import Findings, counted, listing
from streamrelabel.diagnostics.statistics.figures import LEAST_DRAWS
from streamrelabel.report import VerdictName

# A newcomer barely moves R-hat, which weighs chains by length, so it is given time to disagree.
_NEWCOMER_ESS = 100


class Verdict(NamedTuple):
    verdict: VerdictName
    reason: str


def judge(found: Findings) -> Verdict:
    """Return the first obstacle to calling the run converged, if there is one."""
    obstacles: list[tuple[VerdictName, Callable[[Findings], str | None]]] = [
        ("waiting", _no_draws),
        ("check-labels", doubts.contradicted_options),
        ("chains-disagree", _disagreement),
        ("check-labels", doubts.missing_symmetry),
        ("check-labels", doubts.undeclared_variables),
        ("check-labels", doubts.plainly_wrong_labels),
        ("waiting", _absent_chains),
        ("sampling", _nothing_to_judge),
        ("sampling", _shortfall),
        ("sampling", _newcomers),
        ("check-labels", doubts.wrong_labels),
        ("check-labels", doubts.excluded_draws),
    ]
    for verdict, obstacle in obstacles:
        if reason := obstacle(found):
            return Verdict(verdict, reason + _about_the_product(found))
    figures, passed, excused = found.figures, found.monitored & ~found.excused, int(found.excused.sum())
    ess = min(found.lowest(figures.ess_bulk, passed).value, found.lowest(figures.ess_tail, passed).value)
    name = "Nested R-hat" if found.criteria.superchains else "R-hat"
    exceptions = f", but for {excused:,} of {found.monitored.sum():,} that miss by no more than chance"
    return Verdict(
        "converged",
        f"{name} is at most {found.highest(figures.rhat, passed).value:.4f} and ESS at least "
        f"{ess:,.0f} for every monitored scalar, over {counted(len(found.compared), 'chain')}"
        f"{exceptions * (excused > 0)}.",
    )


def _no_draws(found: Findings) -> str | None:
    if found.compared:
        return None
    received = sum(chain["received"] for chain in found.chains)
    if not received:
        return "The run ended without any draws." if found.ended else "No draws have arrived yet."
    if not any(chain["draws"] for chain in found.chains):
        if found.ended:
            return "The run ended during warm-up: run it for longer" + (
                ", or lower --discard." if found.criteria.discard else "."
            )
        return f"The chains are still in warm-up, after {counted(received, 'draw')}."
    if not any(found.summarised.values()):
        return (
            "Every draw after warm-up was flagged: check the options and the sampler's output, "
            "and add --padded if NaN stands for an absent component."
        )
    return f"No chain has the {LEAST_DRAWS} usable draws after warm-up that R-hat needs."


def _disagreement(found: Findings) -> str | None:
    if not (disagreement := found.disagreement):
        return None
    variables = list(dict.fromkeys(found.scalars.owners[scalar] for scalar in disagreement.scalars))
    if not (variables or disagreement.unlabelled):
        return _lesser_mode(found).lstrip()
    if disagreement.unlabelled:
        where = f"{listing(variables or ['the components'], most=3)} under any labelling"
    else:
        where = listing([found.scalars.names[scalar] for scalar in disagreement.scalars], most=3)
    if odd := found.odd_chains:
        who = f"{listing(odd, 'Chain', 8)} {'differs' if len(odd) == 1 else 'differ'} from the others"
    else:
        pair = [found.compared[number] for number in disagreement.pair]
        who = f"{listing(pair, 'Chain')} differ, with no majority to side with,"
    if symmetry := found.labels.symmetry:
        advice = f"this looks like a symmetry that was not declared, so add {symmetry.option}"
    elif options := [
        each.option for each in found.labels.suggestions if set(variables) & set(each.variables)
    ]:
        advice = f"this looks like label switching that was not declared, so add {' '.join(options)}"
    else:
        advice = "they may be in different modes, so compare their estimates and logp, and check their starts"
    return f"{who} in {where}, by more than sampling noise explains: {advice}.{_lesser_mode(found)}"


def _lesser_mode(found: Findings) -> str:
    if not (lesser := found.lesser_chains):
        return ""
    higher = [chain for chain in found.compared if chain not in lesser]
    high, low = (np.mean([found.mean_logp[chain] for chain in chains]) for chains in (higher, lesser))
    return (
        f" {listing(lesser, 'Chain', 8)} {'is' if len(lesser) == 1 else 'are'} in a lesser mode, with a logp "
        f"{high - low:.3g} lower, which no relabelling can change. The priors may name the labels, so that "
        f"this is a mirror image: start every chain where chain {higher[0]} is, or make the priors alike."
    )


def _absent_chains(found: Findings) -> str | None:
    present = sum(count >= LEAST_DRAWS for count in found.summarised.values())
    if found.announced and present < found.announced:
        count = f"{present:,} of the {found.announced:,} announced chains"
        if found.ended:
            return f"The run ended with draws after warm-up from only {count}: rerun the others."
        return f"There are draws after warm-up from only {count}: waiting for the others."
    if present < (superchains := found.criteria.superchains or 0):
        return f"{counted(present, 'chain')} cannot make {superchains:,} superchains: check --superchains."
    return None


def _nothing_to_judge(found: Findings) -> str | None:
    undefined = np.flatnonzero(found.not_finite & found.monitored)
    if found.criteria.monitor and len(undefined):
        names = listing([found.scalars.names[scalar] for scalar in undefined])
        return f"Some draws of {names} are not finite: mend that, or leave it out of --monitor."
    if math.isnan(found.highest(found.figures.rhat).value):
        return "No monitored scalar has varied, so there is nothing to judge: check that the sampler moves."
    return None


def _shortfall(found: Findings) -> str | None:
    criteria, figures = found.criteria, found.figures
    judged = found.monitored & ~found.excused
    rhat = found.highest(figures.rhat, judged)
    ess, kind = min(
        (found.lowest(figures.ess_bulk, judged), "bulk"), (found.lowest(figures.ess_tail, judged), "tail")
    )
    faults = []
    if math.isinf(rhat.value):
        faults.append(f"{rhat.name} is stuck at different values")
    elif rhat.value >= criteria.max_rhat:
        name = "nested R-hat" if criteria.superchains else "R-hat"
        faults.append(f"{name} of {rhat.name} is {rhat.value:.4f} (needs under {criteria.max_rhat:g})")
    if ess.value <= criteria.min_ess:
        faults.append(f"{kind} ESS of {ess.name} is {int(ess.value):,} (needs over {criteria.min_ess:,g})")
    if not faults:
        return None
    if found.ended and found.transients:
        remedy = f"the start has not settled, so first set --discard to at least {found.unsettled}"
        return f"The run ended before it converged: {' and '.join(faults)}, and {remedy}."
    if found.ended:
        return f"The run ended before it converged: {' and '.join(faults)}, so run it for longer."
    return f"Keep sampling: {' and '.join(faults)}."


def _about_the_product(found: Findings) -> str:
    """Return a sentence that tells a failure to converge from a failure to align signed loadings."""
    product = np.zeros(found.scalars.count, bool)
    product[found.scalars.spans.get(PRODUCT, slice(0))] = True
    if math.isnan(rhat := found.highest(found.figures.rhat, product).value):
        return ""
    return f" R-hat of {PRODUCT}, which needs no alignment, is at most {rhat:.4f}."


def _newcomers(found: Findings) -> str | None:
    draws = found.summarised.values()
    draws_worth_one = max(found.thinning, sum(draws) / found.lowest(found.figures.ess_bulk).value)
    needed = min(_NEWCOMER_ESS * draws_worth_one, max(draws) // 2)
    sampling = [chain["chain"] for chain in found.chains if chain["state"] == "sampling"]
    if not found.ended and (late := [chain for chain in sampling if found.summarised[chain] < needed]):
        return f"Keep sampling: the figures pass, but it is too early to judge {listing(late, 'chain')}."
    return None
