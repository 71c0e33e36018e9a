"""Plain values on a pipe between the service's own processes: each is its length, then its msgpack."""

from collections.abc import Iterator
from typing import IO, Any

import msgpack

_LENGTH_BYTES = 8
_TEXT = "surrogatepass"  # a problem may quote a file's name, which need not be valid Unicode


def write_frame(pipe: IO[bytes], value: Any) -> None:
    data = msgpack.packb(value, unicode_errors=_TEXT)
    pipe.writelines([len(data).to_bytes(_LENGTH_BYTES), data])
    pipe.flush()


def read_frames(pipe: IO[bytes]) -> Iterator[Any]:
    """Yield values until the pipe closes. One that is cut short raises ValueError."""
    while len(head := pipe.read(_LENGTH_BYTES)) == _LENGTH_BYTES:
        yield msgpack.unpackb(pipe.read(int.from_bytes(head)), unicode_errors=_TEXT)
