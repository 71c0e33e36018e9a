"""Write draws as NetCDF, CSV or Stan CSV: whole or not at all, and never over an input."""

import itertools
import json
import os
import re
import shutil
import tempfile
import time
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from streamrelabel.draws import Pairs, Values
from streamrelabel.errors import Error, InputError, StreamWarning, import_extra
from streamrelabel.formats.read.finding import TABLE_SUFFIXES
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.read.tabular import TableSource
from streamrelabel.formats.write.csv import record_beside, write_csv
from streamrelabel.formats.write.netcdf import GROUPS, write_netcdf
from streamrelabel.formats.write.own_columns import numbered, write_own_columns
from streamrelabel.formats.write.permutations import permutations_beside, recording
from streamrelabel.formats.write.rewriting import rewrite
from streamrelabel.formats.write.staging import StagedDraws
from streamrelabel.formats.write.stan import write_stan
from streamrelabel.formats.write.tree import write_tree
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.naming import Naming

_WAITS = (0.05, 0.2, 0.75)  # seconds, for a virus scanner or an indexer to close a file


class Output:
    """The file to write. Its name is checked at once, before any draws are read.

    The suffix chooses the format. Where each chain or input needs a file of its own, as with `stan`,
    ``out.csv`` stands for ``out_1.csv``, ``out_2.csv`` and so on.
    """

    def __init__(
        self, path: Path, *, stan: bool = False, keep_names: bool = False, inputs: Sequence[Path] = ()
    ) -> None:
        self.path = path
        self.is_netcdf = path.suffix.lower() == ".nc"
        #: Whether to write the input's own columns and nothing else, as Stan CSV does anyway.
        self.keeps_names = keep_names and not stan
        #: The files of draws, once they are written.
        self.written = [path]
        self._stan, self._inputs = stan, inputs
        self._permutations: IO[str] | None = None
        if stan and path.suffix != ".csv":
            raise InputError(f"cannot write Stan CSV to {path}: end the name in .csv")
        if path.suffix.lower() not in (".nc", ".csv", *(".txt", *TABLE_SUFFIXES) * keep_names):
            raise InputError(f"cannot tell which format {path} should have: end the name in .nc or .csv")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if self.is_netcdf:
            import_extra("h5netcdf", "arviz")
            import_extra("h5py", "arviz")
        self._refuse_to_overwrite(self._numbered_files() if stan else [path])

    def noting(self, layout: Layout, pairs: Pairs) -> Pairs:
        """Note the choices as they pass, if they must go in a file beside the output."""
        if self._permutations or not (self._stan or self.keeps_names):
            return pairs
        self._permutations = tempfile.TemporaryFile("w+", encoding="utf-8", newline="")  # noqa: SIM115
        weakref.finalize(self, self._permutations.close)
        return recording(self._permutations, layout, pairs)

    def write(
        self,
        layout: Layout,
        pairs: Pairs,
        attributes: Mapping[str, str | int],
        source: Source | None = None,
        naming: Naming | None = None,
        discard: int = 0,
    ) -> None:
        """Write the chunks' values as they are. Chains may take turns and differ in length.

        NetCDF holds the `attributes`, and CSV has them in a file beside it. Stan CSV keeps the comments and
        columns of the `source`. The first `discard` draws become warm-up, unless names are kept.
        """
        with self._drafting() as draft, tempfile.TemporaryDirectory(dir=draft.parent) as scratch:
            staged = StagedDraws(Path(scratch), layout, 0 if self.keeps_names else discard)
            for chunk, choice in self.noting(layout, pairs):
                staged.add(chunk, choice, source.sample_stats(chunk) if source else {})
            if not staged.chains:
                raise InputError(f"there are no draws to write to {self.path}")
            naming = naming or (source.naming if source else Naming())
            if self._stan:
                self.written = write_stan(draft, staged, source)
            elif self.is_netcdf:
                write_netcdf(draft, staged, attributes, naming, GROUPS[:2] if self.keeps_names else GROUPS)
            elif self.keeps_names:
                self.written = write_own_columns(draft, staged, naming)
            else:
                write_csv(draft, staged)
                record_beside(draft).write_text(json.dumps(dict(attributes), indent=2) + "\n", "utf-8")

    def rewrite(self, tables: Sequence[TableSource], relabelled: Iterable[Values]) -> None:
        """Copy each table, with new values for each of its chunks in turn."""
        if len(tables) > 1:
            self.written = [numbered(self.path, number + 1) for number in range(len(tables))]
        self._refuse_to_overwrite(self.written)
        values = iter(relabelled)
        with self._drafting() as draft:
            try:
                for table, path in zip(tables, self.written, strict=True):
                    rewrite(draft.with_name(path.name), table, values)
                is_whole = next(values, None) is None
            except (RuntimeError, StopIteration, IndexError):
                is_whole = False
            if not is_whole:
                raise InputError("the files changed while they were read: `follow` reads files as they grow")

    def write_tree(self, tree: Any) -> None:
        with self._drafting() as draft:
            write_tree(draft, tree)

    @contextmanager
    def _drafting(self) -> Iterator[Path]:
        """Give the output's name in a scratch folder, whose files move into place if all goes well."""
        try:
            # Beside the output: a rename works within one file system, and /tmp may be held in memory.
            with tempfile.TemporaryDirectory(
                dir=self.path.parent, prefix=".streamrelabel-", ignore_cleanup_errors=True
            ) as scratch:
                yield Path(scratch, self.path.name)
                beside = permutations_beside(self.path)
                if self._permutations:
                    self._permutations.seek(0)
                    with Path(scratch, beside.name).open("w", encoding="utf-8", newline="") as copy:
                        shutil.copyfileobj(self._permutations, copy)
                drafts = {each: self.path.with_name(each.name) for each in Path(scratch).iterdir()}
                self._refuse_to_overwrite(drafts.values())
                for draft in drafts:
                    with draft.open("rb+") as file:
                        os.fsync(file.fileno())
                places = {draft.name: _move(draft, target) for draft, target in drafts.items()}
                record = record_beside(self.path)
                if places.get(self.path.name) == self.path.with_suffix(".csv") and record.name not in places:
                    record.unlink(missing_ok=True)  # it told of the file that has been replaced
                is_replaced = places.get(self.path.name) == self.path and not self._numbered_files()
                if is_replaced and beside.name not in places:
                    beside.unlink(missing_ok=True)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise Error(f"cannot write {self.path}: {cause}") from error
        self.written = [places[each.name] for each in self.written]
        if self.path.name not in places and (stale := set(self._numbered_files()) - set(drafts.values())):
            _warn(f"{min(stale)} is from an earlier time and was not replaced: do not read it with the rest")

    def _numbered_files(self) -> list[Path]:
        name = re.compile(f"{re.escape(self.path.stem)}_[0-9]+{re.escape(self.path.suffix)}")
        return [each for each in self.path.parent.iterdir() if name.fullmatch(each.name)]

    def _refuse_to_overwrite(self, paths: Iterable[Path]) -> None:
        inputs = [each for each in self._inputs if each.exists()]
        for old in filter(Path.exists, paths):
            if old.is_dir():
                raise InputError(f"cannot write {old}: it is a folder")
            # An input may be a folder, which stands for the files in it.
            if any(each.samefile(old) or each.samefile(old.parent) for each in inputs):
                raise InputError(f"{old} is among the inputs and would be overwritten: choose another --out")


def _move(draft: Path, target: Path) -> Path:
    """Return where a draft went. Windows cannot replace an open file, so it may have to take another name."""
    for wait in (0, *_WAITS):
        time.sleep(wait)
        try:
            return draft.replace(target)
        except PermissionError:
            if not target.exists():
                raise
    others = (target.with_stem(f"{target.stem} ({number})") for number in itertools.count(2))
    other = draft.replace(next(each for each in others if not each.exists()))
    _warn(f"{target} cannot be replaced, perhaps as a program has it open: the new draws are in {other.name}")
    return other


def _warn(message: str) -> None:
    warnings.warn(message, StreamWarning, stacklevel=1)
