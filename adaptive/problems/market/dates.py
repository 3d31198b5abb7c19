"""The dates of a problem."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import pairwise

from adaptive.engine.calendar import INSET
from adaptive.inputs.checks import snap


def dates_between(expiry: float, times: Iterable[float]) -> tuple[float, ...]:
    return expiry, *sorted({time for time in times if 0 < time < expiry}, reverse=True), 0.0


def apart_from(dates: tuple[float, ...], breaks: Sequence[float]) -> set[float]:
    """The breaks that are not dates already. One that was found is known only to within a fraction of INSET."""
    rising, near = dates[::-1], INSET / 2
    return {snap(time, dates[0]) for time in breaks if bisect(rising, time - near) == bisect(rising, time + near)}


def middles(dates: Sequence[float]) -> list[float]:
    return [(later + earlier) / 2 for later, earlier in pairwise(dates)]
