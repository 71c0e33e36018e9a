"""Variables that are functions of the components, and are computed again from the relabelled ones.

`Options.recomputed` lists a rule for each. A rule is plain data, so it is sent and stored like any option:

    {"rule": "linear", "variables": ["gap"], "of": ["mu"], "matrix": [[-1, 1]], "constant": [0]}

`variables` and `of` are each read as one table, with a row for each draw. `FORMULAS` says what it means.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from streamrelabel.draws import REPLACED, Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.columns import Columns
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step

Rule: TypeAlias = Mapping[str, Any]
_BELOW_ONE = 1 - 2.0**-24  # in float32 too


class Given(NamedTuple):
    """What a formula has of the draws that it must recompute. Each is a table with a row for each draw."""

    new: Array  #: the relabelled values that the rule is `of`
    old: Array  #: the same as they were sampled
    stale: Array  #: the rule's own variables as they were sampled
    permutation: Array


def linear(rule: Rule, given: Given) -> Array:
    """A contrast: ``matrix @ of + constant``."""
    matrix, result = np.array(rule["matrix"], float), np.zeros(given.stale.shape) + rule["constant"]
    if matrix.shape != (result.shape[1], given.new.shape[1]):
        raise ValueError("its matrix has another shape")
    # A column at a time, so that rounding does not depend on how the draws were split.
    for column in np.flatnonzero(matrix.any(axis=0)):
        result += given.new[:, column, None] * matrix[:, column]
    return result


def moved(rule: Rule, given: Given) -> Array:
    """Any function of one value at a time, such as its log. Each result goes where its value went."""
    result, ascending = np.empty(given.stale.shape), np.take_along_axis(given.stale, given.old.argsort(1), 1)
    np.put_along_axis(result, given.new.argsort(axis=1), ascending, 1)
    return result


def simplex(rule: Rule, given: Given) -> Array:
    """PyMC's transform of each `length` weights."""
    return centred_logs(given.new, rule["length"])


def sticks(rule: Rule, given: Given) -> Array:
    """Stick-breaking fractions, of which the first `breaks` count: each weight's share of what is left.

    With K breaks, a piece of the stick stays unused.
    """
    count, result, weights = rule["breaks"], given.stale.copy(), given.new
    unused = (1 - result).prod(axis=1, keepdims=True) * (count == weights.shape[1])
    pieces = weights / weights.sum(axis=1, keepdims=True) * (1 - unused)
    left = pieces[:, ::-1].cumsum(axis=1)[:, ::-1] + unused
    result[:, :count] = np.where(left > 0, np.minimum(pieces / left, _BELOW_ONE), 0.5)[:, :count]
    return result


def logodds(rule: Rule, given: Given) -> Array:
    """PyMC's transform of fractions, which an earlier rule has recomputed."""
    return np.where(given.new == given.old, given.stale, np.log(given.new) - np.log1p(-given.new))


def breaks(rule: Rule, given: Given) -> Array:
    """The same where the weights were not saved. It is `of` the fractions themselves."""
    weights = weights_of(given.stale[:, : rule["breaks"]], given.permutation.shape[1])
    return sticks(rule, given._replace(new=np.take_along_axis(weights, given.permutation, 1)))


FORMULAS: dict[str, Callable[[Rule, Given], Array]] = {
    each.__name__: each for each in (linear, moved, simplex, sticks, logodds, breaks)
}


def centred_logs(weights: Array, length: int) -> Array:
    """Return the logs of each `length` weights in (draws, values) about their mean, without the last."""
    logs = np.log(weights.reshape(len(weights), -1, length))
    return np.reshape(logs[..., :-1] - logs.mean(axis=2, keepdims=True), (len(weights), -1))


def weights_of(fractions: Array, k: int) -> Array:
    """Return the first K weights, (draws, K), of K or K - 1 stick-breaking fractions."""
    ones = np.ones((len(fractions), 1))
    weights: Array = np.hstack([fractions, ones]) * np.hstack([ones, np.cumprod(1 - fractions, axis=1)])
    return weights[:, :k]


class Recomputing(Step):
    """``replaced`` keeps the raw values of the variables, in the order of the rules."""

    def __init__(self, schema: Schema, rules: Sequence[Rule], k: int) -> None:
        self._rules = [(rule, *_checked(rule, schema, k)) for rule in rules]
        self.variables = [name for rule in rules for name in rule["variables"]]
        self._columns = Columns(schema, self.variables)
        self.identity = {REPLACED: np.zeros(self._columns.size)}

    def find(self, values: Values) -> dict[str, Array]:
        return {REPLACED: self._columns.join(values)}

    def recompute(self, values: Values, raw: Values, permutation: Array) -> dict[str, Array]:
        """Its `apply` comes last, and needs the `raw` draws too. A draw whose inputs stayed is untouched."""
        recomputed: dict[str, Array] = {}
        for rule, inputs, outputs in self._rules:
            new, old, result = inputs.join({**values, **recomputed}), inputs.join(raw), outputs.join(raw)
            differs = (new != old) & ~(np.isnan(new) & np.isnan(old))
            if rule["of"] == rule["variables"]:
                differs = permutation != np.arange(permutation.shape[1])
            if (rows := differs.any(axis=1)).any():
                given = Given(new[rows], old[rows], result[rows], permutation[rows])
                with np.errstate(all="ignore"):
                    result[rows] = FORMULAS[rule["rule"]](rule, given)
            recomputed |= outputs.split(result, raw)
        return recomputed

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._columns.split(parts[REPLACED], values)


def _checked(rule: Rule, schema: Schema, k: int) -> tuple[Columns, Columns]:
    """Return a rule's inputs and outputs, having tried it on one draw."""
    for name in (*rule["of"], *rule["variables"]):
        if name not in schema:
            raise InputError(f"recomputed names {name!r}, which no draw has: {did_you_mean(name, schema)}")
    inputs, outputs = Columns(schema, rule["of"]), Columns(schema, rule["variables"])
    given, stale = np.ones((1, inputs.size)), np.ones((1, outputs.size))
    try:
        with np.errstate(all="ignore"):
            stale[:] = FORMULAS[rule["rule"]](rule, Given(given, given, stale, np.arange(k)[None]))
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"the rule to recompute {rule['variables'][0]} does not fit it: {error!r}") from None
    return inputs, outputs
