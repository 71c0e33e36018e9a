"""From a run's options to its groups and label sets. Options that contradict the draws are refused here."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

from streamrelabel import limits
from streamrelabel.errors import InputError, did_you_mean
from streamrelabel.layout.binding import bind
from streamrelabel.layout.groups import Group
from streamrelabel.layout.patterns import FIRST, Pattern, parse_pattern
from streamrelabel.layout.schema import Schema
from streamrelabel.options import Options


class Declarations(NamedTuple):
    components: list[Group]
    probabilities: Group | None
    complements: tuple[str, ...]  #: those of two components, which are stored as one weight
    sets: dict[str, int]  #: each letter's number of components, with k first


def declare(schema: Schema, options: Options) -> Declarations:
    if not options.declares_labels:
        return Declarations([], None, (), {FIRST: 1})
    _check_names("labels", options.labels, schema)
    probabilities = _bind_probabilities(options.probabilities, schema)
    groups = [bind(parse_pattern(text), schema) for text in options.components]
    # Naming the probabilities among the components too is harmless.
    groups = [each for each in groups if not (each.name == options.probabilities and each.axes == (1,))]
    logits = [_take_logits(text, groups, schema) for text in options.logits]
    sets = _sizes([*groups, *filter(None, [probabilities])], options.k)

    at = -1 if options.baseline == "last" else 0
    groups += [_imply(group, "logits", at, sets) for group in logits]
    complements = []
    for text in options.complement:
        if text in schema and sets.setdefault(FIRST, 2) == 2:
            complements.append(text)
        else:
            groups.append(_imply(_bind_complement(text, schema, sets), "complement", -1, sets))
    for option in ("signed", "scaled"):
        groups = _with_lone_components(option, getattr(options, option), groups, schema, sets)
    for number, names in enumerate(options.sign_groups or [options.signed]):
        groups = _mark_signed(groups, names, 1 << number)

    _check_sets(sets, groups, options)
    _check_rotation(groups, options, sets)
    for group in groups:
        kinds = "f" if group.implied or options.rotate else "fi" if group.signed else "fiub"
        if (dtype := schema[group.members[0]].dtype).kind not in kinds:
            raise InputError(f"{group.name} is {dtype}, which cannot hold its new values: send it as floats")
    return Declarations(groups, probabilities, tuple(complements), {FIRST: sets[FIRST]} | sets)


def _check_names(option: str, names: Iterable[str], schema: Schema) -> None:
    for name in names:
        if name not in schema:
            raise InputError(f"{option} names {name!r}, which no draw has: {did_you_mean(name, schema)}")


def _bind_probabilities(name: str | None, schema: Schema) -> Group | None:
    if name is None:
        return None
    _check_names("probabilities", [name], schema)
    if len(shape := schema[name].shape) != 2:
        raise InputError(f"probabilities {name} has shape {shape}: it must be (observations, K)")
    return bind(Pattern(f"{name}[:,k]", name, (":", FIRST)), schema)


def _take_logits(text: str, groups: list[Group], schema: Schema) -> Group:
    """Logits that are among the components as well are taken out of those, with their pattern."""
    pattern = Pattern(text, text, None) if text in schema else parse_pattern(text, needs_label=False)
    for group in groups:
        if group.answers_to(pattern.name):
            groups.remove(group)
            return bind(pattern, schema) if pattern.letters else group
    return bind(pattern, schema)


def _bind_complement(text: str, schema: Schema, sets: dict[str, int]) -> Group:
    """Without a pattern, the K - 1 weights lie along the last axis."""
    if text in schema or not (pattern := parse_pattern(text, needs_label=False)).letters:
        _check_names("complement", [text], schema)
        if not (shape := schema[text].shape):
            raise InputError(f"complement {text} needs 2 components, but there are {sets[FIRST]}")
        pattern = Pattern(text, text, (*":" * (len(shape) - 1), FIRST))
    return bind(pattern, schema)


def _sizes(groups: list[Group], k: int | None) -> dict[str, int]:
    firsts: dict[str, tuple[Group, int]] = {}
    for group in groups:
        for letter, axis in zip(group.letters, group.axes, strict=True):
            first, size = firsts.setdefault(letter, (group, group.shape[axis]))
            if (length := group.shape[axis]) != size:
                raise InputError(
                    f"the {letter} axes of {group.pattern.text!r} differ in length: {sorted([size, length])}"
                    if first is group
                    else f"{first.name} has {size} components but {group.name} has {length}: "
                    f"check -c {group.pattern.text!r}"
                )
    if FIRST in firsts and k not in (None, firsts[FIRST][1]):
        first, size = firsts[FIRST]
        raise InputError(f"k is {k} but {first.name} has {size} components: leave k out")
    return ({FIRST: k} if k else {}) | {letter: size for letter, (_, size) in firsts.items()}


def _imply(group: Group, kind: Literal["complement", "logits"], at: int, sets: dict[str, int]) -> Group:
    """Lengthen the group's last label axis by the implied component, unless that is stored."""
    shape, last = list(group.shape), group.axes[-1]
    size = sets.setdefault(group.letters[-1], shape[last] + 1)
    stored = kind == "logits" and shape[last] == size and bool(group.pattern.letters)
    shape[last] += not stored
    for letter, axis in zip(group.letters, group.axes, strict=True):
        if shape[axis] != (size := sets.setdefault(letter, shape[axis])):
            needed = size if axis != last else size - 1 if kind == "complement" else f"{size - 1} or {size}"
            raise InputError(
                f"{kind} {group.pattern.text!r} has {group.shape[axis]} along its {letter} axis, but there "
                f"are {size} components: it needs {needed}"
            )
    return replace(group, shape=tuple(shape), implied=kind, implied_at=at, implied_is_stored=stored)


def _with_lone_components(
    option: str, names: Iterable[str], groups: list[Group], schema: Schema, sets: dict[str, int]
) -> list[Group]:
    """Where there is one component, a signed or scaled variable needs no pattern."""
    for name in names:
        if not any(group.answers_to(name) for group in groups):
            _check_names(option, [name], schema)
            if sets.setdefault(FIRST, 1) != 1:
                raise InputError(f"{option} names {name}, which has no component axis: declare it with -c")
            groups = [*groups, bind(Pattern(name, name, None), schema)]
    return groups


def _mark_signed(groups: list[Group], names: Iterable[str], bit: int) -> list[Group]:
    for name in names:
        named = [group for group in groups if group.answers_to(name)]
        if named[0].implied or FIRST not in named[0].letters:
            cause = f"it is given in {named[0].implied} too" if named[0].implied else "it has no k axis"
            raise InputError(f"{name} cannot be signed, as {cause}")
        groups = [replace(group, signed=group.signed | bit) if group in named else group for group in groups]
    return groups


def _check_sets(sets: dict[str, int], groups: list[Group], options: Options) -> None:
    if FIRST not in sets and groups:
        text, letter = groups[0].pattern.text, groups[0].letters[0]
        raise InputError(
            f"pattern {text!r} has the axis {letter!r}: write k for the component axis, and other letters "
            "only for further label sets"
        )
    if FIRST not in sets:
        raise InputError("labels alone do not tell how many components there are: give k, or an upper bound")
    for name, letter in options.label_sets:
        if letter not in sets:
            raise InputError(f"labels {name} are in the set {letter}, which no pattern has: check labels")
    for size in (*sets.values(), sum(sets.values())):
        if not 1 <= size <= limits.COMPONENTS:
            raise InputError(f"there are {size:,} components: the limits are 1 and {limits.COMPONENTS:,}")


def _check_rotation(groups: list[Group], options: Options, sets: dict[str, int]) -> None:
    if not options.rotate:
        return
    for clash, what in ((options.sign_groups, "several groups in signed"), (options.scaled, "scaled")):
        if clash:
            raise InputError(f"rotate mixes the components, so it cannot be used with {what}: leave one out")
    loadings = next(group for group in groups if group.answers_to(options.signed[0]))
    if len(loadings.axes) != 1:
        raise InputError(
            f"rotate takes the first of signed for the loadings, but {loadings.name} has two label axes"
        )
    still = [group.name for group in groups if FIRST in group.letters and not group.signed]
    still += [name for name in options.labels if name not in dict(options.label_sets)]
    still += filter(None, [*options.complement, options.probabilities])
    if still and sets[FIRST] > 1:
        raise InputError(
            f"rotate mixes the components, so {still[0]} cannot stay with one: add it to signed if it turns "
            "with them, or leave out rotate"
        )
