"""The domain of a problem: its dates, and how far its axes must reach."""

import math
from bisect import bisect
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.engine.problem import INSET
from adaptive.inputs.checks import snap
from adaptive.mesh.axes import Axis, End
from adaptive.mesh.charts import Chart, Log, Sinh
from adaptive.problems.market.dividends import Drop
from estimators import Array
from estimators.jit import kernel

LEAST_SPREAD = 2e-4  # a narrower mesh around the spot would leave gamma to rounding
MOST_SPREAD = 2.5  # at huge variances influence falls like 1 / √S, not like the density
SHARPEST = 1e-8  # the width given to a kink that nothing diffuses
MOST_FEATURES = 12  # a payoff with more kinks than this is as good as smooth to the pilot
# By the martingale inequality, an end this far off in ln S, for each unit of reach, is not felt at any variance.
FARTHEST = 4.0
LOWEST = 300.0
EVERYWHERE = 6.0  # a solve for no spot in particular covers this factor around the strike, as in the paper


def dates_between(expiry: float, times: Iterable[float]) -> tuple[float, ...]:
    return expiry, *sorted({time for time in times if 0 < time < expiry}, reverse=True), 0.0


def apart_from(dates: tuple[float, ...], breaks: Sequence[float]) -> set[float]:
    """The breaks that are not dates already. One that was found is known only to within a fraction of INSET."""
    rising, near = dates[::-1], INSET / 2
    return {snap(time, dates[0]) for time in breaks if bisect(rising, time - near) == bisect(rising, time + near)}


class Interval(NamedTuple):
    """Where x goes between the probes and expiry."""

    low: float
    high: float

    @classmethod
    def around(cls, x: Array) -> "Interval":
        listed = x.tolist()
        return cls(min(listed), max(listed))


def travel(start: Interval, legs: list[tuple[float, Drop]]) -> Interval:
    """The hull of the paths that grow and then drop on each leg in turn."""
    lowest, highest = low, high = start
    for growth, (kept, cash) in legs:
        highest = max(highest, growth * high)
        low, high = max(kept * growth * low - cash, 0.0), max(kept * growth * high - cash, 0.0)
        lowest = min(lowest, low)
    return Interval(lowest, highest)


@kernel
def deviations_for(tolerance: float) -> float:
    """The standard deviations beyond which a Gaussian's tails are well below this tolerance, relative to the strike."""
    return math.sqrt(2 * math.log(5 / min(max(tolerance, 1e-13), 1e-4)))


def reach_for(tolerance: Array | float) -> float:
    return deviations_for(tolerance if isinstance(tolerance, float) else float(tolerance.min()))


def reach(probes: Interval, legs: list[tuple[float, Drop]], tails: tuple[float, float], deviations: float) -> Interval:
    """The x beyond which the probes feel nothing, given the standard deviations of ln x far down and far up.

    An open end misses a time value of at most about min(x, 1). Paths sink by half their variance, so the lower end is
    either out of their reach, or so far below 1 that nothing is missed.
    """
    down, up = max(tails[0], LEAST_SPREAD), max(tails[1], LEAST_SPREAD)
    growth = math.prod([max(factor, 1.0) for factor, _ in legs])
    unreached = probes.low * math.exp(-min(deviations * down + down * down / 2, LOWEST))
    worthless = min(probes.low, 1 / growth) * math.exp(-deviations * min(down, FARTHEST))
    return travel(Interval(max(unreached, worthless), probes.high * math.exp(deviations * min(up, FARTHEST))), legs)


def centre(probes: Interval, legs: list[tuple[float, Drop]], spread: float) -> Interval:
    """Where the paths that matter are centred: they follow the legs, and from above 1 they sink toward it."""
    return travel(Interval(max(probes.low * math.exp(-spread * spread / 2), min(probes.low, 1.0)), probes.high), legs)


def boundary_layer(spread: float, drift: float) -> float:
    """The width in ln x into which drift squeezes the solution against anything that stands still."""
    return spread * min(1.0, spread / (2 * abs(drift))) if drift else spread


@kernel
def edge_share(reach: float, time_value: float, discount: float) -> float:
    """What the ends do to a lognormal vanilla's u: the chance of reaching one, times the most `time_value` there."""
    return 2 * math.erfc(reach / math.sqrt(2)) * min(time_value, 1.0) * max(discount, 1.0)


def edge_errors(bound: Array | float, reach: Any, spread: Any, spots: Array, expiry: Any) -> Array:
    """Rows of price, delta, gamma and theta from a `bound` on the first.

    A Gaussian tail steepens with each derivative by the number of deviations out that it is.
    """
    errors, steepness = np.empty((4, len(spots))), reach / spread / spots
    errors[0], errors[1], errors[3] = bound, bound * steepness, bound * reach**2 / 2 / expiry
    errors[2] = errors[1] * steepness
    return errors


@kernel
def zero_width(least_cash: float, spread: float) -> float:
    """Where dividends can wipe the share out, the scale on which the axis must resolve x = 0."""
    return 0.3 * min(least_cash, 1.0) * math.exp(-2 * min(spread, FARTHEST))


def log_axis(
    near: Interval,
    whole: Interval,
    ends: tuple[End, End],
    spread: float,
    features: Sequence[tuple[float, float]],
    required: Sequence[float] = (),
    preferred: Sequence[float] = (),
    least_cash: float = 1.0,
    fewest: int = 12,
    cusps: Sequence[float] = (),
    narrows: Sequence[tuple[float, float]] = (),
) -> Axis:
    """An axis graded in ln x. `features` are (x, width in ln x), and so are `narrows`, of which none is left out."""
    chart: Chart = Log()
    if whole.low == 0:
        chart, ends = Sinh(zero_width(least_cash, spread)), (End.CLOSED, ends[1])
    inside = [(x, width) for x, width in features if whole.low <= x <= whole.high][:MOST_FEATURES]
    inside += [(x, width) for x, width in narrows if whole.low <= x <= whole.high]
    places = [min(max(x, whole.low), whole.high) for x in (*whole, *near, *(x for x, _ in inside))]
    low, high, start, end, *places = chart.to_z(np.array(places)).tolist()
    return Axis(
        chart,
        low,
        high,
        ends,
        (start, end),
        min(max(spread, LEAST_SPREAD), MOST_SPREAD),
        tuple([(z, min(max(width, SHARPEST), MOST_SPREAD)) for z, (_, width) in zip(places, inside, strict=True)]),
        tuple(required),
        tuple(preferred),
        fewest,
        tuple([float(chart.to_z(x)) for x in cusps if whole.low <= x <= whole.high]),
    )
