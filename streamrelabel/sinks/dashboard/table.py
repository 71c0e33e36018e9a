"""The summary table's rows. They are searched and sorted here, so that only a screenful or two is sent."""

import math

from streamrelabel.printable import printable
from streamrelabel.report import ScalarReport
from streamrelabel.sinks.figures import figure

MOST_ROWS = 100
#: Each column's heading, and whether its usual order, which puts the worst first, is descending.
COLUMNS = {
    "name": ("Variable", False),
    "rhat": ("R-hat", True),
    "rhat_raw": ("Raw R-hat", True),
    "ess_bulk": ("Bulk ESS", False),
    "ess_tail": ("Tail ESS", False),
    "mean": ("Mean", False),
    "sd": ("SD", True),
    "q5": ("5%", False),
    "q50": ("Median", False),
    "q95": ("95%", False),
    "mcse_mean": ("MCSE", True),
}


def arrange(scalars: list[ScalarReport], search: str, column: str, reverse: bool) -> list[ScalarReport]:
    """Return the scalars whose names hold the search text, in order. Names go in the run's own order."""
    wanted = search.strip().casefold()
    found = [each for each in scalars if not wanted or wanted in printable(each["name"]).casefold()]
    if column == "name" or column not in COLUMNS:
        return found[::-1] if reverse else found
    sign = -1 if COLUMNS[column][1] != reverse else 1

    def rank(scalar: ScalarReport) -> float:
        if (value := figure(scalar, column)) is not None:
            return sign * value
        # A scalar that varies and yet has no R-hat is stuck or not finite, which is the worst of all.
        return sign * math.inf if column.startswith("rhat") and scalar["sd"] != 0 else math.inf

    return sorted(found, key=rank)
