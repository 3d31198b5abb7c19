"""How every kernel in the project is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": kernels must let a NaN through so that it is caught. numpy's error model lets divisions vectorise.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk if any cache folder is writable.

    The cache sees only the file that defines a kernel, so each kernel lives in one file with those it calls.
    """
    try:
        return cast(Function, njit(cache=True, **OPTIONS)(function))
    except RuntimeError:
        return cast(Function, njit(**OPTIONS)(function))
