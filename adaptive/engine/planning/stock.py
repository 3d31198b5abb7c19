"""The first plan for a tame problem, which a pilot would only rediscover.

Cells are even from the probes to the payoff's kink and grow beyond. Steps are even in the root of the diffusion since
the last kink. Every event leaves one. Under an obstacle any date may, since the exercise boundary can leap wherever the
coefficients do. The nested check judges such a plan like any other, and plans again if it has to.
"""

import math

import numpy as np
from numpy.typing import NDArray

from adaptive.engine import tuning
from adaptive.engine.planning.plan import EVEN, Plan, Schedule
from adaptive.engine.problem import Problem
from adaptive.mesh.grading import grade
from estimators import Array
from estimators.jit import kernel

# What is tame: the standard deviation of ln S; how many of them the probes and dividends span; the number of events.
TAME_SPREADS, TAME_TRAVEL, MOST_TAME_EVENTS = (1e-3, 1.5), 3.0, 40
CALENDAR = 0.1  # the part of a period's share that goes by its length, since the obstacle moves if nothing diffuses
# The coarsest plan leaves an error of about STOCK_ERROR times the spread, which falls as it is made finer.
STOCK_ERROR, STOCK_POWER = 1.3e-4, 0.3
STOCK_CELL = 0.4  # spreads, in the even part of the coarsest at level 1
STOCK_MARGIN, STOCK_GROWTH = 0.5, 0.7  # that part reaches this many spreads farther; beyond, cells grow at this rate
STOCK_STEPS = 6.5  # from expiry to today, in the coarsest at level 1
STOCK_LATE = 0.35  # the power of the time left with which the steps after an event shrink
KINK_CELLS = (1.2, 0.3)  # at level 1, in the width of those two kinks
SHARPEST_TAME = 12.0
ALONE = (1.3, 0.92)  # times a batch's cells and steps: the cheapest for one option, with its misses counted
FINEST = 30.0  # times the coarsest; beyond this it is cheaper to climb, and learn whether more is affordable


@kernel
def is_tame(spread: float, travel: float, events: int) -> bool:
    """`travel` is the distance in ln S that the probes and the dividends span."""
    return TAME_SPREADS[0] < spread < TAME_SPREADS[1] and travel <= TAME_TRAVEL * spread and events <= MOST_TAME_EVENTS


@kernel
def share(of_variance: float, of_time: float) -> float:
    return (1 - CALENDAR) * of_variance + CALENDAR * of_time


@kernel
def fineness(tolerance: float, spread: float, events: int) -> float:
    """How many times finer than the coarsest stock plan to start, for a `tolerance` on u."""
    return min(max((STOCK_ERROR * spread * math.sqrt(events) / tolerance) ** STOCK_POWER, 1.0), FINEST)


@kernel
def sharpness(shares: Array, events: NDArray[np.bool_], constrained: bool) -> float:
    """The fineness at which the first level resolves a kink that has little time to spread.

    The payoff's is read between nodes at the next event, and the last date's at the probes.
    """
    first, last, runs = 0.0, 0.0, 0
    for period in range(len(shares)):
        runs += events[period]
        first += shares[period] * (runs == 1)
        last = shares[period] + (0.0 if events[period] or constrained else last)
    return STOCK_CELL * max(KINK_CELLS[0] / math.sqrt(first), KINK_CELLS[1] / math.sqrt(last))


@kernel
def outline(low: float, high: float, start: float, end: float, spread: float, finer: float) -> tuple[Array, Array]:
    """Knots and cell sizes from `low` to `high`, with the even part around `start` to `end`."""
    knots, sizes, margin = np.empty(4), np.empty(4), STOCK_MARGIN * spread
    knots[0], knots[3] = low - margin, high + margin
    knots[1], knots[2] = max(start - margin, low), min(end + margin, high)
    sizes[1] = sizes[2] = spread
    sizes[0] = spread + STOCK_GROWTH * (knots[1] - knots[0])
    sizes[3] = spread + STOCK_GROWTH * (knots[3] - knots[2])
    for k in range(4):
        sizes[k] *= STOCK_CELL / finer
    return knots, sizes


@kernel
def share_steps(shares: Array, events: NDArray[np.bool_], constrained: bool, finer: float) -> tuple[Array, Array]:
    """For periods with these `shares` of the diffusion: the root of the share since the last kink, at their starts;
    and the steps that they want.
    """
    roots, steps = np.empty(len(shares)), np.empty(len(shares))
    since, ahead, horizon = 0.0, 1.0, 1.0
    for period in range(len(shares)):
        if events[period] or constrained:
            since, horizon = 0.0, max(ahead, shares[period])
        roots[period], since, ahead = math.sqrt(since), since + shares[period], ahead - shares[period]
        # A late event has had little time to be smoothed out, but it is smaller than the payoff's kink.
        part = (math.sqrt(since) - roots[period]) / horizon**STOCK_LATE
        steps[period] = STOCK_STEPS * finer * part
    return roots, steps


def from_stock(problem: Problem, tolerance: float) -> Plan | None:
    """None if the problem is not tame."""
    if problem.shares is None:
        return None
    axis, shares = problem.axes[0], np.array(problem.shares)
    events = np.array([not period.age for period in problem.periods])
    constrained = problem.layers[0].constrained
    if (sharp := sharpness(shares, events, constrained)) > SHARPEST_TAME:
        return None
    finer = fineness(tolerance, axis.spread, len(shares) - len(problem.break_dates))
    places = (*axis.near, *[place for place, _ in axis.features])
    cells = outline(axis.low, axis.high, min(places), max(places), axis.spread, max(ALONE[0] * finer, sharp))
    grading = grade(axis, *cells)
    roots, steps = share_steps(shares, events, constrained, ALONE[1] * finer)
    schedules = [
        Schedule(np.array((root, math.sqrt(root * root + share))), EVEN, max(round(count), problem.fewest_steps(part)))
        for root, share, count, part in zip(
            roots.tolist(), problem.shares, steps.tolist(), problem.periods, strict=True
        )
    ]
    error = tuning.SPACE_BUDGET[1] * tolerance**tuning.BUDGET_POWER
    return Plan((grading,), tuple(schedules), problem.settings, problem.shape, error)
