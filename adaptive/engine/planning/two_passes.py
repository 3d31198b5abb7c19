"""Persson and von Sydow's two passes: a pilot grades the mesh, and a march on it accepts or rejects each step.

`solve` holds the local error below one bound everywhere. `price` weights errors by their influence at the probes.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptive.engine import tuning
from adaptive.engine.calendar import Period
from adaptive.engine.planning.influence import Influence, even_weights
from adaptive.engine.planning.meshing import even_error, least_error
from adaptive.engine.planning.pilot import Pilot
from adaptive.engine.planning.plan import FIRST_LEVELS, Plan, Schedule, fewest_steps
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.control import Limits, Step, adapt, largest
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import Method
from adaptive.mesh.axes import Mesh
from adaptive.solvers.work import Work
from estimators import Array

LONGEST_STEP = 0.1  # of a period, in `to_local_error`
TRIAL_LEVEL = FIRST_LEVELS[0]  # of the mesh on which `to_price_error` chooses steps, which is then replayed
# Transport across the free boundary makes the estimate erratic, and the error slow to reach its order. So the steps
# in a period are then kept between a fixed least and about the number of cells.
CARRIED_STEPS, FEWEST_CARRIED = Limits(first=0.05, longest=0.125, forced=0.05), 8
MOST_STEPS = 1000  # at level 1, in one period
TIGHTEST, LOOSEST = 1e-10, 1e-2  # the range of ε that the first levels are sized for


class Passes(NamedTuple):
    plan: Plan
    history: list[Step]
    march: March
    ages: list[Array]


def to_local_error(problem: Problem, eps: float, method: Method, work: Work) -> Passes:
    """Persson and von Sydow's method: keep the truncation error below eps at every node and time."""
    gradings = even_error(Pilot(problem, method, work), eps)
    mesh = tuple(grading.nodes(1) for grading in gradings)
    march = March(problem, mesh, method, work, even_weights(mesh), eps)
    ages, history = adapt(march, eps, largest, Limits(eps, LONGEST_STEP))
    schedules = [
        Schedule.through(period, taken, len(taken))
        for period, taken in zip(problem.calendar.periods, ages, strict=True)
    ]
    return Passes(Plan(gradings, tuple(schedules), problem.settings, problem.shape, eps), history, march, ages)


def to_price_error(problem: Problem, tolerance: float, method: Method, work: Work) -> Passes:
    """A pilot grades the mesh, and a trial march on it chooses the steps, for a `tolerance` on u at the probes."""
    axes = len(problem.equation.axes)
    span = problem.calendar.expiry
    pilot = Pilot(problem, method, work)
    allowed = min(max(tolerance, TIGHTEST), LOOSEST) ** tuning.BUDGET_POWER
    if axes == 1:
        allowed *= max(problem.equation.axes[0].spread / tuning.TYPICAL_SPREAD, 1.0) ** tuning.BUDGET_POWER
    gradings, loosened = least_error(pilot, tuning.SPACE_BUDGET[axes] * allowed, tuning.MOST_CELLS[axes])
    allowed *= loosened
    eps = tuning.TIME_BUDGET[axes] * allowed / span
    mesh = tuple([grading.nodes(TRIAL_LEVEL) for grading in gradings])
    influence = Influence(problem, mesh)
    weights = influence.at(span / 2)
    march = March(problem, mesh, method, work, weights, eps / TRIAL_LEVEL**2)

    def at_probes(march: March, errors: Array) -> float:
        # Errors made soon after an event are short waves, which die out long before the reading.
        period = problem.calendar.periods[march.period]
        # One set of weights serves all times, unless errors can pile up where paths cannot yet be.
        now = (
            weights
            if problem.equation.steady and problem.equation.uniform and problem.equation.carry is None
            else influence.at(march.time)
        )
        return ((period.age + march.age) / period.horizon) ** tuning.SURVIVAL * float(np.vdot(errors, now))

    limits = (
        Limits(tuning.FIRST_TRIAL, forced=tuning.SHORTEST_TRIAL) if problem.equation.carry is None else CARRIED_STEPS
    )
    trial = max(eps, tuning.TRIAL_ERROR * pilot.activity)
    ages, history = adapt(march, trial, at_probes, limits)
    # The method is second order, so the error that the trial steps left says how many would meet the budget.
    scale = math.sqrt(sum([step.size * min(step.estimate, trial) for step in history]) / span / eps)
    schedules = [
        Schedule.through(period, taken, _step_count(problem, period, scale * len(taken), mesh))
        for period, taken in zip(problem.calendar.periods, ages, strict=True)
    ]
    plan = Plan(gradings, tuple(schedules), problem.settings, problem.shape, tuning.SPACE_BUDGET[axes] * allowed)
    return Passes(plan, history, march, ages)


def _step_count(problem: Problem, period: Period, wanted: float, mesh: Mesh) -> int:
    steps = round(min(wanted, MOST_STEPS))
    if problem.equation.carry is not None:
        return max(min(steps, len(mesh[0]) // 3), FEWEST_CARRIED)
    return max(
        steps,
        round(tuning.FEWEST_STEPS[len(mesh)] * math.sqrt(period.length / period.horizon)),
        fewest_steps(problem.equation, period),
    )
