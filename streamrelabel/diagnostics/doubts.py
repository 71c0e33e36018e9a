"""The reasons for the verdict `check-labels`, each with its evidence and the option to try."""

from collections.abc import Sequence

from streamrelabel.diagnostics.checks.audit import MOST_WRONG, Doubt
from streamrelabel.diagnostics.checks.disagreement import LEAST_DRAWS
from streamrelabel.diagnostics.findings import Findings, listing
from streamrelabel.registry import NO_METHOD


def contradicted_options(found: Findings) -> str | None:
    # A missing symmetry, or a chain in another mode, makes a right pattern fit badly too.
    if (sentences := found.labels.contradictions) and not (found.labels.symmetry or found.modes_differ):
        return f"The draws contradict the options: {'; '.join(each.rstrip('.') for each in sentences)}."
    return None


def missing_symmetry(found: Findings) -> str | None:
    if not (suggestion := found.labels.symmetry):
        return None
    return (
        f"Draws of {listing(suggestion.variables)} differ by {suggestion.cause}, which the options "
        f"do not allow for: add {suggestion.option}."
    )


def undeclared_variables(found: Findings) -> str | None:
    """Its draws no longer belong with the others', though its R-hat may be perfect."""
    if not (suggestions := found.labels.suggestions):
        return None
    names = [name for each in suggestions for name in each.variables]
    return (
        f"Draws of {listing(names)} switch with the components, but were not declared and so were left "
        f"behind: add {' '.join(each.option for each in suggestions)}."
    )


def plainly_wrong_labels(found: Findings) -> str | None:
    """Wrong labels that more draws will not clear, which are worth saying before the figures pass."""
    # Until chains can be compared, one in another mode looks wrongly labelled.
    comparable = max(found.summarised.values()) >= LEAST_DRAWS
    lasting = any(doubt.beyond_chance for doubt in found.labels.doubts.values())
    return wrong_labels(found) if comparable and lasting else None


def wrong_labels(found: Findings) -> str | None:
    for letter, doubt in found.labels.doubts.items():
        where = f" of the set {letter}" if len(found.layout.sets) > 1 else ""
        names = found.scalars.own.components(letter)
        return f"{_evidence(doubt, names, where)}: {_advice(found, doubt)}."
    return None


def excluded_draws(found: Findings) -> str | None:
    share = found.excluded / (found.excluded + sum(found.summarised.values()))
    if share <= MOST_WRONG:
        return None
    return (
        f"Method {found.layout.method} found no permutation for {share:.0%} of the draws, and leaving "
        "them out biases the summaries: leave out --method, or try a smaller K."
    )


def _evidence(doubt: Doubt, names: Sequence[object], where: str) -> str:
    first, second = (names[label] for label in doubt.labels)
    pair = f"components {first} and {second}{where}"
    if doubt.identified:
        return (
            f"Each chain keeps {pair} apart by itself, yet {doubt.share:.0%} of the draws were exchanged "
            "where components overlap, which distorts them"
        )
    change = f"the other sign for component {first}" if first == second else f"{pair} exchanged"
    return f"About {doubt.share:.0%} of the draws fit far better under other labels, most often with {change}"


def _advice(found: Findings, doubt: Doubt) -> str:
    """Name only an option that gives the labelling which the audit has found to be better."""
    options = found.layout.options
    if found.layout.method == NO_METHOD:
        return "none was relabelled, so name the components yourself, without --method none"
    if doubt.identified and found.highest(found.figures.rhat_raw).value < found.criteria.max_rhat:
        return "the chains agree as they were sampled, so keep the raw draws, with --method none"
    chosen = [f"--method {options.method}"] if options.method not in (None, "robust") else []
    chosen += [f"--match {name}" for name in options.match]
    if doubt.mendable and chosen:
        return f"leave out {' '.join(chosen)}, since the default method's model mends a sample of them"
    if doubt.mendable and found.layout.method == "robust" and not found.is_refined:
        return "relabel the finished draws with --refine, which mends a sample of them"
    return "no option is known to mend that, so do not rely on their separate summaries"
