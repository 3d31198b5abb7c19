"""The default solver: exact tridiagonal solves, swept in alternating directions when lines are coupled."""

from functools import cached_property

import numpy as np

from adaptive.solvers import sweeps, tridiagonal
from adaptive.solvers.base import Aim, Obstacle, Solver, Stalled
from adaptive.solvers.operator import Operator
from adaptive.solvers.plane import plane_space
from adaptive.solvers.sparse import GmresIlu
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE, bdf2, close_step
from estimators import Array

RESCUE_SHARE = 0.01  # of the sweeps' tolerance, which is on their last move; GMRES's is on its error


class Lines(Solver):
    def __init__(self, weights: Array | None = None) -> None:
        """`weights`, one for each node and summing to 1, say where sweeps must converge. Uncoupled lines need none."""
        self._weights = weights

    def solve(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> int:
        along, start, stop, coupling, _ = operator
        if coupling is None:
            tridiagonal.solve_lines(along[0], gamma, rhs, floor, u, multiplier, np.empty(u.shape[1]), True)
            return 1
        state = np.array((u, u, multiplier, rhs))
        taken = sweeps.solve_sweeps(along[0], coupling[:], (start, stop), gamma, floor, state, self._space, tolerance)
        u[:], multiplier[:] = state[VALUE], state[MULTIPLIER]
        if taken:
            return taken
        del self._space
        return self._rescue(operator, gamma, rhs, floor, u, multiplier, tolerance)

    def march(
        self,
        operator: Operator,
        obstacle: Obstacle,
        ages: Array,
        age: float,
        last_step: float,
        state: Array,
        aim: Aim,
    ) -> int:
        """The same steps without returning to Python between them."""
        along, start, stop, coupling, jumps = operator
        if coupling is None:
            tridiagonal.march_lines(along, jumps, (start, stop), *obstacle, ages, age, last_step, state)
            return len(ages)
        taken = sweeps.march_sweeps(
            along[0], coupling[:], jumps, (start, stop), *obstacle, ages, age, last_step, state, self._space, aim[:]
        )
        if taken:
            return taken
        del self._space  # stalled sweeps may have overflowed in it
        if len(ages) > 1:
            raise Stalled("the line sweeps stalled")  # the caller retries one step at a time
        gamma, rhs = bdf2(ages[0] - age, last_step)[2], state[SLOPE]
        iterations = self._rescue(
            operator, gamma, rhs, obstacle.at(ages[0]), state[VALUE], state[MULTIPLIER], aim.tolerance
        )
        close_step(state, gamma, rhs)
        return iterations

    @cached_property
    def _space(self) -> Array:
        assert self._weights is not None
        return plane_space(self._weights)

    @cached_property
    def _fallback(self) -> GmresIlu:
        return GmresIlu()

    def _rescue(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> int:
        u[:] = rhs  # stalled sweeps may have diverged, so their result is no guess
        iterations = self._fallback.solve(operator, gamma, rhs, floor, u, multiplier, RESCUE_SHARE * tolerance)
        return sweeps.STALLED_SWEEPS + iterations
