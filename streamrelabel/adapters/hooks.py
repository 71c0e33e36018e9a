"""Finding a sampler from its method, and replacing its attributes during one call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from streamrelabel.errors import InputError


def owner(method: Callable[..., Any], name: str, example: str) -> Any:
    """Return the sampler to which a method of this name is bound."""
    if getattr(method, "__name__", None) != name or not hasattr(method, "__self__"):
        raise InputError(f"stream needs the sampler's {name} method, uncalled, as in stream({example}, ...)")
    return method.__self__


@contextmanager
def replaced(holder: Any, **attributes: Any) -> Iterator[None]:
    """Replace attributes of an object or a module until the block ends."""
    own = vars(holder)
    before = {name: own[name] for name in attributes if name in own}
    own.update(attributes)
    try:
        yield
    finally:
        for name in attributes.keys() - before.keys():
            own.pop(name, None)
        own.update(before)
