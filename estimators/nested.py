"""Extrapolation across three resolutions of a second-order method, and the error that remains."""

import numpy as np

from estimators import Array
from estimators.jit import kernel

# With resolutions about 1.6 apart, this many times the change in the extrapolated value covers its error for
# any order of convergence from 1 up.
CHANGE_WEIGHT = 1.7
# That change can be small by accident, when errors of two orders cancel. This share of the last correction guards it.
CORRECTION_WEIGHT = 0.05
ROUNDING = 3e-14  # relative, for each unit of resolution


@kernel
def extrapolate(values: Array, resolutions: tuple[int, int, int], correction_weight: float) -> Array:
    """Remove the h² term from values[quantity, resolution, neighbour, point], with h ∝ 1 / resolution.

    Returns four arrays by quantity and point: the extrapolated value at neighbour 0; the part of its error that falls
    faster than h²; the part that falls like it; and the whole error, with rounding. The first two parts are the largest
    over the neighbours, since at one place an estimate can pass through zero. A method that may not be second order
    needs a `correction_weight` of 1.
    """
    a, b, c = resolutions
    quantities, _, neighbours, points = values.shape
    found = np.zeros((4, quantities, points))
    for q in range(quantities):
        for n in range(neighbours - 1, -1, -1):
            for p in range(points):
                coarse, middle, fine = values[q, 0, n, p], values[q, 1, n, p], values[q, 2, n, p]
                earlier = middle + (middle - coarse) * a * a / (b * b - a * a)
                correction = (fine - middle) * b * b / (c * c - b * b)
                found[0, q, p] = fine + correction
                found[1, q, p] = np.maximum(found[1, q, p], CHANGE_WEIGHT * abs(fine + correction - earlier))
                found[2, q, p] = np.maximum(found[2, q, p], correction_weight * abs(correction))
                found[3, q, p] = found[1, q, p] + found[2, q, p] + ROUNDING * c * abs(fine)
    return found
