"""The report's types. A report is a plain mapping that is valid JSON. docs/diagnostics.md has the rules.

A figure that is undefined is None. A key that is not required may be absent from a report that an earlier
release stored.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

from streamrelabel.draws import ChainId

VerdictName: TypeAlias = Literal["waiting", "sampling", "chains-disagree", "check-labels", "converged"]
ChainState: TypeAlias = Literal["sampling", "stalled", "closed"]


class ChainReport(TypedDict):
    chain: ChainId
    state: ChainState
    received: int  #: all its draws
    draws: int  #: those after warm-up
    warmup: int
    flagged: int  #: draws that could not be relabelled
    divergences: int  #: after warm-up, where the sampler reports them
    gaps: int  #: draws that never came
    rejected: int  #: messages that were refused
    length: int | None  #: as announced
    rate: float | None  #: draws a second
    switch_rate: float | None  #: the share of draws whose order or signs differ from the one before
    mean_margin: float | None
    warmup_trace: NotRequired[list[float | None]]  #: a thinned trace of `warmup_trace_of`


class ScalarReport(TypedDict):
    name: str  #: such as mu[2], counted from 0
    label: NotRequired[str]  #: the user's own name for it, such as mu[high] or mu.3
    variable: str
    component: int | None  #: None unless the scalar belongs to just one
    monitored: bool  #: whether the verdict rests on it; a constant but for rounding is not
    label_dependent: NotRequired[bool]  #: it depends on the sampler's labels, and is as it was sampled
    possibly_label_dependent: NotRequired[bool]  #: it may do so, and is as it was sampled, but is judged
    mean: float | None
    sd: float | None
    q5: float | None
    q50: float | None
    q95: float | None
    rhat: float | None  #: rank-normalised and split: the larger of bulk and folded
    rhat_raw: float | None  #: the same, before relabelling
    rhat_classic: float | None  #: Gelman and Rubin's, on whole chains
    rhat_classic_raw: float | None
    ess_bulk: float | None
    ess_tail: float | None
    mcse_mean: float | None  #: the Monte Carlo error of the mean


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


class ChainEstimates(TypedDict):
    """One scalar as each chain alone estimates it. The lists have an entry for each of `chains`."""

    label: str
    chains: list[ChainId]
    mean: list[float | None]
    sd: list[float | None]


class Forecast(TypedDict):
    """What convergence should still take. The draws are those of all the chains together."""

    draws: int
    seconds: float | None


class Matrix(TypedDict):
    """A variable with a value for each pair of components."""

    across: str  #: the label set of its columns
    cells: list[list[int | None]]  #: places in `variables`


class ComponentTable(TypedDict):
    """Each list has an entry for each component."""

    labels: list[str | int | float]  #: the user's own names for the components
    columns: dict[str, list[int | None]]  #: places in `variables`, or None for a value that is implied
    matrices: dict[str, Matrix]
    observations: int | None  #: how many are classified
    shares: list[float] | None  #: of those observations, or else the mean weights
    rhat: list[float | None]  #: the worst among the component's scalars, as are the next two
    rhat_raw: list[float | None]
    ess_bulk: list[float | None]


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
    ended: bool  #: whether this is the final report
    announced_chains: int | None
    draws: dict[str, int]  #: each chain's, after warm-up
    max_rhat_classic: float | None
    rhat_logp: float | None  #: of the log density, which is no part of the verdict
    odd_chains: list[ChainId]  #: the minority, where chains disagree
    ambiguous: list[list[int]]  #: pairs of components that overlap
    warnings: list[str]
    thinning: int  #: the history keeps one draw in this many
    left_out: dict[str, int]  #: how many values of each variable are not diagnosed
    criteria: CriteriaReport
    chains: list[ChainReport]
    variables: list[ScalarReport]
    history: list[HistoryPoint]  #: up to 200 earlier reports
    symmetry: NotRequired[Literal["verified", "assumed"]]  #: whether the model's density has confirmed it
    spare: NotRequired[list[int]]  #: components that are mostly empty
    occupied: NotRequired[dict[str, float] | None]  #: the probability of each number of components in use
    component_tables: NotRequired[dict[str, ComponentTable]]  #: by each label set's letter
    like: NotRequired[Sequence[Mapping[str, Any]]]  #: how each label set matched an earlier fit's
    clusters: NotRequired[dict[str, Any]]  #: with --clusters: the partition's loss, and the ball's radius
    label_sets: NotRequired[dict[str, LabelSetReport]]
    recomputed: NotRequired[list[str]]  #: variables that were computed again from the relabelled components
    label_dependent: NotRequired[list[str]]  #: variables that depend on the labels and could not be
    possibly_label_dependent: NotRequired[list[str]]  #: functions of renumbered components, which may do so
    modes: NotRequired[list[Mode]]
    by_chain: NotRequired[list[ChainEstimates]]  #: empty unless the chains disagree
    interrupted: NotRequired[bool]  #: from `live`: whether Ctrl-C ended the sampling
    forecast: NotRequired[Forecast | None]  #: None unless more draws are all that the run lacks
    warmup_trace_of: NotRequired[str]
    confirmed: NotRequired[bool]  #: from a service: whether the stopping rule's checks have passed
    stopping: NotRequired[bool]  #: whether the samplers are asked to stop
    problems: NotRequired[list[str]]  #: recent faults in the input
    classification: NotRequired[dict[str, Any]]  #: on request: each observation's probabilities
