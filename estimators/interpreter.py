"""Kernels run as plain Python, with the arithmetic of compiled code: an infinity or a NaN, never an error."""

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_LENIENT = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "sinh")}
_MATH = SimpleNamespace(**vars(math) | _LENIENT)


class _Scope(dict[str, Any]):
    """A module's names, as its interpreted kernels see them."""

    def __init__(self, names: dict[str, Any]) -> None:
        self._names = names

    def __missing__(self, name: str) -> Any:
        value = self._names[name]
        is_interpreted = hasattr(value, "py_func") and value.py_func.patience > 0
        self[name] = _MATH if value is math else _twin(value.py_func) if is_interpreted else value
        return self[name]


@cache
def _twin(function: Any) -> Callable[..., Any]:
    return FunctionType(function.__code__, _Scope(function.__globals__))


def _for_numpy(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_for_numpy, value))
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view((np.record, value.dtype))  # whose fields are attributes
    return np.float64(value) if type(value) is float else value


def _for_python(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_for_python, value))
    return value.item() if isinstance(value, np.generic) else value


def interpret(function: Callable[..., Any], *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return _for_python(_twin(function)(*map(_for_numpy, arguments)))
