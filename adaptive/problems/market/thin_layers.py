"""A bound on the error from an exercise boundary whose layer is thinner than a cell.

Beside that boundary u bends by twice what waiting costs, over the variance. Where a curve makes this ratio leap, as a
week of high yield and low volatility does, the bend is as good as a kink, and is left behind between two nodes. Its
error then depends on where it falls, which changes from level to level, so the levels can agree by accident.
"""

import math

from adaptive.problems.market.frame import LENGTH, earned_and_forgone
from estimators import Array
from estimators.jit import kernel

STEEPNESS = 2.0  # a time value falls by a factor of e within about this many parts of the spread that is left
PEAK_DENSITY = 0.6  # of a standard normal, with half as much again to spare


@kernel
def _cost_of_waiting(date: Array, sign: float) -> float:
    """A bound for the period before a date, as a share of the spot."""
    earned, forgone = earned_and_forgone(date, sign)
    return date[LENGTH] * (max(earned, 0.0) + max(-forgone, 0.0))


@kernel
def thin_layer_error(frame: Array, variances: Array, sign: float, cell: float) -> float:
    """Relative to the spot, for a call (`sign` 1) or a put (-1), given each period's variance and a cell's width."""
    later = squares = earlier = 0.0
    for variance in variances:
        earlier += variance
    for period in range(len(variances) - 1):
        variance = max(variances[period], 1e-300)
        earlier -= variance
        cost = _cost_of_waiting(frame[period], sign)
        # What the period before it keeps up is a boundary that moves on, and leaves nothing behind.
        rise = cost - _cost_of_waiting(frame[period + 1], sign) * variance / max(variances[period + 1], 1e-300)
        if rise > 0:
            turn = STEEPNESS * rise / max(math.sqrt(later), STEEPNESS * rise)  # in delta
            unresolved = min(2 * cost / variance * cell / turn, 1.0) ** 2
            squares += (cell**2 / 12 * turn * unresolved * PEAK_DENSITY) ** 2 / max(earlier, cell**2)
        later += variance
    return math.sqrt(squares)
