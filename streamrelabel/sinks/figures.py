"""A report's numbers as short text."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

Report: TypeAlias = Any  # until its importers take report.Report

UNDEFINED = "-"


def figure(part: Mapping[str, Any], key: str) -> float | None:
    """Return a number from a report or one of its parts, by a key that is chosen at run time."""
    return part[key]


def rhat(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:.3f}" if value < 100 else f"{value:.3g}"


def count(value: float | None) -> str:
    return UNDEFINED if value is None else f"{value:,.0f}"


def estimate(value: float | None, sd: float | None) -> str:
    """Show a value to the precision that two digits of its sd justify.

    >>> estimate(9.71234, 0.29), estimate(12345.6, 120.0), estimate(3e-9, 1e-10)
    ('9.71', '12346', '3e-09')
    """
    if value is None:
        return UNDEFINED
    decimals = 1 - math.floor(math.log10(sd)) if sd else 99
    return f"{value:.4g}" if decimals > 6 or abs(value) >= 1e7 else f"{value:.{max(decimals, 0)}f}"


def one_line(report: Report) -> str:
    return (
        f"{report['run']}: {report['verdict']}, {count(sum(report['draws'].values()))} draws, "
        f"R-hat {rhat(report['max_rhat'])} (raw {rhat(report['max_rhat_raw'])}), "
        f"ESS {count(report['min_ess_bulk'])} bulk, {count(report['min_ess_tail'])} tail. {report['reason']}"
    )


def remarks(report: Report) -> list[str]:
    """Return the warnings, and the latest of the service's problems."""
    return [*report["warnings"], *report.get("problems", [])[-3:]]
