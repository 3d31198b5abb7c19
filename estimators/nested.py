"""Extrapolation across three resolutions of a second-order method, and the error that remains."""

import numpy as np
from numpy.typing import NDArray

from estimators import Array
from estimators.jit import kernel

# With resolutions about 1.6 apart, this many times the change in the extrapolated value covers its error for
# any order of convergence from 1 up.
CHANGE_WEIGHT = 1.7
# That change can be small by accident, when errors of two orders cancel. This share of the last correction guards it.
CORRECTION_WEIGHT = 0.05
# So does the change before it, if there was one, since no error is believed to fall faster than this power of h.
FASTEST = 5
CONFIRMED = 1.0  # a change below this share of the correction shows an order between about 1 and 2.7
ROUNDING = 3e-14  # relative, for each unit of resolution


@kernel
def extrapolate(values: Array, resolutions: NDArray[np.intp], correction_weight: float, doubted: bool) -> Array:
    """Remove the h² term from values[quantity, resolution, neighbour, point], with h ∝ 1 / resolution.

    There are three resolutions or four. Returns five arrays by quantity and point: the extrapolated value at neighbour
    0; the part of its error that falls faster than h²; the part that falls like it; the whole error, with rounding; and
    1 where the second order is not confirmed, so that the error counts the whole disagreement of the last three.
    Errors are the largest over the neighbours, since at one place an estimate can pass through zero. A method that may
    not be second order needs a `correction_weight` of 1. If the order is `doubted`, nothing confirms it.
    """
    quantities, levels, neighbours, points = values.shape
    found, best, ratios = np.zeros((5, quantities, points)), np.zeros(levels), np.zeros(levels - 1)
    for m in range(1, levels):
        ratios[m - 1] = resolutions[m] / resolutions[m - 1]
    for q in range(quantities):
        for p in range(points):
            change = correction = earlier_change = disagreement = 0.0
            for n in range(neighbours - 1, -1, -1):
                for m in range(1, levels):
                    value = values[q, m, n, p]
                    best[m] = value + (value - values[q, m - 1, n, p]) / (ratios[m - 1] ** 2 - 1)
                coarse, middle, fine = values[q, -3, n, p], values[q, -2, n, p], values[q, -1, n, p]
                change = np.maximum(change, abs(best[-1] - best[-2]))  # unlike max, this lets a NaN through
                correction = np.maximum(correction, abs(best[-1] - fine))
                earlier_change = max(earlier_change, abs(best[-2] - best[-3]) if levels > 3 else 0.0)
                disagreement = max(disagreement, max(coarse, middle, fine) - min(coarse, middle, fine))
            unconfirmed = doubted or change > CONFIRMED * correction
            fast = CHANGE_WEIGHT * np.maximum(change, earlier_change / ratios[-1] ** FASTEST)
            fast, slow = np.maximum(fast, unconfirmed * disagreement), correction_weight * correction
            found[0, q, p], found[1, q, p], found[2, q, p], found[4, q, p] = best[-1], fast, slow, unconfirmed
            found[3, q, p] = fast + slow + ROUNDING * resolutions[-1] * abs(values[q, -1, 0, p])
    return found
