"""A run's options bound to its variables: its symmetry, and what a method compares."""

import itertools
import math
from collections import Counter
from functools import cached_property

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array, Choice, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.groups import Group
from streamrelabel.layout.origin import Origin
from streamrelabel.layout.patterns import FIRST
from streamrelabel.layout.places import Places
from streamrelabel.layout.rotation import loadings_among
from streamrelabel.layout.scale import Scale
from streamrelabel.layout.schema import Schema
from streamrelabel.layout.symmetry import Symmetry
from streamrelabel.layout.turns import on_circle
from streamrelabel.options import Options
from streamrelabel.registry import NO_METHOD

# With more observations than this, clusters are large enough for one pivot, which is far quicker to match.
_MOST_FOR_MEMBERSHIP = 10_000


class Layout(Symmetry):
    """Which axes and values of a draw carry labels.

    A method sees the components of all the label sets side by side, as `columns`, and keeps each set to
    its own.

    >>> values = {"mu": np.array([[20.0, 10.0]]), "z": np.array([[0, 0, 1]])}
    >>> layout = Layout(Schema.of(values, many=True), Options(components=("mu[k]",), labels=("z",)))
    >>> layout.permute(values, np.array([[1, 0]]))
    {'mu': array([[10., 20.]]), 'z': array([[1, 1, 0]])}
    """

    def __init__(self, schema: Schema, options: Options) -> None:
        super().__init__(schema, options)
        self.columns = sum(self.sets.values())
        ends = itertools.accumulate(self.sets.values())
        #: Each set's own columns.
        self.spans = {
            letter: slice(end - self.sets[letter], end) for letter, end in zip(self.sets, ends, strict=True)
        }
        self._check_roles()
        self._check_sizes()
        self.matched, self.matched_complements, self.matched_labels = self._resolve_match()
        #: The variables that `features` reads.
        self.matched_variables = [name for group in self.matched for name in group.members]
        self.matched_variables += self.matched_complements
        self._features = [
            (group, letter) for group in self.matched for letter in dict.fromkeys(group.letters)
        ]
        #: The variable behind each row of `features`.
        self.feature_names = [
            group.name
            for group, letter in self._features
            for _ in range(_width(group, letter) * (2 if self._period(group) else 1))
        ]
        self.feature_names += [name for name in self.matched_complements for _ in range(schema[name].size)]
        #: The length of a row of `allocations`.
        self.observations = sum(schema[name].size for name in self.matched_labels)
        self._paired = [group for group in self.matched if len(group.axes) > 1]
        #: How many tables of cells between pairs of components there are.
        self.pair_tables = sum(group.width for group in self._paired)

    @property
    def method(self) -> str:
        """The method that was asked for, or else the default for these variables."""
        options = self.options
        if not options.declares_labels:
            return NO_METHOD
        if options.method:
            return options.method
        if options.signed:
            return "minvar" if options.rotate else "celeux"
        if self.feature_names:
            return "robust"
        if not self.observations:
            return "stephens"
        pivoted = options.pivot is not None or (
            self.observations > _MOST_FOR_MEMBERSHIP and len(self.sets) == 1
        )
        return "ecr" if pivoted else "membership"

    @property
    def passed_through(self) -> list[str]:
        """The variables that carry no label."""
        moved = set(self._moved())
        return [name for name in self.schema if name not in moved]

    @property
    def changed(self) -> set[str]:
        """The variables whose values a choice may change."""
        steps = filter(None, [*self.steps, self.recomputing])
        return {*self._moved(), *(name for step in steps for name in step.variables)}

    @property
    def signed_features(self) -> Array:
        """For each row of `features`, the bits of the groups whose signs it changes with."""
        signed = {group.name: group.signed for group in self.matched if group.letters.count(FIRST) % 2}
        return np.array([signed.get(name, 0) for name in self.feature_names], np.int64)

    @cached_property
    def places(self) -> Places | None:
        """The short way for a lone draw, if the run has one."""
        only_moves = self.is_plain and self.matched and not (self.labels or self.complements)
        is_suited = only_moves and Places.suit(self.schema, self.groups)
        return Places(self.schema, self.groups, self.features) if is_suited else None

    def apply_to_records(self, records: bytes, choice: Choice) -> bytearray:
        if len(choice.flags) == 1 and self.places:
            return self.places.permute(records, choice.permutation[0], choice.flags.item())
        return super().apply_to_records(records, choice)

    def features(self, values: Values, pair_tables: int = 0) -> Array:
        """Return the matched values of each component as float64, shape (draws, features, columns).

        An angle is two features, of its place on the circle. A feature is 0 outside its own set. After the
        features come the rows of so many `pair_tables`, each (columns, columns), and NaN outside the sets
        that it joins.
        """
        parts = [
            self._spread(self._compared(group, values, letter), letter) for group, letter in self._features
        ]
        for name in self.matched_complements:
            weight = values[name].reshape(len(values[name]), self.schema[name].size).astype(float)
            parts.append(self._spread(np.stack([weight, 1 - weight], axis=-1), FIRST))
        for group in self._paired if pair_tables else ():
            cells = group.by_pair(values)[:, :pair_tables]
            tables = np.full((*cells.shape[:2], self.columns, self.columns), np.nan)
            tables[..., self.spans[group.letters[0]], self.spans[group.letters[-1]]] = cells
            parts.append(tables.reshape(len(cells), cells.shape[1] * self.columns, self.columns))
            pair_tables -= cells.shape[1]
        return np.ascontiguousarray(np.concatenate(parts, axis=1, dtype=float))

    def allocations(self, values: Values) -> Array:
        """Return the matched labels, which must be in range, as int16 columns, (draws, observations)."""
        parts = []
        for name in self.matched_labels:
            labels = values[name].reshape(len(values[name]), self.schema[name].size)
            parts.append(columns := labels.astype(np.int16, order="C"))
            if shift := self.spans[self.label_sets[name]].start - self.options.label_base:
                columns += shift
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _period(self, group: Group) -> float | None:
        """Sorting needs a line, so `order` takes an angle as it was sent."""
        periods = self.angles.periods if self.angles and self.options.method != "order" else {}
        return periods.get(group.members[0])

    def _compared(self, group: Group, values: Values, letter: str) -> Array:
        own = group.by_component(values, letter)
        return on_circle(own, period) if (period := self._period(group)) else own

    def _spread(self, features: Array, letter: str) -> Array:
        if len(self.sets) == 1:
            return features
        spread = np.zeros((*features.shape[:2], self.columns))
        spread[..., self.spans[letter]] = features
        return spread

    def _moved(self) -> list[str]:
        return [*(name for group in self.groups for name in group.members), *self.labels, *self.complements]

    def _check_roles(self) -> None:
        recomputed = self.recomputing.variables if self.recomputing else ()
        shifted = {name for each in self.steps if isinstance(each, Origin | Scale) for name in each.variables}
        angles = self.angles.variables if self.angles else ()
        in_one_role = [*self._moved(), *recomputed, *filter(None, [self.options.padded_by])]
        for names in (in_one_role, [*shifted, *angles, *self.labels, *self.complements]):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise InputError(f"{twice[0]} is declared twice: give each variable one pattern or role")
        for name in self.labels:
            self.check_label_type(name, self.schema[name].dtype)

    def _check_sizes(self) -> None:
        size = sum(self.schema[name].size for name in self._moved() if name not in self.labels)
        if size > limits.COMPONENT_VALUES:
            raise InputError(
                f"the components have {size:,} values in a draw, over the limit of "
                f"{limits.COMPONENT_VALUES:,}: leave out the largest variables"
            )
        observations = sum(self.schema[name].size for name in self.labels)
        observations += 0 if self.options.data is None else len(np.atleast_1d(self.options.data))
        if observations * self.columns > limits.CLASSIFICATION_CELLS:
            raise InputError(
                f"{observations:,} observations times {self.columns} components is over the limit of "
                f"{limits.CLASSIFICATION_CELLS:,}: send the labels of a subset, or lower k"
            )

    def _resolve_match(self) -> tuple[list[Group], tuple[str, ...], tuple[str, ...]]:
        """Labels count as matched unless `match` picks out some. Of a rotation, the loadings decide."""
        match = self.options.match
        if not match and self.options.rotate and len(self.sets) == 1:
            return loadings_among(self.components, self.options.signed), (), self.labels
        if not match:
            return self.components, self.complements, self.labels
        matched: dict[Group, None] = {}
        for name in match:
            groups = [group for group in self.components if group.answers_to(name)]
            matched.update(dict.fromkeys(groups))
            others = [*self.complements, *self.labels, *filter(None, [self.options.probabilities])]
            if not groups and name not in others:
                hint = did_you_mean(name, [*(group.name for group in self.components), *others])
                raise InputError(f"match names {name!r}, which carries no label: {hint}")
        complements = tuple(name for name in self.complements if name in match)
        labels = tuple(name for name in self.labels if name in match) or self.labels
        return list(matched), complements, labels


def _width(group: Group, letter: str) -> int:
    own = group.axes_of(letter)
    return math.prod(length for axis, length in enumerate(group.shape) if axis not in own)
