"""A plan is a graded mesh and graded steps. It can be replayed at any level of refinement."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adaptive.engine.charts import Root
from adaptive.engine.grading import Grading, smoothed
from adaptive.engine.problem import Mesh, Problem, Settings, Stretch
from estimators import Array


@dataclass(frozen=True)
class Schedule:
    """The steps of one stretch, graded in the square root of the time since the last event."""

    grading: Grading

    @classmethod
    def through(cls, stretch: Stretch, ages: Array, count: int) -> "Schedule":
        """`count` steps at level 1, spaced smoothly like the steps that ended at `ages`."""
        roots = np.sqrt(np.concatenate(((stretch.age,), stretch.age + ages)))
        sizes = roots[1:] - roots[:-1]
        knots = np.concatenate((roots[:1], roots[:-1] + sizes / 2, roots[-1:]))
        sizes = smoothed(np.concatenate((sizes[:1], sizes, sizes[-1:])), 2)
        return cls(
            Grading(Root(), knots, sizes, np.array((stretch.age, stretch.age + stretch.length)), np.array((count,)))
        )

    def ages(self, level: int, length: float) -> Array:
        """The end of each step, stretched to `length` so that a plan survives a change of dates."""
        nodes = self.grading.nodes(level)
        ages = (nodes[1:] - nodes[0]) * (length / (nodes[-1] - nodes[0]))
        ages[-1] = length
        return ages


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The meshes and steps behind a result. Its only use is to be passed back as `price(..., plan=)`."""

    gradings: tuple[Grading, ...]
    schedules: tuple[Schedule, ...]
    settings: Settings
    shape: tuple[object, ...]  # of the problem
    error: float  # in u, aimed for at level 1; the inner tolerances follow from it
    levels: tuple[int, ...] = ()  # the one on which the domain was checked, then the three that gave the price

    def mesh(self, level: int) -> Mesh:
        return tuple([grading.nodes(level) for grading in self.gradings])

    def ages(self, level: int, stretches: tuple[Stretch, ...]) -> Iterator[Array]:
        return (
            schedule.ages(level, stretch.length) for schedule, stretch in zip(self.schedules, stretches, strict=True)
        )

    def steps(self, level: int) -> int:
        return level * sum([schedule.grading.cells for schedule in self.schedules])

    def misfit(self, problem: Problem) -> str:
        """Why this plan cannot be replayed on `problem`, or "" if it can."""
        if problem.shape != self.shape:
            return "it was made for another kind of contract or model, or another number of dates"
        places = (problem.probes.x, np.array((problem.probes.y,)))
        for grading, axis, probes in zip(self.gradings, problem.axes, places, strict=False):
            pins = grading.moved_to(axis).pins
            if not (np.diff(pins) > 0).all() or any(
                pins[0] < mark < pins[-1] and mark not in pins for mark in axis.marks
            ):
                return "the strike or a barrier has moved too far"
            if probes.min() < pins[0] or pins[-1] < probes.max():
                return "the spot or the variance is outside its mesh"
        return ""

    def __repr__(self) -> str:
        level = self.levels[-1] if self.levels else 1
        nodes = tuple(level * grading.cells + 1 for grading in self.gradings)
        return f"Plan(nodes={nodes}, steps={self.steps(level)})"
