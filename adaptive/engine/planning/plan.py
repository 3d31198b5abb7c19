"""A plan is a graded mesh and graded steps. It can be replayed at any level of refinement."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adaptive.engine.calendar import Period
from adaptive.engine.equation import Equation
from adaptive.engine.problem import Problem, Settings
from adaptive.mesh.axes import Mesh
from adaptive.mesh.grading import TIME_CUSP, Grading, grade, place_steps, smoothed, step_cells
from estimators import Array

STEPS_PER_JUMP = 0.5  # that is expected; with longer steps, the explicit part of J can be unstable
FIRST_LEVELS = (2, 3, 5)  # closer levels are cheaper, but hide the error several times as often
EVEN = np.ones(2)  # the sizes at two knots
CUSP_SHARE = 0.5  # of a singular period, in the root of its age, over which the steps shrink
CUSP_STEPS = 1 + (TIME_CUSP - 1) * CUSP_SHARE  # so that the other steps stay as they were


class Schedule(NamedTuple):
    """The steps of one period, graded like a mesh in the square root of the time since the last event."""

    knots: Array
    sizes: Array
    steps: int  # at level 1

    @classmethod
    def through(cls, period: Period, ages: Array, steps: int) -> "Schedule":
        """Steps spaced smoothly like those that ended at `ages`."""
        knots, sizes = step_cells(period.age, ages)
        return cls.graded(period, knots, smoothed(sizes), math.ceil(CUSP_STEPS * steps) if period.singular else steps)

    @classmethod
    def even(cls, period: Period, steps: int) -> "Schedule":
        return cls.through(period, np.array((period.length,)), steps)

    @classmethod
    def graded(cls, period: Period, knots: Array, sizes: Array, steps: int) -> "Schedule":
        """Steps of these relative sizes, except in a brief period or toward a singular end."""
        if period.brief:
            # With the few steps that it gets, only equal ones leave an error that is second order. Far from their
            # origin, roots are nearly linear.
            return cls(np.array((1e3, 1e3 + 1)), EVEN, steps)
        if not period.singular:
            return cls(knots, sizes, steps)
        start = knots[-1] - CUSP_SHARE * (knots[-1] - knots[0])
        sizes = np.append(sizes[knots < start], (np.interp(start, knots, sizes), 0.0))
        return cls(np.append(knots[knots < start], (start, knots[-1])), sizes, steps)

    def ages(self, level: int, length: float) -> Array:
        """The end of each step, scaled to `length` so that a plan survives a change of dates."""
        return place_steps(self.knots, self.sizes, level * self.steps, length)


def fewest_steps(equation: Equation, period: Period) -> int:
    """At level 1."""
    return max(math.ceil(STEPS_PER_JUMP * equation.jumps.intensity * period.length), 1) if equation.jumps else 1


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The meshes and steps behind a result. Its only use is to be passed back as `price(..., plan=)`."""

    gradings: tuple[Grading, ...]
    schedules: tuple[Schedule, ...]
    settings: Settings
    shape: tuple[object, ...]  # of the problem
    error: float  # in u, aimed for at level 1; the inner tolerances follow from it
    levels: tuple[int, ...] = ()  # the one on which the domain is checked, then the three that give the price

    def mesh(self, level: int) -> Mesh:
        return tuple([grading.nodes(level) for grading in self.gradings])

    def nodes(self, level: int) -> tuple[int, ...]:
        return tuple(level * int(grading.counts.sum()) + 1 for grading in self.gradings)

    def ages(self, level: int, periods: tuple[Period, ...]) -> list[Array]:
        return [schedule.ages(level, period.length) for schedule, period in zip(self.schedules, periods, strict=True)]

    def steps(self, level: int) -> int:
        return level * sum([schedule.steps for schedule in self.schedules])

    def moved_to(self, problem: Problem) -> "Plan":
        schedules, span = self.schedules, problem.calendar.expiry
        if len(schedules) != len(
            problem.calendar.periods
        ):  # the coefficients have other breaks, so share the steps afresh
            schedules = tuple(
                Schedule.even(part, math.ceil(self.steps(1) * part.length / span)) for part in problem.calendar.periods
            )
        return replace(
            self, gradings=tuple(map(Grading.moved_to, self.gradings, problem.equation.axes)), schedules=schedules
        )

    def resolving(self, problem: Problem) -> "Plan":
        """With more cells on any narrow that it was not made for."""
        gradings = [
            moved if moved.resolves(axis) else grade(axis, moved.knots, moved.sizes)
            for moved, axis in zip(self.moved_to(problem).gradings, problem.equation.axes, strict=True)
        ]
        return replace(self, gradings=tuple(gradings))

    def misfit(self, problem: Problem) -> str:
        """Why this plan cannot be replayed on `problem`, or "" if it can."""
        if problem.shape != self.shape:
            return "it was made for another kind of contract or model, or another number of dates"
        places = (problem.readout.probes.x, np.array((problem.readout.probes.y,)))
        for grading, axis, probes in zip(self.moved_to(problem).gradings, problem.equation.axes, places, strict=False):
            pins = grading.pins
            if not (np.diff(pins) > 0).all() or any(pins[0] < x < pins[-1] and x not in pins for x in axis.required):
                return "the strike or a barrier has moved too far"
            if pins[0] == 0 < axis.chart.to_x(axis.low):
                return "it was made for a volatility at which dividends can wipe the share out"
            if probes.min() < pins[0] or pins[-1] < probes.max():
                return "the spot or the variance is outside its mesh"
        return ""

    def __repr__(self) -> str:
        level = self.levels[-1] if self.levels else 1
        return f"Plan(nodes={self.nodes(level)}, steps={self.steps(level)})"
