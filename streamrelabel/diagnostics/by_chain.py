"""Each chain's own estimates of the scalars on which the chains disagree."""

from collections.abc import Mapping

import numpy as np

from streamrelabel.diagnostics.examiner import Totals
from streamrelabel.diagnostics.findings import Findings
from streamrelabel.diagnostics.statistics.moments import RunningSums, pool
from streamrelabel.draws import Array, ChainId
from streamrelabel.report import ChainEstimates

_MOST_SCALARS = 6


def by_chain(found: Findings, totals: Mapping[ChainId, Totals]) -> list[ChainEstimates]:
    """Return those on which they differ most clearly, and logp if the run has it; or none, if they agree."""
    if not found.disagreement:
        return []
    columns = [*found.disagreement.scalars[:_MOST_SCALARS], found.scalars.count]
    labels = [*(found.scalars.names[column] for column in columns[:-1]), "logp"]
    own = [
        pool([RunningSums(*(each[columns] for each in totals[chain].sums))], len(columns))
        for chain in found.compared
    ]
    means, sds = (np.array([getattr(each, key) for each in own]).T for key in ("mean", "sd"))
    return [
        {"label": label, "chains": list(found.compared), "mean": _plain(mean), "sd": _plain(sd)}
        for label, mean, sd in zip(labels, means, sds, strict=True)
        if np.isfinite(mean).any()
    ]


def _plain(values: Array) -> list[float | None]:
    return [float(each) if np.isfinite(each) else None for each in values]
