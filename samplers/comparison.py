"""Run one chain of an example through every method at once, and measure what each makes of it."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamrelabel import Relabeller, registry

from . import measures
from .examples import Example, ImageExample
from .sampler import Array, Values

_IN_ORDER = ("celeux", "kmeans", "pivot", "cron-west", "ecr", "minvar", "order", "stephens", "robust")
#: Every method, the paper's six first.
METHODS = tuple(dict.fromkeys([*_IN_ORDER, *registry.METHODS]))
RAW = "not relabelled"

_ALLOCATIONS_PER_BLOCK = 2**20


class Length(NamedTuple):
    burn_in: int
    draws: int


@dataclass(frozen=True)
class Outcome:
    """One method's results, with its components in the order of the comparison's reference."""

    estimates: Values  #: posterior means
    membership: Array  #: (n, K): the share of draws in which each observation had each label
    kl: float
    matrix: Array | None  #: misclassification, where the truth is known
    total_variance: float
    occupied_variance: float  #: the total variance over the draws that have no empty component
    excluded: float  #: as a share of all draws
    seconds: float  #: of CPU time


@dataclass(frozen=True)
class Comparison:
    example: Example
    length: Length
    reference: Values  #: the truth, or else the draw with the highest logp, ordered by its means
    empty: float  #: the share of draws with an empty component
    outcomes: dict[str, Outcome]  #: for RAW, and for each method that did not exclude every draw
    methods: Sequence[str]


def compare(
    example: Example,
    length: Length,
    seed: int,
    methods: Sequence[str] = METHODS,
    advance: Callable[[int], None] = lambda sweeps: None,
) -> Comparison:
    """Run one chain, relabel it with each method, and measure the results.

    Each method starts cold after the burn-in. `advance` is called with each number of sweeps made.
    """
    raw = _Kept(example)
    trials = {method: _Trial(example, method) for method in methods}
    logps = []
    for values, logp in _blocks(example, length, seed, advance):
        logps.append(logp)
        raw.add(values)
        for trial in trials.values():
            trial.relabel(values, logp)
    reference = example.dataset.truth or _ordered_draw(raw.parameters(), np.concatenate(logps).argmax())
    outcomes = {RAW: _measure(raw, reference, length, seconds=np.nan)}
    for method, trial in trials.items():
        if len(trial.kept.occupied):
            outcomes[method] = _measure(trial.kept, reference, length, trial.seconds)
    return Comparison(example, length, reference, 1 - float(np.mean(raw.occupied)), outcomes, methods)


class _Kept:
    """Every draw's parameters, but only counts of the allocations, which are far larger."""

    def __init__(self, example: Example) -> None:
        self.example = example
        self.label_counts = np.zeros((example.k, len(example.dataset.x)), int)
        self.occupied: list[bool] = []
        self._blocks: list[Values] = []

    def add(self, values: Values) -> None:
        has_label = values["z"] == np.arange(self.example.k, dtype=values["z"].dtype)[:, None, None]
        self.label_counts += has_label.sum(axis=1, dtype=np.int32)
        self.occupied += has_label.any(axis=2).all(axis=0).tolist()
        self._blocks.append({name: each for name, each in values.items() if name != "z"})

    def parameters(self) -> Values:
        return {name: np.concatenate([block[name] for block in self._blocks]) for name in self._blocks[0]}


class _Trial:
    def __init__(self, example: Example, method: str) -> None:
        self.kept, self.seconds = _Kept(example), 0.0
        self._relabeller = Relabeller(**example.options(method))
        # A rehearsal keeps the compiling and loading of kernels out of the time.
        values, logp = example.chain(seed=0).draw(2)
        Relabeller(**example.options(method)).update_many(values, logp=logp)

    def relabel(self, values: Values, logp: Array) -> None:
        started = time.process_time()
        block = self._relabeller.update_many(values, logp=logp)
        self.seconds += time.process_time() - started
        self.kept.add({name: each[~block.flagged] for name, each in block.values.items()})


def _blocks(
    example: Example, length: Length, seed: int, advance: Callable[[int], None]
) -> Iterator[tuple[Values, Array]]:
    chain = example.chain(seed, permute=example.forced_switching)
    size = max(1, _ALLOCATIONS_PER_BLOCK // len(example.dataset.x))
    for count in _split(length.burn_in, size):
        chain.skip(count)
        advance(count)
    for count in _split(length.draws, size):
        yield chain.draw(count)
        advance(count)


def _split(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]


def _ordered_draw(parameters: Values, row: np.intp) -> Values:
    order = parameters["mu"][row].argsort()
    return {name: each[row, order] for name, each in parameters.items()}


def _measure(kept: _Kept, reference: Values, length: Length, seconds: float) -> Outcome:
    parameters, k, count = kept.parameters(), kept.example.k, len(kept.occupied)
    means = {name: each.mean(axis=0) for name, each in parameters.items()}
    membership, true = kept.label_counts.T / count, reference.get("z")
    # A method's labels are right up to one permutation, which is not held against it.
    if true is None:
        order = means["mu"].argsort()
    else:
        order = linear_sum_assignment(np.eye(k)[true].T @ membership, maximize=True)[1]
    estimates = {name: mean[order] if mean.ndim else mean for name, mean in means.items()}
    membership = membership[:, order]
    kl = measures.image_kl if isinstance(kept.example, ImageExample) else measures.mixture_kl
    return Outcome(
        estimates=estimates,
        membership=membership,
        kl=kl(reference, estimates),
        matrix=None if true is None else measures.misclassification_matrix(true, membership.argmax(1), k),
        total_variance=measures.total_variance(parameters),
        occupied_variance=measures.total_variance({n: each[kept.occupied] for n, each in parameters.items()}),
        excluded=1 - count / length.draws,
        seconds=seconds,
    )
