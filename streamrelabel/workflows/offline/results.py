"""An earlier result, in memory or in files, read back as its raw draws and its recorded choices."""

import dataclasses
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamrelabel.asking.model import model_behind
from streamrelabel.draws import EXCLUDED, INVALID, PROVISIONAL, WARMUP, Array, ChainId, Choice, Chunk, Values
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.formats.read.tabular import TableSource
from streamrelabel.formats.read.tree import TreeSource, source_of_tree
from streamrelabel.formats.write.csv import part_columns, record_beside
from streamrelabel.layout.layout import Layout
from streamrelabel.options import parse_options, text
from streamrelabel.workflows.offline.arrays import GivenArrays, are_arrays
from streamrelabel.workflows.offline.record import ASKED, CRITERIA, INFERRED, LIKE, OPTIONS, SORT, Remembered

_STAGES = ("warmup_", "")


def source_of_draws(draws: Any, given: Mapping[str, Any] | None = None) -> Source:
    """Read an InferenceData, a DataTree, its posterior node or a Dataset, which may be an earlier result.

    Plain arrays are read too, with the help of the patterns among the `given` options.
    """
    found = remembered(GivenArrays(draws, given or {}) if are_arrays(draws) else _with_its_groups(draws))
    if isinstance(found, Remembered):
        found.model = model_behind(draws)
    return found


def _with_its_groups(draws: Any) -> Source:
    source, tree = source_of_tree(draws), draws
    assert isinstance(source, TreeSource)
    if getattr(draws, "name", None) == "posterior" and getattr(draws, "parent", None) is not None:
        tree = draws.parent
    names = ("observed_data", *(f"{stage}permutations" for stage in _STAGES))
    source.groups = {**source.groups, **{name: tree[name] for name in names if hasattr(tree, name)}}
    return source


def remembered(source: Source) -> Source:
    """Return the raw draws behind a source that is a result, and any other source as it is."""
    try:
        records = [_record_of(part) for part in source.parts]
        if not any(records):
            return source
        if len({record.get(OPTIONS) for record in records}) > 1:
            raise ValueError("the files were not relabelled with the same options")
        return _Result(source, records[0])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        message = (
            f"these draws were relabelled before, but the record of that cannot be used ({error}): "
            "they are taken for raw draws"
        )
        warnings.warn(message, StreamWarning, stacklevel=1)
        return source


def _record_of(part: Source) -> Mapping[str, Any]:
    if isinstance(part, GivenArrays) and part.record:
        return part.record.attributes
    if isinstance(part, TreeSource):
        attributes: Mapping[str, Any] = part.groups["posterior"].attrs
        return attributes if OPTIONS in attributes else {}
    if isinstance(part, TableSource) and "permutation_0__" in part.table.columns.stats:
        path = record_beside(part.table.path)
        if not path.exists():
            raise ValueError(f"there is no {path.name} beside {part.table.path}")
        return dict(json.loads(path.read_bytes()))
    return {}


class _Result(Remembered):
    """A result that holds no permutations, or that was written raw, gives its options alone."""

    def __init__(self, source: Source, record: Mapping[str, Any]) -> None:
        self._source = source
        self.schema, self.naming, self.size = source.schema, source.naming, source.size
        options, self.criteria = parse_options(
            json.loads(record[OPTIONS]) | json.loads(record.get(CRITERIA, "{}"))
        )
        self.layout = Layout(source.schema, options)
        self.sorted_by = [text("sort", name) for name in json.loads(record.get(SORT, "[]"))]
        self.inferred, self.asked = str(record.get(INFERRED, "")), str(record.get(ASKED, ""))
        trees = [part for part in source.parts if isinstance(part, TreeSource)]
        self._is_undone = bool(record.get("relabelled", 1)) and all("permutations" in t.groups for t in trees)
        self.has_choices = self._is_undone and len(source.parts) == 1
        self.likeness = str(record.get(LIKE, ""))
        self.is_published = self.has_choices and bool(self.likeness)  # its numbers are another fit's too
        self._choice: Choice | None = None  #: of trees or arrays: for all their draws, in the source's order
        if isinstance(source, GivenArrays) and source.record:
            self._choice = source.record.choice
        if trees and self._is_undone:
            tables = [_permutations_of(tree) for tree in trees]
            self._choice = Choice.join(_choice_in_tree(self.layout, table) for table in tables)
            if len(self._choice.flags) != source.size:
                raise ValueError("some draws have no permutation")
            if "index" in tables[0]:  # the discarded draws may since have been cut off or thinned
                discard = int((tables[0]["index"] < self.criteria.discard).sum(axis=1).max())
                self.criteria = dataclasses.replace(self.criteria, discard=discard)

    @property
    def chains(self) -> list[ChainId]:  # type: ignore[override]
        return self._source.chains

    @property
    def parts(self) -> Sequence[Source]:
        return self._source.parts

    @property
    def label_base(self) -> int:
        return self._source.label_base

    def pairs(self, advance: Advance = None) -> Iterator[tuple[Chunk, Choice]]:
        taken = 0
        for chunk in self._source.chunks(advance):
            if self._choice:
                choice = self._choice.rows(slice(taken, taken := taken + len(chunk.flags)))
            else:
                choice = _choice_in_table(self.layout, self._source.sample_stats(chunk))
            choice = choice._replace(flags=choice.flags | chunk.flags)
            yield chunk._replace(values=self.layout.undo(chunk.values, choice)), choice

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        return super().chunks(advance) if self._is_undone else self._source.chunks(advance)

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        return self._source.sample_stats(chunk)

    def gaps(self, chain: ChainId) -> int:
        return self._source.gaps(chain)


def _permutations_of(tree: TreeSource) -> dict[str, Array]:
    """Return the permutations groups for a tree's draws, which may be a selection: (chains, draws, ...)."""
    has_warmup = bool(next(tree.chunks()).flags[0] & WARMUP)
    stages = []
    for stage in _STAGES if has_warmup else ("",):
        posterior, group = (tree.groups[stage + name] for name in ("posterior", "permutations"))
        kept = {
            name: np.array(posterior.coords.get(name, range(posterior.sizes[name])))
            for name in ("chain", "draw")
        }
        variables = group.data_vars.items()
        stages.append({name: each.sel(kept).transpose(*kept, ...).values for name, each in variables})
    return {name: np.concatenate([stage[name] for stage in stages], axis=1) for name in stages[0]}


def _choice_in_tree(layout: Layout, table: Values) -> Choice:
    def column(name: str) -> Array:
        return table[name].reshape(-1, *table[name].shape[2:])

    return _choice(layout, column, column("excluded") if "excluded" in table else False)


def _choice_in_table(layout: Layout, stats: Values) -> Choice:
    identity = layout.identity(1)
    shapes = {"permutation": (layout.k,)} | {n: part.shape[1:] for n, part in layout.parts(identity).items()}

    def column(name: str) -> Array:
        shape = shapes.get(name, ())
        if missing := [each for each in part_columns(name, shape) if each not in stats]:
            raise InputError(f"the column {missing[0]} of this result is missing: start from the raw draws")
        return np.stack([stats[each] for each in part_columns(name, shape)], axis=1).reshape(-1, *shape)

    return _choice(layout, column, False)


def _choice(layout: Layout, column: Callable[[str], Array], excluded: Array | bool) -> Choice:
    """Gather a choice from its recorded variables, each of shape (draws, ...)."""
    permutation = column("permutation")
    is_padding = np.isnan(permutation[:, 0])  # past the end of a shorter chain
    identity = layout.identity(len(permutation))
    permutation = np.where(is_padding[:, None], identity.permutation, permutation)
    if not (np.sort(permutation) == np.arange(layout.k)).all():
        raise InputError("the recorded permutations are damaged: start from the raw draws")
    transform = layout.transform_of({name: column(name) for name in layout.parts(identity)})
    if transform is not None and identity.transform is not None:
        transform[is_padding] = identity.transform[is_padding]
    is_flagged = (column("flagged") != 0) | is_padding
    flags = PROVISIONAL * (column("provisional") != 0) | is_flagged * np.where(excluded, EXCLUDED, INVALID)
    margin = np.nan_to_num(column("margin")).astype(np.float32)
    return Choice(permutation.astype(np.int64), margin, flags.astype(np.uint8), transform)
