"""Where streamrelabel keeps things when the user names no folder."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path


def data_folder() -> Path:
    if chosen := os.environ.get("XDG_DATA_HOME"):
        root = Path(chosen)
    elif sys.platform == "win32":
        root = Path(os.environ.get("LOCALAPPDATA") or _home() / "AppData" / "Local")
    elif sys.platform == "darwin":
        root = _home() / "Library" / "Application Support"
    else:
        root = _home() / ".local" / "share"
    return root / "streamrelabel"


def store_folder() -> Path:
    return Path(os.environ.get("STREAMRELABEL_STORE") or data_folder() / "store")


def spool_folder() -> Path:
    return Path(os.environ.get("STREAMRELABEL_SPOOL") or data_folder() / "spool")


def spare_folders() -> Iterator[Path]:
    """Yield where unsent draws may go when the spool folder refuses them, the most lasting place first."""
    for find in (Path.cwd, tempfile.gettempdir, lambda: "/dev/shm"):
        with contextlib.suppress(OSError):
            if (folder := Path(find())).is_dir():
                yield folder


def _home() -> Path:
    try:
        return Path.home()
    except RuntimeError:  # a container's user may have none
        return Path.cwd()
