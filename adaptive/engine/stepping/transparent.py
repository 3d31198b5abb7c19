"""Han and Wu's exact artificial boundary, for variable steps.

With constant coefficients, u_τ = a x² u_xx + b x u_x - r u becomes the heat equation w_τ = a w_zz under z = ln x
and u = exp(αz + βτ) w. If u starts at zero beyond an end, then at that end the outward derivative of w is
exactly -D^½ w / √a, where D^½ is the half derivative in τ.
"""

import math

import numpy as np

from adaptive.engine.problem import Coefficients
from adaptive.solvers.kernels import MULTIPLIER, PREVIOUS, SLOPE, VALUE
from adaptive.solvers.operator import Operator
from estimators import Array


def half_derivative(times: Array, values: Array) -> float:
    """D^½ at times[-1] of the piecewise quadratic through `values`. The paper's piecewise linear rule has order 1.5."""
    roots = np.sqrt(times[-1] - times)
    steps, sums = np.diff(times), roots[:-1] + roots[1:]
    slopes = np.diff(values) / steps
    bends = np.diff(slopes) / (steps[1:] + steps[:-1])
    return float(2 * (slopes @ (steps / sums)) + 2 / 3 * (bends @ (steps / sums)[1:] ** 3)) / math.sqrt(math.pi)


class TransparentEnd:
    """The memory of one end, `node` (0 or -1), and the flux through it."""

    def __init__(self, x: Array, node: int, coefficients: Coefficients) -> None:
        self.node, self._outward, self._x = node, -1 if node == 0 else 1, float(x[node])
        self.a = float(coefficients.diffusion[0, node]) / self._x**2
        b = float(coefficients.drift[node]) / self._x
        self.alpha = (self.a - b) / (2 * self.a)
        self.beta = -self.a * self.alpha**2 - coefficients.discount
        cell = abs(float(x[node] - x[node - self._outward]))
        # What u_x adds to the end's row, which the stencil built for u_x = 0.
        self._per_gradient = self._outward * 2 * self.a * self._x**2 / cell + b * self._x
        self.history: dict[float, float] = {}
        self._source = 0.0

    def close(self, operator: Operator, state: Array, age: float, new_age: float, gamma: float) -> Operator:
        """The operator for a step from `age`. The flux due to the past goes into both levels of `state`'s history."""
        value = float(state[VALUE, 0, self.node])
        self.history = {time: u for time, u in self.history.items() if time < age} | {age: value}
        times = np.array([*self.history, new_age])
        past = np.array([*self.history.values(), 0.0]) * np.exp(self.beta * (new_age - times))
        latest = np.zeros(len(times))
        latest[-1] = 1.0
        flux = -self._outward / math.sqrt(self.a)
        along = operator.along.copy()
        along[0, 1, self.node] += self._per_gradient / self._x * (self.alpha + flux * half_derivative(times, latest))
        self._source = self._per_gradient / self._x * flux * half_derivative(times, past)
        state[:MULTIPLIER, 0, self.node] += gamma * self._source
        return operator._replace(along=along)

    def reopen(self, state: Array, age: float) -> None:
        """After the step from `age`, take that flux out of the history and put it in u_τ."""
        state[PREVIOUS, 0, self.node] = self.history[age]
        state[SLOPE, 0, self.node] += self._source
