"""A Parquet file as a frame. A column of lists of one length gives a column for each element."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.frames import BLOCK_CELLS, Frame
from streamrelabel.formats.read.kinds import unreadable_as
from streamrelabel.formats.read.names import element_name


def parquet_frame(path: Path) -> Frame:
    parquet = import_extra("pyarrow.parquet", "parquet")

    def batches(rows: int) -> Iterator[list[tuple[str, Array]]]:
        with unreadable_as(path, "Parquet"), parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(rows):
                yield [
                    pair
                    for name, column in zip(batch.schema.names, batch, strict=True)
                    for pair in _scalars(name, column, path)
                ]

    def slices() -> Iterator[list[Array]]:
        for batch in batches(BLOCK_CELLS // max(len(names), 1) + 1):
            if [name for name, _ in batch] != names:
                raise InputError(f"{path} has lists whose length changes: pad them to the longest")
            yield [column for _, column in batch]

    names = [name for name, _ in next(batches(1), [])]
    with unreadable_as(path, "Parquet"):
        return Frame(names, parquet.read_metadata(path).num_rows, slices)


def _scalars(name: str, column: Any, path: Path) -> list[tuple[str, Array]]:
    shape = [len(column)]
    while hasattr(column, "value_lengths"):
        lengths = column.value_lengths().unique().to_pylist()
        if len(lengths) != 1 or lengths[0] is None:
            raise InputError(f"{path}: the lists in {name} differ in length: pad them to the longest")
        column = column.flatten()
        shape += lengths
    array = column.to_numpy(zero_copy_only=False)
    if array.dtype.kind not in "biuf":
        array = np.array([each if each is None else str(each) for each in column.to_pylist()], object)
    array = array.reshape(shape)
    return [(element_name(name, index), array[:, *index]) for index in np.ndindex(*shape[1:])]
