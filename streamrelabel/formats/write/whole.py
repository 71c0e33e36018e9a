"""Small files that are written whole or not at all."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from streamrelabel.errors import Error, InputError


def check_table_path(path: Path, others: Iterable[Path | None]) -> None:
    """Raise now if a CSV file could not be written later, or would replace one of the `others`."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path} is to be a table, so its name must end in .csv")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: {path.parent} is not a folder that you can write in")
    if any(other and other.resolve() in (path.resolve(), path.resolve().parent) for other in others):
        raise InputError(f"{path} is among the files of draws: choose another name for it")


def write_whole(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".streamrelabel-") as scratch:
            (draft := Path(scratch, path.name)).write_bytes(data)
            draft.replace(path)
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror}") from None
