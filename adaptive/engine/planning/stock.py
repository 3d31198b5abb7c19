"""The first plan for a problem with nothing narrow in it, which a pilot would only rediscover.

Cells are even from the probes to the payoff's kink and grow beyond. Steps are even in the root of the diffusion since
the last kink. Every event leaves one. Under an obstacle any date may, since the exercise boundary can leap wherever the
coefficients do. The nested check judges such a plan like any other, and plans again if it has to.

The rules are kernels, so that a batch can apply them to each of its rows. They take a table of `periods`, latest first.
"""

import math

import numpy as np

from adaptive.engine import tuning
from adaptive.engine.planning.plan import EVEN, Plan, Schedule, fewest_steps
from adaptive.engine.problem import Problem
from adaptive.mesh.grading import grade
from adaptive.solvers.steps import EVENT
from estimators import Array
from estimators.jit import kernel

STARTS_WITH, YEARS, DIFFUSED = range(3)  # a period's columns; the last may be in any unit
# The limits of a stock plan: the standard deviation of ln S; how many of them the probes and dividends span; the number
# of events; and the fineness that the sharpest kink needs.
STOCK_SPREADS = (1e-3, 1.5)
MOST_TRAVEL = 3.0
MOST_EVENTS = 40
SHARPEST_KINK = 12.0
FINEST = 30.0  # times the coarsest; beyond this it is cheaper to climb, and learn whether more is affordable


@kernel
def _shares(periods: Array) -> Array:
    """Each period's share of all that happens."""
    years = diffused = 0.0
    for period in periods:
        years += period[YEARS]
        diffused += period[DIFFUSED]
    shares = np.empty(len(periods))
    for n, period in enumerate(periods):
        by_length = tuning.STOCK_CALENDAR * period[YEARS] / years
        shares[n] = by_length + (1 - tuning.STOCK_CALENDAR) * period[DIFFUSED] / diffused
    return shares


@kernel
def fineness(periods: Array, constrained: bool, spread: float, travel: float, tolerance: float) -> tuple[float, float]:
    """How many times finer than the coarsest the cells and the steps start; or zeros, if no stock plan suits.

    `travel` is the distance in ln S that the probes and the dividends span, and `tolerance` is on u.
    """
    events = 0
    # Two kinks may have little time to spread: the payoff's until the next event, and the last date's until today.
    first = last = 0.0
    for n, share in enumerate(_shares(periods)):
        is_event = periods[n, STARTS_WITH] == EVENT
        events += is_event
        first += share if events == 1 else 0.0
        last = share if is_event or constrained else last + share
    sharpness = tuning.STOCK_CELL * max(tuning.PAYOFF_CELLS / math.sqrt(first), tuning.LAST_CELLS / math.sqrt(last))
    suits = STOCK_SPREADS[0] < spread < STOCK_SPREADS[1] and travel <= MOST_TRAVEL * spread
    if not (suits and events <= MOST_EVENTS and sharpness <= SHARPEST_KINK):
        return 0.0, 0.0
    finer = min(max((tuning.STOCK_ERROR * spread * math.sqrt(events) / tolerance) ** tuning.STOCK_POWER, 1.0), FINEST)
    return max(finer, sharpness), finer


@kernel
def cell_sizes(low: float, high: float, start: float, end: float, spread: float, finer: float) -> tuple[Array, Array]:
    """Knots and cell sizes between `low` and `high` that are even from a little before `start` to after `end`."""
    margin = tuning.STOCK_MARGIN * spread
    knots = np.array((low - margin, max(start - margin, low), min(end + margin, high), high + margin))
    sizes = np.empty(4)
    for i, knot in enumerate(knots):
        beyond = max(knots[1] - knot, knot - knots[2], 0.0)
        sizes[i] = tuning.STOCK_CELL / finer * (spread + tuning.STOCK_GROWTH * beyond)
    return knots, sizes


@kernel
def step_roots(periods: Array, constrained: bool, finer: float) -> tuple[Array, Array]:
    """For each period: the root of the share since the last kink, at both its ends; and its steps at level 1."""
    roots = np.empty((len(periods), 2))
    counts = np.empty(len(periods))
    since = 0.0
    ahead = horizon = 1.0
    for n, share in enumerate(_shares(periods)):
        if periods[n, STARTS_WITH] == EVENT or constrained:
            since = 0.0
            horizon = max(ahead, share)
        roots[n, 0] = math.sqrt(since)
        since += share
        ahead -= share
        roots[n, 1] = math.sqrt(since)
        # A late event has had little time to be smoothed out, but it is smaller than the payoff's kink.
        part = (roots[n, 1] - roots[n, 0]) / horizon**tuning.STOCK_LATE
        counts[n] = max(round(tuning.STOCK_STEPS * finer * part), 1)
    return roots, counts


def from_stock(problem: Problem, tolerance: float) -> Plan | None:
    """None if no stock plan suits the problem."""
    if problem.hints.variances is None:
        return None
    equation, periods = problem.equation, problem.calendar.periods
    axis = equation.axes[0]
    constrained = equation.layers[0].constrained
    table = np.array([(*period[:2], each) for period, each in zip(periods, problem.hints.variances, strict=True)])
    in_space, in_time = fineness(table, constrained, axis.spread, axis.near[1] - axis.near[0], tolerance)
    if not in_space:
        return None
    places = (*axis.near, *[place for place, _ in axis.features])
    sizes = cell_sizes(axis.low, axis.high, min(places), max(places), axis.spread, tuning.ALONE_CELLS * in_space)
    roots, counts = step_roots(table, constrained, tuning.ALONE_STEPS * in_time)
    schedules = [
        Schedule(ends, EVEN, max(int(count), fewest_steps(equation, period)))
        for ends, count, period in zip(roots, counts.tolist(), periods, strict=True)
    ]
    error = tuning.SPACE_BUDGET[1] * tolerance**tuning.BUDGET_POWER
    return Plan((grade(axis, *sizes),), tuple(schedules), problem.settings, problem.shape, error)
