"""How every kernel in the project is compiled: on first use, and cached on disk if any cache folder is writable.

The cache sees only the file that defines a kernel, so each kernel lives in one file with those it calls.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": a NaN must get through, to be caught. numpy's error model lets divisions vectorise.
# Not "reassoc" either, except in sums: it lengthens the chains of dependent operations in recurrences.
FLAGS = {"contract", "nsz"}


def _compiled(function: Function, nogil: bool, flags: set[str]) -> Function:
    options: dict[str, Any] = {"nogil": nogil, "fastmath": flags, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, njit(**options)(function))


def kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since handing that to another thread takes longer than the kernel does."""
    return _compiled(function, False, FLAGS)


def long_kernel(function: Function) -> Function:
    """A kernel that lets other threads run meanwhile."""
    return _compiled(function, True, FLAGS)


def sum_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _compiled(function, False, FLAGS | {"reassoc"})
