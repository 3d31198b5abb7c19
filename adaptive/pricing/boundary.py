"""The exercise region through time."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from adaptive.engine.checking.free_boundary import Contact, discrepancy, locate, trace
from adaptive.engine.planning.two_passes import Passes
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.method import Method
from adaptive.errors import ToleranceNotMet
from adaptive.inputs.checks import SAME_DATE, number, refuse
from adaptive.mesh.axes import Mesh
from adaptive.pricing.options import WORK_LIMIT
from adaptive.solvers.base import Stalled
from adaptive.solvers.work import OutOfTime, OutOfWork, Work
from estimators import Array


class Boundary:
    """Where it pays to exercise, from now until just before expiry.

    `lower` and `upper` are the ends of that region at each of `times`, and are NaN where there is none. A put's
    boundary is `upper`, and a call's is `lower`. They are spots, or the ratio named in `axes[0]`. If there is a second
    axis (Heston's variance, or an Asian's average), they have a column for each of `states`.
    `error` is shaped like them, and estimates how far either may be off.
    `dates` are the Bermudan and dividend dates among `times`, on which the region is that of an instant.
    """

    def __init__(self, problem: Problem, mesh: Mesh, contacts: list[Contact], errors: Callable[[], Array]) -> None:
        self._errors, self._units = errors, np.array([contact.unit for contact in contacts])
        self._contacts = [contact._replace(lines=contact.in_units()) for contact in reversed(contacts)]
        self._expiry = problem.calendar.expiry
        self.axes = problem.readout.labels
        self.times = np.array([contact.time for contact in self._contacts])
        self.dates = tuple(contact.time for contact in self._contacts if contact.instant)
        self.states = problem.readout.coordinates(mesh, 0.0)[1] if len(mesh) > 1 else None
        self._state = (
            0.0
            if len(mesh) == 1
            else float(problem.readout.coordinates((mesh[0], np.array((problem.readout.probes.y,))), 0.0)[1][0])
        )

    @cached_property
    def lower(self) -> Array:
        return self._ends(0)

    @cached_property
    def upper(self) -> Array:
        return self._ends(-1)

    @cached_property
    def error(self) -> Array:
        found = (self._units[:, None] * self._errors())[::-1]
        return found[:, 0] if self.states is None else found

    def region(self, time: float = 0.0, state: float | None = None) -> list[tuple[float, float]]:
        """The intervals in which to exercise at `time`, and at `state` on the second axis (by default today's).

        On a dividend's date, this is the region just before the drop.
        """
        time = number("time", time, 0.0, self._expiry)
        if self.states is None and state is not None:
            raise refuse("state", state, "left out, as this boundary has no second axis")
        if self.states is not None:
            state = self._state if state is None else number("state", state, self.states[0], self.states[-1])
        for contact in self._contacts:
            if contact.instant and abs(contact.time - time) <= SAME_DATE:
                return [(low, high) for low, high in self._at_state(contact, state).tolist()]
        steps = [contact for contact in self._contacts if not contact.instant]
        index, part = _between([step.time for step in steps], time)
        earlier, later = steps[index], steps[min(index + 1, len(steps) - 1)]
        # The step that ends on a date belongs to the other side of it.
        part = 0.0 if later.time in self.dates else part
        return [
            (low, high)
            for low, high in _blend(self._at_state(earlier, state), self._at_state(later, state), part).tolist()
        ]

    def __getstate__(self) -> dict[str, Any]:
        """The estimate travels in place of what makes it, which may hold a lambda."""
        return vars(self) | {"error": self.error, "_errors": None}

    def __repr__(self) -> str:
        today = ", ".join(f"{low:.5g} to {high:.5g}" for low, high in self.region()) or "nowhere"
        return f"Boundary({len(self.times)} times; today, exercise at {self.axes[0]} {today})"

    def _at_state(self, contact: Contact, state: float | None) -> Array:
        if self.states is None or state is None:
            return contact.lines[0]
        index, part = _between(self.states.tolist(), state)
        return _blend(contact.lines[index], contact.lines[index + 1], part)

    def _ends(self, end: int) -> Array:
        found = np.array(
            [[line[end, end] if len(line) else np.nan for line in contact.lines] for contact in self._contacts]
        )
        return found[:, 0] if self.states is None else found


def _between(places: list[float], place: float) -> tuple[int, float]:
    """The interval of `places` that holds `place`, and how far along it that is."""
    index = max(min(bisect_left(places, place) - 1, len(places) - 2), 0)
    width = places[min(index + 1, len(places) - 1)] - places[index]
    return index, min(max((place - places[index]) / width, 0.0), 1.0) if width else 0.0


def _blend(first: Array, second: Array, part: float) -> Array:
    """Interpolate between two regions, or take the nearer if they are of different kinds."""
    if first.shape != second.shape or (np.isinf(first) != np.isinf(second)).any() or part in (0.0, 1.0):
        return first if part < 0.5 else second
    return (1 - part) * first + part * second


def traced(problem: Problem, passes: Passes, method: Method, eps: float) -> Boundary:
    """The boundary of a march already made, by making it again."""
    contacts = trace(problem, passes.march.mesh, passes.ages, method, Work(math.inf), eps)
    return Boundary(problem, passes.march.mesh, contacts, partial(_by_halving, problem, passes, contacts, eps))


def _by_halving(problem: Problem, passes: Passes, contacts: list[Contact], eps: float) -> Array:
    """Twice the change, which covers the error of the coarser march at first order or better."""
    mesh = passes.plan.mesh(2)
    halved = [np.interp(np.arange(1, 2 * len(ages) + 1) / 2, range(len(ages) + 1), (0, *ages)) for ages in passes.ages]
    with _explained("the exercise boundary's error"):
        return 2 * discrepancy(mesh, contacts, trace(problem, mesh, halved, Method(), Work(math.inf), eps))


def solved_for(problem: Problem) -> Boundary:
    """The boundary from solves of its own. The mesh behind a price is fine only around the spots asked for."""
    with _explained("the exercise boundary"), Work(WORK_LIMIT) as work:
        mesh, contacts, errors = locate(problem, work)
    return Boundary(problem, mesh, contacts, errors.copy)


@contextmanager
def _explained(subject: str) -> Iterator[None]:
    try:
        yield
    except (OutOfWork, OutOfTime, Stalled) as reason:
        raise ToleranceNotMet(f"{subject} was not found: {reason}") from None
