"""The files that a folder or a glob stands for, and a name for their run."""

import glob
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from streamrelabel import limits
from streamrelabel.printable import printable

TABLE_SUFFIXES = (".csv", ".tsv", ".log", ".p")
_WILDCARD = re.compile(r"[*?]|\[.+?\]")
_SIDE_FILE = re.compile(r"(^|[-_])(diagnostic|profile)([-_]\d+)?$|\.permutations$")


def in_order(paths: Iterable[Path]) -> list[Path]:
    """Sort by name, with chain 2 before chain 10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def is_glob(path: Path) -> bool:
    """Whether a path is a pattern. An existing file with brackets in its name is not."""
    return bool(_WILDCARD.search(path.name if path.parent.is_dir() else str(path))) and not path.exists()


def tables_in(folder: Path) -> list[Path]:
    return _of_draws(path for path in folder.glob("[!.]*") if path.suffix.lower() in TABLE_SUFFIXES)


def tables_matching(pattern: Path) -> list[Path]:
    parent = glob.escape(str(pattern.parent)) if pattern.parent.is_dir() else str(pattern.parent)
    # Path.glob takes no absolute pattern.
    return _of_draws(map(Path, glob.glob(f"{parent}/{pattern.name}", recursive=True)))  # noqa: PTH207


def without_globs(paths: Iterable[Path]) -> list[Path]:
    """Put its matches in the place of each glob that has any."""
    return [each for path in paths for each in (is_glob(path) and tables_matching(path)) or [path]]


def run_name(paths: Sequence[Path]) -> str:
    """Name a run after its first file, less what tells its chains apart.

    >>> [run_name([*map(Path, names.split())]) for names in ("a_1.csv a_2.csv", "b2.nc", "c/*.csv")]
    ['a', 'b2', 'c']
    """
    first = paths[0].resolve()
    stem = _WILDCARD.sub("", first.name if first.is_dir() else first.stem)
    stem = stem if len(paths) == 1 else stem.rstrip("0123456789")
    return printable(stem.strip("-_. ") or first.parent.name or "default")[: limits.NAME_LENGTH]


def _of_draws(paths: Iterable[Path]) -> list[Path]:
    """Leave out folders, CmdStan's diagnostics and profiles, and our tables of permutations."""
    return in_order(path for path in paths if not _SIDE_FILE.search(path.stem) and path.is_file())
