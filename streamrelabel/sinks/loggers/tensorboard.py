"""Scalars and histograms for TensorBoard, written with its own package and no deep-learning framework."""

import io
import itertools
import os
import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamrelabel.draws import Array, Block
from streamrelabel.errors import Error, import_extra
from streamrelabel.layout.schema import Schema
from streamrelabel.printable import printable
from streamrelabel.sinks.loggers.feed import Feed, Pace, retry
from streamrelabel.sinks.loggers.series import Series

_BINS = 30
_HISTOGRAM_DRAWS = (200, 20_000)  # a histogram covers a twentieth of the draws before it, within these bounds


def log_to_tensorboard(feed: Feed, logdir: Path, on_ready: Callable[[Path], None]) -> None:
    """Log a run in a new folder inside `logdir`. `on_ready` is given that folder."""
    file = EventFile(logdir, feed.run)
    on_ready(file.path.parent)
    series, pace, recent = Series(_legalise), Pace(), RecentDraws()
    for item in feed:
        if isinstance(item, Block):
            recent.add(item, series.variables)
        elif pace.is_due(item):
            recent.discard = item["criteria"]["discard"]
            for step, figures in series.points(item):
                file.add(step, [{"tag": tag, "simple_value": value} for tag, value in figures.items()])
        if recent.is_full:
            file.add(recent.seen, recent.take_histograms())
    file.add(recent.seen, recent.take_histograms())


class RecentDraws:
    """The draws since the last histograms: those that the report counts, of the plotted variables."""

    def __init__(self) -> None:
        self.discard = 0
        self.seen = 0
        self._parts: list[Array] = []
        self._held = 0
        self._tags: list[str] = []
        self._columns: dict[str, list[int]] = {}

    @property
    def is_full(self) -> bool:
        return bool(self._held >= np.clip(self.seen // 20, *_HISTOGRAM_DRAWS))

    def add(self, block: Block, plotted: Mapping[str, str]) -> None:
        if not self._columns:
            self._find_columns(block, plotted)
        counted = ~block.warmup & (block.index >= self.discard)
        self.seen += int(counted.sum())
        if len(rows := np.flatnonzero(counted & ~block.flagged)) and self._tags:
            flat = {name: block.values[name].reshape(len(block), -1) for name in self._columns}
            parts = [flat[name][rows[:, None], columns] for name, columns in self._columns.items()]
            self._parts.append(np.concatenate(parts, axis=1, dtype=float))
            self._held += len(rows)

    def take_histograms(self) -> list[dict[str, Any]]:
        if not self._parts:
            return []
        table, self._parts, self._held = np.concatenate(self._parts), [], 0
        finite = (column[np.isfinite(column)] for column in table.T)
        return [{"tag": t, "histo": _histogram(c)} for t, c in zip(self._tags, finite, strict=True) if len(c)]

    def _find_columns(self, block: Block, plotted: Mapping[str, str]) -> None:
        for variable in Schema.of(block.values, many=True).values():
            for column, name in enumerate(variable.scalar_names()):
                if name in plotted:
                    self._columns.setdefault(variable.name, []).append(column)
                    self._tags.append(f"draws/{plotted[name]}")


def _histogram(values: Array) -> dict[str, Any]:
    least, most = values.min(), values.max()
    # np.histogram refuses a range too narrow or too wide to divide, and a stuck or diverging chain has one.
    shares = np.linspace(0, 1, _BINS + 1)[1:]
    with np.errstate(over="ignore"):
        limits = np.unique(np.clip(least * (1 - shares) + most * shares, least, most))
        moments = {"sum": values.sum(), "sum_squares": np.square(values).sum()}
    counts = np.bincount(np.searchsorted(limits, values), minlength=len(limits))
    buckets = {"bucket_limit": limits.tolist(), "bucket": counts.tolist()}
    return {"min": least, "max": most, "num": len(values), **moments, **buckets}


class EventFile:
    """Appends events to a file and retries a failed write, where TensorBoard's own writer would stop."""

    def __init__(self, logdir: Path, run: str) -> None:
        import_extra("tensorboard", "tensorboard")
        self._event = import_extra("tensorboard.compat.proto.event_pb2", "tensorboard").Event
        self._framing = import_extra("tensorboard.summary.writer.record_writer", "tensorboard").RecordWriter
        self._length = 0
        try:
            self.path = _new_folder(logdir, run) / f"events.out.tfevents.{time.time():.0f}.{os.getpid()}"
            self.path.touch()
        except OSError as error:
            raise Error(f"cannot write in {logdir}: {error.strerror}; choose another --logdir") from None
        self._write(file_version="brain.Event:2")

    def add(self, step: int, values: list[dict[str, Any]]) -> None:
        if values:
            self._write(step=step, summary={"value": values})

    def _write(self, **fields: Any) -> None:
        record = io.BytesIO()
        self._framing(record).write(self._event(wall_time=time.time(), **fields).SerializeToString())
        retry(
            "TensorBoard's folder", lambda: self._append(record.getvalue()), lambda e: isinstance(e, OSError)
        )

    def _append(self, record: bytes) -> None:
        with self.path.open("r+b") as file:
            file.seek(self._length)  # over whatever a failed attempt left
            file.write(record)
        self._length += len(record)


def _new_folder(logdir: Path, run: str) -> Path:
    """TensorBoard draws all that is in one folder as one line, so a rerun or a namesake must not share it."""
    logdir.mkdir(parents=True, exist_ok=True)
    stem = re.sub(r"[^\w-]", "_", run)[:50] + time.strftime("_%Y-%m-%d_%H%M%S")
    folder, numbers = logdir / stem, itertools.count(2)
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = logdir / f"{stem}_{next(numbers)}"
        else:
            return folder


def _legalise(name: str) -> str:
    """A slash would start a group of its own."""
    return printable(name).replace("/", "_")
