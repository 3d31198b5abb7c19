"""Planning again, from what a ladder has shown.

Refining one direction at a time (each axis, then the steps) measures what each adds to the error. A survey shows
where along each direction that error is made. The new plan spends its nodes and steps accordingly.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive.engine.grading import grade, step_cells
from adaptive.engine.ladder import Ladder
from adaptive.engine.meshing import best_shape, coarse_view
from adaptive.engine.plan import FIRST_LEVELS, Plan, Schedule
from adaptive.engine.survey import survey, survey_cost
from estimators import Array, Mask

REPLAYS = 12  # those of a review together cost about this many times one at its level
STRICT = 0.03  # times the usual tolerance of the sweeps, to measure the error that they leave
SWEEPS_WEIGHT = 8.0  # of that error, since it extrapolates so much worse than the rest
LEAST_SHARE = 0.1  # of the largest direction's error, for one whose own happens to vanish at the probes


class Shape(NamedTuple):
    """The best sizes along an axis or a stretch. With n cells, they leave `constant` / n² of the present error."""

    knots: Array
    sizes: Array
    constant: float


def replan(ladder: Ladder, wanted: Mask, finer: float) -> Plan:
    """A plan whose first levels leave, at the probes `wanted`, the error of a ladder `finer` times as fine."""
    old, problem, level = ladder.plan, ladder.problem, _level(ladder)
    errors = _errors_by_direction(ladder, level, wanted)
    meshes, steps = _shapes(ladder, level, wanted)
    # Each stretch's best share of the steps is the cube root of its constant.
    shares = np.cbrt([shape.constant for shape in steps])
    constants = np.array([*(shape.constant for shape in meshes), shares.sum() ** 3])

    # An error is cheapest when the directions share it equally. None is made coarser than it is, though, since what
    # extrapolation leaves of its error is not known.
    present = np.array([*(nodes - 1 for nodes in old.nodes(level)), old.steps(level)])
    counts = np.maximum(finer * np.sqrt(constants * errors / errors.mean()), present)
    if ladder.swept:  # what sweeps leave grows with the step over the cells, so the steps keep pace with them
        counts[-1] = max(counts[-1], present[-1] * math.sqrt(math.prod(counts[:-1] / present[:-1])))
    reached = ladder.levels[-1] / FIRST_LEVELS[-1]
    *cells, count = (counts / level * reached).tolist()
    gradings = [
        grade(axis, mesh.knots, mesh.sizes / n) for axis, mesh, n in zip(problem.axes, meshes, cells, strict=True)
    ]
    schedules = [
        Schedule.graded(stretch, shape.knots, shape.sizes, max(round(count * share / (shares.sum() or 1.0)), 1))
        for stretch, shape, share in zip(problem.stretches, steps, shares.tolist(), strict=True)
    ]
    # The tolerance of each solve falls with the square of the step, as what a sweep moves does.
    error = old.error * count / old.steps(1) / (finer * reached) ** 2
    return replace(old, gradings=tuple(gradings), schedules=tuple(schedules), error=error)


def replan_cost(ladder: Ladder) -> float:
    """In nominal seconds."""
    level, plan = _level(ladder), ladder.plan
    replay = ladder.last_cost * (level / ladder.levels[-1]) ** (len(plan.gradings) + 1)
    return REPLAYS * replay + survey_cost(plan.steps(level), math.prod(plan.nodes(level)) * len(ladder.problem.layers))


def _level(ladder: Ladder) -> int:
    """Even, for the residuals' sake, and a third or so of the highest so far."""
    return 2 * max(ladder.levels[-1] // 6, 1)


def _errors_by_direction(ladder: Ladder, level: int, wanted: Mask) -> Array:
    """How much the prices at `level` move as each axis, and then the steps, are refined."""
    plan, directions, finer = ladder.plan, len(ladder.plan.gradings) + 1, 3 * level // 2

    def prices(refined: int | None, strictness: float = 1.0) -> Array:
        *in_space, in_time = (finer if direction == refined else level for direction in range(directions))
        mesh = tuple(grading.nodes(at) for grading, at in zip(plan.gradings, in_space, strict=True))
        return ladder.prices(ladder.march(level, mesh), in_time, strictness * ladder.tolerance(level))[:, wanted]

    base = prices(None)
    errors = np.array([np.abs(prices(direction) - base).max() for direction in range(directions)])
    if ladder.swept:
        # What the sweeps leave falls with the square of the step, and shorter steps cost less than more sweeps.
        errors[-1] = max(errors[-1], SWEEPS_WEIGHT * np.abs(prices(None, STRICT) - base).max())
    return np.maximum(errors, LEAST_SHARE * errors.max() + 1e-300)


def _shapes(ladder: Ladder, level: int, wanted: Mask) -> tuple[list[Shape], list[Shape]]:
    """For each axis, and for each stretch."""
    problem, mesh = ladder.problem, ladder.plan.mesh(level)
    all_ages, points = ladder.plan.ages(level, problem.stretches), problem.probes.x + ladder.reader.offsets
    felt = survey(ladder.march(level, mesh), all_ages, ladder.tolerance(level), points, wanted)
    meshes, steps = [], []
    for axis, nodes, made in zip(problem.axes, mesh, felt.space, strict=True):
        knots, cells = coarse_view(axis.chart.to_z(nodes))
        meshes.append(Shape(knots, *best_shape(knots, cells, made / (made.sum() or 1.0), axis.cusps)))
    total = sum(made.sum() for made in felt.time) or 1.0
    for stretch, ages, made in zip(problem.stretches, all_ages, felt.time, strict=True):
        knots, cells = step_cells(stretch.age, ages)
        steps.append(Shape(knots, *best_shape(knots, cells, np.pad(made, 1, "edge") / total, ())))
    return meshes, steps
