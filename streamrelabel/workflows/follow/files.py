"""The files that `follow` reads: which there are, what they have gained, and whether more can come."""

import math
import threading
import time
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from streamrelabel.draws import Chunk
from streamrelabel.errors import InputError, StreamWarning
from streamrelabel.formats.read.finding import is_glob, tables_in, tables_matching
from streamrelabel.formats.read.growing import GrowingFile, Replaced, any_open_for_writing
from streamrelabel.formats.read.reading import Reading

_SCAN_SECONDS = 0.5
_NEXT_FILE_SECONDS = 10.0  # between the end of one chain and the file of the next, if run one by one
_IDLE_SECONDS = 30.0
_IDLE_PAUSES = 10  # a slow sampler is given this many times its longest pause so far


class FileSettings(NamedTuple):
    """Which files to follow, and for how long: the flags of `follow`."""

    targets: Sequence[Path]  #: files, folders and globs
    chains: int | None = None
    idle: float | None = None
    encoding: str | None = None
    vectors: Collection[str] = ()  #: the variables that the options name
    columns: str | None = None
    #: If given, the files have ended when this is set, and not before.
    finished: threading.Event | None = None


@dataclass(eq=False)
class FollowedFile:
    """One growing file, and its part in the run."""

    file: GrowingFile
    location: str  #: its resolved path
    is_named: bool  #: given by name, not found in a folder or by a glob
    unsent: list[Chunk] = field(default_factory=list)
    is_in_run: bool = False
    had_writer: bool = False  #: a process on this machine was seen to have it open
    failure: str | None = None

    @property
    def is_over(self) -> bool:
        return self.failure is not None or self.file.is_finished

    @property
    def chains(self) -> int:
        """The number of chains in the file. One that is named or Stan's counts as a chain while empty."""
        table = self.file.table
        if self.failure and not self.is_in_run:
            return 0
        return len(table.counts) if table else int(self.is_named or self.file.is_stan or self.file.is_long)

    def fail(self, cause: object) -> None:
        self.failure = str(cause)
        outcome = "The rest of that file is left out" if self.is_in_run else "That file is left out"
        warnings.warn(f"{cause}. {outcome}", StreamWarning, stacklevel=1)

    def take(self, chunks: Iterable[Chunk]) -> None:
        try:
            for chunk in chunks:
                self.unsent.append(chunk)
        except InputError as error:
            self.fail(error)


class FollowedFiles:
    """The files that match the targets, which are scanned again as the run goes.

    With `after_replacement`, a finished file does not end the run at once: the sampler that has replaced
    one file may be about to replace the others.
    """

    def __init__(self, settings: FileSettings, *, after_replacement: bool = False) -> None:
        self._settings = settings
        self._after_replacement = after_replacement
        self._files: dict[str, FollowedFile] = {}
        self._grew = time.monotonic()
        self._longest_pause = 0.0
        self._scan()

    @property
    def all(self) -> list[FollowedFile]:
        return list(self._files.values())

    @property
    def expected(self) -> int:
        """The number of chains that the run is so far known to have."""
        return max(sum(each.chains for each in self.all), self._announced_chains() or 0)

    @property
    def _idle_seconds(self) -> float:
        return time.monotonic() - self._grew

    def read(self) -> bool:
        """Add a block of each file to its `unsent`. Return whether there was anything new."""
        if time.monotonic() - self._scanned > _SCAN_SECONDS:
            self._scan()
        moved = [self._read(each) for each in self.all]
        if any(moved):
            if any(each.is_in_run for each in self.all):
                self._longest_pause = max(self._longest_pause, self._idle_seconds)
            self._grew = time.monotonic()
        return any(moved)

    @property
    def may_wait_for_ever(self) -> bool:
        is_silent = self._idle_seconds > _IDLE_SECONDS
        return is_silent and self.ends_by_silence and self._idle_limit() == math.inf

    @property
    def ends_by_silence(self) -> bool:
        return self._settings.finished is None

    def have_ended(self) -> bool:
        """Whether the files have been idle for long enough, and no local process is writing one."""
        if self._idle_seconds < self._idle_limit():
            return False
        unfinished = [each.file.path for each in self.all if each.chains and not each.is_over]
        if self.ends_by_silence and any_open_for_writing(unfinished):
            self._grew = time.monotonic()
            return False
        self._scan()
        return not self.read()

    def finish(self) -> None:
        """Read the last lines that have no line end."""
        for each in self.all:
            if not each.failure and (each.chains or each.file.mark.offset):
                if each.file.path.exists() or each.file.table:
                    each.take(each.file.finish())
                else:
                    each.fail(f"{each.file.path} never appeared")

    def _read(self, each: FollowedFile) -> bool:
        file, before = each.file, each.file.mark
        try:
            if not each.failure:
                each.take(file.read())
            elif file.path.exists() and before.offset and not before.is_in(file.path):
                raise Replaced(file.path)
        except Replaced:
            if each.is_in_run:
                raise
            self._add(file.path, each.location, each.is_named)
            return each.chains > 0
        if file.mark.offset and not before.offset and not each.is_over:
            each.had_writer = any_open_for_writing([file.path])
        return file.mark != before

    def _scan(self) -> None:
        named = [target for target in self._settings.targets if not (target.is_dir() or is_glob(target))]
        listed = {
            str(path.resolve()): path
            for target in self._settings.targets
            for path in ([target] if target in named else _found(target))
        }
        gone = [
            each.file for location, each in self._files.items() if each.is_in_run and location not in listed
        ]
        self._files = {at: each for at, each in self._files.items() if each.is_in_run or at in listed}
        for location, path in listed.items():
            if location not in self._files:
                # This is the same chain under a new name, or a rerun's after the old files were cleared away.
                if before := [file.path for file in gone if file.mark.is_in(path) or not file.is_finished]:
                    raise Replaced(before[0])
                self._add(path, location, path in named)
        self._is_open_ended = len(named) < len(self._settings.targets)
        self._scanned = time.monotonic()

    def _add(self, path: Path, location: str, is_named: bool) -> None:
        file = GrowingFile(
            path, Reading(self._settings.encoding, self._settings.vectors, self._settings.columns)
        )
        self._files[location] = FollowedFile(file, location, is_named)

    def _announced_chains(self) -> int | None:
        """The number of chains, if the user gave it or one Stan process is writing several files."""
        tables = [each.file.table for each in self.all if each.is_in_run and self._is_open_ended]
        stans = [table.stan.chains for table in tables if table and table.stan.chains > 1]
        return self._settings.chains or max(stans, default=None)

    def _idle_limit(self) -> float:
        """Return how many seconds without growth show that nothing more will come."""
        idle, counted = self._settings.idle, [each for each in self.all if each.chains]
        to_come = (self._announced_chains() or 1) > sum(each.chains for each in counted)
        if not self._is_open_ended and all(each.failure for each in self.all):
            return 0
        if finished := self._settings.finished:
            return 0 if finished.is_set() else math.inf
        if not to_come and all(each.is_over for each in counted):
            may_be_more = self._after_replacement or (self._is_open_ended and not self._announced_chains())
            return 0 if not may_be_more else _NEXT_FILE_SECONDS if idle is None else idle
        if idle is not None:
            return idle
        # A sampler on another machine cannot be seen, and may be silent for any length of time.
        unsure = [each for each in counted if not each.is_over and each.file.expects_rows]
        if to_come or not all(each.had_writer for each in unsure):
            return math.inf
        return max(_IDLE_SECONDS, _IDLE_PAUSES * self._longest_pause)


def _found(target: Path) -> list[Path]:
    return tables_in(target) if target.is_dir() else tables_matching(target)
