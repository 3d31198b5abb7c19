"""How every kernel in the project is compiled: on first use, and cached on disk if any cache folder is writable."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from estimators import cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": a NaN must get through, to be caught. numpy's error model lets divisions vectorise.
# Not "reassoc" either, except in sums: it lengthens the chains of dependent operations in recurrences.
FLAGS = {"contract", "nsz"}


def _compiled(function: Function, nogil: bool, flags: set[str], inner: bool = False) -> Function:
    # Options that are left out would be inherited from whichever kernel calls first. No kernel is called from C.
    options: dict[str, Any] = {"forceinline": inner, "_nrt": not inner, "no_cfunc_wrapper": True}
    dispatcher = njit(nogil=nogil, fastmath=flags, error_model="numpy", **options)(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        cache.attach(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since handing that to another thread takes longer than the kernel does."""
    return _compiled(function, False, FLAGS)


def long_kernel(function: Function) -> Function:
    """A kernel that lets other threads run meanwhile."""
    return _compiled(function, True, FLAGS)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. It is inlined, and its views cost no reference counts."""
    return _compiled(function, False, FLAGS, inner=True)


def sum_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _compiled(function, False, FLAGS | {"reassoc"})
