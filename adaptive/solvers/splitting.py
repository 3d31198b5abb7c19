"""Ikonen and Toivanen's operator splitting: a linear solve with the last λ, then a pointwise update."""

import numpy as np

from adaptive.solvers.base import Solver
from adaptive.solvers.operator import Operator
from estimators import Array


class Splitting(Solver):
    """Equations (22) to (24) of Persson and von Sydow. First order in time beside the free boundary."""

    def __init__(self, linear: Solver) -> None:
        self._linear = linear

    def solve(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> int:
        push, no_floor = gamma * multiplier, np.full_like(floor, -np.inf)
        iterations = self._linear.solve(operator, gamma, rhs + push, no_floor, u, np.zeros_like(u), tolerance)
        u -= push
        multiplier[:] = np.maximum(floor - u, 0.0) / gamma
        np.maximum(u, floor, out=u)
        return iterations
