"""What every solver does: BDF2 steps, each one an implicit solve with an obstacle."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from adaptive.solvers.operator import Operator
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE, Motion, bdf2, close_step, open_step, place_floor
from estimators import Array


class Stalled(ArithmeticError):
    """An implicit step's iteration made no headway. A shorter step may succeed."""


STILL: Motion = (1.0, 0.0, 0.0, 0.0, math.inf)
ABSENT: Motion = (1.0, 0.0, 0.0, 0.0, -math.inf)


class Obstacle(NamedTuple):
    """The floor under u through one period: a `shape` with one row, or one for each line, and its `Motion`."""

    shape: Array
    motion: Motion = STILL

    def at(self, age: float) -> Array:
        floor = np.empty(self.shape.shape)
        place_floor(self.shape, self.motion, age, floor)
        return floor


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
        """BDF2 steps from `age` through `ages`, in place. Returns the iterations taken.

        u_τ is left without the explicit part of A u.
        """
        iterations, rhs = 0, state[SLOPE]
        for n, reached in enumerate(ages.tolist()):
            ratio, beta, gamma = bdf2(reached - age, last_step)
            age, last_step = reached, reached - age
            open_step(state, ratio, beta, rhs)
            operator.add_explicit(gamma, state[VALUE], rhs)
            iterations += self.solve(
                operator.at(n), gamma, rhs, obstacle.at(age), state[VALUE], state[MULTIPLIER], aim.tolerance
            )
        close_step(state, gamma, rhs)
        return iterations
