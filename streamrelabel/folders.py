"""Where streamrelabel keeps things when the user names no folder."""

import os
import sys
from pathlib import Path


def data_folder() -> Path:
    if chosen := os.environ.get("XDG_DATA_HOME"):
        root = Path(chosen)
    elif sys.platform == "win32":
        root = Path(os.environ.get("LOCALAPPDATA", Path.home() / "AppData" / "Local"))
    elif sys.platform == "darwin":
        root = Path.home() / "Library" / "Application Support"
    else:
        root = Path.home() / ".local" / "share"
    return root / "streamrelabel"


def store_folder() -> Path:
    return Path(os.environ.get("STREAMRELABEL_STORE") or data_folder() / "store")


def spool_folder() -> Path:
    return Path(os.environ.get("STREAMRELABEL_SPOOL") or data_folder() / "spool")
