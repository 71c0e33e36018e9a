"""How the hot loops are compiled and cached, and the raw memory access that they share.

A kernel is compiled on first use. It releases the GIL, and in it x / 0 is inf. Import the kernels and
constants that it uses by name, so that a change to them renews its cache.
"""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba import extending, types
from numba.extending import is_jitted

from streamrelabel.methods.robust.old_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
# Numba's own annotation keeps an intrinsic's first parameter, which callers never give.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic

_LEAN = {"_nrt": False, "forceinline": True}


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile with these further options of `numba.njit`, and cache the result wherever that is possible."""
    return lambda function: _compile(function, **options)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns arrays. It counts no references, so slices are free."""
    return _compile(function, **_LEAN)


def inner_kernel(function: Function) -> Function:
    """A `lean_kernel` that only kernels may call. It compiles sooner, and is cached as part of them."""
    return _compile(function, no_cpython_wrapper=True, **_LEAN)


def specialise(template: Function, variant: str = "", /, **parts: Callable[..., Any]) -> Function:
    """Return a copy of a kernel, which calls `parts` in place of its module's kernels of those names.

    Numba cannot cache a kernel that takes another as an argument, or that closes over one.
    """
    compiled: Any = template
    original = compiled.py_func
    function = FunctionType(original.__code__, original.__globals__ | parts)
    function.__qualname__ = f"{original.__name__}_{_digest([variant, *parts.values()])}"
    options = {name: value for name, value in compiled.targetoptions.items() if name != "nopython"}
    return _compile(function, **options)


def one_signature(compiled: Any) -> Callable[..., Any]:
    """Call a kernel without working out its arguments' types, which for named tuples costs more than a draw.

    Every call must give the types of the first, since nothing checks them.
    """
    entry: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or compiled.compile(tuple(map(compiled.typeof_pyval, arguments)))
        return entry(*arguments)

    return call


def _compile(function: Any, **options: Any) -> Any:
    # Numba names a cache file after the function, and watches only that function's own source file.
    function.__qualname__ += f"_{_digest(_imports(function))}"
    compiler: Any = numba.njit
    compiled = compiler(**{"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"} | options)(
        function
    )
    if not options.get("no_cpython_wrapper"):
        with contextlib.suppress(RuntimeError):  # neither the package's folder nor the user's is writable
            compiled._cache = KernelCache(function)
    return compiled


def _imports(function: Any) -> list[Any]:
    """Return the kernels and constants that may be compiled into a function from other files."""
    return [
        value
        for name, value in sorted(function.__globals__.items())
        if (is_jitted(value) and value.py_func.__module__ != function.__module__)
        or (name.isupper() and isinstance(value, int | float))
    ]


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256(_source(__file__))
    for part in parts:
        if is_jitted(part):
            digest.update(part.py_func.__qualname__.encode() + _source(inspect.getfile(part.py_func)))
        else:
            digest.update(f"{part},".encode())
    return digest.hexdigest()[:8]


@functools.cache
def _source(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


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
