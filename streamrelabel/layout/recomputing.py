"""Variables that are functions of the components, and are computed again from the relabelled ones.

`Options.recomputed` lists a rule for each. A rule is plain data, so it is sent and stored like any option:

    {"rule": "linear", "variables": ["gap"], "of": ["mu"], "matrix": [[-1, 1]], "constant": [0]}

`variables` and `of` are each read as one table, with a row for each draw. `FORMULAS` says what it means.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from streamrelabel.draws import REPLACED, Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.columns import Columns
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.step import Step

Rule: TypeAlias = Mapping[str, Any]
_BELOW_ONE = 1 - 2.0**-24  # in float32 too


def linear(rule: Rule, new: Array, old: Array, stale: Array) -> Array:
    """A contrast: ``matrix @ of + constant``."""
    matrix, result = np.array(rule["matrix"], float), np.zeros(stale.shape) + rule["constant"]
    if matrix.shape != (stale.shape[1], new.shape[1]):
        raise ValueError("its matrix has another shape")
    # A column at a time, so that rounding does not depend on how the draws were split.
    for column in np.flatnonzero(matrix.any(axis=0)):
        result += new[:, column, None] * matrix[:, column]
    return result


def moved(rule: Rule, new: Array, old: Array, stale: Array) -> Array:
    """Any function of one value at a time, such as its log. Each result goes where its value went."""
    result = np.empty(stale.shape)
    np.put_along_axis(result, new.argsort(axis=1), np.take_along_axis(stale, old.argsort(axis=1), 1), 1)
    return result


def simplex(rule: Rule, new: Array, old: Array, stale: Array) -> Array:
    """PyMC's transform of each `length` weights: their logs about the mean log, without the last."""
    logs = np.log(new.reshape(len(new), -1, rule["length"]))
    return np.reshape(logs[..., :-1] - logs.mean(axis=2, keepdims=True), stale.shape)


def sticks(rule: Rule, new: Array, old: Array, stale: Array) -> Array:
    """Stick-breaking: each weight's share of what the earlier ones left.

    Only the first `breaks` fractions count. If that is all K, a piece of the stick stays unused.
    """
    count, result = rule["breaks"], stale.copy()
    unused = (1 - stale).prod(axis=1, keepdims=True) if count == new.shape[1] else np.zeros((len(new), 1))
    pieces = new / new.sum(axis=1, keepdims=True) * (1 - unused)
    left = pieces[:, ::-1].cumsum(axis=1)[:, ::-1] + unused
    result[:, :count] = np.where(left > 0, np.minimum(pieces / left, _BELOW_ONE), 0.5)[:, :count]
    return result


#: Each takes a rule, the relabelled and the raw values that it is `of`, and its variables' raw values.
FORMULAS: dict[str, Callable[[Rule, Array, Array, Array], Array]] = {
    each.__name__: each for each in (linear, moved, simplex, sticks)
}


class Recomputing(Step):
    """``replaced`` keeps the raw values of the variables, in the order of the rules."""

    def __init__(self, schema: Schema, rules: Sequence[Rule]) -> None:
        self._rules = [(rule, *_checked(rule, schema)) for rule in rules]
        self.variables = [name for rule in rules for name in rule["variables"]]
        self._columns = Columns(schema, self.variables)
        self.identity = {REPLACED: np.zeros(self._columns.size)}

    def find(self, values: Values) -> dict[str, Array]:
        return {REPLACED: self._columns.join(values)}

    def apply(self, values: Values, raw: Values) -> dict[str, Array]:
        """It comes last, and takes the `raw` draws for its parts. A draw whose inputs stayed is untouched."""
        recomputed: dict[str, Array] = {}
        for rule, inputs, outputs in self._rules:
            new, old, result = inputs.join(values), inputs.join(raw), outputs.join(raw)
            if (rows := ((new != old) & ~(np.isnan(new) & np.isnan(old))).any(axis=1)).any():
                with np.errstate(all="ignore"):
                    result[rows] = FORMULAS[rule["rule"]](rule, new[rows], old[rows], result[rows])
            recomputed |= outputs.split(result, raw)
        return recomputed

    def undo(self, values: Values, parts: Values) -> dict[str, Array]:
        return self._columns.split(parts[REPLACED], values)


def _checked(rule: Rule, schema: Schema) -> tuple[Columns, Columns]:
    """Return a rule's inputs and outputs, having tried it on one draw."""
    for name in (*rule["of"], *rule["variables"]):
        if name not in schema:
            raise InputError(f"recomputed names {name!r}, which no draw has: {did_you_mean(name, schema)}")
    inputs, outputs = Columns(schema, rule["of"]), Columns(schema, rule["variables"])
    given, stale = np.ones((1, inputs.size)), np.ones((1, outputs.size))
    try:
        with np.errstate(all="ignore"):
            stale[:] = FORMULAS[rule["rule"]](rule, given, given, stale)
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"the rule to recompute {rule['variables'][0]} does not fit it: {error!r}") from None
    return inputs, outputs
