"""Han and Wu's exact artificial boundary, for variable steps.

With constant coefficients, u_τ = a x² u_xx + b x u_x - r u becomes the heat equation w_τ = a w_zz under z = ln x
and u = exp(αz + βτ) w. If u starts at zero beyond an end, then at that end the outward derivative of w is
exactly -D^½ w / √a, where D^½ is the half derivative in τ.
"""

import math

import numpy as np

from adaptive.engine.problem import Problem
from adaptive.engine.stepping.extensions import Extension, LayerStep
from adaptive.mesh.axes import End, Mesh
from adaptive.solvers import costs
from adaptive.solvers.state import VALUE
from adaptive.solvers.work import Work
from estimators import Array


def half_derivative(times: Array, values: Array) -> float:
    """D^½ at times[-1] of the piecewise quadratic through `values`. The paper's piecewise linear rule has order 1.5."""
    roots = np.sqrt(times[-1] - times)
    steps = np.diff(times)
    sums = roots[:-1] + roots[1:]
    slopes = np.diff(values) / steps
    bends = np.diff(slopes) / (steps[1:] + steps[:-1])
    return float(2 * (slopes @ (steps / sums)) + 2 / 3 * (bends @ (steps / sums)[1:] ** 3)) / math.sqrt(math.pi)


class TransparentEnd(Extension):
    """The memory of one end, and the flux through it."""

    def __init__(self, problem: Problem, mesh: Mesh, work: Work) -> None:
        x = mesh[0]
        coefficients = problem.equation.coefficients(mesh, 0, np.zeros(1))
        self._work = work
        self._node = node = -problem.equation.axes[0].ends.index(End.TRANSPARENT)
        outward = -1 if node == 0 else 1
        end = float(x[node])
        a, b = float(coefficients.diffusion[0, node]) / end**2, float(coefficients.drift[node]) / end
        self._alpha = (a - b) / (2 * a)
        self._beta = -a * self._alpha**2 - coefficients.discount
        self._flux = -outward / math.sqrt(a)  # w_z for each unit of D^½ w
        # What u_z adds to the end's row, which the stencil built for u_z = 0.
        self._per_gradient = outward * 2 * a * end / abs(float(end - x[node - outward])) + b
        self._history: dict[float, float] = {}  # by τ, since the memory outlasts any date
        self._expiry = problem.calendar.expiry

    def before(self, step: LayerStep) -> None:
        """The flux due to the new value goes into the operator, and that due to the past is a source."""
        value = float(step.state[VALUE, 0, self._node])
        start = self._expiry - step.time
        end = start + (step.new_age - step.age)
        self._history = {age: u for age, u in self._history.items() if age < start} | {start: value}
        ages = np.array([*self._history, end])
        past = np.array([*self._history.values(), 0.0]) * np.exp(self._beta * (end - ages))
        latest = 1.0 * (ages == end)
        along = step.operator.along.copy()
        source = np.zeros(step.state.shape[1:])
        along[0, 1, self._node] += self._per_gradient * (self._alpha + self._flux * half_derivative(ages, latest))
        source[0, self._node] = self._per_gradient * self._flux * half_derivative(ages, past)
        step.operator = step.operator._replace(along=along)
        step.add_source(source)
        self._work.spend(3 * (costs.CALL + costs.CARRY * len(ages)))
