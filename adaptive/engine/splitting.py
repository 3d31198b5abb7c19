"""Ikonen and Toivanen's operator splitting: a linear solve with the last λ, then a pointwise update."""

import numpy as np

from adaptive.solvers.lines import Lines
from adaptive.solvers.operator import Operator
from adaptive.solvers.sparse import SparseSolver
from estimators import Array


class Splitting:
    """Wraps a solver, which then sees no constraint. First order in time beside the free boundary."""

    def __init__(self, linear: Lines | SparseSolver) -> None:
        self._linear = linear

    @property
    def iterations(self) -> int:
        return self._linear.iterations

    def solve(
        self, operator: Operator, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, tolerance: float
    ) -> None:
        """Equations (22) to (24) of Persson and von Sydow, in place."""
        push = gamma * multiplier
        self._linear.solve(operator, gamma, rhs + push, np.full_like(floor, -np.inf), u, np.zeros_like(u), tolerance)
        u -= push
        multiplier[:] = np.maximum(floor - u, 0.0) / gamma
        np.maximum(u, floor, out=u)
