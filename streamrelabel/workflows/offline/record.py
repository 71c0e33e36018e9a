"""What a result records of how it was made, and how new options combine with that record."""

import json
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

from streamrelabel.draws import Choice, Chunk
from streamrelabel.errors import StreamWarning
from streamrelabel.formats.read.source import Advance, Source
from streamrelabel.layout.layout import Layout
from streamrelabel.methods.method import method_named
from streamrelabel.options import Criteria, parse_options
from streamrelabel.registry import NO_METHOD
from streamrelabel.wire.model import plain_options

OPTIONS, CRITERIA, SORT = "relabelling_options", "relabelling_criteria", "relabelling_sort"
LIKE, ASKED = "relabelling_like", "relabelling_symmetry"
INFERRED, DEPENDENT = "inferred_options", ("label_dependent", "possibly_label_dependent")
#: Every attribute that a record may have, apart from `label_base`, which also holds of the raw draws.
ATTRIBUTES = ("relabelling_method", OPTIONS, CRITERIA, SORT, LIKE, INFERRED, *DEPENDENT, ASKED)

_CRITERIA = {field.name for field in fields(Criteria)}
# The options that hold whatever is said to carry a label.
_APART_FROM_VARIABLES = {"method", "per_chain", "label_base", *_CRITERIA}
# The inputs that only some methods take.
_METHOD_INPUTS = ("pivot", "per_chain")


def describe(
    layout: Layout, criteria: Criteria, sorted_by: Sequence[str] = (), inferred: str = ""
) -> dict[str, str | int]:
    """Return a result's attributes. Each is text or a number, so that NetCDF can hold it."""
    attributes: dict[str, str | int] = {
        "relabelling_method": layout.method,
        OPTIONS: json.dumps(plain_options(layout.options)),
        CRITERIA: json.dumps(plain_options(criteria)),
    }
    if layout.labels:
        attributes["label_base"] = layout.options.label_base
    if sorted_by:
        attributes[SORT] = json.dumps(list(sorted_by))
    if inferred:
        attributes[INFERRED] = inferred
    return attributes


def changes_the_model(given: Mapping[str, object]) -> bool:
    """Whether any of these options bears on the choices, and not only on the verdict."""
    return bool(given.keys() - _CRITERIA)


class Remembered(Source):
    """The raw draws behind a result or a stored run, with the options and choices that it had."""

    layout: Layout
    criteria: Criteria
    sorted_by: list[str]
    inferred: str = ""  #: the options that were inferred, as flags
    model: Any = None  #: the asked model that it was made with, if that is still at hand
    likeness: str = ""  #: how its components matched an earlier fit's, as JSON
    asked: str = ""  #: what came of asking the model, as JSON
    has_choices = True  #: whether the choices of `pairs` are one relabelling of all the draws
    is_published = False  #: whether others have seen the labels, which must then keep their meaning

    @abstractmethod
    def pairs(self, advance: Advance = None) -> Iterator[tuple[Chunk, Choice]]:
        """Yield every raw chunk with its recorded choice."""

    def chunks(self, advance: Advance = None) -> Iterator[Chunk]:
        return (chunk for chunk, _ in self.pairs(advance))

    def options_with(self, given: Mapping[str, Any], *, with_model: bool = False) -> dict[str, Any]:
        """Return the recorded options, with those given in their place and without those left stranded."""
        recorded = plain_options(self.layout.options, self.criteria)
        recorded.pop("recomputed", None)  # which new options could contradict
        if self.layout.labels:
            recorded["label_base"] = self.layout.options.label_base
        if self.asked and (with_model or changes_the_model(given)) and self.layout.method == NO_METHOD:
            recorded.pop("method", None)  # it held back options that the model refused
        new, _ = parse_options({name: given.get(name) for name in ("components", "method")})
        if self.inferred and self.layout.method == NO_METHOD and changes_the_model(given):
            # They were a guess that moved nothing, and must not pass for the user's word.
            recorded = {name: value for name, value in recorded.items() if name in _CRITERIA}
        elif "dim" in given or (self.inferred and with_model):  # the model knows better than a guess
            recorded["method"] = None if self.layout.method == NO_METHOD else recorded.get("method")
            recorded = {name: value for name, value in recorded.items() if name in _APART_FROM_VARIABLES}
        elif "components" in given and set(new.components) != set(self.layout.options.components):
            recorded |= {"match": None, "pivot": None}  # which may name variables that have gone
        if new.method:
            recorded |= {name: None for name in _METHOD_INPUTS if name not in method_named(new.method).takes}
        return {name: value for name, value in (recorded | dict(given)).items() if value is not None}

    def moves_as(self, layout: Layout) -> bool:
        """Whether a layout relabels the same variables as the recorded one."""
        return layout.passed_through == self.layout.passed_through

    def warn_of_values_from_the_model(self) -> None:
        if names := self.layout.options.supplied:
            message = (
                f"{', '.join(names)} had been recomputed by the model, and will not follow the new labels: "
                "give model= again"
            )
            warnings.warn(message, StreamWarning, stacklevel=1)

    def warn_of_variables_left_out(self, layout: Layout) -> None:
        unmoved = set(self.layout.schema if self.layout.method == NO_METHOD else self.layout.passed_through)
        if names := [name for name in layout.passed_through if name not in unmoved]:
            message = (
                f"the new options leave out {', '.join(names)}, which had been relabelled and will now be "
                "as sampled: name every variable that carries a label"
            )
            warnings.warn(message, StreamWarning, stacklevel=1)
