"""Validation of arguments. Every failure names the field, the value and what is allowed."""

import math
import reprlib
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaptive.errors import InvalidInput

# Amounts of money may have any scale whose squares and ratios are still ordinary floats.
SMALLEST, LARGEST = 1e-100, 1e100
MAX_YEARS = 100.0
MAX_VOL = 10.0
LARGEST_FRACTION = {"vol": 3.0, "rate": 0.5, "dividend_yield": 0.5}  # a larger bare number may be a percentage
MAX_ITEMS = 10_000  # dates, dividends or curve knots in one object
Numbers = Sequence[float] | NDArray[Any]
SAME_DATE = 1e-12  # years; times this close differ only by rounding, as 0.1 * 3 and 0.3 do


def refuse(field: str, value: object, allowed: str) -> InvalidInput:
    remedy = field + " must be " + allowed
    error = InvalidInput(remedy + f", not {reprlib.repr(value)}", field=field, given=value)
    error.remedy = remedy
    return error


def number(field: str, value: Any, low: float, high: float, hint: str = "") -> float:
    """`value` as a float in [low, high]."""
    if type(value) is float and low <= value <= high:
        return value
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        _refuse_calendar(field, value)
        value = value.item()
    comparable = isinstance(value, Real) or (isinstance(value, Decimal) and value.is_finite())
    if comparable and not isinstance(value, bool) and low <= value <= high:
        return float(value)
    if field in ("strike", "vol", "expiry") and (isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))):
        raise refuse(field, value, "one number (for many options, use price_chain on a DataFrame, or price_many)")
    span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    raise refuse(field, value, f"a number {span}{hint}" if low > -math.inf else "a number")


def _refuse_calendar(field: str, value: Any) -> None:
    """numpy's dates and durations turn into bare counts of their unit, which would pass for years."""
    if value.dtype.kind in "mM":
        raise refuse(field, value, "a plain number (times are in years: 0.5 is six months)")


def amount(field: str, value: Any) -> float:
    return number(field, value, SMALLEST, LARGEST)


def numbers(field: str, value: Any, low: float, high: float, hint: str = "") -> NDArray[np.float64]:
    """A number, or a non-empty array of them, each in [low, high]."""
    if isinstance(value, float | int):
        return np.array(number(field, value, low, high, hint))
    try:
        array = np.asarray(value)
    except ValueError:
        raise refuse(field, value, "a number or a rectangular array of numbers") from None
    _refuse_calendar(field, array)
    if array.size == 0:
        raise refuse(field, value, "at least one number")
    if array.dtype.kind in "fiu" and low <= array.min() and array.max() <= high:
        return array.astype(float)
    items = np.asarray(value, dtype=object).ravel()
    return np.array([number(field, item, low, high, hint) for item in items]).reshape(array.shape)


def word(field: str, value: Any, choices: Collection[str]) -> str:
    """The one of `choices` that `value` spells, in any case."""
    if isinstance(value, str):
        if value in choices:
            return str(value)
        for choice in choices:
            if choice.lower() == value.strip().lower():
                return choice
    raise refuse(field, value, "one of " + ", ".join(map(repr, choices)))


def flag(field: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refuse(field, value, "True or False")
    return bool(value)


def items(field: str, value: Any, allowed: str, most: int = MAX_ITEMS) -> tuple[Any, ...]:
    if isinstance(value, str | bytes) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise refuse(field, value, allowed)
    found = tuple(value)
    if len(found) > most:
        raise InvalidInput(f"{field} must have at most {most} entries, not {len(found)}", field=field, given=found)
    return found


def store(instance: object, **checked: object) -> None:
    """Replace the fields of a frozen dataclass by their checked forms."""
    instance.__dict__.update(checked)


def snap(time: float, expiry: float) -> float:
    """One float for all that differ from `time` only by rounding, so that dates can be compared."""
    return expiry if time > 0 and abs(time - expiry) <= SAME_DATE else round(time, 12)
