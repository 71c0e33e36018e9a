"""Advice in the caller's own language.

Every message names options as flags, and that is how a service stores and sends it. Where it reaches a
caller in Python or R, ``add -c 'sigma[k]'`` becomes ``add components=['sigma[k]']``.
"""

import ast
import re
import shlex
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, TypeVar, cast

Language: TypeAlias = Literal["flags", "Python", "R"]
Kind: TypeAlias = Literal["switch", "number", "name", "names"]
AnyReport = TypeVar("AnyReport", bound=Mapping[str, Any])

#: What each keyword takes. options.py adds the options of a run. Any other flag is left as it is.
KINDS: dict[str, Kind] = {"refine": "switch", "sort": "names", "dim": "names", "padded_by": "name"}

_SHORT = {"-c": "components", "-k": "k"}
_COMMAND_OR_FLAG = re.compile(
    r"`[^`]*`|\bstreamrelabel [a-z]+ .*|(?<![^\s(])(?P<flag>--[a-z][a-z-]*|-[ck])\b"
)
_VALUE = re.compile(r""" ((?:'[^']*'|"[^"]*")+|(?!-[-ck]\b|--)[^\s'"]+?(?=[.,;:)]*(?:\s|$)))""")
#: Words that carry a sentence on after a flag, and are not its value.
_PROSE = {"and", "for", "if", "in", "or", "to", "would"}
_ASIDE = re.compile(r"(?<=\w=) \(--[a-z-]+\)")  # as in "labels= (--labels)"

_language: Language = "Python"


def speak(language: Language) -> None:
    """Say who is calling this process, if that is not a Python program."""
    global _language
    _language = language


def respelled(text: str, language: Language | None = None) -> str:
    """Return a message with its flags as the caller would write them.

    >>> print(respelled("Add -c 'w[k]' -c 'sd[k]' --rotate, or lower --min-ess."))
    Add components=['w[k]', 'sd[k]'], rotate=True, or lower `min_ess`.
    >>> print(respelled("Add -c 'w[k]' -c 'sd[k]' --rotate, or lower --min-ess.", "R"))
    Add components = c("w[k]", "sd[k]"), rotate = TRUE, or lower `min_ess`.
    """
    if (language := language or _language) == "flags":
        return text
    text, parts, place = _ASIDE.sub("", text), [], 0
    while found := _COMMAND_OR_FLAG.search(text, place):
        options, end = _flags_at(text, found.start())
        written = ", ".join(_argument(name, values, language) for name, values in options.items())
        parts += [text[place : found.start()], written or found[0]]
        place = max(end, found.end())
    return "".join(parts) + text[place:]


def respelled_report(report: AnyReport) -> AnyReport:
    """Return a copy of a report with its advice as the caller would write it."""
    advice = {"reason": respelled(report["reason"]), "warnings": list(map(respelled, report["warnings"]))}
    return cast(AnyReport, {**report, **advice})


def _flags_at(text: str, place: int) -> tuple[dict[str, list[str]], int]:
    """Read the flags that follow one another from a place. Return each keyword's values, and their end."""
    options: dict[str, list[str]] = {}
    end = place
    while (found := _COMMAND_OR_FLAG.match(text, place)) and found["flag"]:
        if (name := _SHORT.get(found["flag"], found["flag"][2:].replace("-", "_"))) not in KINDS:
            break
        values, end = options.setdefault(name, []), found.end()
        if (value := _VALUE.match(text, end)) and _is_value(value[1], KINDS[name]):
            end = value.end() + (name == "signed" and text.startswith(",", value.end()))  # a group of one
            values.append(_unquoted(text[value.start(1) : end]))
        if not text.startswith(" ", end):
            break
        place = end + 1
    return options, end


def _is_value(word: str, kind: Kind) -> bool:
    return word[0].isdigit() if kind == "number" else kind != "switch" and word not in _PROSE


def _unquoted(word: str) -> str:
    try:
        return "".join(shlex.split(word)) if word[0] in "'\"" else word
    except ValueError:
        return word


def _argument(name: str, values: list[str], language: Language) -> str:
    kind, keyword = KINDS[name], name.removesuffix("_by")
    if not values and kind != "switch":
        return f"`{keyword}`"
    value: object = True if kind == "switch" else values if kind == "names" else values[-1]
    if kind == "number" and re.fullmatch(r"(0|[1-9][0-9]*)(\.[0-9]+)?", values[-1]):
        value = ast.literal_eval(values[-1])
    elif name == "signed" and any("," in each for each in values):
        value = [each.rstrip(",").split(",") for each in values]
    return f"{keyword}={value!r}" if language == "Python" else f"{keyword} = {_in_r(value)}"


def _in_r(value: object) -> str:
    if isinstance(value, list):
        items = ", ".join(map(_in_r, value))
        return f"list({items})" if isinstance(value[0], list) else f"c({items})" if value[1:] else items
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return "TRUE" if value is True else str(value)
