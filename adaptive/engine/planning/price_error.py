"""The two passes: a pilot that grades the mesh, then a march on that mesh that chooses its own steps."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.engine.planning.influence import Influence
from adaptive.engine.planning.meshing import least_error
from adaptive.engine.planning.pilot import Pilot
from adaptive.engine.planning.plan import FIRST_LEVELS, Plan, Schedule
from adaptive.engine.problem import Mesh, Period, Problem
from adaptive.engine.stepping.control import Limits, Step, adapt
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import Method
from adaptive.solvers.work import Work
from estimators import Array

TRIAL_LEVEL = FIRST_LEVELS[0]  # of the mesh on which `to_price_error` chooses steps, which is then replayed
# Those steps only have to reveal their shape and the error that they leave, so they are few: the error allowed in
# each is this share of u_τ.
TRIAL_ERROR = 0.55
TRIAL_STEPS = Limits(first=0.14, forced=5e-3)
# Transport across the free boundary makes the estimate erratic, and the error slow to reach its order. So the steps
# in a period are then kept between a fixed least and about the number of cells.
CARRIED_STEPS, FEWEST_CARRIED = Limits(first=0.05, longest=0.125, forced=0.05), 8
# At level 1, from an event to the reading, by the number of axes. On one they are cheap, and the Greeks need them.
FEWEST_STEPS = {1: 8, 2: 4}
MOST_STEPS = 1000  # at level 1, in one period
SURVIVAL = 0.75  # the power of its age with which an error survives to the reading


class Budget(NamedTuple):
    """The errors to allow at level 1, for a tolerance ε in u: `space` ε^0.85 on each axis and `time` ε^0.85.

    They are fitted on random American options, so that the first three levels usually suffice at the least cost.
    """

    space: tuple[float, ...]
    time: float
    most: int  # cells at level 1; the first levels stay cheap, to learn whether more are needed and affordable


BUDGETS = {1: Budget((12.0,), 23.0, 300), 2: Budget((15.0, 18.0), 20.0, 500)}  # by the number of axes
TYPICAL_SPREAD = 0.35  # of the options that the budgets were fitted on
EVENT_SHARE = 0.5  # of the budget, when events leave kinks that two looks of the pilot underrate
TIGHTEST, LOOSEST = 1e-10, 1e-2  # the range of ε that the first levels are sized for


class Passes(NamedTuple):
    plan: Plan
    history: list[Step]
    march: March
    ages: list[Array]


def to_price_error(problem: Problem, tolerance: float, method: Method, work: Work) -> Passes:
    """The same passes with errors weighted by their influence at the probes, for a `tolerance` on u there."""
    budget, span = BUDGETS[len(problem.axes)], problem.dates[0]
    pilot = Pilot(problem, method, work)
    allowed = _unit_of_budget(problem, tolerance) / pilot.influence.dilution
    gradings, loosened = least_error(pilot, [share * allowed for share in budget.space], budget.most)
    allowed *= loosened
    mesh = tuple([grading.nodes(TRIAL_LEVEL) for grading in gradings])
    influence = Influence(problem, mesh)
    weights = influence.at(span / 2)
    march = March(problem, mesh, method, work, weights, budget.time * allowed / TRIAL_LEVEL**2 / span)

    def felt(march: March, errors: Array) -> float:
        # Errors made soon after an event are short waves, which die out long before the reading.
        period = problem.periods[march.period]
        # One set of weights serves all times, unless errors can pile up where paths cannot yet be.
        now = weights if problem.steady and problem.carry is None else influence.at(march.time)
        return ((period.age + march.age) / period.horizon) ** SURVIVAL * float(np.vdot(errors, now))

    eps = budget.time * allowed / span
    trial = max(eps, TRIAL_ERROR * pilot.activity)
    ages, history = adapt(march, trial, felt, TRIAL_STEPS if problem.carry is None else CARRIED_STEPS)
    # The method is second order, so the error that the trial steps left says how many would meet the budget.
    scale = math.sqrt(sum([step.size * min(step.estimate, trial) for step in history]) / span / eps)
    schedules = [
        Schedule.through(period, taken, _step_count(problem, period, scale * len(taken), mesh))
        for period, taken in zip(problem.periods, ages, strict=True)
    ]
    plan = Plan(gradings, tuple(schedules), problem.settings, problem.shape, budget.space[0] * allowed)
    return Passes(plan, history, march, ages)


def _unit_of_budget(problem: Problem, tolerance: float) -> float:
    unit = min(max(tolerance, TIGHTEST), LOOSEST) ** 0.85
    if len(problem.axes) > 1:
        return unit
    # What extrapolation leaves shrinks with the error relative to the solution, so a wide one can afford more.
    unit *= min(max(problem.axes[0].spread / TYPICAL_SPREAD, 1.0) ** 0.75, 3.0)
    return unit * (EVENT_SHARE if len(problem.periods) > 1 + len(problem.quiet_dates | problem.break_dates) else 1.0)


def _step_count(problem: Problem, period: Period, wanted: float, mesh: Mesh) -> int:
    steps = round(min(wanted, MOST_STEPS))
    if problem.carry is not None:
        return max(min(steps, len(mesh[0]) // 3), FEWEST_CARRIED)
    return max(steps, round(FEWEST_STEPS[len(mesh)] * math.sqrt(period.length / period.horizon)), 1)
