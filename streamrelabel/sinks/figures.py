"""A report's numbers and findings as short text, the same in every view."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from streamrelabel.registry import NO_METHOD
from streamrelabel.report import Report, ScalarReport
from streamrelabel.sinks.verdicts import badge, shortfalls

UNDEFINED = "-"
#: The verdicts that more draws are not expected to mend.
DOUBTFUL = ("chains-disagree", "check-labels")

_LISTED = 8
_LEAST_PROBABILITY = 0.005  # below this a probability would be shown as 0%
_ROUNDING = 1e-12  # an sd that is a smaller share of the value is that of a constant
_LONGEST_PLAIN = 8  # characters, before an exponent is considered
_BARS = "▁▂▃▄▅▆▇█"


def figure(part: Mapping[str, Any], key: str) -> float | None:
    """Return a number from a report or one of its parts, by a key that is chosen at run time."""
    return part[key]


def worst(scalars: Iterable[ScalarReport], key: str) -> float | None:
    return max((value for scalar in scalars if (value := figure(scalar, key)) is not None), default=None)


def worst_first(scalars: Iterable[ScalarReport]) -> list[ScalarReport]:
    return sorted(scalars, key=lambda scalar: (not scalar["monitored"], -(scalar["rhat"] or 0)))


def rhat(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:.3f}" if value < 100 else f"{value:.3g}"


def count(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:,.0f}"


def share(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:.0%}"


def estimate(value: float | None, sd: float | None) -> str:
    """Show a value to the precision that two digits of its sd justify.

    >>> estimate(9.71234, 0.29), estimate(12345678.4, 20.0), estimate(-0.001, 0.2), estimate(3e-9, 1e-10)
    ('9.71', '12345678', '0.00', '3.00e-09')
    """
    if value is None:
        return UNDEFINED
    if not sd or sd < _ROUNDING * abs(value):
        return f"{value:z.0f}" if 1e4 <= abs(value) < 1 / _ROUNDING else f"{value:z.4g}"
    decimals = 1 - math.floor(math.log10(sd))
    plain = f"{value:z.{max(decimals, 0)}f}"
    if len(plain.lstrip("-")) <= _LONGEST_PLAIN:
        return plain
    if not (rounded := round(value, decimals)):
        return "0"
    scientific = f"{value:.{max(math.floor(math.log10(abs(rounded))) + decimals, 0)}e}"
    return min(plain, scientific, key=len)


def duration(seconds: float) -> str:
    """Round a time to one unit.

    >>> duration(0.2), duration(400), duration(3e5)
    ('1 s', '7 min', '3 days')
    """
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def sparkline(values: Sequence[float | None]) -> str:
    """Draw a trace in one line. The scale leaves out the first quarter, where a chain is still far away.

    >>> sparkline([-900, 0, None, 3.5, 7])
    '▁▁ ▅█'
    """
    if not (scaled := [value for value in values[len(values) // 4 :] if value is not None]):
        return ""
    low, span, top = min(scaled) / 2, max(scaled) / 2 - min(scaled) / 2 or 1, len(_BARS) - 1
    shares = (None if value is None else min(max((value / 2 - low) / span, 0), 1) for value in values)
    return "".join(" " if each is None else _BARS[round(top * each)] for each in shares)


def is_warming_up(report: Report) -> bool:
    """Whether the run is live and all its draws so far are warm-up, so that it has no figures yet."""
    has_begun = any(chain["warmup"] for chain in report["chains"])
    return has_begun and not report["ended"] and not any(report["draws"].values())


def expected_draws(report: Report) -> int | None:
    """Return how many draws the chains mean to send in all, warm-up included, if they have said."""
    lengths = [chain["length"] or 0 for chain in report["chains"]]
    if not lengths or not all(lengths):
        return None
    return sum(lengths) + lengths[0] * max((report["announced_chains"] or 0) - len(lengths), 0)


def progress(report: Report) -> str:
    """Return the draws received, as in '300 of 8,000 draws'. No sampler says how long its warm-up will be."""
    received, expected = count(sum(chain["received"] for chain in report["chains"])), expected_draws(report)
    if is_warming_up(report):
        return f"{received} warm-up draws" + (f" (the whole run has {count(expected)})" if expected else "")
    return f"{received} of {count(expected)} draws" if expected else f"{received} draws"


def forecast(report: Report) -> str:
    """Return what convergence should still take, as in '1,200 more draws (40 s)', or else ''."""
    if not (ahead := report.get("forecast")) or not ahead["draws"]:
        return ""
    seconds = "" if ahead["seconds"] is None else f" ({duration(ahead['seconds'])})"
    return f"{count(float(format(ahead['draws'], '.2g')))} more draws{seconds}"


def findings(report: Report) -> list[str]:
    """Return a sentence each on an early end, the forecast, the modes, and the spare and occupied components.

    A report that an earlier release stored has none of these.
    """
    sentences = shortfalls(report)
    if ahead := forecast(report):
        sentences.append(f"Convergence should take about {ahead}, over all chains.")
    if len(modes := report.get("modes", [])) > 1:
        groups = (
            _listed("chain", mode["chains"])
            + ("" if mode["mean_logp"] is None else f" (mean logp {mode['mean_logp']:z,.1f})")
            for mode in modes[:_LISTED]
        )
        sentences.append(f"{len(modes)} modes: {'; '.join(groups)}{'; ...' * (len(modes) > _LISTED)}.")
    if recomputed := report.get("recomputed"):
        sentences.append(f"Recomputed from the relabelled components: {_listed('variable', recomputed)}.")
    sets = label_sets(report)
    for letter, part in sets.items():
        sentences += _occupancy(part, f" of {letter}" if len(sets) > 1 else "")
    return sentences


def finding_figures(report: Report) -> dict[str, float | None]:
    """Return the findings as single numbers, for the loggers. `occupied` is the posterior mean."""
    ahead, occupied = report.get("forecast"), report.get("occupied")
    return {
        "forecast_draws": ahead["draws"] if ahead else None,
        "forecast_seconds": ahead["seconds"] if ahead else None,
        "modes": len(report.get("modes", [])) or None,
        "spare_components": len(report["spare"]) if "spare" in report else None,
        "occupied_components": sum(int(n) * p for n, p in occupied.items()) if occupied else None,
    }


def label_sets(report: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return, by each label set's letter, its k, spare, occupied, ambiguous and component_table."""
    parts, tables = {"k": report, **report.get("label_sets", {})}, report.get("component_tables", {})
    return {letter: {**part, "component_table": tables.get(letter)} for letter, part in parts.items()}


def label(scalar: ScalarReport) -> str:
    """Return the user's own name for a scalar."""
    return scalar.get("label", scalar["name"])


def component_labels(part: Mapping[str, Any]) -> list[str]:
    """Return the user's own names for a label set's components, given its part of the report."""
    table = part.get("component_table")
    return list(map(str, table["labels"] if table else range(part["k"])))


def most_components(report: Report) -> int:
    """Return the size of the largest label set, which decides the colours."""
    return len(legend(report))


def legend(report: Report) -> list[str]:
    """Return what each colour stands for: the components of the largest label set."""
    return component_labels(max(label_sets(report).values(), key=lambda part: part["k"]))


def has_components(report: Report) -> bool:
    return most_components(report) > 1


def is_relabelled(report: Report) -> bool:
    """Whether any draw may differ from its raw one. Angles and origins change under no method too."""
    return report["method"] != NO_METHOD or any(
        each["rhat"] != each["rhat_raw"] for each in report["variables"]
    )


def about(report: Report) -> str:
    """Return the method, each label set's size and the symmetry, as in 'robust, K = 3, symmetry assumed'."""
    sizes = (f"{letter.upper()} = {part['k']}" for letter, part in label_sets(report).items())
    method = report["method"] if is_relabelled(report) else "left as sampled"
    return ", ".join([method, *(sizes if has_components(report) else ["no components"]), *_symmetry(report)])


def _symmetry(report: Report) -> list[str]:
    """Say whether the model has confirmed the symmetry, unless the run has none."""
    has_none = report["method"] == NO_METHOD and report["k"] == 1
    return [] if has_none else [f"symmetry {report.get('symmetry', 'assumed')}"]


def one_line(report: Report) -> str:
    return f"{report['run']}: {standing(report)}"


def worst_rhat(report: Report) -> str:
    """Return, for example, 'R-hat 1.002 (raw 1.534)'."""
    raw = f" (raw {rhat(report['max_rhat_raw'])})" * is_relabelled(report)
    return f"R-hat {rhat(report['max_rhat'])}{raw}"


def standing(report: Report) -> str:
    """Return the verdict, the headline figures and the reason."""
    start = badge(report).text
    if is_warming_up(report):
        return f"{start}, {progress(report)}."
    symmetry = "".join(f", {words}" for words in _symmetry(report))
    return (
        f"{start}, {count(sum(report['draws'].values()))} draws, "
        f"{worst_rhat(report)}, "
        f"ESS {count(report['min_ess_bulk'])} bulk, {count(report['min_ess_tail'])} tail{symmetry}. "
        f"{report['reason']}"
    )


def remarks(report: Report) -> list[str]:
    """Return the warnings, and the latest of the service's problems."""
    return [*report["warnings"], *report.get("problems", [])[-3:]]


def _occupancy(part: Mapping[str, Any], whose: str) -> Iterator[str]:
    if spare := part.get("spare"):
        names = component_labels(part)
        yield f"Spare, so not judged: {_listed('component', [names[each] for each in spare])}{whose}."
    likely = {int(n): p for n, p in (part.get("occupied") or {}).items() if p >= _LEAST_PROBABILITY}
    if likely.keys() - {part["k"]}:
        likeliest = sorted(likely, key=lambda number: -likely[number])[:_LISTED]
        chances = ", ".join(f"{number} ({share(likely[number])})" for number in sorted(likeliest))
        yield f"Number of occupied components{whose}: {chances}."


def _listed(noun: str, names: Sequence[object]) -> str:
    rest = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return f"{noun}{'s' * (len(names) > 1)} {', '.join(map(str, names[:_LISTED]))}{rest}"
