"""The default solver: exact tridiagonal solves, swept in alternating directions when lines are coupled."""

from functools import cached_property

import numpy as np

from adaptive.solvers.base import Aim, Solver, Stalled
from adaptive.solvers.operator import Operator
from adaptive.solvers.plane import plane_space
from adaptive.solvers.sparse import GmresIlu
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE, close_step
from adaptive.solvers.steps import EVENT, FLOOR_SCALE, FLOOR_SHIFT, RATIO, STILL, WEIGHT, tabulate
from adaptive.solvers.sweeps import STALLED_SWEEPS, march_sweeps
from adaptive.solvers.tridiagonal import march_lines, march_lines_long
from estimators import Array

LONG_RUN = 20_000  # nodes × steps; a shorter run is over before another thread could use the GIL
RESCUE_SHARE = 0.01  # of the sweeps' tolerance, which is on their last move; GMRES's is on its error


class Lines(Solver):
    def __init__(self, weights: Array | None = None) -> None:
        """`weights`, one for each node and summing to 1, say where sweeps must converge. Uncoupled lines need none."""
        self._weights = weights

    def solve(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> int:
        """It is a step of backward Euler from `rhs`, with a history that extrapolates to the guess."""
        step = tabulate(np.array((gamma,)), 0.0, 0.0, EVENT, STILL)
        step[0, RATIO] = 1.0
        state = np.array((rhs, 2 * rhs - u, multiplier, rhs))
        iterations = self.march(operator._replace(jumps=None), floor, step, state, Aim(tolerance))
        u[:], multiplier[:] = state[VALUE], state[MULTIPLIER]
        return iterations

    def march(self, operator: Operator, shape: Array, steps: Array, state: Array, aim: Aim) -> int:
        """The same steps without returning to Python between them."""
        along, start, stop, coupling, jumps = operator
        if coupling is None:
            run = march_lines_long if len(steps) * state[VALUE].size > LONG_RUN else march_lines
            run(along, jumps, (start, stop), shape, steps, state)
            return len(steps)
        taken = march_sweeps(along[0], coupling[:], jumps, (start, stop), shape, steps, state, self._space, aim[:])
        if taken:
            return taken
        del self._space  # stalled sweeps may have overflowed in it
        if len(steps) > 1:
            raise Stalled("the line sweeps stalled")  # the caller retries one step at a time
        return STALLED_SWEEPS + self._rescue(operator, shape, steps[0], state, aim.tolerance)

    @cached_property
    def _space(self) -> Array:
        assert self._weights is not None
        return plane_space(self._weights)

    @cached_property
    def _fallback(self) -> GmresIlu:
        return GmresIlu()

    def _rescue(self, operator: Operator, shape: Array, step: Array, state: Array, tolerance: float) -> int:
        """Finish a step that is open."""
        u, multiplier, rhs = state[VALUE], state[MULTIPLIER], state[SLOPE]
        u[:] = rhs  # stalled sweeps may have diverged, so their result is no guess
        floor = step[FLOOR_SCALE] * shape + step[FLOOR_SHIFT]
        iterations = self._fallback.solve(operator, step[WEIGHT], rhs, floor, u, multiplier, RESCUE_SHARE * tolerance)
        close_step(state, step[WEIGHT])
        return iterations
