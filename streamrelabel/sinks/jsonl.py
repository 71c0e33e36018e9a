"""Draws and reports as JSON Lines."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np

from streamrelabel.draws import Array, Block
from streamrelabel.sinks.feed import Report

_FIELDS = ("index", "warmup", "diverging", "provisional", "flagged", "logp", "margin", "permutation")
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def log_to_jsonl(items: Iterable[Block | Report], stream: TextIO) -> None:
    """Write a line for each draw and report, flushing as they come so that a pipe sees them at once."""
    previous = None
    for item in items:
        if isinstance(item, Block):
            stream.writelines(f"{_encode(draw)}\n" for draw in _draws(item))
        elif item != previous:
            stream.write(_encode({"type": "report", **item}) + "\n")
        previous = item
        stream.flush()


def _draws(block: Block) -> Iterator[dict[str, Any]]:
    fields = {name: _plain(getattr(block, name)) for name in _FIELDS}
    values = {name: _plain(array) for name, array in block.values.items()}
    for row in range(len(block)):
        yield {
            "type": "draw",
            "chain": block.chain,
            **{name: column[row] for name, column in fields.items()},
            "values": {name: column[row] for name, column in values.items()},
        }


def _plain(array: Array) -> list[Any]:
    """JSON has no NaN or infinity, so they become null."""
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        array = array.astype(object)
        array[~finite] = None
    return list(array.tolist())
