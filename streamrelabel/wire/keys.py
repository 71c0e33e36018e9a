"""CurveZMQ key files, in ZeroMQ's own certificate format."""

import os
import struct
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from streamrelabel.errors import InputError

PUBLIC, SECRET = ".key", ".key_secret"


class KeyPair(NamedTuple):
    public: bytes
    secret: bytes

    def __repr__(self) -> str:
        return f"KeyPair(public={self.public!r})"


def create_keys(stem: Path) -> tuple[Path, Path]:
    """Write a new public and secret key file. The secret is never readable by others, even briefly."""
    public_file, secret_file = (stem.with_name(stem.name + suffix) for suffix in (PUBLIC, SECRET))
    if taken := [path for path in (public_file, secret_file) if path.exists()]:
        raise InputError(f"{taken[0]} exists, and a key is never overwritten: choose another name")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    public_text = f'curve\n    public-key = "{public}"\n'
    try:
        stem.parent.mkdir(parents=True, exist_ok=True)
        with open(secret_file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(f'{public_text}    secret-key = "{secret}"\n')
        public_file.write_text(public_text)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return public_file, secret_file


def is_key(text: str) -> bool:
    try:
        return len(z85.decode(text)) == 32
    except (KeyError, ValueError, struct.error):
        return False


def load_public(path: str | Path) -> bytes:
    return _load(path)[0]


def load_pair(path: str | Path) -> KeyPair:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key: give the {SECRET} file")
    return KeyPair(public, secret)


def _load(path: str | Path) -> tuple[bytes, bytes | None]:
    from zmq.auth.certs import load_certificate  # zmq.auth loads asyncio, which a sampler need not pay for

    try:
        keys = load_certificate(path)
        if not all(is_key(key.decode()) for key in keys if key is not None):
            raise ValueError
    except OSError:
        raise InputError(f"cannot read the key file {path}") from None
    except ValueError:
        raise InputError(f"{path} is not a key file: make one with `streamrelabel keygen`") from None
    return keys
