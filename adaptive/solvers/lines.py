"""The default solver: exact tridiagonal solves, swept in alternating directions when lines are coupled."""

from adaptive.solvers import kernels
from adaptive.solvers.kernels import MULTIPLIER, SLOPE, VALUE
from adaptive.solvers.operator import Operator
from adaptive.solvers.sparse import GmresIlu
from estimators import Array


class Lines:
    def __init__(self, weights: Array) -> None:
        """`weights`, one for each node and summing to 1, say where the sweeps must converge."""
        self._weights = weights
        self._sweeps = 0
        self._fallback = GmresIlu()

    @property
    def iterations(self) -> int:
        return self._sweeps + self._fallback.iterations

    def solve(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> None:
        """One implicit step, in place, from the guesses in `u` and `multiplier`."""
        along, start, stop, coupling = operator
        if coupling is None:
            kernels.solve_lines(along[0], gamma, rhs, floor, u, multiplier)
            self._sweeps += 1
            return
        space = kernels.sweep_space(*u.shape)
        taken = kernels.sweep(
            along[0],
            tuple(coupling),
            (start, stop),
            gamma,
            rhs,
            floor[0],
            u,
            multiplier,
            self._weights,
            tolerance,
            space,
        )
        self._sweeps += taken or kernels.MAX_SWEEPS
        if not taken:
            self._rescue(operator, gamma, rhs, floor, u, multiplier, tolerance)

    def march(
        self,
        operator: Operator,
        floors: Array,
        ages: Array,
        age: float,
        last_step: float,
        state: Array,
        tolerance: float,
    ) -> None:
        """BDF2 steps from `age` through `ages`, in place, without returning to Python between them."""
        along, start, stop, coupling = operator
        if coupling is None:
            kernels.march_lines(along, floors, ages, age, last_step, state)
            self._sweeps += len(ages)
            return
        while len(ages):
            done, sweeps = kernels.march_sweeps(
                along[0], tuple(coupling), (start, stop), floors, ages, age, last_step, state, self._weights, tolerance
            )
            self._sweeps += sweeps
            if done == len(ages):
                return
            earlier, age, reached = [age - last_step, age, *ages[: done + 1]][-3:]
            gamma, rhs = kernels.bdf2(reached - age, age - earlier)[2], state[SLOPE].copy()
            self._rescue(
                operator, gamma, rhs, floors[min(done, len(floors) - 1)], state[VALUE], state[MULTIPLIER], tolerance
            )
            state[SLOPE] = (state[VALUE] - rhs) / gamma
            ages, floors, age, last_step = (
                ages[done + 1 :],
                floors[min(done + 1, len(floors) - 1) :],
                reached,
                reached - age,
            )

    def _rescue(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> None:
        u[:] = rhs  # stalled sweeps may have diverged, so their result is no guess
        self._fallback.solve(operator, gamma, rhs, floor, u, multiplier, tolerance)
