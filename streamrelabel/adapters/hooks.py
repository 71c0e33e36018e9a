"""Finding a sampler from its method, and replacing its attributes during one call."""

import threading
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
    """Replace attributes of an object that belongs to this call, until the block ends."""
    own = vars(holder)
    before = {name: own[name] for name in attributes if name in own}
    own.update(attributes)
    try:
        yield
    finally:
        for name in attributes.keys() - before.keys():
            own.pop(name, None)
        own.update(before)


_installing = threading.Lock()


@contextmanager
def replaced_on_this_thread(module: Any, name: str, replace: Callable[[Any], Any]) -> Iterator[None]:
    """Have this thread alone see `replace(original)` as a module's attribute, until the block ends.

    Other threads see the original or their own stand-in. The last block to end puts the original back.
    """
    thread = threading.get_ident()
    with _installing:
        found = getattr(module, name)
        switch = found if isinstance(found, _Switch) else _Switch(found)
        stand_in = replace(switch.__wrapped__)
        switch.stand_ins.setdefault(thread, []).append(stand_in)
        setattr(module, name, switch)
    try:
        yield
    finally:
        with _installing:
            switch.stand_ins[thread].pop()
            if not any(switch.stand_ins.values()):
                setattr(module, name, switch.__wrapped__)


class _Switch:
    """Stands for a function or a module, and passes each use to the calling thread's latest stand-in."""

    def __init__(self, original: Any) -> None:
        self.__wrapped__ = original
        self.stand_ins: dict[int, list[Any]] = {}

    def _chosen(self) -> Any:
        return (self.stand_ins.get(threading.get_ident()) or [self.__wrapped__])[-1]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._chosen()(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._chosen(), name)
