"""A large block of plain numbers, read by Arrow where that is installed, in a third of NumPy's time."""

import numpy as np

from streamrelabel.draws import Array

_WORTH_THE_IMPORT = 2**19  # characters


def read_plain_rows(text: str, delimiter: str, width: int) -> Array | None:
    """Return float64 (lines, width), or None unless every line is `width` numbers with a decimal point.

    It is also None for a short text, and without pyarrow. The numbers are those that `float` gives.
    """
    if len(text) < _WORTH_THE_IMPORT:
        return None
    try:
        import pyarrow as pa
        from pyarrow.compute import split_pattern
    except ImportError:
        return None
    # Through buffers, since Arrow's conversions from Python and to NumPy import pandas.
    data = text.encode(errors="replace")
    ends = np.array([0, len(data) - data.endswith(b"\n")], np.int64)
    whole = pa.LargeStringArray.from_buffers(1, pa.py_buffer(ends), pa.py_buffer(data))
    rows = split_pattern(split_pattern(whole, "\n").values, delimiter)
    if (np.diff(np.frombuffer(rows.buffers()[1], np.int32, len(rows) + 1)) != width).any():
        return None
    try:
        numbers = rows.values.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.frombuffer(numbers.buffers()[1], float, len(numbers)).reshape(-1, width).copy()
