"""The cells between two components, as in ``A[k,k]`` or ``alpha[k,l]``: each has a Student-t of its own."""

from typing import NamedTuple, Self

import numpy as np

from streamrelabel.components.features import Features
from streamrelabel.components.noise import Ranks
from streamrelabel.components.student import FREEDOM, Student
from streamrelabel.draws import Array
from streamrelabel.kernels.quadratic import FARTHEST, POWER

_MOST_TABLES = 8  # the clearest are kept; the product of more cells' factors could overflow
_MOST_WORK = 2**21  # tables times K cubed, which is what the cells of one draw cost


def affordable_tables(k: int) -> int:
    """Return how many tables of cells can be read for K components."""
    return _MOST_WORK // k**3 if k > 1 else 0


class CellFeatures(NamedTuple):
    """Each table has one form for all its cells."""

    tables: Array
    features: list[Features]

    @classmethod
    def choose(cls, cells: Array) -> Self:
        """`cells` is (tables, K, K, draws)."""
        chosen = [Features.choose(_in_line(table[None]), jointly=False) for table in cells]
        tables = np.flatnonzero([len(each.rows) for each in chosen])
        if len(tables) > _MOST_TABLES:
            spreads = [
                Ranks.of(chosen[t](_in_line(cells[t, None]))).median.var() / chosen[t].noise[0]
                for t in tables
            ]
            tables = np.sort(tables[np.argsort(spreads)[-_MOST_TABLES:]])
        return cls(tables, [chosen[table] for table in tables])

    def __call__(self, cells: Array) -> Array:
        result = cells[self.tables]
        for table, features in zip(_in_line(result), self.features, strict=True):
            table[:] = features(table[None])[0]
        return result


class Cells(NamedTuple):
    #: (K, K, tables, 3): each cell's centre, a and b, where its cost is 2.5 log(a + b (x - centre)²).
    fit: Array
    #: For each table, a model of each label's sorted row and column. No labelling changes those.
    profiles: list[Student]

    @classmethod
    def of(cls, labelled: Array, chosen: CellFeatures) -> Self:
        """Fit to the features of labelled draws, (tables, K, K, draws)."""
        k, fits, profiles = labelled.shape[1], [], []
        for table, features in zip(labelled, chosen.features, strict=True):
            student = Student.fit(_in_line(table[None]), features)
            size = (student.scale / np.sqrt(features.noise)) ** (1 / POWER)
            fits.append(np.hstack([student.centre, size, size / (FREEDOM * student.scale**2)]))
            lines = _profiles(table)
            alike = features._replace(freedom=np.ones(len(lines)), noise=features.noise.repeat(len(lines)))
            profiles.append(Student.fit(lines, alike, correlated=False))
        return cls(np.stack(fits, axis=1).reshape(k, k, len(fits), 3), profiles)

    def costs(self, labelled: Array) -> Array:
        """Return the cost of each labelled draw's cells."""
        centre, size, slope = np.moveaxis(self.fit, (3, 2), (0, 1))[..., None]
        logs = np.log(size + np.minimum(slope * (labelled - centre) ** 2, FARTHEST))
        costs: Array = POWER * np.nansum(logs, axis=(0, 1, 2))
        return costs

    def for_decoding(self, cells: Array) -> tuple[Array, Array, Array]:
        """Return the values, the fit and each draw's rough costs, as the compiled search takes them."""
        tables = [each.table(_profiles(table)) for each, table in zip(self.profiles, cells, strict=True)]
        guides = np.sum(tables, axis=0) / 2  # a cell is in two profiles
        return np.ascontiguousarray(cells.transpose(3, 1, 2, 0)), self.fit, np.moveaxis(guides, -1, 0).copy()


def _in_line(cells: Array) -> Array:
    """Treat each cell as a component: (tables, K * K, draws)."""
    tables, k, _, draws = cells.shape
    return cells.reshape(tables, k * k, draws)


def _profiles(table: Array) -> Array:
    """Return each component's sorted row and column, (2 (K - 1), K, draws), with 0 for a missing cell."""
    lines = [np.sort(each, axis=0)[:-1] for each in (table, table.swapaxes(0, 1))]
    return np.nan_to_num(np.concatenate(lines))
