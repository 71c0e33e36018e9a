"""Infer the options that the user left out, from a sample of a source's draws."""

from collections.abc import Mapping

import numpy as np

from streamrelabel.draws import Values
from streamrelabel.formats.read.source import Source
from streamrelabel.layout.infer import infer_options
from streamrelabel.options import parse_options

_SAMPLE_DRAWS = 1000
_SAMPLE_BYTES = 2**24


def missing_options(source: Source, given: Mapping[str, object]) -> dict[str, object]:
    """Return what the draws add to the options: the first label, and the components if none are named."""
    options, _ = parse_options(given)
    base_is_given = given.get("label_base") is not None
    if options.declares_labels:
        return {"label_base": source.label_base} if options.labels and not base_is_given else {}
    base = options.label_base if base_is_given else source.label_base
    inferred = infer_options(source.schema, _first_draws(source), base)
    return {name: value for name, value in inferred.items() if given.get(name) is None}


def _first_draws(source: Source) -> Values:
    wanted = min(_SAMPLE_DRAWS, _SAMPLE_BYTES // source.schema.record_size + 1)
    parts = {name: [np.empty((0, *each.shape), each.dtype)] for name, each in source.schema.items()}
    for chunk in source.chunks():
        for name, arrays in parts.items():
            arrays.append(chunk.values[name])
        if (wanted := wanted - len(chunk.logp)) <= 0:
            break
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}
