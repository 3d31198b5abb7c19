"""Persson and von Sydow's variant 2: redo the nodes around the free boundary with backward Euler sub-steps."""

import math

import numpy as np

from adaptive.solvers.base import Obstacle
from adaptive.solvers.kernels import MULTIPLIER, PREVIOUS, SLOPE, VALUE
from adaptive.solvers.lines import Lines
from adaptive.solvers.operator import Operator
from adaptive.solvers.sparse import Direct
from adaptive.solvers.splitting import Splitting
from estimators import Array, Mask
from estimators.space import straddles
from estimators.time import step_error

BAND = 3  # nodes on each side of the boundary; the paper says only "a few"
SAFETY = 0.9


def band(before: Array, after: Array) -> Mask:
    """The nodes near where the free boundary was or is, or that it crossed, from λ before and after a step."""
    was, now = before > 0, after > 0
    return straddles(was, BAND) | straddles(now, BAND) | ((was != now) & was.any())


def box(near: Mask) -> slice:
    """The columns around a band. The first and last are its sides, whose values are interpolated in time."""
    columns = np.flatnonzero(near.any(axis=0))
    return slice(max(columns[0] - 1, 0), min(columns[-1] + 2, near.shape[1]))


def automatic_cap(band_error: float, eps: float, share: float) -> int:
    """The sub-steps, on this `share` of the nodes, that cost as much as meeting eps there by whole BDF2 steps."""
    return math.ceil(math.sqrt(max(band_error / eps, 1.0)) / share)


def redo(
    operator: Operator,
    obstacle: Obstacle,
    state: Array,
    old_multiplier: Array,
    columns: slice,
    ages: tuple[float, float],
    eps: float,
    cap: int,
) -> tuple[int, float]:
    """Redo the step between `ages` on `columns`, in place. Returns the sub-steps and their estimated error."""
    local, step = operator.columns(columns.start, columns.stop), ages[1] - ages[0]
    obstacle = obstacle._replace(shape=obstacle.shape[:, columns].copy())
    start, end = state[PREVIOUS, :, columns].copy(), state[VALUE, :, columns]
    solver = Splitting(Lines() if operator.coupling is None else Direct())

    def backward_euler(count: int) -> tuple[Array, Array, Array]:
        u, multiplier = start.copy(), old_multiplier[:, columns].copy()
        for n in range(1, count + 1):
            rhs, part = u.copy(), n / count
            rhs[:, [0, -1]] = ((1 - part) * start + part * end)[:, [0, -1]]
            multiplier[:, [0, -1]] = 0.0
            solver.solve(local, step / count, rhs, obstacle.at(ages[0] + part * step), u, multiplier, 0.0)
        return u, multiplier, (u - rhs) * count / step

    u, multiplier, slope = backward_euler(1)
    # Forward Euler, lifted onto the obstacle as the implicit step is.
    forward_slope = np.maximum(local.apply(start), (obstacle.at(ages[1]) - start) / step)
    error = float(np.abs(step_error(u, start, start, forward_slope, step, 0.0)[:, 1:-1]).max())
    count = min(cap, max(1, math.ceil(error / (SAFETY * eps))))
    if count > 1:
        u, multiplier, slope = backward_euler(count)
    for row, values in ((VALUE, u), (MULTIPLIER, multiplier), (SLOPE, slope)):
        state[row, :, columns.start + 1 : columns.stop - 1] = values[:, 1:-1]
    return count, error / count
