"""Term structures and dividends."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from adaptive.errors import InvalidInput
from adaptive.inputs.checks import LARGEST, Numbers, items, number, refuse, store
from adaptive.inputs.dates import Clock, Time, Timed, Times, mark_dated, when, written

LONGEST = 1000.0  # years; market data may run past any contract


@dataclass(frozen=True)
class Curve(Timed):
    """Zero rates or implied volatilities at rising `times`.

    Between times, forward rates are flat and total variance is linear. Outside them the nearest value holds.
    """

    times: Times
    values: Numbers

    def __post_init__(self) -> None:
        times = [when("each of times", t, 0.0, LONGEST) for t in items("times", self.times, "a list of years or dates")]
        values = [number("each of values", v, -LARGEST, LARGEST) for v in items("values", self.values, "a list")]
        if not times or len(times) != len(values):
            problem = f"a Curve has {len(times)} times and {len(values)} values"
            raise InvalidInput(problem, "give one or more of each, in pairs")
        store(self, times=tuple(times), values=tuple(values))
        if not mark_dated(self, *times) and (any(a >= b for a, b in pairwise(times)) or times[-1] == 0):
            raise refuse("times", times, "strictly rising, and not only 0")

    def in_years(self, clock: Clock) -> Self:
        years = [clock.years("a Curve's time", time) for time in self.times]
        past = next((index for index, time in enumerate(years) if time > 0), len(years))
        if past == len(years):
            raise InvalidInput(f"a Curve ends on {written(self.times[-1])}, which is not after today", "extend it")
        return replace(self, times=years[past:], values=self.values[past:])


def accrued(term: float | Curve, time: float, power: int = 1) -> float:
    """value(time) ** power * time: the integral of the short rate, or with power=2 the total variance."""
    if not isinstance(term, Curve):
        return term**power * time
    after = bisect_right(term.times, time)
    if not after:
        return term.values[0] ** power * time
    start = term.times[after - 1]
    return term.values[after - 1] ** power * start + forward(term, time, power) * (time - start)


def forward(term: float | Curve, time: float, power: int = 1) -> float:
    """The short rate just after `time`, or with power=2 the instantaneous variance."""
    if not isinstance(term, Curve):
        return term**power
    times, values, after = term.times, term.values, bisect_right(term.times, time)
    if not 0 < after < len(times):
        return values[min(after, len(times) - 1)] ** power
    start, end = times[after - 1], times[after]
    return (values[after] ** power * end - values[after - 1] ** power * start) / (end - start)


@dataclass(frozen=True)
class _Payment(Timed):
    time: Time

    def __post_init__(self) -> None:
        store(self, time=when("a dividend's time", self.time, -LONGEST, LONGEST))
        mark_dated(self, self.time)

    def in_years(self, clock: Clock) -> Self:
        return replace(self, time=clock.years("a dividend's time", self.time))


@dataclass(frozen=True)
class CashDividend(_Payment):
    """The share drops by `amount` at `time`, but not below zero."""

    amount: float

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, amount=number("a dividend's amount", self.amount, 0.0, LARGEST))


@dataclass(frozen=True)
class ProportionalDividend(_Payment):
    """The share drops by `fraction` of its price at `time`."""

    fraction: float

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, fraction=number("a dividend's fraction", self.fraction, 0.0, 0.999, " (0.03 is 3%)"))


Dividend = CashDividend | ProportionalDividend
