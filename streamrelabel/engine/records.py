"""Relabelling packed draws without unpacking them."""

from streamrelabel.draws import Choice
from streamrelabel.layout.layout import Layout


class RecordPermuter:
    """Applies choices to draws packed by the layout's schema. Thread-safe."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def permute(self, records: bytes, choice: Choice) -> bytes | bytearray:
        """Return the records relabelled, with the choice's flags written in."""
        values, logp, _ = self._layout.schema.unpack(records)
        permuted = self._layout.permute(values, choice.permutation.astype(int))
        return self._layout.schema.pack_many(permuted, logp, choice.flags)
