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
EXTRAPOLATED, FAST, SLOW, WHOLE, UNCONFIRMED = range(5)  # what `extrapolate` finds
CROSSED = 2  # solves that pair a coarse mesh with finer steps


@kernel
def extrapolate(values: Array, resolutions: NDArray[np.intp], correction_weight: float, resolved: bool) -> Array:
    """Remove the h² term from values[quantity, resolution, neighbour, point], with h ∝ 1 / resolution.

    There are three resolutions or four, and any `values` before theirs are ignored. Returns five arrays by quantity and
    point: the extrapolated value at neighbour 0; the part of its error that falls faster than h²; the part that falls
    like it; the whole error, with rounding; and 1 where the second order is not confirmed, so that the error counts the
    whole disagreement of the last three.

    Errors are the largest over the neighbours, since at one place an estimate can pass through zero. A method that may
    not be second order needs a `correction_weight` of 1. Nothing confirms the order unless all is `resolved`.
    """
    quantities, _, neighbours, points = values.shape
    levels = len(resolutions)
    found, best, ratios = np.zeros((5, quantities, points)), np.zeros(levels), np.zeros(levels - 1)
    for m in range(1, levels):
        ratios[m - 1] = resolutions[m] / resolutions[m - 1]
    for q in range(quantities):
        for p in range(points):
            change = correction = earlier_change = disagreement = 0.0
            for n in range(neighbours - 1, -1, -1):
                for m in range(1, levels):
                    value = values[q, m - levels, n, p]
                    best[m] = value + (value - values[q, m - levels - 1, n, p]) / (ratios[m - 1] ** 2 - 1)
                coarse, middle, fine = values[q, -3, n, p], values[q, -2, n, p], values[q, -1, n, p]
                change = np.maximum(change, abs(best[-1] - best[-2]))  # unlike max, this lets a NaN through
                correction = np.maximum(correction, abs(best[-1] - fine))
                earlier_change = max(earlier_change, abs(best[-2] - best[-3]) if levels > 3 else 0.0)
                disagreement = max(disagreement, max(coarse, middle, fine) - min(coarse, middle, fine))
            unconfirmed = not resolved or change > CONFIRMED * correction
            fast = CHANGE_WEIGHT * np.maximum(change, earlier_change / ratios[-1] ** FASTEST)
            fast, slow = np.maximum(fast, unconfirmed * disagreement), correction_weight * correction
            found[EXTRAPOLATED, q, p], found[UNCONFIRMED, q, p] = best[-1], unconfirmed
            found[FAST, q, p], found[SLOW, q, p] = fast, slow
            found[WHOLE, q, p] = fast + slow + ROUNDING * resolutions[-1] * abs(values[q, -1, 0, p])
    return found


@kernel
def extrapolate_apart(values: Array, resolutions: NDArray[np.intp], correction_weight: float, resolved: bool) -> Array:
    """`extrapolate`, for a method with errors in space and in time, which can cancel at these resolutions alone.

    So each is estimated by itself, and their sum counts if it is the larger. For that, `values` start with the CROSSED
    solves: the mesh of the third resolution from last, with the steps of each of the last two.
    """
    last_three = resolutions[-3:]
    in_time = np.empty((values.shape[0], 3, values.shape[2], values.shape[3]))
    in_space = np.empty_like(in_time)
    for q, m, n in np.ndindex(in_time.shape[:3]):
        for p in range(values.shape[3]):
            in_time[q, m, n, p] = values[q, m - 1 if m else -3, n, p]
            in_space[q, m, n, p] = values[q, m - 3, n, p] - in_time[q, m, n, p]
    found = extrapolate(values, resolutions, correction_weight, resolved)
    by_time = extrapolate(in_time, last_three, correction_weight, resolved)
    by_space = extrapolate(in_space, last_three, correction_weight, resolved)
    for q, p in np.ndindex(found.shape[1:]):
        if not by_time[WHOLE, q, p] + by_space[WHOLE, q, p] < found[WHOLE, q, p]:
            for part in (FAST, SLOW, WHOLE):
                found[part, q, p] = by_time[part, q, p] + by_space[part, q, p]
    return found
