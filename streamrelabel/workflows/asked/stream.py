"""A model's options for the draws of a sampler that has yet to start."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from streamrelabel.asking.density import Unanswered
from streamrelabel.asking.findings import Found
from streamrelabel.asking.model import Model
from streamrelabel.errors import InputError
from streamrelabel.layout.inference import Inference, needs_draws
from streamrelabel.layout.layout import Layout
from streamrelabel.layout.schema import Schema
from streamrelabel.options import parse_options
from streamrelabel.registry import NO_METHOD
from streamrelabel.workflows.asked.check import options_beyond


def before_sampling(model: Model, given: Mapping[str, Any]) -> Callable[[Schema], Inference | None] | None:
    """Search now. Return what gives the options for the first draw's variables, if the model has any.

    A model that cannot be asked is passed over in silence here, since the result's report says so.
    """
    if "dim" in given or not needs_draws(given):
        return None
    with suppress(Unanswered):
        if not (found := model.found()).is_empty:
            return lambda schema: _options(found, schema, given)
    return None


def _options(found: Found, schema: Schema, given: Mapping[str, Any]) -> Inference | None:
    """Only finished draws show whether an unequal prior names the labels, so until then they are watched."""
    options = options_beyond(found.options(schema), given).options
    if given.get("method") == "stephens" and "data" not in given:
        options["method"] = None  # evaluating the model at each draw would hold the sampler up
    if not found.holds_as_options:
        if found.others.signed:
            return Inference({})
        first, *others = found.sets
        is_fixed = others or first.ordered or first.groups != [list(range(first.k))]
        options |= {"method": NO_METHOD} if is_fixed else {"watch": True}
    try:
        Layout(schema, parse_options({**given, **options})[0])
    except InputError:  # the sampler saves too few of the variables
        return None
    return Inference(options)
