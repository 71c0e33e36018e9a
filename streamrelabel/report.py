"""The report's types. A report is a plain mapping that is valid JSON; docs/diagnostics.md explains it.

A figure that is undefined is None. A key that is not required may be absent from a report that an earlier
release stored.
"""

from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from streamrelabel.draws import ChainId

VerdictName: TypeAlias = Literal["waiting", "sampling", "chains-disagree", "check-labels", "converged"]
ChainState: TypeAlias = Literal["sampling", "stalled", "closed"]


class ChainReport(TypedDict):
    chain: ChainId
    state: ChainState
    received: int
    draws: int
    warmup: int
    flagged: int
    divergences: int
    gaps: int
    rejected: int
    length: int | None
    rate: float | None
    switch_rate: float | None
    mean_margin: float | None
    warmup_trace: NotRequired[list[float | None]]


class ScalarReport(TypedDict):
    name: str
    variable: str
    component: int | None
    monitored: bool
    mean: float | None
    sd: float | None
    q5: float | None
    q50: float | None
    q95: float | None
    rhat: float | None
    rhat_raw: float | None
    rhat_classic: float | None
    rhat_classic_raw: float | None
    ess_bulk: float | None
    ess_tail: float | None
    mcse_mean: float | None


class Headline(TypedDict):
    """The worst figures among the monitored scalars."""

    max_rhat: float | None
    max_rhat_raw: float | None
    min_ess_bulk: float | None
    min_ess_tail: float | None


class HistoryPoint(Headline):
    draws: int


class CriteriaReport(TypedDict):
    discard: int
    max_rhat: float
    min_ess: float
    monitor: list[str]
    auto_stop: bool
    superchains: NotRequired[int | None]


class Mode(TypedDict):
    """Chains that agree with each other."""

    chains: list[ChainId]
    mean_logp: float | None


class Forecast(TypedDict):
    """What convergence should still take. The draws are those of all the chains together."""

    draws: int
    seconds: float | None


class LabelSetReport(TypedDict):
    """For a further label set, what the report itself says of the set k."""

    k: int
    ambiguous: list[list[int]]
    spare: list[int]
    occupied: dict[str, float] | None


class Report(Headline):
    run: str
    method: str
    k: int
    verdict: VerdictName
    reason: str
    ended: bool
    announced_chains: int | None
    draws: dict[str, int]
    max_rhat_classic: float | None
    rhat_logp: float | None
    odd_chains: list[ChainId]
    ambiguous: list[list[int]]
    warnings: list[str]
    thinning: int
    left_out: dict[str, int]
    criteria: CriteriaReport
    chains: list[ChainReport]
    variables: list[ScalarReport]
    history: list[HistoryPoint]
    spare: NotRequired[list[int]]
    occupied: NotRequired[dict[str, float] | None]
    label_sets: NotRequired[dict[str, LabelSetReport]]
    modes: NotRequired[list[Mode]]
    forecast: NotRequired[Forecast | None]
    warmup_trace_of: NotRequired[str]
    confirmed: NotRequired[bool]
    stopping: NotRequired[bool]
    problems: NotRequired[list[str]]
    classification: NotRequired[dict[str, Any]]
