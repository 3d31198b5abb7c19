"""Truncation error of an implicit time step for u' = f(u), by comparison with an explicit one."""

import numpy as np

from estimators import Array


def step_error(new: Array, current: Array, previous: Array, slope: Array, step: float, ratio: float) -> Array:
    """|τ| per unit time of the BDF2 step from `current` to `new`; `slope` is f(current).

    With θ = `ratio`, this step over the last, the explicit second-order scheme
    ũ = (1 - θ²) uⁿ + θ² uⁿ⁻¹ + (1 + θ) k f has an error proportional to BDF2's, so their difference
    gives |τ| = (1 + 2θ) / (2 + 3θ) · |uⁿ⁺¹ - ũ| / k. At θ = 0 this is backward against forward Euler.
    """
    explicit = current + ratio**2 * (previous - current) + (1 + ratio) * step * slope
    return np.abs(new - explicit) * ((1 + 2 * ratio) / (2 + 3 * ratio) / step)
