"""What a method reads, taken from a run's variables, and which draws are unfit for it."""

import math

import numpy as np

from streamrelabel.draws import INVALID, Array, Values
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import FLAGS_OFFSET
from streamrelabel.methods.driver import Batch
from streamrelabel.methods.method import Method

# A batch's inputs should stay in the processor's cache, however long the chunk.
_BATCH_BYTES = 2**20
_MOST_LONE_VALUES = 1024  # past this, checking them in Python takes longer than NumPy's calls


class Inputs:
    """Reads the first three arrays of a `Batch` from named variables."""

    def __init__(self, layout: Layout, method: Method) -> None:
        self._layout, self._method, self._classifier = layout, method, method.classifier
        read = [*layout.matched_variables, *(self._classifier.variables if self._classifier else ())]
        self._finite = list(dict.fromkeys(read))
        # Where the features hold every value of a variable, one look at them serves for all such variables.
        whole = [group for group in layout.matched if len(group.axes) == 1 and method.reads_features]
        shown = {name for group in whole for name in group.members}
        self._not_shown = [name for name in self._finite if name not in shown]
        classified = self._classifier.observations * layout.k if self._classifier else 0
        numbers = (
            sum(layout.schema[name].size for name in self._finite)
            + classified
            + method.pair_tables * layout.columns**2
        )
        size = 8 * numbers + 2 * sum(layout.schema[name].size for name in layout.labels)
        #: The most draws to read at a time.
        self.batch_size = max(1, _BATCH_BYTES // max(size, 1))
        is_all_features = method.reads_features and not (self._not_shown or self._classifier)
        is_few = len(layout.feature_names) * layout.columns <= _MOST_LONE_VALUES
        self._lone_size = layout.schema.record_size if is_all_features and is_few else -1
        self._unread = np.empty((1, 0), np.int16), np.empty((1, 0, layout.columns)), np.empty((1, 0))

    def read(self, values: Values, flags: Array) -> tuple[Array, Array, Array]:
        """Return features, allocations and probabilities, and add INVALID to the unfit draws' flags."""
        layout, method, count = self._layout, self._method, len(flags)
        features = probabilities = np.empty((count, 0, layout.columns))
        if method.reads_features:
            features = layout.features(values, method.pair_tables)
        is_finite = np.count_nonzero(np.isfinite(features)) == features.size
        for name in self._not_shown if is_finite else self._finite:
            if (unfit := self._unfit(name, values)).any():
                flags[unfit.reshape(count, -1).any(axis=1)] |= INVALID
        if layout.padding:
            flags[~layout.padding.is_counted(values)] |= INVALID
        if method.reads_features and layout.options.padded:
            self._blank_absent(features, flags)
        allocations = self._allocations(values, flags) if layout.labels else np.empty((count, 0), np.int16)
        if self._classifier:
            if method.reads_probabilities:
                probabilities, valid = self._classifier.probabilities(values)
            else:
                allocations, valid = self._classifier.allocations(values)
            flags[~valid] |= INVALID
        return features, allocations, probabilities

    def read_lone(self, record: bytes) -> Batch | None:
        """Return the batch of one sound draw of a run that has `Places`. For anything else, use `read`."""
        if len(record) != self._lone_size or self._method.awaits_logp or not (places := self._layout.places):
            return None
        features = places.features(record)
        if not math.isfinite(sum(features.ravel().tolist())):
            return None
        allocations, probabilities, signs = self._unread
        logp, flags = np.frombuffer(record, "<f8", 1).copy(), np.array([record[FLAGS_OFFSET]], np.uint8)
        answers = np.empty((1, self._layout.columns), np.int64), np.empty(1, np.float32)
        return Batch(features, allocations, probabilities, logp, flags, *answers, signs)

    def explain(self, draw: Values) -> str | None:
        """Say what is wrong with the values of one draw, which has a leading axis of length 1."""
        layout = self._layout
        if layout.padding and not layout.padding.is_counted(draw)[0]:
            return layout.padding.explain(draw)
        for name in self._finite:
            if (unfit := self._unfit(name, draw)[0]).any():
                return layout.schema[name].describe_first(draw[name][0], unfit)
        if (
            layout.options.padded
            and self._method.reads_features
            and self._absent(layout.features(draw)).all()
        ):
            return "every component is absent"
        for name in layout.labels:
            if (valid := layout.valid_labels(draw[name], name)) is not None:
                fault = layout.schema[name].describe_first(draw[name][0], ~valid[0])
                return f"{fault}, but labels must be {layout.label_range(name)}: check label_base and k"
        if self._classifier and not self._classifier.allocations(draw)[1][0]:
            return self._classifier.explain(draw)
        return None

    def _allocations(self, values: Values, flags: Array) -> Array:
        """Return the matched labels as columns. Flag a draw if any of its labels is out of range."""
        layout, labels = self._layout, {name: values[name] for name in self._layout.labels}
        for name in layout.labels:
            if (valid := layout.valid_labels(labels[name], name)) is not None:
                flags[~valid.reshape(len(flags), -1).all(axis=1)] |= INVALID
                labels[name] = np.where(valid, labels[name], layout.options.label_base)
        return layout.allocations(labels)

    def _unfit(self, name: str, values: Values) -> Array:
        unfit: Array = np.isinf(values[name]) if self._layout.options.padded else ~np.isfinite(values[name])
        return unfit

    def _absent(self, features: Array) -> Array:
        """Mark the components (draws, columns) that have a NaN among their own values."""
        return np.asarray(np.isnan(features[:, : len(self._layout.feature_names)]).any(axis=1))

    def _blank_absent(self, features: Array, flags: Array) -> None:
        """An absent component may still have a value, such as a weight of 0, which says nothing."""
        absent = self._absent(features)
        np.copyto(features, np.nan, where=absent[:, None])
        flags[absent.all(axis=1)] |= INVALID
