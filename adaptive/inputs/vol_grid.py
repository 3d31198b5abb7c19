"""A local volatility given as a table."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from adaptive.errors import InvalidInput
from adaptive.inputs.checks import LARGEST, MAX_VOL, Numbers, items, number, numbers, refuse, store, word
from adaptive.inputs.market import LONGEST

MAX_ENTRIES = 1_000_000


@dataclass(frozen=True, repr=False)
class VolGrid:
    """A LocalVol's `vol`, with a row of `vols` for each of `times` and a column for each of `spots`.

    It is linear in the spot, and flat outside the table. In time it is "linear", or with "step" each row holds up to
    and including its time.
    """

    spots: Numbers
    times: Numbers
    vols: Sequence[Numbers] | NDArray[Any]
    in_time: Literal["linear", "step"] = "linear"

    def __post_init__(self) -> None:
        spots, times = _rising("spots", self.spots, 0.0, LARGEST), _rising("times", self.times, -LONGEST, LONGEST)
        if len(spots) * len(times) > MAX_ENTRIES:
            raise InvalidInput(f"a VolGrid may have {MAX_ENTRIES} entries, not {len(times)} by {len(spots)}; thin it")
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

    def __call__(self, spots: Any, time: float) -> Any:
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


def _rising(field: str, value: Any, low: float, high: float) -> tuple[float, ...]:
    found = tuple(number(f"each of {field}", item, low, high) for item in items(field, value, "a list of numbers"))
    if not found or any(a >= b for a, b in pairwise(found)):
        raise refuse(field, found, "one or more strictly rising numbers")
    return found
