"""A Parquet or Feather file as a frame. A column of lists of one length gives a column for each element."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.draws import Array
from streamrelabel.errors import InputError, import_extra
from streamrelabel.formats.read.frames import Frame, rows_in_a_block
from streamrelabel.formats.read.header import check_width
from streamrelabel.formats.read.kinds import unreadable_as
from streamrelabel.formats.read.lines import check_unpacked
from streamrelabel.formats.read.names import element_name


def parquet_frame(path: Path) -> Frame:
    parquet = import_extra("pyarrow.parquet", "parquet")

    def batches(rows: int) -> Iterator[Any]:
        with parquet.ParquetFile(path) as file:
            yield from file.iter_batches(rows)

    return _frame(path, "Parquet", parquet.read_metadata(path).num_rows, batches)


def feather_frame(path: Path) -> Frame:
    arrow = import_extra("pyarrow", "parquet")
    with path.open("rb") as file:
        is_first_version = file.read(4) == b"FEA1"  # which has no compression
    if is_first_version:
        table = import_extra("pyarrow.feather", "parquet").read_table(path)
    else:
        reader, batches, size = arrow.ipc.open_file(arrow.memory_map(str(path))), [], 0
        for number in range(reader.num_record_batches):
            batches.append(reader.get_batch(number))
            check_unpacked(path, size := size + batches[-1].get_total_buffer_size())
        table = arrow.Table.from_batches(batches, reader.schema)
    table.validate(full=True)  # or a damaged offset would be followed
    return _frame(path, "Feather", len(table), table.to_batches)


def _frame(path: Path, kind: str, length: int, record_batches: Callable[[int], Iterable[Any]]) -> Frame:
    def batches(rows: int) -> Iterator[list[tuple[str, Array]]]:
        with unreadable_as(path, kind):
            for batch in filter(len, record_batches(rows)):
                yield [
                    pair
                    for name, column in zip(batch.schema.names, batch, strict=True)
                    for pair in _scalars(name, column, path)
                ]

    def slices() -> Iterator[list[Array]]:
        for batch in batches(rows_in_a_block(len(names))):
            if [name for name, _ in batch] != names:
                raise InputError(f"{path} has lists whose length changes: pad them to the longest")
            yield [column for _, column in batch]

    names = [name for name, _ in next(batches(1), [])]
    return Frame(names, length, slices)


def _scalars(name: str, column: Any, path: Path) -> list[tuple[str, Array]]:
    shape = [len(column)]
    while hasattr(column, "value_lengths"):
        lengths = column.value_lengths().unique().to_pylist()
        if len(lengths) != 1 or lengths[0] is None:
            raise InputError(f"{path}: the lists in {name} differ in length: pad them to the longest")
        column = column.flatten()
        shape += lengths
    check_width(path, math.prod(shape[1:]))
    array = column.to_numpy(zero_copy_only=False)
    if array.dtype.kind not in "biuf":
        array = np.array([each if each is None else str(each) for each in column.to_pylist()], object)
    array = array.reshape(shape)
    return [(element_name(name, index), array[:, *index]) for index in np.ndindex(*shape[1:])]
