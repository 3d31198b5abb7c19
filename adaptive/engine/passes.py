"""The two passes: a pilot that grades the mesh, then a march on that mesh that chooses its own steps."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.engine.control import Step, adapt, largest
from adaptive.engine.grading import Grading
from adaptive.engine.influence import Influence
from adaptive.engine.march import March
from adaptive.engine.meshing import even_error, least_error
from adaptive.engine.method import Method, Work
from adaptive.engine.pilot import Pilot
from adaptive.engine.plan import Plan, Schedule
from adaptive.engine.problem import Mesh, Problem
from estimators import Array

LONGEST_STEP = 0.1  # of a stretch, in `to_local_error`
FEWEST_CELLS = (12, 4)  # at level 1, for each axis
MOST_CELLS = (400, 40)
FEWEST_STEPS = 4  # at level 1, from an event to the reading
TRIAL_STEPS = 5  # about how many steps the adaptive march of `to_price_error` takes to learn their shape


class Passes(NamedTuple):
    plan: Plan
    history: list[Step]
    march: March
    ages: list[Array]


def even_weights(mesh: Mesh) -> Array:
    """Weights for errors that matter everywhere alike, except that a call's large values need only relative accuracy."""
    lines = len(mesh[1]) if len(mesh) > 1 else 1
    return np.tile(1 / np.maximum(mesh[0], 1.0), (lines, 1)) / (lines * len(mesh[0]))


def to_local_error(problem: Problem, eps: float, method: Method, work: Work) -> Passes:
    """Persson and von Sydow's method: keep the truncation error below eps at every node and time."""
    gradings = even_error(Pilot(problem, method, work), eps)
    mesh = tuple(grading.nodes(1) for grading in gradings)
    march = March(problem, mesh, method, work, even_weights(mesh), eps)
    ages, history = adapt(march, eps, largest, eps, LONGEST_STEP)
    schedules = tuple(
        Schedule.through(stretch, taken, len(taken)) for stretch, taken in zip(problem.stretches, ages, strict=True)
    )
    return Passes(Plan(gradings, schedules, problem.settings, problem.shape, eps), history, march, ages)


def to_price_error(
    problem: Problem, target: float, method: Method, work: Work, start: tuple[Grading, ...] = ()
) -> Passes:
    """The same passes with errors weighted by their influence, aiming at `target` from each axis and from time."""
    pilot = Pilot(problem, method, work, start)
    gradings = least_error(pilot, target * K["x"], FEWEST_CELLS, MOST_CELLS)
    mesh = tuple([grading.nodes(1 if len(gradings) == 1 else 2) for grading in gradings])
    influence, span = Influence(problem, mesh), problem.dates[0]
    march = March(problem, mesh, method, work, influence.at(span / 2), target / span)

    def felt(march: March, errors: Array) -> float:
        # Errors made soon after an event are short waves, which die out long before the reading.
        stretch = problem.stretches[march.stretch]
        survives = ((stretch.age + march.age) / stretch.horizon) ** K["p"]
        return survives * float(np.vdot(errors, influence.at(march.time + march.last_step / 2)))

    eps = target * K["t"] / span
    trial = max(eps, pilot.activity / TRIAL_STEPS**2)
    ages, history = adapt(march, trial, felt, 1 / TRIAL_STEPS**2)
    # Second order: the count that meets the target follows from the error that the trial steps left.
    left = sum([step.size * step.estimate for step in history]) / span
    scale = max(math.sqrt(left / eps), 0.0)
    schedules = [
        Schedule.through(
            stretch,
            taken,
            max(
                round(scale * len(taken)),
                math.ceil(FEWEST_STEPS * math.sqrt(stretch.length / stretch.horizon) - 0.5),
                1,
            ),
        )
        for stretch, taken in zip(problem.stretches, ages, strict=True)
    ]
    return Passes(Plan(gradings, tuple(schedules), problem.settings, problem.shape, target), history, march, ages)


K = {"x": 1.0, "t": 1.0, "p": 0.75}
