"""What the names, shapes and a few draws of a model's variables suggest about their roles."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamrelabel.draws import Array, Values
from streamrelabel.layout.patterns import IN_NAME

_ROUNDING = 0.005  # files may keep as few as three decimals
_LABEL_NAME = re.compile(
    r"([zscg]|cl|zeta|z(star|hat)|.*(state|class|clus|alloc|label|comp|assign|categ|member).*)(_.*|\d*)", re.I
)
_WEIGHT_NAME = re.compile(r"(theta|lambda|pi|p|w|omega|.*(weight|mix|prob|prop|frac).*)\d?", re.I)
_SCALE_NAME = re.compile(r"(sigma|sd|s2|tau|var|scale|prec).*", re.I)
_PREDICTION_NAME = re.compile(r"log_?lik.*|[xy]_?(rep|pred|sim|new|hat|tilde|ppc)\w*", re.I)


class Term(NamedTuple):
    """A variable, or a family such as ``p1``, ``p2`` stacked along its first `named` axes."""

    name: str
    draws: Array  #: float64 (draws, *shape), less the draws that are not finite
    named: int = 0
    members: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.draws.shape[1:]

    @property
    def is_whole(self) -> bool:
        """Whole numbers, none negative."""
        return bool(self.draws.size and self.draws.min() >= 0 and (self.draws % 1 == 0).all())

    @property
    def is_constant(self) -> bool:
        return len(self.draws) > 1 and bool((self.draws == self.draws[0]).all())

    @property
    def is_proportion(self) -> bool:
        within = self.draws.size and self.draws.min() >= 0 and self.draws.max() <= 1
        return bool(within) and not self.is_whole

    @property
    def named_like_labels(self) -> bool:
        return bool(_LABEL_NAME.fullmatch(self.name))

    @property
    def named_like_a_weight(self) -> bool:
        return bool(_WEIGHT_NAME.fullmatch(self.name))

    @property
    def named_like_a_scale(self) -> bool:
        return bool(_SCALE_NAME.fullmatch(self.name))

    @property
    def named_like_predictions(self) -> bool:
        return bool(_PREDICTION_NAME.fullmatch(self.name))

    def sums_to_one(self, axis: int) -> bool:
        return self.is_proportion and bool((abs(self.draws.sum(axis + 1) - 1) < _ROUNDING).all())

    def is_covariance(self, first: int, second: int) -> bool:
        """Symmetric in two axes, or triangular as a Cholesky factor is."""
        matrices = np.moveaxis(self.draws, (first + 1, second + 1), (-2, -1))
        return np.allclose(matrices, matrices.swapaxes(-1, -2)) or not np.triu(matrices, 1).any()

    def pattern(self, axes: tuple[int, ...]) -> str:
        """Write the pattern that marks these axes."""
        marks = ",".join("k" if axis in axes else ":" for axis in range(self.named, len(self.shape)))
        return f"{self.name}[{marks}]" if marks else self.name


def terms_of(sample: Values) -> list[Term]:
    """Return the variables in their order, each family in the place of its first member."""
    families: dict[str, dict[tuple[int, ...], str]] = defaultdict(dict)
    for name in sample:
        for template, numbers in _templates(name):
            families[template][numbers] = name
    found: dict[str, Term] = {}
    for template, members in sorted(families.items(), key=lambda family: -len(family[1])):
        if found.keys().isdisjoint(members.values()) and (term := _family(template, members, sample)):
            found.update(dict.fromkeys(term.members, term))
    terms = (found.get(name) or Term(name, _finite(array)) for name, array in sample.items())
    return list({term.name: term for term in terms}.values())


def _templates(name: str) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Each way to read one or two numbers in a name as labels: ``sigma2_1``, ``a_1_2``, ``p12``."""
    if "[" in name:
        return
    runs = list(re.finditer("[0-9]+", name))
    for run in runs:
        yield name[: run.start()] + IN_NAME + name[run.end() :], (int(run[0]),)
        if len(run[0]) == 2:
            yield name[: run.start()] + 2 * IN_NAME + name[run.end() :], tuple(map(int, run[0]))
    if len(runs) == 2:
        yield re.sub("[0-9]+", IN_NAME, name), tuple(int(run[0]) for run in runs)


def _family(template: str, members: dict[tuple[int, ...], str], sample: Values) -> Term | None:
    labels = sorted({number for numbers in members for number in numbers})
    named = template.count(IN_NAME)
    if len(labels) < 2 or labels[0] > 1 or labels[-1] - labels[0] >= len(labels):
        return None
    if len(members) != len(labels) ** named:
        return None
    names = tuple(members[numbers] for numbers in itertools.product(labels, repeat=named))
    if len({(sample[name].shape, sample[name].dtype) for name in names}) > 1:
        return None
    stacked = np.stack([sample[name] for name in names], axis=1)
    stacked = stacked.reshape(len(stacked), *[len(labels)] * named, *stacked.shape[2:])
    return Term(template, _finite(stacked), named, names)


def _finite(array: Array) -> Array:
    finite: Array = array[np.isfinite(array).all(axis=tuple(range(1, array.ndim)))]
    return finite.astype(float)
