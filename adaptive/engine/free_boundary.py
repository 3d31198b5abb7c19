"""Where u lies on the obstacle, through time, with the edges placed between nodes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adaptive.engine.control import INNER
from adaptive.engine.local_error import even_weights
from adaptive.engine.march import March
from adaptive.engine.method import Method
from adaptive.engine.passes import to_price_error
from adaptive.engine.problem import End, Mesh, Problem
from adaptive.solvers.kernels import MULTIPLIER, VALUE
from adaptive.solvers.work import Work
from estimators import Array, Mask

NOISE = 1e-10  # a multiplier or a gain below this is rounding
# By the number of axes: the tolerance of the plans that `locate` makes, and the level at which it replays the last.
RESOLUTION = {1: (1e-5, 10), 2: (2e-4, 5)}
SURVEY_LEVEL = 3
SHARPNESS = 0.15  # the width, in spreads, of the features that draw nodes to the boundary


class Contact(NamedTuple):
    """The contact at one time: for each line, an array of (low, high) in x."""

    time: float
    lines: list[Array]
    unit: float  # what x = 1 stands for then
    instant: bool  # it holds on this date only, not nearby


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
    march, found = March(problem, mesh, method, work, even_weights(mesh), eps), []

    def record(touching: Mask, gap: Array, instant: bool) -> None:
        x, (low, high) = march.mesh[0], problem.axes[0].ends
        ends = (0.0 if low is End.OPEN else x[0], np.inf if high is End.OPEN else x[-1])
        lines = [intervals(x, *line, ends, not instant) for line in zip(touching, gap, strict=True)]
        found.append(
            Contact(max(march.time, 0.0), lines, problem.coordinates(march.mesh, march.time)[0][-1] / x[-1], instant)
        )

    for stretch, ages in enumerate([*all_ages, None]):
        gain = problem.exercise_gain(march.mesh, stretch, march.values) if stretch else None
        if gain is not None:
            record(gain > NOISE, -gain, True)
        if ages is None:
            break
        march.enter(stretch)
        for n in range(len(ages)):
            march.advance(ages[n : n + 1], INNER * eps * (ages[n] - march.age))
            state, floor = march.states[0], march.obstacles[0].at(march.age)
            touching = (state[MULTIPLIER] > NOISE) & (floor != 0)
            # A wall next to contact is part of it.
            operator = march.operators[0]
            touching[:, : operator.start] = touching[:, operator.start : operator.start + 1] & (operator.start == 1)
            touching[:, operator.stop :] = touching[:, operator.stop - 1 : operator.stop] & (
                operator.stop == len(floor[0]) - 1
            )
            record(touching, state[VALUE] - floor, False)
    return found


def locate(problem: Problem, work: Work) -> tuple[Mesh, list[Contact]]:
    """The contact, from two replays: the first finds where its edges go, and the second has its nodes there."""
    (tolerance, level), method = RESOLUTION[len(problem.axes)], Method()

    def replay(level: int) -> tuple[Mesh, list[Contact]]:
        plan = to_price_error(problem, tolerance, method, work).plan
        mesh = plan.mesh(level)
        return mesh, trace(
            problem, mesh, plan.ages(level, problem.stretches), method, work, plan.error / level**2 / problem.dates[0]
        )

    mesh, contacts = replay(SURVEY_LEVEL)
    line = int(np.abs(mesh[1] - problem.probes.y).argmin()) if len(mesh) > 1 else 0
    edges = np.concatenate([contact.lines[line].ravel() for contact in contacts])
    edges = edges[(mesh[0][0] < edges) & (edges < mesh[0][-1])]
    if len(edges):
        axis = problem.axes[0]
        places = axis.chart.to_z(np.quantile(edges, (0.0, 0.25, 0.75, 1.0))).clip(axis.low, axis.high).tolist()
        width = SHARPNESS * min(axis.spread, max(places[-1] - places[0], SHARPNESS * axis.spread))
        near = (min(places[0], axis.near[0]), max(places[-1], axis.near[1]))
        problem.axes = (
            axis._replace(near=near, features=(*axis.features, *((z, width) for z in places))),
            *problem.axes[1:],
        )
    return replay(level)
