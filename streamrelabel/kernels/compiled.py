"""How a kernel, which is a loop whose every step needs the last, is compiled and cached.

A kernel is an ordinary `numba.njit(cache=True)` function, compiled on its first call. It releases the GIL,
and in it x / 0.0 is inf. With ``NUMBA_DISABLE_JIT=1`` it runs as Python, and gives the same answers.

Import the kernels and constants that it uses by name, so that a change to them renews its cache. Always
give it the same types, since each new type is compiled afresh.
"""

import functools
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from streamrelabel.kernels.cache import CachedFiles, compiler, digest
from streamrelabel.kernels.notice import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_naming = threading.Lock()  # a kernel's versions take turns to rename its one function


def kernel(*, allocates: bool = True, **options: Any) -> Callable[[Function], Function]:
    """Make a function a kernel, which both Python and other kernels may call. `options` go to `njit`.

    One that `allocates` no array is inlined, and need not count references to its arrays. For a small K the
    counting would take a third of the time.
    """
    # Any, since some versions of Numba declare a type for their options, and it leaves out `_nrt`.
    settings: Any = _OPTIONS | ({} if allocates else {"_nrt": False, "forceinline": True}) | options

    def decorate(function: Any) -> Any:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return np.errstate(all="ignore")(function)
        fingerprint, versions = _fingerprint(function), dict[tuple[type, ...], _Compiled]()

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            # None in the place of an array makes other code, which is cached and announced on its own.
            if (kinds := tuple(map(type, arguments))) not in versions:
                versions.setdefault(kinds, _Compiled(function, fingerprint, settings))
            return versions[kinds].run(arguments)

        vars(call).update(fingerprint=fingerprint, versions=versions)
        # Within another kernel it is compiled as part of that one.
        overload(call, jit_options=settings, strict=False)(lambda *types: function)
        return call

    return decorate


class _Compiled:
    """A kernel's machine code, from the cache if that can be trusted."""

    def __init__(self, function: Any, fingerprint: str, options: dict[str, Any]) -> None:
        self.dispatcher: Any = None
        self._function, self._fingerprint, self._options = function, fingerprint, options
        self._files: CachedFiles | None = None
        self._sealed = 0  # for how many types it had been compiled or loaded when it was last sealed

    def run(self, arguments: tuple[Any, ...]) -> Any:
        if self.dispatcher is None:
            self._start(arguments)
        try:
            result = self.dispatcher(*arguments)
        except OSError:  # the cache's, as a kernel opens no file: the disk may be full
            self.dispatcher, self._files = numba.njit(**self._options)(self._function), None
            result = self.dispatcher(*arguments)
        if self._files and len(self.dispatcher.overloads) > self._sealed:
            self._sealed = len(self.dispatcher.overloads)
            if self.dispatcher.stats.cache_misses:
                self._files.seal()
        return result

    def _start(self, arguments: tuple[Any, ...]) -> None:
        with _naming:
            if self.dispatcher is not None:
                return
            # With the types in the name, two processes never write different code to one file.
            tag = digest([self._fingerprint, *compiler(), *map(str, map(numba.typeof, arguments))])
            self._function.__qualname__ = f"{self._function.__name__}_{tag}"  # Numba names the files after it
            try:
                dispatcher = numba.njit(cache=True, **self._options)(self._function)
                files = CachedFiles(dispatcher.stats.cache_path, tag, inspect.getfile(self._function))
                if not files.are_sealed():
                    announce_compiling()
                    files.discard()
                self._files = files
            except (RuntimeError, OSError):  # no folder can be written to
                announce_compiling()
                dispatcher = numba.njit(**self._options)(self._function)
            self.dispatcher = dispatcher


def _fingerprint(function: Any) -> str:
    """Digest a kernel's file, and the kernels, constants and named tuples that it can reach from there."""
    parts: list[object] = [_source(__file__), _source(inspect.getfile(function)), function.__qualname__]
    for name, value in sorted((function.__globals__ | inspect.getclosurevars(function).nonlocals).items()):
        if inspect.isfunction(value) and "fingerprint" in vars(value):
            parts.append(vars(value)["fingerprint"])
        elif name.isupper() and isinstance(value, int | float):
            parts.append((name, value))
        elif isinstance(value, type) and issubclass(value, tuple):
            parts.append(getattr(value, "_fields", ()))
    return digest(parts)


@functools.cache
def _source(path: str) -> str:
    return digest([Path(path).read_bytes()])
