"""The file through which a private service tells its owner's programs where it is, and their keys."""

import json
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

from streamrelabel.errors import InputError
from streamrelabel.wire.keys import KeyPair, is_key

_LONGEST = 4096


class Access(NamedTuple):
    """All that a client needs. The keys are Z85 text."""

    host: str
    port: int
    server_key: str
    public_key: str
    secret_key: str

    @property
    def keys(self) -> KeyPair:
        return KeyPair(self.public_key.encode(), self.secret_key.encode())


def write_access(path: Path, access: Access) -> None:
    """The file appears whole, and is never readable by others."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        with os.fdopen(descriptor, "w") as file:
            json.dump(access._asdict(), file, indent=2)
        Path(partial).replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_access(path: Path) -> Access | None:
    """Return None while there is no file, or an empty one such as `mktemp` makes."""
    try:
        with path.open("rb") as file:
            status, text = os.fstat(file.fileno()), file.read(_LONGEST)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read the connection file {path}: {error.strerror}") from None
    if not text:
        return None
    try:
        fields = json.loads(text)
        access = Access._make(fields[name] for name in Access._fields)
        if list(map(type, access)) != [str, int, str, str, str] or not all(map(is_key, access[2:])):
            raise ValueError
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path} is not a connection file, as `serve --private` writes") from None
    # Someone else's file could send the draws to their service. Windows has no such bits.
    if os.name == "posix" and (status.st_uid != os.geteuid() or status.st_mode & 0o077):
        raise InputError(f"the connection file {path} must be yours alone: check its owner, and chmod 600 it")
    return access
