"""The summary table's rows. They are searched and sorted here, so that only a screenful or two is sent."""

import math

from streamrelabel.printable import printable
from streamrelabel.report import ScalarReport
from streamrelabel.sinks.figures import figure, label
from streamrelabel.sinks.view import HEADINGS

MOST_ROWS = 100
#: The columns, each with whether its usual order, which puts the worst first, is descending.
COLUMNS = {
    key: key in ("rhat", "rhat_raw", "sd", "mcse_mean")
    for key in (
        "name",
        "rhat",
        "rhat_raw",
        "ess_bulk",
        "ess_tail",
        "mean",
        "sd",
        "q5",
        "q50",
        "q95",
        "mcse_mean",
    )
}


def heading(column: str) -> str:
    """Return a column's heading with the page's capitals."""
    text = HEADINGS[column]
    return text.upper() if column == "sd" else text[0].upper() + text[1:]


def arrange(scalars: list[ScalarReport], search: str, column: str, reverse: bool) -> list[ScalarReport]:
    """Return the scalars whose names hold the search text, in order. Names go in the run's own order."""
    wanted = search.strip().casefold()
    found = [each for each in scalars if not wanted or wanted in printable(label(each)).casefold()]
    if column == "name" or column not in COLUMNS:
        return found[::-1] if reverse else found
    sign = -1 if COLUMNS[column] != reverse else 1

    def rank(scalar: ScalarReport) -> float:
        if (value := figure(scalar, column)) is not None:
            return sign * value
        # A scalar that varies and yet has no R-hat is stuck or not finite, which is the worst of all.
        return sign * math.inf if column.startswith("rhat") and scalar["sd"] != 0 else math.inf

    return sorted(found, key=rank)
