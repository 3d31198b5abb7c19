"""Any contract on the spot, by applying the conventions of docs/reference.md to the letter, with no shortcut.

Two values go back from expiry together: that of the contract once it is `live`, and for a knock-in that of `waiting`.
`_on_date` and `_between_dates` state the conventions. The library's contracts and models are read by their attributes.
"""

from functools import partial
from itertools import pairwise
from math import ceil, exp, hypot, sqrt
from typing import Any

import numpy as np

from .conventions import Array, SpotFunction
from .literal_grid import Grid, March
from .literal_market import SAME_DATE, Market, forward
from .literal_terms import Terms

CELLS = 160  # in the coarsest solve
STEPS = 24  # in the coarsest solve, if there are no dates
STEPS_PER_JUMP = 4  # more for each jump expected, since jumps are explicit and unstable with fewer than 3
REFINEMENTS = (1, 2, 4, 8, 16, 32)
REFINEMENTS_WITH_JUMPS = REFINEMENTS[:4]  # their matrix is dense
GOAL = 1e-6  # of the contract's size: a bound at which to stop refining
UNSEEN = 1e-7  # of the contract's size: the gap between twin nodes, rounding and the far field, which no solve changes
SHORTEST = 1e-6  # years between dates; in less the spot diffuses over too little of a cell for the bound to hold
REACH = 6.0  # deviations from the highest level to the top of the grid
FOCUS = 0.3  # deviations: the width of the dense part of the grid around each level


def price(contract: Any, model: Any, spot: float) -> tuple[float, float]:
    """The value and a bound on its error, by Richardson's extrapolation from ever finer grids."""
    terms = Terms(contract)
    if getattr(contract, "dated", False) or getattr(model, "dated", False) or not terms.expiry > SAME_DATE:
        raise ValueError("times must be in years, with some left before expiry")
    market = Market(model, terms.expiry)
    if not market.deviation(spot) > 0:
        raise ValueError("the volatility must be positive")
    values = []
    for refinement in REFINEMENTS_WITH_JUMPS if market.intensity else REFINEMENTS:
        values.append(_solve(terms, market, spot, refinement))
        limits = [fine + (fine - coarse) / 3 for coarse, fine in pairwise(values)]
        if len(limits) >= 3:
            # An exercise boundary between nodes makes the error erratic, so that two limits may agree by chance.
            bound = 2 * max(abs(limits[-1] - limits[-2]), abs(limits[-2] - limits[-3]) / 4) + UNSEEN * terms.size
            if bound < GOAL * terms.size:
                break
    return limits[-1], bound


def _solve(terms: Terms, market: Market, spot: float, refinement: int) -> float:
    dates = _dates(terms, market)
    grid = _grid(terms, market, spot, dates, refinement)
    jump = grid.expectation(*market.landings(grid.spots)) if market.intensity else None
    live = terms.payoff
    waiting: SpotFunction = partial(np.full_like, fill_value=terms.rebate)
    for end, start in pairwise(reversed(dates)):
        values = _on_date(terms, market, end, grid.spots, live, waiting)
        values = _between_dates(terms, market, grid, jump, start, end, refinement, values)
        live = partial(grid.interpolate, values[0])
        waiting = partial(grid.interpolate, values[-1])
    return _on_date(terms, market, 0.0, np.array([spot], dtype=float), live, waiting)[-1].item()


def _on_date(
    terms: Terms, market: Market, date: float, spots: Array, live: SpotFunction, waiting: SpotFunction
) -> list[Array]:
    """The value if live, and for a knock-in if waiting, as `date` begins, from those as it ends: last event first."""
    dropped = market.after_drop(spots, date)
    value = live(dropped)
    if terms.may_exercise(date):
        value = terms.exercise(value, dropped)
    knocked = terms.knocked(dropped, date)
    if terms.knocks_in:
        others = [np.where(knocked, value, waiting(dropped))]
    else:
        others = []
        value = np.where(knocked, terms.rebate, value)
    if market.drops(date) and terms.may_exercise(date):
        value = terms.exercise(value, spots)
    return [value, *others]


def _between_dates(
    terms: Terms,
    market: Market,
    grid: Grid,
    jump: Array | None,
    start: float,
    end: float,
    refinement: int,
    values: list[Array],
) -> list[Array]:
    """The values as the date `start` ends, from those as the date `end` begins.

    An American can exercise an instant before a knock-out because the barrier's inner twin is a node like any other.
    """
    spots, middle = grid.spots, (start + end) / 2
    no_floor = np.full_like(spots, -np.inf)
    floor = terms.payoff(spots) if terms.may_exercise(middle) and not terms.one_touch else no_floor
    pins = np.full_like(spots, np.nan)
    if terms.one_touch:
        pins = terms.exercise(pins, spots)
    knocked = terms.knocked(spots, middle)
    if not terms.knocks_in:
        pins[knocked] = terms.rebate

    live = March(values[0], pins, floor, jump, market.intensity)
    marches = [live]
    if terms.knocks_in:
        waiting = March(values[1], np.where(knocked, live.values, np.nan), no_floor, jump, market.intensity)
        marches.append(waiting)

    rate = forward(market.rate, start, end)
    drift = market.drift(start, end)
    # A date can leave a kink or a jump in the values, so steps are even in the root of the time before it.
    steps = ceil(STEPS * sqrt((end - start) / terms.expiry) + STEPS_PER_JUMP * market.intensity * (end - start))
    for later, time in pairwise(start + (end - start) * (1 - np.linspace(0, 1, steps * refinement + 1) ** 2)):
        below, above = grid.neighbours(market.variance(spots[1:-1], time, start, end), drift)
        live.step(later - time, rate, below, above, pins)
        if terms.knocks_in:
            waiting.step(later - time, rate, below, above, np.where(knocked, live.values, np.nan))
    return [march.values for march in marches]


def _dates(terms: Terms, market: Market) -> list[float]:
    dates = [0.0]
    for date in sorted([*terms.dates, *market.dates]):
        if dates[-1] + SAME_DATE < date < terms.expiry - SAME_DATE:
            dates.append(date)
    dates.append(terms.expiry)
    if np.diff(dates).min() < SHORTEST:
        raise ValueError(f"need dates that coincide or are at least {SHORTEST} years apart: {dates}")
    return dates


def _grid(terms: Terms, market: Market, spot: float, dates: list[float], refinement: int) -> Grid:
    """With twin nodes wherever a value can bend or jump, but for the exercise boundary, which is not known."""
    levels = [source for level in (0.0, *terms.levels) for source in (level, *market.sources(level, dates))]
    deviation = market.deviation(spot)
    reach = REACH * hypot(deviation, market.jump_deviation()) + abs(market.drift(0.0, terms.expiry)) * terms.expiry
    centres = [spot, *(level for level in terms.levels if level > 0)]
    return Grid(levels, centres, FOCUS * deviation, max(spot, *levels) * exp(reach), CELLS, refinement)
