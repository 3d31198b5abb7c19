"""Persson and von Sydow's band around the free boundary: variant 1b leaves it out, and 2 redoes it in sub-steps."""

import math

import numpy as np

from adaptive.engine.stepping.extensions import Extension, LayerStep, Outcome
from adaptive.engine.stepping.method import SAFETY, Method, Policy
from adaptive.solvers import costs
from adaptive.solvers.lines import Lines
from adaptive.solvers.sparse import Direct
from adaptive.solvers.splitting import Splitting
from adaptive.solvers.state import MULTIPLIER, PREVIOUS, SLOPE, VALUE
from adaptive.solvers.work import Work
from estimators import Array, Mask
from estimators.space import straddles
from estimators.time import step_error

BAND_NODES = 3  # nodes on each side of the boundary; the paper says only "a few"


class Band(Extension):
    def __init__(self, method: Method, eps: float, work: Work) -> None:
        self.changes_u = method.policy is Policy.SUB_STEP
        self._cap = method.local_cap
        self._eps = eps
        self._work = work

    def after(self, step: LayerStep, outcome: Outcome) -> None:
        if step.earlier is not None:
            return
        outcome.left_out = near = band(outcome.start[MULTIPLIER], step.state[MULTIPLIER])
        if self.changes_u and near.any():
            columns = box(near)
            near[:, columns] = True
            cap = self._cap or automatic_cap(np.abs(outcome.errors[near]).max(), self._eps, near.mean())
            outcome.local_steps, outcome.local_error = redo(step, outcome.start[MULTIPLIER], columns, self._eps, cap)
            self._work.spend((outcome.local_steps + 1) * (costs.CALL + costs.LINE_SOLVE * near.sum()))


def band(before: Array, after: Array) -> Mask:
    """The nodes near where the free boundary was or is, or that it crossed, from λ before and after a step."""
    was, now = before > 0, after > 0
    return straddles(was, BAND_NODES) | straddles(now, BAND_NODES) | ((was != now) & was.any())


def box(near: Mask) -> slice:
    """The columns around a band. The first and last are its sides, whose values are interpolated in time."""
    columns = np.flatnonzero(near.any(axis=0))
    return slice(max(columns[0] - 1, 0), min(columns[-1] + 2, near.shape[1]))


def automatic_cap(band_error: float, eps: float, share: float) -> int:
    """The sub-steps, on this `share` of the nodes, that cost as much as meeting eps there by whole BDF2 steps."""
    return math.ceil(math.sqrt(max(band_error / eps, 1.0)) / share)


def redo(whole: LayerStep, old_multiplier: Array, columns: slice, eps: float, cap: int) -> tuple[int, float]:
    """Redo a step on `columns` by backward Euler, in place. Returns the sub-steps and their estimated error."""
    state = whole.state
    ages = (whole.age, whole.new_age)
    step = whole.new_age - whole.age
    local = whole.operator.columns(columns.start, columns.stop)
    obstacle = whole.obstacle._replace(shape=whole.obstacle.shape[:, columns].copy())
    start = state[PREVIOUS, :, columns].copy()
    end = state[VALUE, :, columns]
    solver = Splitting(Lines() if local.coupling is None else Direct())

    def backward_euler(count: int) -> tuple[Array, Array, Array]:
        u = start.copy()
        multiplier = old_multiplier[:, columns].copy()
        for n in range(1, count + 1):
            rhs = u.copy()
            part = n / count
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
