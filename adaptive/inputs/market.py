"""Term structures and dividends."""

from bisect import bisect_right
from dataclasses import dataclass

from adaptive.errors import InvalidInput
from adaptive.inputs.checks import LARGEST, Numbers, items, number, refuse, store

LONGEST = 1000.0  # years; market data may run past any contract


@dataclass(frozen=True)
class Curve:
    """Zero rates or implied volatilities at rising `times`.

    Between times, forward rates are flat and total variance is linear. Outside them the nearest value holds.
    """

    times: Numbers
    values: Numbers

    def __post_init__(self) -> None:
        times = [number("each of times", t, 0.0, LONGEST) for t in items("times", self.times, "a list of years")]
        values = [number("each of values", v, -LARGEST, LARGEST) for v in items("values", self.values, "a list")]
        if not times or len(times) != len(values):
            raise InvalidInput(
                f"a Curve has {len(times)} times and {len(values)} values; give one or more of each, in pairs"
            )
        if any(a >= b for a, b in zip(times, times[1:], strict=False)) or times[-1] == 0:
            raise refuse("times", times, "strictly rising, and not only 0")
        store(self, times=tuple(times), values=tuple(values))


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
class CashDividend:
    """The share drops by `amount` at `time`, but not below zero."""

    time: float
    amount: float

    def __post_init__(self) -> None:
        time = number("a dividend's time", self.time, -LONGEST, LONGEST, " (years from now)")
        store(self, time=time, amount=number("a dividend's amount", self.amount, 0.0, LARGEST))


@dataclass(frozen=True)
class ProportionalDividend:
    """The share drops by `fraction` of its price at `time`."""

    time: float
    fraction: float

    def __post_init__(self) -> None:
        time = number("a dividend's time", self.time, -LONGEST, LONGEST, " (years from now)")
        store(self, time=time, fraction=number("a dividend's fraction", self.fraction, 0.0, 0.999, " (0.03 is 3%)"))


Dividend = CashDividend | ProportionalDividend
