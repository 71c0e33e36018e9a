"""Write draws as NetCDF, CSV or Stan CSV: whole or not at all, and never over an input."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamrelabel.errors import Error, InputError, StreamWarning, import_extra
from streamrelabel.formats.read.source import Source
from streamrelabel.formats.write.csv import write_csv
from streamrelabel.formats.write.netcdf import write_netcdf
from streamrelabel.formats.write.staging import OutputChunk, StagedDraws
from streamrelabel.formats.write.stan import write_stan
from streamrelabel.layout.layout import Layout


class Output:
    """The file to write. Its name is checked at once, before any draws are read.

    The suffix chooses the format. With `stan`, ``out.csv`` stands for ``out_1.csv``, ``out_2.csv`` and so on.
    """

    def __init__(self, path: Path, *, stan: bool = False, inputs: Sequence[Path] = ()) -> None:
        self.path = path
        self.is_netcdf = path.suffix.lower() == ".nc"
        #: The files of draws, once they are written.
        self.written = [path]
        self._stan = stan
        if stan and path.suffix != ".csv":
            raise InputError(f"cannot write Stan CSV to {path}: end the name in .csv")
        if path.suffix.lower() not in (".nc", ".csv"):
            raise InputError(f"cannot tell which format {path} should have: end the name in .nc or .csv")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if self.is_netcdf:
            import_extra("h5netcdf", "arviz")
            import_extra("h5py", "arviz")
        self._refuse_to_overwrite(inputs)

    def write(
        self,
        layout: Layout,
        chunks: Iterable[OutputChunk],
        attributes: Mapping[str, str | int],
        source: Source | None = None,
    ) -> None:
        """Write the chunks, whose chains may take turns and differ in length.

        NetCDF records the `attributes`. Stan CSV keeps the comments and columns of the `source`.
        """
        with self.draft() as draft, tempfile.TemporaryDirectory(dir=draft.parent) as scratch:
            staged = StagedDraws(Path(scratch), layout.schema, layout.k)
            for chunk in chunks:
                staged.add(chunk)
            if not staged.chains:
                raise InputError(f"there are no draws to write to {self.path}")
            if self._stan:
                self.written = [self.path.with_name(each.name) for each in write_stan(draft, staged, source)]
            elif self.is_netcdf:
                write_netcdf(draft, staged, attributes)
            else:
                write_csv(draft, staged)
        if stale := sorted(set(self._existing()) - set(self.written)):
            message = f"{stale[0]} is from an earlier time and was not replaced: do not read it with the rest"
            warnings.warn(message, StreamWarning, stacklevel=1)

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """Give the output's name in a scratch folder, whose files move into place if all goes well."""
        try:
            # Beside the output: a rename works within one file system, and /tmp may be held in memory.
            with tempfile.TemporaryDirectory(dir=self.path.parent, prefix=".streamrelabel-") as scratch:
                yield Path(scratch, self.path.name)
                drafts = list(Path(scratch).iterdir())
                for draft in drafts:
                    with draft.open("rb+") as file:
                        os.fsync(file.fileno())
                for draft in drafts:
                    draft.replace(self.path.with_name(draft.name))
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise Error(f"cannot write {self.path}: {cause}") from error

    def _existing(self) -> list[Path]:
        """Return the files that exist under a name that this output may take."""
        if not self._stan:
            return [self.path] if self.path.exists() else []
        numbered = re.compile(re.escape(self.path.stem) + r"_[0-9]+\.csv")
        return [each for each in self.path.parent.glob("*.csv") if numbered.fullmatch(each.name)]

    def _refuse_to_overwrite(self, inputs: Sequence[Path]) -> None:
        for old in self._existing():
            if old.is_dir():
                raise InputError(f"cannot write {old}: it is a folder")
            # An input may be a folder, which stands for the files in it.
            if any(each.exists() and (each.samefile(old) or each.samefile(old.parent)) for each in inputs):
                raise InputError(f"{old} is among the inputs and would be overwritten: choose another --out")
