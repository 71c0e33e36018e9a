"""How the hot loops are compiled and cached, and the raw memory access that they share."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import extending, types
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
# Numba's own annotation keeps an intrinsic's first parameter, which callers never give.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


def lean_kernel(function: Function) -> Function:
    """Compile a function on first use and cache it on disk. It releases the GIL, and x / 0 is inf.

    It may neither make nor return arrays: it counts no references, so slices are free. Calls are inlined.
    Import the kernels and constants that it uses by name, so that a change to them renews the cache.
    """
    return _compile(function, cache=True)


def generic_kernel(function: Function) -> Function:
    """A `lean_kernel` that other kernels call with several types. It is cached only as part of them.

    Numba numbers a function's cache files as types turn up, so two processes could swap their contents.
    """
    return _compile(function, cache=False)


def _compile(function: Any, *, cache: bool) -> Any:
    # Numba names a cache file after the function, and watches only that function's own source file.
    function.__qualname__ += f"_{_digest_of_imports(function)}"
    compiler: Any = numba.njit
    options = {
        "_nrt": False,
        "forceinline": True,
        "nogil": True,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
    }
    try:
        return compiler(cache=cache, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
        return compiler(**options)(function)


def _digest_of_imports(function: Any) -> str:
    """Digest what gets compiled into a function from other files: kernels, constants and this file."""
    digest = hashlib.sha256(_source(__file__))
    for name, value in sorted(function.__globals__.items()):
        if is_jitted(value) and value.py_func.__module__ != function.__module__:
            digest.update(value.py_func.__qualname__.encode() + _source(inspect.getfile(value.py_func)))
        elif name.isupper() and isinstance(value, int | float):
            digest.update(f"{name}={value}".encode())
    return digest.hexdigest()[:8]


@functools.cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()


@intrinsic
def scratch(_: Any, length: Any, dtype: Any) -> Any:
    """In a kernel, ``scratch(k, np.float64)`` is a pointer to k unset numbers on the stack.

    They last until the kernel returns, so never ask for them inside a loop.
    """

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.alloca(context.get_data_type(dtype.instance_type), size=arguments[0])

    return types.CPointer(dtype.instance_type)(types.intp, dtype), build


@intrinsic
def pointer(_: Any, array: Any, offset: Any, dtype: Any) -> Any:
    """In a kernel, ``pointer(array, 16, np.int32)[i]`` is the i-th int32 from the array's 16th byte on.

    Bytes or another pointer will do for the array. Nothing is checked.
    """
    result = types.CPointer(dtype.instance_type)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = arguments[0]
        if not isinstance(array, types.CPointer):
            data = context.make_array(array)(context, builder, data).data
        start = builder.bitcast(data, context.get_value_type(types.CPointer(types.uint8)))
        return builder.bitcast(builder.gep(start, [arguments[1]]), context.get_value_type(result))

    return result(array, types.intp, dtype), build
