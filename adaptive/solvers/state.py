"""The state of a march, and the parts of a BDF2 step that do not depend on how it is solved.

A `state` stacks u, u one step earlier, λ and u_τ, each of shape (lines, nodes). A `step` is a row of a table of steps.
"""

import numpy as np

from adaptive.solvers.steps import FLOOR_SCALE, FLOOR_SHIFT, MEMORY, RATIO, Motion, floor_terms
from estimators import Array
from estimators.jit import inner_kernel, kernel

VALUE, PREVIOUS, MULTIPLIER, SLOPE = range(4)


@kernel
def restart(state: Array, u: Array, shape: Array, motion: Motion) -> None:
    """Start from `u`, which has one row or one for each line, or from the floor if that is higher."""
    scale, shift = floor_terms(motion, 0.0)
    for j in range(state.shape[1]):
        for i in range(state.shape[2]):
            floor = scale * shape[min(j, len(shape) - 1), i] + shift
            state[VALUE, j, i] = state[PREVIOUS, j, i] = max(u[min(j, len(u) - 1), i], floor)
            state[MULTIPLIER, j, i] = state[SLOPE, j, i] = 0.0


@inner_kernel
def _place_floor(shape: Array, scale: float, shift: float, floor: Array) -> None:
    for j in range(shape.shape[0]):
        for i in range(shape.shape[1]):
            floor[j, i] = scale * shape[j, i] + shift


@kernel
def floor_at(shape: Array, motion: Motion, age: float) -> Array:
    floor = np.empty(shape.shape)
    scale, shift = floor_terms(motion, age)
    _place_floor(shape, scale, shift, floor)
    return floor


@inner_kernel
def open_step(state: Array, step: Array, shape: Array, floor: Array) -> None:
    """Place the floor, age the history, and leave the right-hand side in place of u_τ and a first guess in u."""
    _place_floor(shape, step[FLOOR_SCALE], step[FLOOR_SHIFT], floor)
    beta = step[MEMORY]
    ratio = step[RATIO]
    u, previous, rhs = state[VALUE], state[PREVIOUS], state[SLOPE]
    for j in range(u.shape[0]):
        for i in range(u.shape[1]):
            now = u[j, i]
            change = now - previous[j, i]
            rhs[j, i] = now + beta * change
            previous[j, i] = now
            u[j, i] = now + ratio * change


@inner_kernel
def close_step(state: Array, gamma: float) -> None:
    """Turn the last step's right-hand side into u_τ."""
    for j in range(state.shape[1]):
        for i in range(state.shape[2]):
            state[SLOPE, j, i] = (state[VALUE, j, i] - state[SLOPE, j, i]) / gamma
