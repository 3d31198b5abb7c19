"""Persson and von Sydow's variant 2: redo the nodes around the free boundary with backward Euler sub-steps."""

import math

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.splitting import Splitting
from adaptive.solvers.kernels import MULTIPLIER, PREVIOUS, SLOPE, VALUE
from adaptive.solvers.lines import Lines
from adaptive.solvers.operator import Operator
from adaptive.solvers.sparse import Direct
from estimators import Array
from estimators.space import straddles
from estimators.time import step_error

BAND = 3  # nodes on each side of the boundary; the paper says only "a few"
SAFETY = 0.9


def band(before: Array, after: Array) -> NDArray[np.bool_]:
    """The nodes near where the free boundary was or is, or that it crossed, from λ before and after a step."""
    was, now = before > 0, after > 0
    return straddles(was, BAND) | straddles(now, BAND) | ((was != now) & was.any())


def box(near: NDArray[np.bool_]) -> slice:
    """The columns around a band. The first and last are its sides, unless they are ends of the mesh."""
    columns = np.flatnonzero(near.any(axis=0))
    return slice(max(columns[0] - 1, 0), min(columns[-1] + 2, near.shape[1]))


def automatic_cap(band_error: float, eps: float, share: float) -> int:
    """The sub-steps, on this `share` of the nodes, that cost as much as meeting eps there by whole BDF2 steps."""
    return math.ceil(math.sqrt(max(band_error / eps, 1.0)) / share)


def redo(
    operator: Operator,
    state: Array,
    old_multiplier: Array,
    floors: tuple[Array, Array],
    columns: slice,
    step: float,
    eps: float,
    cap: int,
) -> tuple[int, float]:
    """Redo the step just taken on `columns`, in place. Returns the sub-steps taken and their estimated error."""
    local = operator.columns(columns.start, columns.stop)
    start, end = state[PREVIOUS][:, columns], state[VALUE][:, columns]
    first_floor, last_floor = (floor[:, columns] for floor in floors)
    solver = Splitting(Lines(start) if operator.coupling is None else Direct())

    def backward_euler(count: int) -> tuple[Array, Array, Array]:
        u, multiplier = start.copy(), old_multiplier[:, columns].copy()
        for n in range(1, count + 1):
            rhs, part = u.copy(), n / count
            rhs[:, [0, -1]] = ((1 - part) * start + part * end)[:, [0, -1]]
            multiplier[:, [0, -1]] = 0.0
            solver.solve(local, step / count, rhs, (1 - part) * first_floor + part * last_floor, u, multiplier, 0.0)
        return u, multiplier, (u - rhs) * count / step

    u, multiplier, slope = backward_euler(1)
    # Forward Euler, lifted onto the obstacle as the implicit step is.
    forward_slope = np.maximum(local.apply(start), (last_floor - start) / step)
    error = float(step_error(u, start, start, forward_slope, step, 0.0)[:, 1:-1].max())
    count = min(cap, max(1, math.ceil(error / (SAFETY * eps))))
    if count > 1:
        u, multiplier, slope = backward_euler(count)
    inside = slice(columns.start + 1, columns.stop - 1)
    for row, values in ((VALUE, u), (MULTIPLIER, multiplier), (SLOPE, slope)):
        state[row][:, inside] = values[:, 1:-1]
    return count, error / count
