"""Draws and reports as JSON Lines."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np

from streamrelabel.draws import Array, Block
from streamrelabel.report import Report
from streamrelabel.sinks.loggers.feed import Pace

_FIELDS = ("index", "warmup", "diverging", "provisional", "flagged", "logp", "margin", "permutation")
_LONGEST_GAP_SECONDS = 30.0
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def log_to_jsonl(items: Iterable[Block | Report], stream: TextIO) -> None:
    """Write a line for each draw, some of the reports, and last the final one. A pipe sees them at once."""
    pace, final = Pace(_LONGEST_GAP_SECONDS), None
    for item in items:
        if isinstance(item, Block):
            stream.writelines(f"{_encode(draw)}\n" for draw in _draws(item))
        elif item["ended"]:
            final = item
        elif pace.is_due(item):
            stream.write(_report_line(item))
        stream.flush()
    if final:
        stream.write(_report_line(final))
        stream.flush()


def _report_line(report: Report) -> str:
    return _encode({"type": "report", **report}) + "\n"


def _draws(block: Block) -> Iterator[dict[str, Any]]:
    fields = {name: _plain(getattr(block, name)) for name in _FIELDS}
    fields |= {name: _plain(part) for name, part in block._parts.items()}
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
