"""What was done to each draw, as a table beside a file that has no place for it."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from streamrelabel.draws import FLAGGED, WARMUP, Choice, Chunk, Pairs
from streamrelabel.formats.write.csv import as_lines, chain_cell, header_line, part_columns
from streamrelabel.layout.layout import Layout


def permutations_beside(path: Path) -> Path:
    """The name does not end in .csv, so that no glob takes the table for a chain."""
    return path.with_name(f"{path.name}.permutations.txt")


def recording(file: IO[str], layout: Layout, pairs: Pairs) -> Iterator[tuple[Chunk, Choice]]:
    """Write a line of CSV for each draw as it passes. `draw` counts from 0, warm-up included."""
    for number, (chunk, choice) in enumerate(pairs):
        parts = {"permutation": choice.permutation, **layout.parts(choice)}
        if not number:
            names = [column for name, part in parts.items() for column in part_columns(name, part.shape[1:])]
            file.write(header_line(["chain", "draw", "warmup__", "flagged__", *names]))
        if len(chunk.flags):
            draws, cell = chunk.start + np.arange(len(chunk.flags)), chain_cell(chunk.chain)
            columns = [draws, chunk.flags & WARMUP != 0, choice.flags & FLAGGED != 0, *parts.values()]
            file.writelines(f"{cell},{line}\n" for line in as_lines(columns))
        yield chunk, choice
