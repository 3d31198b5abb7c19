"""The nested check, which turns local error control into a bound on the price.

A plan is replayed at rising levels. The last three give an extrapolated price and its error; a replay on a longer
domain gives the error of cutting it short.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive.engine.control import Step
from adaptive.engine.influence import Influence
from adaptive.engine.march import MAX_NODES, March
from adaptive.engine.method import Method, OutOfWork, Work
from adaptive.engine.passes import to_price_error
from adaptive.engine.plan import Plan
from adaptive.engine.problem import Axis, End, Mesh, Problem, Settings
from adaptive.engine.reading import TOUCHING, Reader, Surface, neighbourhood
from adaptive.solvers.sparse import Stalled
from estimators import Array
from estimators.nested import extrapolate, remaining_error

FIRST_LEVELS = (2, 3, 5)  # closer levels are cheaper, but hid the error several times as often
RUNG = (1.5, 1.8)  # the least and most that one level is finer than the last
AIM = 0.9  # of the tolerance, so that a reused plan has room
ROUNDING = 3e-14  # relative, for each level of refinement
EDGE_SHARE = 0.15  # of the tolerance; above it the domain is widened
WIDER = 1.5
MOST_WIDENINGS = 3
# Sweeps stop on their last move, which far overstates their error. What they leave falls with the level, and is
# measured with the rest. GMRES leaves noise, which must be negligible instead.
INNER_SHARE = {True: 0.4, False: 0.004}

Pose = Callable[[Settings], Problem]


class Checked(NamedTuple):
    """Price, delta, gamma and theta at each probe, with their errors."""

    quotes: Array
    errors: Array
    ladder: "Ladder"
    history: list[Step]
    shortfall: str = ""  # why the tolerance was not met, if it was not


def longer(axis: Axis, nodes: Array) -> Array:
    """The same nodes, with a few more beyond each open end."""
    first, second, last_but_one, last = axis.chart.to_z(nodes[[0, 1, -2, -1]]).tolist()
    least, beyond = (last - first) / 10, np.array((1.0, 2.0, 3.0))
    below = axis.chart.to_x(first - max(second - first, least) * beyond[::-1]) if axis.ends[0] is End.OPEN else ()
    above = axis.chart.to_x(last + max(last - last_but_one, least) * beyond) if axis.ends[1] is End.OPEN else ()
    return np.concatenate((below, nodes, above))


class Ladder:
    """One problem's readings at rising levels of one plan."""

    def __init__(
        self, problem: Problem, plan: Plan, method: Method, work: Work, lowest: int, offsets: Array | None = None
    ) -> None:
        self.problem, self.plan, self.method, self.work = problem, plan, method, work
        self._lowest = lowest, plan.mesh(lowest), list(plan.ages(lowest, problem.stretches))
        self.reader = Reader(
            problem, neighbourhood(problem.probes.x, self._lowest[1][0]) if offsets is None else offsets
        )
        self.levels: list[int] = []
        self.quotes: list[Array] = []  # (4, neighbours, probes) for each level
        self.touching: list[Array] = []
        self.surfaces: list[Surface] = []  # of the highest level
        self.last_cost = 0.0

    @property
    def steps(self) -> int:
        return self.plan.steps(self.levels[-1])

    def climb(self, level: int) -> None:
        before = self.work.spent
        mesh, ages = (
            self._lowest[1:]
            if level == self._lowest[0]
            else (self.plan.mesh(level), self.plan.ages(level, self.problem.stretches))
        )
        readings, self.surfaces = self._replay(level, mesh, ages)
        self.levels.append(level)
        self.quotes.append(np.array(self.problem.quote(*readings[:TOUCHING])))
        self.touching.append(readings[TOUCHING, 0])
        self.last_cost = self.work.spent - before

    def edge_errors(self) -> Array:
        """How much the lowest level's quotes move when the domain is made longer."""
        level, mesh, ages = self._lowest
        if not any(End.OPEN in axis.ends for axis in self.problem.axes):
            return np.zeros_like(self.quotes[0][:, 0])
        readings, _ = self._replay(level, tuple(map(longer, self.problem.axes, mesh)), ages)
        return np.abs(np.array(self.problem.quote(*readings[:TOUCHING, 0])) - self.quotes[0][:, 0])

    def extrapolated(self, quotes: list[Array]) -> tuple[Array, Array, Array]:
        """The value at each probe, and the parts of its error that fall faster than, and like, 1 / level²."""
        value, change, correction = extrapolate(quotes[-3:], self.levels[-3:])
        change, correction, second_order = change.max(axis=-2), correction.max(axis=-2), not self.method.splitting
        return value[..., 0, :], remaining_error(change, 0.0), remaining_error(0.0, correction, second_order)

    def conclude(self, edge: Array) -> tuple[Array, Array, Array]:
        """The final quotes, their errors, and the part of the price's error that falls fast."""
        quotes, fast, slow = self.extrapolated(self.quotes)
        errors = fast + slow + edge + ROUNDING * self.levels[-1] * np.abs(quotes)
        lowest, middle, highest = self.touching[-3:]
        if (disputed := (lowest != highest) | (middle != highest)).any():
            # Gamma jumps at the free boundary, so levels on different sides of it cannot be extrapolated.
            quotes[1:, disputed] = self.quotes[-1][1:, 0, disputed]
        self.problem.settle(quotes, errors, highest > 0)
        return quotes, errors, fast[0]

    def final_plan(self) -> Plan:
        return replace(self.plan, levels=(self._lowest[0], *self.levels[-3:]))

    def _replay(self, level: int, mesh: Mesh, all_ages: Iterable[Array]) -> tuple[Array, list[Surface]]:
        problem, span = self.problem, self.problem.dates[0]
        error = self.plan.error / level**2
        weights = Influence(problem, mesh).at(span / 2) if len(mesh) > 1 else mesh[0][None]
        march = March(problem, mesh, self.method, self.work, weights, error / span)
        tolerance = INNER_SHARE[self.method.linear_solver == "lines"] * error / self.plan.steps(level)
        readings = np.empty(self.reader.shape)
        for stretch, ages in enumerate(all_ages):
            march.enter(stretch)
            march.advance(ages, tolerance)
            if stretch in self.reader.due:
                self.reader.read_into(readings, stretch, surfaces := march.surfaces())
        return readings, surfaces


def replayed(problem: Problem, plan: Plan, method: Method, work: Work, offsets: Array | None = None) -> Ladder:
    """A finished plan's last three levels, on a problem like the one it was made for."""
    plan = replace(
        plan, gradings=tuple(grading.moved_to(axis) for grading, axis in zip(plan.gradings, problem.axes, strict=True))
    )
    ladder = Ladder(problem, plan, method, work, plan.levels[0], offsets)
    for level in sorted(set(plan.levels)):
        ladder.climb(level)
    return ladder


def check_again(problem: Problem, plan: Plan, method: Method, work: Work) -> Checked:
    ladder = replayed(problem, plan, method, work)
    return Checked(*ladder.conclude(ladder.edge_errors())[:2], ladder, [])


def check(pose: Pose, settings: Settings, tol: Array | float, method: Method, work: Work) -> Checked:
    """Refine until every probe's error is within its `tol`, or it is clear that it will not be."""
    for widenings in range(MOST_WIDENINGS + 1):
        problem = pose(settings)
        passes = to_price_error(problem, _first_target(problem, tol, method), method, work)
        ladder = Ladder(problem, passes.plan, method, work, FIRST_LEVELS[0])
        ladder.climb(FIRST_LEVELS[0])
        edge = ladder.edge_errors()
        if widenings == MOST_WIDENINGS or (edge[0] <= EDGE_SHARE * tol + ROUNDING * problem.unit).all():
            break
        settings = replace(settings, reach=WIDER * settings.reach)
    for level in FIRST_LEVELS[1:]:
        ladder.climb(level)
    while True:
        quotes, errors, fast = ladder.conclude(edge)
        if (errors[0] <= AIM * tol).all():
            return Checked(quotes, errors, ladder, passes.history)
        try:
            fixed = edge[0] + ROUNDING * ladder.levels[-1] * np.abs(quotes[0])
            ladder.climb(_next_level(ladder, fast, errors[0] - fast - fixed, AIM * tol - fixed, errors[0] > AIM * tol))
        except (OutOfWork, Stalled) as reason:
            return Checked(quotes, errors, ladder, passes.history, "" if (errors[0] <= tol).all() else str(reason))


def _first_target(problem: Problem, tol: Array | float, method: Method) -> float:
    """The error in u to allow at level 1, so that the first three levels usually suffice. Fitted on random vanillas."""
    wanted = min(max(float(np.min(tol)) / problem.unit, K["floor"][len(problem.axes)]), 1e-2)
    return K["c"][len(problem.axes)] * wanted**0.85


K = {"floor": {1: 1e-8, 2: 1e-6}, "c": {1: 10.0, 2: 15.0}}


def _next_level(ladder: Ladder, fast: Array, slow: Array, room: Array, missing: Array) -> int:
    """The next rung toward the level that the errors call for. Raises OutOfWork if that level is out of reach."""
    fast, slow, room = fast[missing], np.maximum(slow[missing], 0.0), room[missing]
    if not (room > 0).all():
        raise OutOfWork("rounding, or the end of the domain, already costs more than that")
    level, dimensions = ladder.levels[-1], len(ladder.problem.axes)
    if not np.isfinite(fast + slow).all():
        raise OutOfWork("the solution is not finite")
    likely = math.sqrt(float(((fast + slow) / room).max()))
    at_best = max(float((fast / room).max()) ** 0.25, math.sqrt(float((slow / room).max())))
    rung = min(max(likely ** (1 / max(math.ceil(math.log(likely) / math.log(RUNG[1])), 1)), RUNG[0]), RUNG[1])
    least = max(at_best, rung)
    cost = ladder.last_cost * least ** (dimensions + 1)
    if ladder.surfaces[0].state[0].size * len(ladder.surfaces) * least**dimensions > MAX_NODES:
        raise OutOfWork("that needs more than 2 GB of memory")
    if ladder.work.spent + cost > ladder.work.limit:
        raise OutOfWork(
            f"that needs at least {ladder.work.spent + cost:.2g} s of work, and the limit is {ladder.work.limit:g} s"
        )
    return math.ceil(level * rung)
