"""How an Asian's average builds up."""

from bisect import bisect_right

import numpy as np

from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Asian
from adaptive.solvers.steps import ABSENT, STILL, Motion
from estimators import Array

EARLY_DATES = 5


class RunningAverage:
    def __init__(self, contract: Asian) -> None:
        self.expiry, self.continuous = contract.expiry, contract.fixings is None
        self.fixings = tuple(snap(time, self.expiry) for time in contract.fixings or ())
        self.past = contract.elapsed if self.continuous else contract.past_fixings
        self.total = self.past + (self.expiry if self.continuous else len(self.fixings))
        self.average = contract.average or 0.0
        self.geometric = contract.geometric

    def weight(self, time: float) -> float:
        """The years or fixings averaged up to and including `time`."""
        return self.past + (max(time, 0.0) if self.continuous else bisect_right(self.fixings, time))

    def added(self, dates: tuple[float, ...]) -> Array:
        """The weight that each period adds, with any fixing on the date that ends it."""
        return -np.diff(dates if self.continuous else [float(self.weight(time)) for time in dates])

    def begun_before(self, time: float) -> bool:
        """Whether there is an average to pay on an instant before `time`, which is later than today."""
        return self.continuous or self.past > 0 or self.fixings[0] < time

    def blend(self, averages: Array, spots: Array | float, kept: float) -> Array:
        """The averages after they have moved toward the spots, keeping `kept` of themselves."""
        return averages**kept * spots ** (1 - kept) if self.geometric else kept * averages + (1 - kept) * spots

    def kept(self, later: float, earlier: float) -> float:
        """The share of the average at `later` that is the average at `earlier`."""
        return self.weight(earlier) / self.weight(later) if self.weight(later) else 1.0

    def kept_at_fixing(self, time: float) -> float:
        return 1 - 1 / self.weight(time) if time in self.fixings else 1.0

    def early_dates(self) -> tuple[float, ...]:
        """Dates that close in on the start of a continuous average.

        Then the average is most of all the latest spots, and the worth of early exercise varies like √t. Dates at each
        scale make the pilot look there, and the steps shrink.
        """
        times = (self.expiry / 4**n for n in range(1, EARLY_DATES + 1))
        return tuple(time for time in times if time > self.past) if self.continuous else ()

    def exercise_window(self, dates: tuple[float, ...], period: int) -> Motion:
        """A still obstacle that holds in a period only while there is an average to pay on."""
        start, end = dates[period + 1], dates[period]
        if self.weight(start):
            return STILL
        return (*STILL[:-1], end - start) if self.continuous else ABSENT
