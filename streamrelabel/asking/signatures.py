"""What each component does to each observation, which no way of writing its parameters changes."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls
from scipy.special import logsumexp, softmax

from streamrelabel.asking.density import Density, Unanswered, agree, count, join, take
from streamrelabel.asking.label_sets import LabelSet, cycle_of
from streamrelabel.asking.readings import Reading, moved
from streamrelabel.draws import Array, Values

_CELLS_AT_ONCE = 2**21
_MOST_FOR_LEVERAGE = 6  # parameters of a component, each of which costs an evaluation
_OBSERVATIONS_A_PARAMETER = 10
_STEP, _RIDGE = 1e-6, 1e-9


class Signatures:
    """Gives arrays (draws, observations, K) that sum to 1 over the components, and follow their labels.

    For a mixture they are the classification probabilities. `point` is one real draw, which shows whether the
    model is one. Raises Unanswered if the model has no such arrays.
    """

    def __init__(self, density: Density, labels: LabelSet | None, point: Values) -> None:
        self._density = density
        likelihood = density.likelihood(point)
        self.observations, self.is_mixture = likelihood.shape[1], True
        #: How many evaluations of the model a draw takes.
        self.evaluations = 1
        self._compute: Callable[[Values], Array] = self._from_joint
        if (joint := self._known_joint(labels, point, likelihood)) is not None:
            self.observations, self.k = joint.shape[1:]
            return
        if not labels or self.observations < 2 * labels.k:
            raise Unanswered("it has no components, or no likelihood for each observation")
        self.k, self.evaluations = labels.k, labels.k + 1
        self._own = [each for each in labels.readings if self._is_own(each)]
        if any(each.role == "labels" for each in labels.readings) or not self._own:
            raise Unanswered("its draws hold the labels themselves")
        clones = self._clones(point)
        if not np.nan_to_num(np.ptp(clones, axis=2)).any():
            raise Unanswered("its components do not act on the observations themselves")
        self._compute = self._from_clones
        if not agree(
            self._weighted(clones[0], likelihood[0]).sum(axis=1), np.ones(self.observations), 1e-7
        ).all():
            self.is_mixture, self._compute = False, lambda points: softmax(self._clones(points), axis=2)
            size = sum(each.unit.stack(point).size for each in self._own) // self.k
            if size <= min(_MOST_FOR_LEVERAGE, self.observations // _OBSERVATIONS_A_PARAMETER):
                self.evaluations, self._compute = size * self.k + 1, self._leverages

    def of(self, points: Values, observations: slice | Array = slice(None)) -> Array:
        """A draw that cannot be evaluated has NaN."""
        step = max(1, min(_CELLS_AT_ONCE // (self.observations * max(self.k, self.evaluations)), 200))
        with np.errstate(all="ignore"):
            parts = (take(points, slice(first, first + step)) for first in range(0, count(points), step))
            return np.concatenate([self._compute(part)[:, observations] for part in parts])

    def _known_joint(self, labels: LabelSet | None, point: Values, likelihood: Array) -> Array | None:
        """Trust the library's own account of a mixture if it adds up, and has its columns in label order."""
        try:
            joint = self._density.joint(point)
        except (Unanswered, NotImplementedError, TypeError, ValueError):
            return None
        if joint is None or not agree(logsumexp(joint, axis=2).sum(axis=1), likelihood.sum(axis=1), 1e-8):
            return None
        if labels:
            order = cycle_of(labels.k, labels.groups)
            exchanged = self._density.joint(moved(point, labels.readings, order))
            if (
                exchanged is None
                or joint.shape[2] != labels.k
                or not agree(joint[..., order], exchanged, 1e-8)
            ):
                return None
        return joint

    def _is_own(self, reading: Reading) -> bool:
        """Weights, and the cells between components, are no component's own."""
        support = self._density.supports[reading.unit.members[0]]
        is_shared = (
            support.sums and support.sums[0] + bool(reading.unit.tokens) in reading.axes and support.sums[1]
        )
        return (
            reading.role == "components" and len(reading.axes) == 1 and not (is_shared or support.is_integer)
        )

    def _from_joint(self, points: Values) -> Array:
        return np.asarray(softmax(self._density.joint(points), axis=2))

    def _clones(self, points: Values) -> Array:
        """Return the log likelihoods (draws, observations, K) with each component copied into every place."""
        clones = [moved(points, self._own, np.full(self.k, label)) for label in range(self.k)]
        return np.stack(np.split(self._density.likelihood(join(clones)), self.k), axis=2)

    def _from_clones(self, points: Values) -> Array:
        pairs = zip(self._clones(points), self._density.likelihood(points), strict=True)
        terms = np.stack([self._weighted(*pair) for pair in pairs])
        return np.asarray(terms / terms.sum(axis=2, keepdims=True))

    @staticmethod
    def _weighted(clones: Array, likelihood: Array) -> Array:
        """Return each component's share of each observation's likelihood, under the weights that fit best.

        Solving for the weights spares us knowing how the model writes them.
        """
        ratios = clones - likelihood[:, None]
        ratios = np.exp(ratios - np.nan_to_num(ratios.max(axis=0), neginf=0))
        if not np.isfinite(ratios).all():
            return np.full(clones.shape, np.nan)
        return np.asarray(ratios * nnls(ratios, np.ones(len(ratios)), maxiter=100 * ratios.shape[1])[0])

    def _leverages(self, points: Values) -> Array:
        """The diagonal of G (G'G)^-1 G', for the likelihood's Jacobian G in one component's parameters."""
        nudged = [points]
        for label in range(self.k):
            for reading in self._own:
                array, axis = reading.unit.stack(points), reading.axes[0]
                for cell in (cell for cell in np.ndindex(array.shape[1:]) if cell[axis] == label):
                    changed = array.copy()
                    changed[:, *cell] *= 1 - _STEP
                    nudged.append(self._density.points_of({**points, **reading.unit.unstack(changed)}))
        before, *afters = np.split(self._density.likelihood(join(nudged)), len(nudged))
        jacobians = (np.stack(afters, axis=1) - before[:, None]).reshape(
            len(before), self.k, -1, before.shape[1]
        )
        jacobians = np.nan_to_num(jacobians / np.linalg.norm(jacobians, axis=3, keepdims=True))
        squares = jacobians @ jacobians.mT + _RIDGE * np.eye(jacobians.shape[2])
        leverages = (jacobians * np.linalg.solve(squares, jacobians)).sum(axis=2).mT + 1e-300
        return np.asarray(leverages / leverages.sum(axis=2, keepdims=True))
