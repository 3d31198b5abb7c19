"""A local volatility given as a table."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from adaptive.errors import InvalidInput, argument
from adaptive.inputs.checks import LARGEST, MAX_VOL, Numbers, items, number, numbers, refuse, store, word
from adaptive.inputs.dates import Clock, Timed, Times, any_dates, mark_dated, when
from adaptive.inputs.market import LONGEST

MAX_ENTRIES = 1_000_000


@dataclass(frozen=True, repr=False)
class VolGrid(Timed):
    """A LocalVol's `vol`, with a row of `vols` for each of `times` and a column for each of `spots`.

    It is linear in the spot, and flat outside the table. In time it is "linear", or with "step" each row holds up to
    and including its time.
    """

    spots: Numbers
    times: Times
    vols: Sequence[Numbers] | NDArray[Any]
    in_time: Literal["linear", "step"] = "linear"

    def __post_init__(self) -> None:
        spots = _rising("spots", self.spots, partial(number, low=0.0, high=LARGEST))
        times = _rising("times", self.times, partial(when, low=-LONGEST, high=LONGEST))
        mark_dated(self, *times)
        if len(spots) * len(times) > MAX_ENTRIES:
            raise InvalidInput(f"a VolGrid may have {MAX_ENTRIES} entries, not {len(times)} by {len(spots)}", "thin it")
        vols = numbers("each of vols", self.vols, 0.0, MAX_VOL, " (a decimal: 0.2 is 20%)")
        if vols.shape != (len(times), len(spots)):
            raise refuse("the shape of vols", vols.shape, f"{(len(times), len(spots))}, a row of spots for each time")
        store(
            self,
            spots=spots,
            times=times,
            vols=tuple(map(tuple, vols.tolist())),
            in_time=word("in_time", self.in_time, ("linear", "step")),
        )

    def in_years(self, clock: Clock) -> Self:
        return replace(self, times=[clock.years("a VolGrid's time", time) for time in self.times])

    def __call__(self, spots: Any, time: float) -> Any:
        if self.dated:
            remedy = "price with " + argument("today", ...)
            raise InvalidInput("a VolGrid whose times are dates has no value at a time in years", remedy)
        (knots, vols), later = self._arrays, bisect_left(self.times, time)
        row = vols[min(later, len(vols) - 1)]
        if self.in_time == "linear" and 0 < later < len(vols):
            start, end = self.times[later - 1 : later + 1]
            row = row + (end - time) / (end - start) * (vols[later - 1] - row)
        return np.interp(spots, knots, row)

    def __repr__(self) -> str:
        return f"VolGrid({len(self.spots)} spots, {len(self.times)} times, in_time={self.in_time!r})"

    @cached_property
    def _arrays(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return np.array(self.spots), np.array(self.vols)


def _rising(field: str, value: Any, check: Callable[[str, Any], float]) -> tuple[float, ...]:
    found = tuple(check(f"each of {field}", item) for item in items(field, value, "a list of numbers"))
    if not found or (not any_dates(*found) and any(a >= b for a, b in pairwise(found))):
        raise refuse(field, found, "one or more strictly rising numbers")
    return found
