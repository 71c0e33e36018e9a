"""Opening the earlier fit that `like` names: a result, or raw draws that are relabelled as these are."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from streamrelabel.errors import InputError
from streamrelabel.formats.read.files import open_draws, vector_stems
from streamrelabel.formats.read.source import Source
from streamrelabel.layout.layout import Layout
from streamrelabel.options import as_given, parse_options
from streamrelabel.workflows.offline.record import Remembered
from streamrelabel.workflows.offline.results import remembered, source_of_draws

#: The options that say what carries a label. The others may hold for only one of two fits.
_SHARED = (
    *("components", "labels", "complement", "logits", "baseline", "signed", "rotate", "scaled", "centred"),
    *("angles", "probabilities", "padded"),
)


def open_fit(like: Any, given: Mapping[str, Any]) -> Source:
    """Read draws in memory, or a file, folder or glob of them."""
    try:
        if isinstance(like, str | PathLike):
            stems = vector_stems({name: given.get(name) for name in _SHARED})
            return remembered(open_draws([Path(like)], vectors=stems))
        return source_of_draws(like, {name: given.get(name) for name in _SHARED})
    except InputError as error:
        raise InputError(f"like must be an earlier fit: {error}") from None


def options_for(fit: Source, layout: Layout, discard: object) -> dict[str, Any]:
    """Return the options for an earlier fit: none for a result, and else this fit's, if they suit it."""
    if isinstance(fit, Remembered):
        return {}
    shared = {name: value for name, value in as_given(layout.options).items() if name in _SHARED}
    try:
        Layout(fit.schema, parse_options(shared | ({} if layout.groups else {"k": layout.k}))[0])
    except InputError:
        shared = {}
    return shared | {"discard": discard}
