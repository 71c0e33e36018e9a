"""What a user may set for a run: how to relabel it, and when to call it converged.

This is the one list of options. Their checks and the command line's flags are both read from it, and
keywords.py repeats it only for type checkers.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from streamrelabel import limits, spelling
from streamrelabel import option_checks as check
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.option_checks import text, whole_number
from streamrelabel.registry import METHODS, NO_METHOD

if TYPE_CHECKING:
    from streamrelabel.draws import Array

__all__ = [
    "OPTIONS",
    "OPTION_NAMES",
    "Criteria",
    "Option",
    "Options",
    "as_given",
    "parse_options",
    "text",
    "whole_number",
]


class Option(NamedTuple):
    check: check.Check
    #: What `--help` calls its value, or None for a switch. FILE holds JSON, and ROLE=NAME builds a map.
    metavar: str | None
    help: str
    is_repeatable: bool = False
    type: Callable[[str], Any] = str  #: of the flag's value

    @property
    def kind(self) -> spelling.Kind:
        if self.metavar is None:
            return "switch"
        return "names" if self.is_repeatable else "name" if self.type is str else "number"


def _names(help: str, metavar: str = "NAME", checked: check.Check = check.texts) -> Option:
    return Option(checked, metavar, f"{help} Repeatable.", is_repeatable=True)


def _switch(help: str) -> Option:
    return Option(check.switch, None, help)


def _whole(metavar: str, help: str, least: int = 0, most: int = 2**53) -> Option:
    return Option(partial(whole_number, least=least, most=most), metavar, help, type=int)


def _count_or_share(value: str) -> int | str:
    return int(value) if value.strip().lstrip("+-").isdecimal() else value


def _number(metavar: str, help: str, least: float) -> Option:
    return Option(partial(check.number_from, least=least), metavar, help, type=float)


Texts = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Options:
    """How to relabel. docs/models.md describes each option. Build it with `parse_options`."""

    components: Annotated[
        Texts, _names("Component axes: 'mu[k]', 'A[k,k]', 'p{k}', 'p_{a,b}'.", "PATTERN")
    ] = ()
    labels: Annotated[
        Texts, _names("A variable whose values are labels; v=l for the label set l.", checked=check.labels)
    ] = ()
    label_base: Annotated[int, _whole("0|1", "What labels count from.", most=1)] = 0
    complement: Annotated[Texts, _names("K - 1 weights, whose last is implied.")] = ()
    logits: Annotated[Texts, _names("Coefficients against a baseline class: 'gamma[k,:]'.", "PATTERN")] = ()
    baseline: Annotated[
        str | None, Option(check.baseline, "first|last", "Which class that is.  [default: first]")
    ] = None
    signed: Annotated[
        Texts,
        _names(
            "A variable that changes sign with its component; U,V for a group with a sign of its own.",
            checked=check.sign_groups,
        ),
    ] = ()
    rotate: Annotated[bool, _switch("The signed variables also rotate. The first is the loadings.")] = False
    scaled: Annotated[
        Texts,
        _names("Only the product of these matters. The last takes up the scale.", checked=check.listed),
    ] = ()
    centred: Annotated[
        Texts, _names("Positions with a free origin, whose mean is removed.", checked=check.listed)
    ] = ()
    angles: Annotated[
        Mapping[str, float] | None,
        _names("An angle in radians; hour=24 for another period.", checked=check.periods),
    ] = None
    match: Annotated[Texts, _names("Let only these variables decide the permutation.")] = ()
    probabilities: Annotated[
        str | None, Option(text, "NAME", "Classification probabilities, of shape (n, K).")
    ] = None
    k: Annotated[
        int | None,
        _whole("K", "The number of components, where there are only labels.", 1, limits.COMPONENTS),
    ] = None
    padded: Annotated[
        bool, Option(check.switch_or_name, None, "A component whose values are NaN is absent from that draw.")
    ] = False
    method: Annotated[
        str | None,
        Option(check.method, "METHOD", f"One of {', '.join(METHODS)}; or {NO_METHOD}.  [default: robust]"),
    ] = None
    pivot: Annotated[
        "Mapping[str, Array] | None",
        Option(check.map_of(check.finite_array), "FILE", 'A fixed pivot in JSON: {"mu": [10, 20, 33]}.'),
    ] = None
    like: Annotated[
        "Mapping[str, Array] | None",
        Option(check.earlier_fit, "FILE", "Number the components as this earlier result does."),
    ] = None
    data: Annotated[
        "Array | None", Option(check.finite_array, "FILE", "A normal mixture's observations, as a JSON list.")
    ] = None
    mixture: Annotated[
        Mapping[str, str] | None,
        Option(
            check.map_of(text),
            "ROLE=NAME",
            "With --data: which variable is the weight, mean, variance, sd, precision or covariance.",
            is_repeatable=True,
        ),
    ] = None
    per_chain: Annotated[bool, _switch("With minvar: a running mean for each chain.")] = False
    watch: Annotated[bool, _switch("Leave the draws as they are until they are seen to switch.")] = False
    #: The names and letters of the `labels` that belong to a set other than k. It is given as part of those.
    label_sets: tuple[tuple[str, str], ...] = ()
    #: The groups of `signed`, if there are several. They are given in its place.
    sign_groups: tuple[Texts, ...] = ()
    #: The variable that counts the components present. It is given as `padded`.
    padded_by: str | None = None
    #: The rules of layout/recomputing.py. They are found in the draws, so they have no flag or keyword.
    recomputed: tuple[Mapping[str, Any], ...] = ()
    #: The variables that the model has recomputed, on finished draws. They have no flag or keyword either.
    supplied: Texts = ()

    @property
    def declares_labels(self) -> bool:
        """Whether any variable is said to carry a label."""
        roles = self.components, self.labels, self.complement, self.probabilities, self.logits
        return any((*roles, self.signed, self.scaled))


@dataclass(frozen=True)
class Criteria:
    """When a run counts as converged. docs/diagnostics.md describes each option."""

    discard: Annotated[
        int,
        Option(
            check.discard,
            "N",
            "Treat each chain's first N draws as warm-up. Of finished draws, also a share: 10%.",
            type=_count_or_share,
        ),
    ] = 0
    max_rhat: Annotated[float, _number("R", "Converged needs R-hat under this.  [default: 1.01]", 1)] = 1.01
    min_ess: Annotated[float, _number("N", "Converged needs ESS over this.  [default: 400]", 0)] = 400.0
    monitor: Annotated[Texts, _names("Judge convergence on these variables alone.")] = ()
    superchains: Annotated[
        int | None,
        _whole("N", "Judge many short chains in N groups: nested R-hat.", 2, limits.CHAINS_IN_A_RUN),
    ] = None
    auto_stop: Annotated[bool, _switch("Ask the samplers to stop once the run has converged.")] = False


OPTIONS: dict[str, Option] = {
    field.name: option
    for field in (*fields(Options), *fields(Criteria))
    for option in getattr(field.type, "__metadata__", ())
}
OPTION_NAMES = tuple(OPTIONS)
spelling.KINDS |= {name: option.kind for name, option in OPTIONS.items()}


def parse_options(given: Mapping[str, Any]) -> tuple[Options, Criteria]:
    """Check options from a caller, a command line or a message. None stands for the default.

    >>> options, criteria = parse_options({"components": "mu[k]", "min_ess": 1000})
    >>> options.components, criteria.min_ess
    (('mu[k]',), 1000.0)
    """
    given = dict(given)
    recomputed = check.rules("recomputed", given.pop("recomputed", None) or ())
    supplied = check.texts("supplied", given.pop("supplied", None) or ())
    for name in given:
        if name not in OPTIONS:
            raise InputError(f"there is no option {name!r}: {did_you_mean(str(name), OPTIONS)}")
    parsed = {name: OPTIONS[name].check(name, value) for name, value in given.items() if value is not None}
    criteria = {field.name: parsed.pop(field.name) for field in fields(Criteria) if field.name in parsed}
    letters, groups, padded = parsed.pop("labels", {}), parsed.get("signed", ()), parsed.get("padded")
    parsed |= {
        "labels": tuple(letters),
        "label_sets": tuple(each for each in letters.items() if each[1] != "k"),
        "signed": tuple(dict.fromkeys(name for group in groups for name in group)),
        "sign_groups": groups if len(groups) > 1 else (),
        "padded": bool(padded),
        "padded_by": padded if isinstance(padded, str) else None,
        "recomputed": recomputed,
        "supplied": supplied,
    }
    for name, needed in (("baseline", "logits"), ("rotate", "signed")):
        if parsed.get(name) and not parsed.get(needed):
            raise InputError(f"{name} is given without {needed}: name the variables that it applies to")
    return Options(**parsed), Criteria(**criteria)


def as_given(*settings: Options | Criteria) -> dict[str, Any]:
    """Return the options that differ from their defaults, in the form that `parse_options` takes."""
    pairs = ((field, getattr(each, field.name)) for each in settings for field in fields(each))
    given = {
        field.name: value
        for field, value in pairs
        if value is not None and (field.default is None or value != field.default)
    }
    if "label_sets" in given:
        given["labels"] = dict.fromkeys(given["labels"], "k") | dict(given.pop("label_sets"))
    if "sign_groups" in given:
        given["signed"] = [list(group) for group in given.pop("sign_groups")]
    if "padded_by" in given:
        given["padded"] = given.pop("padded_by")
    return given
