"""The state of a march, and the parts of a BDF2 step that do not depend on how it is solved.

A `state` stacks u, u one step earlier, λ and u_τ, each of shape (lines, nodes).
"""

import math

import numpy as np

from estimators import Array
from estimators.jit import inner_kernel, kernel

VALUE, PREVIOUS, MULTIPLIER, SLOPE = range(4)
MAX_RATIO = 20.0  # after a step this much shorter, its history is mostly solver error: restart instead

# The floor at `age` is scale shape exp(growth age) + shift exp(shift_growth age) while age < until, and absent after.
Motion = tuple[float, float, float, float, float]  # scale, growth, shift, shift_growth, until


@kernel
def bdf2(step: float, last_step: float) -> tuple[float, float, float]:
    """θ, β and γ. With no last step (0) they give backward Euler."""
    ratio = step / last_step if step < MAX_RATIO * last_step else 0.0
    return ratio, ratio**2 / (1 + 2 * ratio), step * (1 + ratio) / (1 + 2 * ratio)


@inner_kernel
def place_floor(shape: Array, motion: Motion, age: float, floor: Array) -> None:
    scale, growth, shift, shift_growth, until = motion
    scale, offset = scale * math.exp(growth * age), shift * math.exp(shift_growth * age) if age < until else -math.inf
    for j in range(shape.shape[0]):
        for i in range(shape.shape[1]):
            floor[j, i] = scale * shape[j, i] + offset


@kernel
def restart(state: Array, u: Array, shape: Array, motion: Motion) -> None:
    """Forget the history, and start from `u`, which has one row or one for each line, or from the floor if higher."""
    floor = np.empty(shape.shape)
    place_floor(shape, motion, 0.0, floor)
    for j in range(state.shape[1]):
        for i in range(state.shape[2]):
            state[VALUE, j, i] = state[PREVIOUS, j, i] = max(u[min(j, len(u) - 1), i], floor[min(j, len(floor) - 1), i])
            state[MULTIPLIER, j, i] = state[SLOPE, j, i] = 0.0


@inner_kernel
def open_step(state: Array, ratio: float, beta: float, rhs: Array) -> None:
    """Form the right-hand side, age the history, and leave a linear extrapolation in u as the first guess."""
    u, previous = state[VALUE], state[PREVIOUS]
    for j in range(u.shape[0]):
        for i in range(u.shape[1]):
            now, change = u[j, i], u[j, i] - previous[j, i]
            rhs[j, i], previous[j, i], u[j, i] = now + beta * change, now, now + ratio * change


@kernel
def close_step(state: Array, gamma: float, rhs: Array) -> None:
    for j in range(rhs.shape[0]):
        for i in range(rhs.shape[1]):
            state[SLOPE, j, i] = (state[VALUE, j, i] - rhs[j, i]) / gamma
