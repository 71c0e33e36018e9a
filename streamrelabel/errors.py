"""The errors and the warning that users see."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

from streamrelabel.spelling import respelled


class Error(Exception):
    """Base of every error that streamrelabel raises on purpose. Its text names the cause."""

    def __str__(self) -> str:
        return respelled(super().__str__())


class InputError(Error, ValueError):
    """Options, draws, a file or a message that cannot be used as given."""


class ServiceError(Error):
    """The service or its store cannot be started, reached or used."""


class StreamWarning(UserWarning):
    """Something went wrong with some draws, but the run goes on."""

    def __str__(self) -> str:
        return respelled(super().__str__())


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return the end of a sentence about an unknown name: its nearest match, or else the choices.

    >>> did_you_mean("sigam", ["mu", "sigma"])
    "did you mean 'sigma'?"
    """
    names = list(known)
    by_lower_case = {each.lower(): each for each in names}
    if nearest := difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        command = f"pip install '.[{extra}]'"
        raise Error(f"this needs {module}: run {command} in your clone of streamrelabel") from error
