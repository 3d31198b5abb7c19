"""Planning again, from what a hierarchy has shown.

Refining one direction at a time (each axis, then the steps) measures what each adds to the error. A survey shows
where along each direction that error is made. The new plan spends its nodes and steps accordingly.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive.engine import tuning
from adaptive.engine.checking.hierarchy import Hierarchy
from adaptive.engine.planning.meshing import best_shape, coarse_view
from adaptive.engine.planning.plan import FIRST_LEVELS, Plan, Schedule
from adaptive.engine.planning.survey import survey, survey_cost
from adaptive.mesh.grading import grade, step_cells
from estimators import Array, Mask

REPLAYS = 12  # those of a review together cost about this many times one at its level
STRICT = 0.03  # times the usual tolerance of the sweeps, to measure the error that they leave


class Shape(NamedTuple):
    """The best sizes along an axis or a period. With n cells, they leave `constant` / n² of the present error."""

    knots: Array
    sizes: Array
    constant: float


def replan(hierarchy: Hierarchy, wanted: Mask, finer: float) -> Plan:
    """A plan whose first levels leave, at the probes `wanted`, the error of a hierarchy `finer` times as fine."""
    old = hierarchy.plan
    problem = hierarchy.problem
    level = _level(hierarchy)
    errors = _errors_by_direction(hierarchy, level, wanted)
    meshes, steps = _shapes(hierarchy, level, wanted)
    # Each period's best share of the steps is the cube root of its constant.
    shares = np.cbrt([shape.constant for shape in steps])
    constants = np.array([*(shape.constant for shape in meshes), shares.sum() ** 3])

    # An error is cheapest when the directions share it equally. None is made coarser than it is, though, since what
    # extrapolation leaves of its error is not known.
    present = np.array([*(nodes - 1 for nodes in old.nodes(level)), old.steps(level)])
    counts = np.maximum(finer * np.sqrt(constants * errors / errors.mean()), present)
    if hierarchy.swept:  # what sweeps leave grows with the step over the cells, so the steps keep pace with them
        counts[-1] = max(counts[-1], present[-1] * math.sqrt(math.prod(counts[:-1] / present[:-1])))
    reached = hierarchy.levels[-1] / FIRST_LEVELS[-1]
    *cells, count = (counts / level * reached).tolist()
    gradings = [
        grade(axis, mesh.knots, mesh.sizes / n)
        for axis, mesh, n in zip(problem.equation.axes, meshes, cells, strict=True)
    ]
    schedules = [
        Schedule.graded(period, shape.knots, shape.sizes, max(round(count * share / (shares.sum() or 1.0)), 1))
        for period, shape, share in zip(problem.calendar.periods, steps, shares.tolist(), strict=True)
    ]
    # The tolerance of each solve falls with the square of the step, as what a sweep moves does.
    error = old.error * count / old.steps(1) / (finer * reached) ** 2
    error *= tuning.STRICTER if problem.equation.layers[0].constrained else 1.0
    return replace(old, gradings=tuple(gradings), schedules=tuple(schedules), error=error)


def replan_cost(hierarchy: Hierarchy) -> float:
    """In nominal seconds."""
    level = _level(hierarchy)
    plan = hierarchy.plan
    replay = hierarchy.last_cost * (level / hierarchy.levels[-1]) ** (len(plan.gradings) + 1)
    return REPLAYS * replay + survey_cost(
        plan.steps(level), math.prod(plan.nodes(level)) * len(hierarchy.problem.equation.layers)
    )


def _level(hierarchy: Hierarchy) -> int:
    """Even, for the residuals' sake, and a third or so of the highest so far."""
    return 2 * max(hierarchy.levels[-1] // 6, 1)


def _errors_by_direction(hierarchy: Hierarchy, level: int, wanted: Mask) -> Array:
    """How much the prices at `level` move as each axis, and then the steps, are refined."""
    plan = hierarchy.plan
    directions = len(hierarchy.plan.gradings) + 1
    finer = 3 * level // 2

    def prices(refined: int | None, strictness: float = 1.0) -> Array:
        *in_space, in_time = (finer if direction == refined else level for direction in range(directions))
        mesh = tuple(grading.nodes(at) for grading, at in zip(plan.gradings, in_space, strict=True))
        return hierarchy.prices(mesh, level, in_time, strictness)[:, wanted]

    base = prices(None)
    errors = np.array([np.abs(prices(direction) - base).max() for direction in range(directions)])
    if hierarchy.swept:
        # What the sweeps leave falls with the square of the step, and shorter steps cost less than more sweeps.
        errors[-1] = max(errors[-1], tuning.SWEEPS_WEIGHT * np.abs(prices(None, STRICT) - base).max())
    return errors + 1e-300


def _shapes(hierarchy: Hierarchy, level: int, wanted: Mask) -> tuple[list[Shape], list[Shape]]:
    """For each axis, and for each period."""
    problem = hierarchy.problem
    mesh = hierarchy.plan.mesh(level)
    all_ages = hierarchy.plan.ages(level, problem.calendar.periods)
    points = problem.readout.probes.x + hierarchy.reader.offsets
    weighted = survey(hierarchy.march(level, mesh), all_ages, hierarchy.tolerance(level), points, wanted)
    meshes, steps = [], []
    for axis, nodes, made in zip(problem.equation.axes, mesh, weighted.space, strict=True):
        knots, cells = coarse_view(axis.chart.to_z(nodes))
        meshes.append(Shape(knots, *best_shape(knots, cells, made / (made.sum() or 1.0), axis.cusps)))
    total = sum(made.sum() for made in weighted.time) or 1.0
    for period, ages, made in zip(problem.calendar.periods, all_ages, weighted.time, strict=True):
        knots, cells = step_cells(period.age, ages)
        steps.append(Shape(knots, *best_shape(knots, cells, np.pad(made, 1, "edge") / total, ())))
    return meshes, steps
