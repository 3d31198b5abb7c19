"""Truncation error of an implicit time step for u' = f(u), by comparison with an explicit one."""

import numpy as np

from estimators import Array
from estimators.jit import kernel


@kernel
def step_error(new: Array, current: Array, previous: Array, slope: Array, step: float, ratio: float) -> Array:
    """τ per unit time of the BDF2 step from `current` to `new`, all two-dimensional; `slope` is f(current).

    With θ = `ratio`, this step over the last, the explicit second-order scheme
    ũ = (1 - θ²) uⁿ + θ² uⁿ⁻¹ + (1 + θ) k f has an error proportional to BDF2's, so their difference
    gives τ = (1 + 2θ) / (2 + 3θ) · (uⁿ⁺¹ - ũ) / k. At θ = 0 this is backward against forward Euler.
    """
    errors, factor = np.empty(new.shape), (1 + 2 * ratio) / (2 + 3 * ratio) / step
    for j in range(new.shape[0]):
        for i in range(new.shape[1]):
            explicit = current[j, i] + ratio**2 * (previous[j, i] - current[j, i]) + (1 + ratio) * step * slope[j, i]
            errors[j, i] = factor * (new[j, i] - explicit)
    return errors
