"""Replays of one plan at rising levels, and what they say about each probe."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.engine.influence import Influence
from adaptive.engine.march import March
from adaptive.engine.method import Method
from adaptive.engine.plan import Plan
from adaptive.engine.problem import Axis, End, Mesh, Problem
from adaptive.engine.reading import TOUCHING, Reader, Surface, neighbourhood
from adaptive.solvers.work import Work
from estimators import Array
from estimators.nested import CORRECTION_WEIGHT, ROUNDING, extrapolate

# Of the discretisation error. Sweeps stop on their last move, which far overstates their error; what they leave falls
# with the level, and is measured with the rest. GMRES leaves noise, which must be negligible instead.
SWEEP_SHARE, KRYLOV_SHARE = 1.5, 0.004
WIDEST_CELL = 4.0  # in z, on the way out to a distant kink


class Verdict(NamedTuple):
    """Rows of price, delta, gamma and theta, with a column for each probe."""

    quotes: Array
    errors: Array
    fast: Array  # the part of the error that falls faster than 1 / level²
    slow: Array  # the part that falls like it; the rest does not fall


def longer(axis: Axis, nodes: Array) -> Array:
    """The same nodes, with a few more beyond each open end, and past any kink or wall out there."""
    first, second, last_but_one, last = axis.chart.to_z(nodes[[0, 1, -2, -1]]).tolist()
    least, places = (last - first) / 10, [float(axis.chart.to_z(place)) for place in axis.marks + axis.hints]

    def beyond(end: float, cell: float, farthest: float) -> Array:
        extra = [end + n * cell for n in (1, 2, 3)]
        while (farthest - extra[-2]) / cell > 0:  # gradually, since paths would leap across one huge cell
            cell = math.copysign(min(2 * abs(cell), max(abs(cell), WIDEST_CELL)), cell)
            extra.append(extra[-1] + cell)
        return axis.chart.to_x(np.array(extra))

    below = (
        beyond(first, -max(second - first, least), min(places, default=first))[::-1] if axis.ends[0] is End.OPEN else ()
    )
    above = beyond(last, max(last - last_but_one, least), max(places, default=last)) if axis.ends[1] is End.OPEN else ()
    return np.concatenate((below, nodes, above))


class Ladder:
    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        method: Method,
        work: Work,
        level: int,
        march: March | None = None,
        offsets: Array | None = None,
    ) -> None:
        """Climbs to a first `level`, on `march` if there is one on its mesh.

        `offsets` are those of a ladder to compare with.
        """
        self.problem, self.plan, self.method, self.work = problem, plan, method, work
        march = march or self._march(level, plan.mesh(level))
        self._lowest_mesh = march.mesh
        self.reader = Reader(problem, neighbourhood(problem.probes.x, march.mesh[0]) if offsets is None else offsets)
        self.levels: list[int] = []
        self._readings: list[Array] = []
        self.surfaces: list[Surface] = []  # of the highest level
        self.last_cost = 0.0
        self.climb(level, march)

    @property
    def steps(self) -> int:
        return self.plan.steps(self.levels[-1])

    def climb(self, level: int, march: March | None = None) -> None:
        before = self.work.spent
        readings, self.surfaces = self._replay(level, march or self._march(level, self.plan.mesh(level)))
        self.levels.append(level)
        self._readings.append(readings)
        self.last_cost = self.work.spent - before

    def edge_errors(self) -> Array:
        """How much the lowest level's quotes move when the domain is made longer."""
        problem, lowest = self.problem, self._readings[0][:TOUCHING, 0]
        if not any(End.OPEN in axis.ends for axis in problem.axes):
            return np.zeros_like(lowest)
        readings, _ = self._replay(
            self.levels[0], self._march(self.levels[0], tuple(map(longer, problem.axes, self._lowest_mesh)))
        )
        return np.abs(problem.quote(readings[:TOUCHING, 0].copy()) - problem.quote(lowest.copy()))

    def quotes(self) -> Array:
        """The last three levels' quotes, indexed by quantity, level, neighbour and probe."""
        stacked = np.empty((TOUCHING, 3, *self.reader.shape[1:]))
        for index, readings in enumerate(self._readings[-3:]):
            stacked[:, index] = readings[:TOUCHING]
        return self.problem.quote(stacked)

    def extrapolated(self, quotes: Array) -> Array:
        *_, coarse, middle, fine = self.levels
        return extrapolate(quotes, (coarse, middle, fine), 1.0 if self.method.splitting else CORRECTION_WEIGHT)

    def conclude(self, edge: Array) -> Verdict:
        by_level = self.quotes()
        quotes, fast, slow, errors = self.extrapolated(by_level)
        errors += edge
        touching = self._readings[-1][TOUCHING, 0]
        if self.problem.layers[0].constrained and any(
            [np.count_nonzero(readings[TOUCHING, 0]) for readings in self._readings[-3:]]
        ):
            contact = np.array([readings[TOUCHING, 0] for readings in self._readings[-3:]])
            always = contact.all(axis=0)
            # Gamma jumps at the free boundary, so levels on different sides of it cannot be extrapolated.
            disputed = contact.any(axis=0) & ~always
            quotes[1:, disputed] = by_level[1:, -1, 0, disputed]
            certain = always & (touching > 1)
            errors[:, certain] = ROUNDING * np.abs(quotes[:, certain])
        self.problem.settle(quotes, errors, touching > 0)
        return Verdict(quotes, errors, fast, slow)

    def final_plan(self) -> Plan:
        plan = self.plan
        return Plan(
            plan.gradings, plan.schedules, plan.settings, plan.shape, plan.error, (self.levels[0], *self.levels[-3:])
        )

    def _march(self, level: int, mesh: Mesh) -> March:
        span = self.problem.dates[0]
        weights = Influence(self.problem, mesh).at(span / 2) if len(mesh) > 1 else None
        return March(self.problem, mesh, self.method, self.work, weights, self.plan.error / level**2 / span)

    def _replay(self, level: int, march: March) -> tuple[Array, list[Surface]]:
        share = SWEEP_SHARE if self.method.linear_solver == "lines" else KRYLOV_SHARE
        tolerance = share * self.plan.error / level**2 / self.plan.steps(level)
        readings = np.empty(self.reader.shape)
        for stretch, ages in enumerate(self.plan.ages(level, self.problem.stretches)):
            march.enter(stretch)
            march.advance(ages, tolerance)
            if stretch in self.reader.due:
                surfaces = march.surfaces()
                self.reader.read_into(readings, stretch, surfaces)
        return readings, surfaces


def replayed(problem: Problem, plan: Plan, method: Method, work: Work, offsets: Array | None = None) -> Ladder:
    """A finished plan's levels, on a problem like the one it was made for."""
    lowest, *higher = sorted(set(plan.levels))
    ladder = Ladder(problem, plan.moved_to(problem), method, work, lowest, offsets=offsets)
    for level in higher:
        ladder.climb(level)
    return ladder
