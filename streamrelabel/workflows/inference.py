"""Infer the options that the user left out, from a sample of a source's draws."""

from collections.abc import Mapping

from streamrelabel.draws import Values
from streamrelabel.errors import InputError
from streamrelabel.formats.read.source import Source
from streamrelabel.layout.inference import Inference, draws_wanted, infer, needs_draws
from streamrelabel.options import whole_number
from streamrelabel.thinned import sample_chains
from streamrelabel.workflows.offline.passes import BeginPass, unwatched


def infer_from_source(
    source: Source, given: Mapping[str, object], begin: BeginPass = unwatched, *, ask: bool = True
) -> Inference:
    """Return what a source's draws add to the options. It is read only if the options leave that open.

    Where the draws cannot decide, `ask` raises Undecided with the choices. Otherwise the likeliest is taken.
    """
    chains: list[Values] = []
    if needs_draws(given):
        wanted = draws_wanted(sum(variable.size for variable in source.schema.values()))
        chains = sample_chains(
            source.chunks(begin("Inferring", source.size)),
            wanted,
            whole_number("discard", given.get("discard") or 0),
        )
        if not chains:
            raise InputError("there are no draws yet: `streamrelabel follow` reads files as they grow")
    needs_base = given.get("label_base") is None and (chains or given.get("labels"))
    base = source.label_base if needs_base else 0
    return infer(source.schema, chains, given, naming=source.naming, label_base=base, ask=ask)
