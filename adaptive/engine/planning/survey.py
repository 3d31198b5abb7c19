"""Where a plan makes the errors that reach the readings: its residuals, weighted by the adjoint."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from adaptive.engine.planning.adjoint import Adjoint
from adaptive.engine.planning.meshing import add_weighted
from adaptive.engine.planning.residuals import Map, Residuals, carried
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.march import March
from adaptive.mesh.axes import Mesh
from adaptive.solvers import costs
from adaptive.solvers.operator import Operator
from adaptive.solvers.state import MULTIPLIER
from adaptive.solvers.steps import EVENT
from estimators import Array, Mask

MOST_STORED = 3e7  # nodes times steps, which is about 600 MB
SLOPE_STEP = 1e-4  # of the first step after an event: a step this short measures u_τ


class WeightedErrors(NamedTuple):
    """Errors times their influence on the readings."""

    space: list[Array]  # for each axis, at every other node
    time: list[Array]  # for each period, in each step


class _Step(NamedTuple):
    """What the adjoint needs of one step."""

    size: float
    operators: list[Operator]
    contact: list[Mask]
    space: list[Array]  # |τ| on each axis
    time: Array  # τ on each layer. It keeps its sign, since the short waves after an event cancel.
    carry: Map | None


def survey_cost(steps: int, nodes: int) -> float:
    return steps * (costs.SURVEY_STEP + costs.SURVEY_NODE * nodes) if steps * nodes < MOST_STORED else math.inf


def survey(march: March, all_ages: list[Array], tolerance: float, points: Array, wanted: Mask) -> WeightedErrors:
    """March to today, and the adjoint back. `points` has a column around each probe, and those `wanted` count."""
    problem = march.problem
    probes = march.problem.readout.probes
    residuals = Residuals(march)
    steps, events = _record(march, residuals, all_ages, tolerance)
    adjoint = Adjoint(march.mesh, len(problem.equation.layers))
    weighted = WeightedErrors(
        [np.zeros((len(nodes) + 1) // 2) for nodes in march.mesh], [np.zeros(len(ages)) for ages in all_ages]
    )
    for period in reversed(range(len(steps))):
        for layer in np.unique(probes.layer[due := wanted & (probes.period == period)]).tolist():
            adjoint.release(layer, points[:, due & (probes.layer == layer)].ravel(), probes.y)
        for n, step in reversed(list(enumerate(steps[period]))):
            march.work.spend(survey_cost(1, adjoint.masses.size) / 2)
            adjoint.step(step.operators, step.contact, step.size)
            add_weighted(weighted.space, step.space, adjoint.weights, step.size)
            weighted.time[period][n] = step.size * abs(np.vdot(step.time, adjoint.masses))
            if step.carry is not None:
                march.work.spend(2 * survey_cost(1, adjoint.masses.size))
                adjoint.cross(step.carry, list(np.zeros(adjoint.masses.shape)))
        if period in events:
            march.work.spend(3 * survey_cost(1, adjoint.masses.size))
            event = partial(_event, problem, period)
            add_weighted(weighted.space, residuals.of(event, events[period]), adjoint.weights, 1.0)
            adjoint.cross(event, events[period])
    return weighted


def _record(
    march: March, residuals: Residuals, all_ages: list[Array], tolerance: float
) -> tuple[list[list[_Step]], dict[int, list[Array]]]:
    """Each period's steps, and the values that each event acts on."""
    problem = march.problem
    steps = []
    events = {}
    for period, ages in enumerate(all_ages):
        is_event = problem.calendar.periods[period].start == EVENT
        if period and is_event:
            events[period] = [u.copy() for u in march.values]
        march.enter(period)
        if is_event:
            march.measure_slope(SLOPE_STEP * ages[0], tolerance / ages[0])
        steps.append([_take(march, residuals, age, tolerance) for age in ages.tolist()])
    return steps, events


def _take(march: March, residuals: Residuals, age: float, tolerance: float) -> _Step:
    later = march.time
    in_time = np.array([outcome.errors for outcome in march.step(age, tolerance)])
    march.work.spend(survey_cost(1, in_time.size) / 2)
    carry = None if march.problem.equation.carry is None else carried(march.problem.equation.carry, later, march.time)
    contact = [state[MULTIPLIER] > 0 for state in march.states]
    return _Step(march.last_step, march.operators, contact, residuals.now(march.last_step), in_time, carry)


def _event(problem: Problem, date: int, mesh: Mesh, values: list[Array]) -> list[Array]:
    return problem.equation.event(mesh, date, values)
