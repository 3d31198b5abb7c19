"""Where u lies on the obstacle, through time, with the edges placed between nodes."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adaptive.engine.planning.influence import even_weights
from adaptive.engine.planning.pilot import first_guess
from adaptive.engine.planning.plan import Schedule
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.control import INNER
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import Method
from adaptive.mesh.axes import End, Mesh
from adaptive.solvers import costs
from adaptive.solvers.state import MULTIPLIER, VALUE
from adaptive.solvers.work import Work
from estimators import Array, Mask

NOISE = 1e-10  # a multiplier or a gain below this is rounding
# `locate` doubles the level until the edges are this accurate, relatively, or the next level would cost too much.
ACCURACY, AFFORDABLE = 4e-4, 1.0  # and nominal seconds
EARLY = 0.01  # of the time from an event to today; until then the edges move too fast to be held to that
SURVEY_LEVEL, EDGE_STEPS = 3, {1: 8, 2: 6}  # steps at level 1 from an event to today, by the number of axes
MOST_SURVEYS = 4
SHARPNESS = 0.3  # the width, in spreads, of the features that draw nodes to the edges
WINDOW = 2  # steps on each side over which an error is the largest, since at one time it can pass through zero


class Contact(NamedTuple):
    """The contact at one time: for each line, an array of (low, high) in x."""

    time: float
    lines: list[Array]
    origin: float  # x stands for origin + unit x then
    unit: float
    instant: bool  # it holds on this date only, not nearby
    early: bool  # it is just after an event

    def in_units(self) -> list[Array]:
        """A region that is open below starts at 0."""
        return [self.origin * (line != 0) + self.unit * line for line in self.lines]


def _edge(x: Array, gap: Array, last: int, outward: int, pasted: bool) -> float:
    """Where contact that runs up to node `last` ends."""
    near, far = last + outward, last + 2 * outward
    if not pasted:  # the gap crosses zero
        return float(x[last] + (x[near] - x[last]) * gap[last] / (gap[last] - gap[near]))
    if not (0 <= far < len(x) and 0 <= gap[near] < gap[far]):
        return float(x[last])
    # The gap grows like the square of the distance from the boundary.
    root = x[near] - (x[far] - x[near]) / (np.sqrt(gap[far] / max(gap[near], 1e-300)) - 1)
    return float(np.clip(root, *sorted((x[min(max(last - outward, 0), len(x) - 1)], x[near]))))


def intervals(x: Array, touching: Mask, gap: Array, ends: tuple[float, float], pasted: bool) -> Array:
    """The runs of `touching` on one line. A run that reaches an end of the mesh extends to that one of `ends`."""
    changes = np.flatnonzero(np.diff(touching, prepend=False, append=False)).reshape(-1, 2)
    found = [
        (
            _edge(x, gap, first, -1, pasted) if first > 0 else ends[0],
            _edge(x, gap, stop - 1, 1, pasted) if stop < len(x) else ends[1],
        )
        for first, stop in changes.tolist()
    ]
    return np.sort(np.array(found).reshape(-1, 2), axis=1)


def trace(
    problem: Problem, mesh: Mesh, all_ages: Iterable[Array], method: Method, work: Work, eps: float
) -> list[Contact]:
    """The first layer's contact after every step and on every exercise date, latest first."""
    march = March(problem, mesh, method, work, even_weights(mesh), eps)
    found: list[Contact] = []

    def record(touching: Mask, gap: Array, instant: bool) -> None:
        x, (low, high) = march.mesh[0], problem.equation.axes[0].ends
        ends = (0.0 if low is End.OPEN else x[0], np.inf if high is End.OPEN else x[-1])
        work.spend(costs.CALL * (len(gap) + 2))
        lines = [intervals(x, *line, ends, not instant) for line in zip(touching, gap, strict=True)]
        first, last = problem.readout.coordinates(
            march.mesh, march.time, min(period, len(problem.calendar.periods) - 1)
        )[0][[0, -1]]
        unit = (last - first) / (x[-1] - x[0])
        part = problem.calendar.periods[march.period]
        early = part.age + march.age < EARLY * part.horizon
        found.append(Contact(max(march.time, 0.0), lines, first - unit * x[0], unit, instant, early))

    for period, ages in enumerate([*all_ages, None]):
        gain = problem.readout.exercise_gain(march.mesh, period, march.values) if period else None
        if gain is not None:
            record(gain > NOISE, -gain, True)
        if ages is None:
            break
        march.enter(period)
        for n in range(len(ages)):
            march.advance(ages[n : n + 1], INNER * eps * (ages[n] - march.age))
            state = march.states[0]
            floor = march.obstacles[0].at(march.age)
            touching = (state[MULTIPLIER] > NOISE) & (floor != 0)
            # A wall next to contact is part of it.
            operator = march.operators[0]
            touching[:, : operator.start] = touching[:, operator.start : operator.start + 1] & (operator.start == 1)
            touching[:, operator.stop :] = touching[:, operator.stop - 1 : operator.stop] & (
                operator.stop == len(floor[0]) - 1
            )
            record(touching, state[VALUE] - floor, False)
    return found


def discrepancy(mesh: Mesh, coarse: list[Contact], fine: list[Contact]) -> Array:
    """How far the edges move, in x, when the cells and steps behind `coarse` are halved; by its contact and line."""
    low, high = mesh[0][[0, -1]]
    steps, dates = (iter([each for each in fine if each.instant is instant]) for instant in (False, True))
    found = np.zeros((len(coarse), len(coarse[0].lines)))
    for n, contact in enumerate(coarse):
        rival = next(dates) if contact.instant else next(islice(steps, 1, None))
        for j, (ours, theirs) in enumerate(zip(contact.lines, rival.lines[::2], strict=True)):
            ends = [line[[0, -1], [0, 1]].clip(low, high) for line in (ours, theirs) if len(line)]
            # If only one of them has a region, all of it is in doubt.
            found[n, j] = np.ptp(ends, axis=0).max() if len(ends) == 2 else np.ptp(ends) if ends else 0.0
    around = np.pad(found, ((WINDOW, WINDOW), (1, 1)), "edge")
    return sliding_window_view(around, (2 * WINDOW + 1, 3)).max(axis=(2, 3))


def locate(problem: Problem, work: Work) -> tuple[Mesh, list[Contact], Array]:
    """The contact and its error. Surveys find where its edges go, and then the level doubles until they settle."""

    def replay(level: int) -> list[Contact]:
        ages = [
            schedule.ages(level, part.length)
            for schedule, part in zip(schedules, problem.calendar.periods, strict=True)
        ]
        eps = ACCURACY * (problem.equation.axes[0].spread / level) ** 2 / problem.calendar.expiry
        return trace(problem, mesh_at(level), ages, Method(), work, eps)

    def mesh_at(level: int) -> Mesh:
        return tuple(grading.nodes(level) for grading in gradings)

    schedules = [
        Schedule.even(part, math.ceil(EDGE_STEPS[len(problem.equation.axes)] * math.sqrt(part.length / part.horizon)))
        for part in problem.calendar.periods
    ]
    axis, level = problem.equation.axes[0], SURVEY_LEVEL
    places: Array = np.zeros(0)
    for _ in range(MOST_SURVEYS):
        features = (*axis.features, *((z, SHARPNESS * axis.spread) for z in places.tolist()))
        gradings = [first_guess(each) for each in (axis._replace(features=features), *problem.equation.axes[1:])]
        coarse = replay(level)
        before = places
        places = _path(problem, mesh_at(level), coarse)
        if all(np.abs(before - z).min(initial=np.inf) < axis.spread for z in places.tolist()):
            break
    while True:
        spent = work.spent
        level = 2 * level
        fine = replay(level)
        mesh = mesh_at(level)
        errors = discrepancy(mesh, coarse, fine)
        if _settled(mesh, coarse, errors) or (work.spent - spent) * 2 ** (len(mesh) + 1) > AFFORDABLE:
            errors = errors.repeat([1 if contact.instant else 2 for contact in coarse], axis=0)
            return mesh, fine, errors.repeat(2, axis=1)[:, : len(fine[0].lines)]
        coarse = fine


def _edges(mesh: Mesh, line: Array) -> Array:
    return line[(mesh[0][0] < line) & (line < mesh[0][-1])]


def _path(problem: Problem, mesh: Mesh, contacts: list[Contact]) -> Array:
    """Places in z, about a feature's width apart, that the edges pass through at today's state."""
    line = int(np.abs(mesh[1] - problem.readout.probes.y).argmin()) if len(mesh) > 1 else 0
    axis = problem.equation.axes[0]
    z = axis.chart.to_z(np.concatenate([_edges(mesh, contact.lines[line]) for contact in contacts]))
    width = SHARPNESS * axis.spread
    return width * np.unique(np.round(z / width))


def _settled(mesh: Mesh, contacts: list[Contact], errors: Array) -> bool:
    return all(
        error <= ACCURACY * _edges(mesh, line).min(initial=np.inf)
        for contact, row in zip(contacts, errors.tolist(), strict=True)
        if not contact.early
        for line, error in zip(contact.lines, row, strict=True)
    )
