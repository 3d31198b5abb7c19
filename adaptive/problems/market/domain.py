"""The domain of a problem: how far its axes must reach."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.mesh.axes import Axis, End
from adaptive.mesh.charts import Chart, Log, Sinh
from adaptive.problems.market.frame import DISCOUNT, LENGTH, RATE, YIELD, has_drop
from estimators import Array
from estimators.jit import kernel

LEAST_SPREAD = 2e-4  # a narrower mesh around the spot would leave gamma to rounding
MOST_SPREAD = 2.5  # at huge variances influence falls like 1 / √S, not like the density
SHARPEST = 1e-8  # the width given to a kink that nothing diffuses
MOST_FEATURES = 12  # a payoff with more kinks than this is as good as smooth to the pilot
# By the martingale inequality, an end this far off in ln S, for each unit of reach, is not felt at any variance.
FARTHEST = 4.0
LOWEST = 300.0
PECLET = 1.0  # drift over the contract's life, in standard deviations, above which drift dominates
EVERYWHERE = 6.0  # a solve for no spot in particular covers this factor around the strike, as in the paper

Span = tuple[float, float]  # an Interval, as a kernel takes it


class Interval(NamedTuple):
    """Where x goes between the probes and expiry."""

    low: float
    high: float

    @classmethod
    def around(cls, x: Array) -> "Interval":
        listed = x.tolist()
        return cls(min(listed), max(listed))


@kernel
def travel(start: Span, legs: Array) -> Span:
    """The hull of the paths that take each leg in turn. It is a row of growth, and of a drop's kept and cash."""
    lowest, highest = low, high = start
    for growth, kept, cash in legs:
        highest = max(highest, growth * high)
        low = max(kept * growth * low - cash, 0.0)
        high = max(kept * growth * high - cash, 0.0)
        lowest = min(lowest, low)
    return lowest, highest


@kernel
def least_cash(legs: Array) -> float:
    least = 1.0
    for _, _, cash in legs:
        least = min(least, cash) if cash else least
    return least


@kernel
def drift_dominates(drift: float, spread: float) -> bool:
    return abs(drift) > PECLET * spread


@kernel
def deviations_for(tolerance: float) -> float:
    """The standard deviations beyond which a Gaussian's tails are well below this tolerance, relative to the strike."""
    return math.sqrt(2 * math.log(5 / min(max(tolerance, 1e-13), 1e-4)))


def reach_for(tolerance: Array | float) -> float:
    return deviations_for(tolerance if isinstance(tolerance, float) else float(tolerance.min()))


@kernel
def reach(probes: Span, legs: Array, tails: Span, deviations: float) -> Span:
    """The x beyond which the probes feel nothing, given the standard deviations of ln x far down and far up.

    An open end misses a time value of at most about min(x, 1). Paths sink by half their variance, so the lower end is
    either out of their reach, or so far below 1 that nothing is missed.
    """
    down, up = max(tails[0], LEAST_SPREAD), max(tails[1], LEAST_SPREAD)
    growth = 1.0
    for factor, _, _ in legs:
        growth *= max(factor, 1.0)
    low, high = probes
    unreached = low * math.exp(-min(deviations * down + down * down / 2, LOWEST))
    worthless = min(low, 1 / growth) * math.exp(-deviations * min(down, FARTHEST))
    return travel((max(unreached, worthless), high * math.exp(deviations * min(up, FARTHEST))), legs)


@kernel
def centre(probes: Span, legs: Array, spread: float) -> Span:
    """Where the paths that matter are centred: they follow the legs, and from above 1 they sink toward it."""
    low, high = probes
    return travel((max(low * math.exp(-spread * spread / 2), min(low, 1.0)), high), legs)


def boundary_layer(spread: float, drift: float) -> float:
    """The width in ln x into which drift squeezes the solution against anything that stands still."""
    return spread * min(1.0, spread / (2 * abs(drift))) if drift else spread


@kernel
def edge_share(frame: Array, reach: float, spread: float) -> float:
    """What the ends do to a lognormal vanilla's u: the chance of reaching one, times the most time value there."""
    time_value = spread
    for date in frame:
        time_value += (abs(date[RATE]) + abs(date[YIELD])) * date[LENGTH] + has_drop(date)
    return 2 * math.erfc(reach / math.sqrt(2)) * min(time_value, 1.0) * max(frame[0, DISCOUNT], 1.0)


def edge_errors(bound: Array | float, reach: Any, spread: Any, spots: Array, expiry: Any) -> Array:
    """Rows of price, delta, gamma and theta from a `bound` on the first.

    A Gaussian tail steepens with each derivative by the number of deviations out that it is.
    """
    errors, steepness = np.empty((4, len(spots))), reach / spread / spots
    errors[0], errors[1], errors[3] = bound, bound * steepness, bound * reach**2 / 2 / expiry
    errors[2] = errors[1] * steepness
    return errors


@kernel
def zero_width(cash: float, spread: float) -> float:
    """Where dividends of this `least_cash` can wipe the share out, the scale on which the axis must resolve x = 0."""
    return 0.3 * cash * math.exp(-2 * min(spread, FARTHEST))


def log_axis(
    near: Span,
    whole: Span,
    ends: tuple[End, End],
    spread: float,
    features: Sequence[tuple[float, float]],
    required: Sequence[float] = (),
    preferred: Sequence[float] = (),
    cash: float = 1.0,
    fewest: int = 12,
    cusps: Sequence[float] = (),
    narrows: Sequence[tuple[float, float]] = (),
) -> Axis:
    """An axis graded in ln x. `features` and `narrows` are each an x and a width in ln x."""
    low, high = whole
    chart: Chart = Log()
    if low == 0:
        chart = Sinh(zero_width(cash, spread))
        ends = (End.CLOSED, ends[1])

    def place(x: float) -> float:
        return float(chart.to_z(min(max(x, low), high)))

    def inside(pairs: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
        return tuple([(place(x), min(max(width, SHARPEST), MOST_SPREAD)) for x, width in pairs if low <= x <= high])

    return Axis(
        chart,
        place(low),
        place(high),
        ends,
        (place(near[0]), place(near[1])),
        min(max(spread, LEAST_SPREAD), MOST_SPREAD),
        inside(features)[:MOST_FEATURES] + inside(narrows),
        tuple(required),
        tuple(preferred),
        fewest,
        tuple([place(x) for x in cusps if low <= x <= high]),
        inside(narrows),
    )
