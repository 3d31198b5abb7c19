"""What every solver does: the steps in a table, each one an implicit solve with an obstacle."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from adaptive.solvers.operator import Operator
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE, close_step, floor_at, open_step
from adaptive.solvers.steps import STILL, WEIGHT, Motion
from estimators import Array


class Stalled(ArithmeticError):
    """An implicit step's iteration made no headway. A shorter step may succeed."""


class Obstacle(NamedTuple):
    """The floor under u through one period: a `shape` with one row, or one for each line, and its `Motion`."""

    shape: Array
    motion: Motion = STILL

    def at(self, age: float) -> Array:
        return floor_at(self.shape, self.motion, age)


class Aim(NamedTuple):
    """How a run of steps is to be solved."""

    tolerance: float  # in each step
    read: bool = True  # u will be read at its end, so short waves must be damped and λ set
    most: int = 2**62  # iterations; past them the caller is out of work, and the run may stop anywhere


class Solver(ABC):
    @abstractmethod
    def solve(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> int:
        """Solve (I - γA) u = rhs + γλ with u ≥ floor, in place, from the guesses in `u` and `multiplier`.

        Returns the iterations taken, or raises Stalled.
        """

    def march(self, operator: Operator, shape: Array, steps: Array, state: Array, aim: Aim) -> int:
        """Take the `steps` in place, above an obstacle of this `shape`. Returns the iterations taken.

        u_τ is left without the explicit part of A u.
        """
        u, multiplier, rhs = state[VALUE], state[MULTIPLIER], state[SLOPE]
        floor = np.empty(shape.shape)
        iterations = 0
        for n, step in enumerate(steps):
            open_step(state, step, shape, floor)
            operator.add_explicit(step[WEIGHT], u, rhs)
            iterations += self.solve(operator.at(n), step[WEIGHT], rhs, floor, u, multiplier, aim.tolerance)
        close_step(state, steps[-1, WEIGHT])
        return iterations
