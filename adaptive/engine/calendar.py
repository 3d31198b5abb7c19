"""A problem's dates, and the periods between them."""

from collections.abc import Collection
from typing import NamedTuple

from adaptive.solvers.steps import BREAK, EVENT, LANDING

BRIEF = 0.05  # of the time from an event to the reading
INSET = 1e-11  # years; coefficients are sampled this far inside a period, since they may jump on its dates


class Period(NamedTuple):
    """The time between two dates. The march starts it on the later one."""

    start: int  # EVENT, BREAK or LANDING
    length: float
    age: float  # time marched since the last event when it starts
    horizon: float  # time from that event to the next reading
    singular: bool  # the coefficients are unbounded toward its end, so that steps must cluster there

    @property
    def brief(self) -> bool:
        """Whether it starts with an event and is over long before the reading, as each of many daily dates is."""
        return self.start == EVENT and self.length < BRIEF * self.horizon


class Calendar(NamedTuple):
    dates: tuple[float, ...]  # falling, from expiry to today
    periods: tuple[Period, ...]

    @classmethod
    def of(
        cls, dates: tuple[float, ...], landings: Collection[float], breaks: Collection[float], singular: bool
    ) -> "Calendar":
        """Any other date has an event. `singular` says that the coefficients are unbounded toward time 0."""
        periods: list[Period] = []
        event = dates[0]
        for later, earlier in zip(dates, dates[1:], strict=False):
            start = EVENT if not periods else LANDING if later in landings else BREAK if later in breaks else EVENT
            event = later if start == EVENT else event
            reading = earlier if earlier in landings else dates[-1]
            nears_zero = singular and earlier < later / 4
            periods.append(Period(start, later - earlier, event - later, event - reading, nears_zero))
        return cls(dates, tuple(periods))

    @property
    def expiry(self) -> float:
        return self.dates[0]
