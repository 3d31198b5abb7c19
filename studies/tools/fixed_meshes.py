"""Marches of the library's own stepper on meshes that a study chooses, to isolate one effect at a time."""

import math

import numpy as np

from adaptive.engine.planning.influence import even_weights
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import Method
from adaptive.mesh.axes import Mesh
from adaptive.solvers.work import Work
from estimators import Array

SINH_WIDTHS = (0.25, 0.5, 1.0, 2.0, 3.0)  # standard deviations within which a sinh mesh is nearly even


def start(problem: Problem, mesh: Mesh, method: Method | None = None, eps: float = 1.0) -> March:
    return March(problem, mesh, method or Method(), Work(math.inf), even_weights(mesh), eps)


def marched(
    problem: Problem, mesh: Mesh, steps: int, power: float = 2.0, method: Method | None = None, tolerance: float = 1e-9
) -> March:
    """To today, with `steps` steps in each period, ending at ages proportional to n ** power."""
    march = start(problem, mesh, method)
    for index, period in enumerate(problem.calendar.periods):
        march.enter(index)
        march.advance(period.length * np.linspace(0, 1, steps + 1)[1:] ** power, tolerance)
    return march


def quotes(march: March, y: float | None = None) -> Array:
    """Rows of price, delta, gamma and theta at the problem's probes, without extrapolation."""
    probes = march.problem.readout.probes
    return march.problem.readout.quote(march.surfaces()[-1].read(probes.x, probes.y if y is None else y)[:4].copy())
