"""A run's options bound to its variables: what a method compares, and what a permutation moves."""

from collections import Counter

import numpy as np

from streamrelabel import limits
from streamrelabel.draws import Array, Values
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.groups import Group, bind
from streamrelabel.layout.patterns import Pattern, parse_pattern
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options


class Layout:
    """Which axes and values of a draw carry the component label.

    Every array that goes in or comes out has a leading draw axis.

    >>> values = {"mu": np.array([[20.0, 10.0]]), "z": np.array([[0, 0, 1]])}
    >>> layout = Layout(Schema.of(values, many=True), Options(components=("mu[k]",), labels=("z",)))
    >>> layout.permute(values, np.array([[1, 0]]))
    {'mu': array([[10., 20.]]), 'z': array([[1, 1, 0]])}
    """

    def __init__(self, schema: Schema, options: Options) -> None:
        if not options.declares_labels:
            raise InputError(
                "nothing is said to carry a label: give components such as -c 'mu[k]', or labels"
            )
        self.schema = schema
        self.options = options
        self.labels = self._known("labels", options.labels)
        self.complements = self._known("complement", options.complement)
        self.probabilities = self._bind_probabilities()
        groups = [bind(parse_pattern(text), schema) for text in options.components]
        # Naming the probabilities among the components too is harmless.
        self.components = [group for group in groups if not self._is_probabilities(group)]
        self.groups = [*self.components, *([self.probabilities] if self.probabilities else [])]
        self.k = self._find_k()
        self._check_roles()
        self._check_sizes()
        self.matched, self.matched_complements, self.matched_labels = self._resolve_match()
        #: The variables that `features` reads.
        self.matched_variables = [name for group in self.matched for name in group.members]
        self.matched_variables += self.matched_complements
        #: The variable behind each row of `features`.
        self.feature_names = [group.name for group in self.matched for _ in range(group.width)]
        self.feature_names += [name for name in self.matched_complements for _ in range(schema[name].size)]
        #: The length of a row of `allocations`.
        self.observations = sum(schema[name].size for name in self.matched_labels)

    @property
    def method(self) -> str:
        """The method that was asked for, or else the default for these variables."""
        if self.options.method:
            return self.options.method
        return "robust" if self.feature_names else "ecr" if self.observations else "stephens"

    @property
    def passed_through(self) -> list[str]:
        """The variables that no permutation touches."""
        moved = set(self._moved())
        return [name for name in self.schema if name not in moved]

    @property
    def label_range(self) -> str:
        """What a label may be, for messages."""
        return f"whole numbers from {self.options.label_base} to {self.options.label_base + self.k - 1}"

    def features(self, values: Values) -> Array:
        """Return the matched values of each component as float64, shape (draws, features, K)."""
        parts = [group.by_component(values) for group in self.matched]
        for name in self.matched_complements:
            weight = values[name].reshape(len(values[name]), self.schema[name].size).astype(float)
            parts.append(np.stack([weight, 1 - weight], axis=-1))
        return np.ascontiguousarray(np.concatenate(parts, axis=1, dtype=float))

    def allocations(self, values: Values) -> Array:
        """Return the matched labels, which must be in range, as int16 from 0: shape (draws, observations)."""
        parts = [
            values[name].reshape(len(values[name]), self.schema[name].size) for name in self.matched_labels
        ]
        joined = np.ascontiguousarray(np.concatenate(parts, axis=1, dtype=np.int16, casting="unsafe"))
        if self.options.label_base:
            joined -= self.options.label_base
        return joined

    def permute(self, values: Values, permutation: Array) -> dict[str, Array]:
        """Return the draws with ``relabelled[j] == raw[permutation[j]]``, given permutations (draws, K)."""
        relabelled = {**values, **self.permute_components(values, permutation)}
        for name in self.labels:
            relabelled[name] = self._rename_labels(values[name], self._rows(permutation))
        return relabelled

    def permute_components(self, values: Values, permutation: Array) -> dict[str, Array]:
        """The part of `permute` that is neither labels nor passed through, in new arrays."""
        relabelled, rows = {}, self._rows(permutation)
        for group in self.groups:
            relabelled.update(group.permute(values, permutation, rows))
        for name in self.complements:
            weight = values[name]
            swapped = (permutation[:, 0] == 1).reshape(-1, *[1] * (weight.ndim - 1))
            relabelled[name] = np.where(swapped, ~weight if weight.dtype == bool else 1 - weight, weight)
        return relabelled

    def _rows(self, permutation: Array) -> Array:
        """Return the permutations as indices into all the draws' components, end to end."""
        starts = np.arange(0, permutation.size, self.k)[:, None]
        return np.add(permutation, starts, dtype=np.intp, casting="unsafe")

    def _rename_labels(self, labels: Array, rows: Array) -> Array:
        count, base = len(labels), self.options.label_base
        new_label = np.empty(count * self.k, labels.dtype)
        new_label[rows] = np.arange(base, base + self.k)
        offsets = np.arange(-base, count * self.k - base, self.k).reshape(-1, *[1] * (labels.ndim - 1))
        valid = self.valid_labels(labels)
        if valid is None:
            return new_label.take(np.add(labels, offsets, dtype=np.intp, casting="unsafe"), mode="clip")
        renamed = new_label.take(np.where(valid, labels, base).astype(np.intp) + offsets)
        return np.where(valid, renamed, labels)

    def valid_labels(self, labels: Array) -> Array | None:
        """Mark the labels that are whole and in range, or return None if all of them are."""
        first, last = self.options.label_base, self.options.label_base + self.k - 1
        if not labels.size or (labels.dtype.kind != "f" and first <= labels.min() and labels.max() <= last):
            return None
        valid = (labels >= first) & (labels <= last) & (labels == np.floor(labels))
        return None if valid.all() else valid

    def check_label_type(self, name: str, dtype: np.dtype) -> None:
        """Refuse a type that would overflow when a label is renamed."""
        last = self.options.label_base + self.k - 1
        if dtype.kind != "f" and last > (1 if dtype.kind == "b" else np.iinfo(dtype).max):
            raise InputError(f"labels {name} are {dtype}, which cannot hold {last}: send a wider type")

    def _known(self, option: str, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in self.schema:
                raise InputError(
                    f"{option} names {name!r}, which no draw has: {did_you_mean(name, self.schema)}"
                )
        return names

    def _bind_probabilities(self) -> Group | None:
        if (name := self.options.probabilities) is None:
            return None
        self._known("probabilities", (name,))
        if len(shape := self.schema[name].shape) != 2:
            raise InputError(f"probabilities {name} has shape {shape}: it must be (observations, K)")
        return bind(Pattern(f"{name}[:,k]", name, (False, True)), self.schema)

    def _is_probabilities(self, group: Group) -> bool:
        return group.name == self.options.probabilities and group.axes == (1,)

    def _find_k(self) -> int:
        if self.groups:
            first, k = self.groups[0], self.groups[0].k
            for group in self.groups:
                if group.k != k:
                    raise InputError(
                        f"{first.name} has {k} components but {group.name} has {group.k}: "
                        f"check -c {group.pattern.text!r}"
                    )
            if self.options.k not in (None, k):
                raise InputError(f"k is {self.options.k} but {first.name} has {k} components: leave k out")
        elif self.options.k is None and not self.complements:
            raise InputError(
                "labels alone do not tell how many components there are: give k, or an upper bound"
            )
        else:
            k = self.options.k or 2
        if not 1 <= k <= limits.COMPONENTS:
            raise InputError(f"there are {k:,} components: the limits are 1 and {limits.COMPONENTS:,}")
        return k

    def _moved(self) -> list[str]:
        return [*(name for group in self.groups for name in group.members), *self.labels, *self.complements]

    def _check_roles(self) -> None:
        if twice := [name for name, count in Counter(self._moved()).items() if count > 1]:
            raise InputError(f"{twice[0]} is declared twice: give each variable one pattern or role")
        if self.complements and self.k != 2:
            raise InputError(f"complement {self.complements[0]} needs 2 components, but there are {self.k}")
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
        if observations * self.k > limits.CLASSIFICATION_CELLS:
            raise InputError(
                f"{observations:,} observations times {self.k} components is over the limit of "
                f"{limits.CLASSIFICATION_CELLS:,}: send the labels of a subset, or lower k"
            )

    def _resolve_match(self) -> tuple[list[Group], tuple[str, ...], tuple[str, ...]]:
        """Labels count as matched unless `match` picks out some among them."""
        match = self.options.match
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
        return list(matched), complements, tuple(name for name in self.labels if name in match) or self.labels
