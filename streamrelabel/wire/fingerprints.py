"""The checksums by which a sender and the service agree that they hold the same draws."""

from zlib import crc32

import numpy as np

from streamrelabel.draws import Array


def fingerprints(records: bytes | bytearray, size: int) -> Array:
    """Return the CRC-32 of each plain record of `size` bytes."""
    view = memoryview(records)
    return np.array([crc32(view[start : start + size]) for start in range(0, len(view), size)], "<u4")
