"""``--columns``: new names and shapes for a table's columns, or for the values in a flat vector."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from streamrelabel.draws import Array, Chunk
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.layout.naming import Naming
from streamrelabel.layout.schema import Schema, Variable

Shapes: TypeAlias = dict[str, tuple[int, ...]]

_LENGTH = r"\s*(?:0*[1-9][0-9]{0,8}|\*)\s*"
_ENTRY = re.compile(rf"[\s,]*([^\s,\[\]*]+)(?:\[({_LENGTH}(?:,{_LENGTH})*)\])?(?:[\s,]+|$)")
_REST = -1


def parse_shapes(text: str) -> Shapes:
    """Return each name's shape, with -1 for ``*``.

    >>> parse_shapes("chain w[3] peak[*, 3]")
    {'chain': (), 'w': (3,), 'peak': (-1, 3)}
    """
    shapes: Shapes = {}
    at = 0
    while at < len(text) or not shapes:
        if not (entry := _ENTRY.match(text, at)):
            raise InputError(
                f"--columns cannot be read from {text[at:]!r:.40}: "
                "write names, each with its lengths, as in 'chain w[3] peak[2,3] z[*]'"
            )
        if entry[1] in shapes:
            raise InputError(
                f"--columns has {entry[1]} twice: give each name once, with its length, as in {entry[1]}[3]"
            )
        lengths = entry[2].split(",") if entry[2] else []
        shapes[entry[1]] = tuple(_REST if "*" in length else int(length) for length in lengths)
        at = entry.end()
    if sum(shape.count(_REST) for shape in shapes.values()) > 1:
        raise InputError("--columns has more than one *: only one length can be left open")
    return shapes


def fitted(shapes: Shapes, count: int) -> Shapes | None:
    """Return the shapes with ``*`` filled in, if they can take exactly `count` values."""
    sizes = [math.prod(shape) for shape in shapes.values()]
    left, step = count - sum(size for size in sizes if size > 0), -min(*sizes, 0)
    if (left <= 0 or left % step) if step else left:
        return None
    return {
        name: tuple(left // step if length == _REST else length for length in shape)
        for name, shape in shapes.items()
    }


def replaced(shapes: Shapes, schema: Mapping[str, Variable]) -> tuple[list[str], Shapes] | None:
    """Return the variables that the shapes stand for, and the shapes in full. None if they fit none.

    They stand for the array whose name they use, or the only array that they fit, or else all variables.
    """
    arrays = [name for name, variable in schema.items() if variable.shape]
    fitting = [
        name
        for name in arrays
        if fitted(shapes, schema[name].size) and all(new == name or new not in schema for new in shapes)
    ]
    is_open = any(_REST in shape for shape in shapes.values())
    is_plain = len(fitting) == 1 and (len(arrays) == 1 or fitting[0] in shapes or not is_open)
    names = fitting if is_plain else list(schema)
    full = fitted(shapes, sum(schema[name].size for name in names))
    return (names, full) if full else None


def misfit(origin: object, shapes: Shapes, found: str) -> InputError:
    sizes = [math.prod(shape) for shape in shapes.values()]
    fixed, step = sum(size for size in sizes if size > 0), -min(*sizes, 0)
    named = f"{fixed:,} values" + (f" and then a multiple of {step:,}" if step else "")
    return InputError(f"--columns names {named}, but {origin} has {found}: name each, or use * for the rest")


def described(schema: Schema) -> str:
    """Say how many values a draw has, and in what."""
    sizes = [f"{name} has {variable.size:,}" for name, variable in schema.items() if variable.shape]
    total = sum(variable.size for variable in schema.values())
    return f"{total:,} in its variables" + (f" ({', '.join(sizes[:6])})" if sizes and len(schema) > 1 else "")


class Reshaped(Source):
    """A source that is no table, with some of its variables cut up afresh, last axis fastest."""

    def __init__(self, source: Source, columns: str, origin: object) -> None:
        shapes = parse_shapes(columns)
        if not (found := replaced(shapes, source.schema)):
            raise misfit(origin, shapes, described(source.schema))
        self._source, (self._old, self._shapes) = source, found
        self._dtype = np.result_type(*(source.schema[name].dtype for name in self._old))
        kept = [variable for name, variable in source.schema.items() if name not in self._old]
        self.schema = Schema(
            [*(Variable(name, self._dtype, shape) for name, shape in found[1].items()), *kept]
        )
        self.chains, self.size = source.chains, source.size
        dims = {name: each for name, each in source.naming.get("dims", {}).items() if name not in self._old}
        used = {dim for each in dims.values() for dim in each}
        coords = {dim: each for dim, each in source.naming.get("coords", {}).items() if dim in used}
        self.naming = Naming(dims=dims, coords=coords)

    @property
    def label_base(self) -> int:
        return self._source.label_base

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        for chunk in self._source.chunks(advance):
            values, count = dict(chunk.values), len(chunk.logp)
            flat = np.hstack([values.pop(name).reshape(count, -1) for name in self._old], dtype=self._dtype)
            parts = zip(self._shapes.items(), np.split(flat, ends[:-1], axis=1), strict=True)
            yield chunk._replace(
                values={n: part.reshape(count, *shape) for (n, shape), part in parts} | values
            )

    def sample_stats(self, chunk: Chunk) -> dict[str, Array]:
        return self._source.sample_stats(chunk)


def slot_width(source: Source, name: str) -> int:
    """Return the length of the blocks in which a flat vector's values go missing, or 1 if it shows none."""
    edges: set[int] = set()
    width = source.schema[name].size
    for chunk in source.chunks():
        missing = np.isnan(chunk.values[name])
        edges.update((np.flatnonzero(np.diff(missing).any(axis=0)) + 1).tolist())
        if not edges or (width := math.gcd(width, *edges)) == 1:
            break
    # One edge alone may lie after any number of blocks.
    return width if len(edges) > 1 else 1
