"""A bound on the error from an exercise boundary whose layer is thinner than a cell.

Beside that boundary u bends by twice what waiting costs, over the variance. Where a curve makes this ratio leap, as a
week of high yield and low volatility does, the bend is as good as a kink, and is left behind between two nodes. Its
error then depends on where it falls, which changes from level to level, so the levels can agree by accident.
"""

import math

from estimators import Array
from estimators.jit import kernel

STEEPNESS = 2.0  # a time value falls by a factor of e within about this many parts of the spread that is left
PEAK_DENSITY = 0.6  # of a standard normal, with half as much again to spare


@kernel
def thin_layer_error(variances: Array, costs: Array, cell: float) -> float:
    """Relative to the spot, with cells of this width in ln S.

    Each period, latest first, has a variance of ln S, and a cost of waiting through it as a share of the spot.
    """
    later, earlier, squares = 0.0, 0.0, 0.0
    for variance in variances:
        earlier += variance
    for period in range(len(variances) - 1):
        variance = max(variances[period], 1e-300)
        earlier -= variance
        # What the period before it keeps up is a boundary that moves on, and leaves nothing behind.
        kept_up = costs[period + 1] * variance / max(variances[period + 1], 1e-300)
        rise = costs[period] - kept_up
        if rise > 0:
            turn = STEEPNESS * rise / max(math.sqrt(later), STEEPNESS * rise)  # in delta
            unresolved = min(2 * costs[period] / variance * cell / turn, 1.0) ** 2
            squares += (cell**2 / 12 * turn * unresolved * PEAK_DENSITY) ** 2 / max(earlier, cell**2)
        later += variance
    return math.sqrt(squares)


@kernel
def cost_of_waiting(sign: float, rate: float, dividend_yield: float) -> float:
    """A bound for each year, to the holder of a call (`sign` 1) or a put (-1) that is in the money."""
    earned, forgone = (dividend_yield, rate) if sign > 0 else (rate, dividend_yield)
    return max(earned, 0.0) + max(-forgone, 0.0)
