"""Persson and von Sydow's two passes, which hold the truncation error below one bound at every node and time."""

import numpy as np

from adaptive.engine.planning.meshing import coarse_view
from adaptive.engine.planning.pilot import Pilot
from adaptive.engine.planning.plan import Plan, Schedule
from adaptive.engine.planning.price_error import Passes
from adaptive.engine.planning.residuals import AXES
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.control import Limits, adapt, largest
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import Method
from adaptive.mesh.axes import Mesh
from adaptive.mesh.grading import Grading, grade, limit_growth, smoothed
from adaptive.solvers.work import Work
from estimators import Array
from estimators.space import restrict

CELL_GROWTH = 0.2  # the most that neighbouring cells differ by
FEWEST_EVEN = 8  # cells on an axis
LONGEST_STEP = 0.1  # of a period


def even_error(problem: Problem, eps: float, method: Method, work: Work) -> tuple[Grading, ...]:
    """Persson and von Sydow's mesh, whose truncation error on each axis is about eps everywhere."""
    pilot = Pilot(problem, method, work)
    worst = [np.zeros((len(z) + 1) // 2) for z in pilot.influence.z]
    for look in pilot.looks(repair=True):
        scale = np.maximum(1.0, np.abs(pilot.values))
        for i, errors in enumerate(look.errors):
            worst[i] = np.maximum(worst[i], (errors / restrict(scale, AXES[i])).max(axis=i))
    gradings = []
    for axis, z, errors in zip(pilot.problem.axes, pilot.influence.z, worst, strict=True):
        knots, cells = coarse_view(z)
        sizes = cells * np.sqrt(eps / (0.01 * eps + smoothed(errors)))
        sizes = np.minimum(sizes, (axis.high - axis.low) / FEWEST_EVEN)
        limit_growth(knots, sizes, CELL_GROWTH)
        gradings.append(grade(axis, knots, sizes))
    return tuple(gradings)


def even_weights(mesh: Mesh) -> Array:
    """Weights for errors that matter everywhere alike, but relatively where a call is large."""
    lines = len(mesh[1]) if len(mesh) > 1 else 1
    return np.tile(1 / np.maximum(mesh[0], 1.0), (lines, 1)) / (lines * len(mesh[0]))


def to_local_error(problem: Problem, eps: float, method: Method, work: Work) -> Passes:
    """Persson and von Sydow's method: keep the truncation error below eps at every node and time."""
    gradings = even_error(problem, eps, method, work)
    mesh = tuple(grading.nodes(1) for grading in gradings)
    march = March(problem, mesh, method, work, even_weights(mesh), eps)
    ages, history = adapt(march, eps, largest, Limits(eps, LONGEST_STEP))
    schedules = [
        Schedule.through(period, taken, len(taken)) for period, taken in zip(problem.periods, ages, strict=True)
    ]
    return Passes(Plan(gradings, tuple(schedules), problem.settings, problem.shape, eps), history, march, ages)
