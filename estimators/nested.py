"""Extrapolation across three resolutions of a second-order method, and the error that remains."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators import Array

# With resolutions about 1.6 apart, this many times the change in the extrapolated value covers its error for
# any order of convergence from 1 up.
CHANGE_WEIGHT = 1.7
# That change can be small by accident, when errors of two orders cancel. This share of the last correction guards it.
CORRECTION_WEIGHT = 0.08


class Extrapolation(NamedTuple):
    value: Array
    change: Array  # from the value extrapolated from the two coarser resolutions
    correction: Array  # from the finest value


def extrapolate(values: Sequence[Array], resolutions: Sequence[int]) -> Extrapolation:
    """Remove the h² term from `values` at three rising resolutions, each proportional to 1 / h."""
    (coarse, middle, fine), (a, b, c) = values, resolutions
    earlier, correction = (
        middle + (middle - coarse) * (a * a / (b * b - a * a)),
        (fine - middle) * (b * b / (c * c - b * b)),
    )
    value = fine + correction
    return Extrapolation(value, np.abs(value - earlier), np.abs(correction))


def remaining_error(change: Array | float, correction: Array | float, second_order: bool = True) -> Any:
    """The error of an extrapolated value. If the method may not be second order, the correction is not trusted."""
    return CHANGE_WEIGHT * change + (CORRECTION_WEIGHT if second_order else 1.0) * correction
