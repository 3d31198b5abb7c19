"""Replays of one plan at rising levels."""

import math
from dataclasses import replace

import numpy as np

from adaptive.engine import tuning
from adaptive.engine.checking.verdict import Evidence, Verdict, conclude
from adaptive.engine.planning.influence import Influence
from adaptive.engine.planning.plan import FIRST_LEVELS, Plan
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import Method
from adaptive.engine.stepping.reading import TOUCHING, Reader, Surface, neighbourhood
from adaptive.mesh.axes import Axis, End, Mesh
from adaptive.mesh.grading import SAME
from adaptive.solvers import costs
from adaptive.solvers.work import Work
from estimators import Array
from estimators.nested import CORRECTION_WEIGHT

KRYLOV_SHARE = 0.004  # of the error aimed at; GMRES leaves noise, which must be negligible
WIDEST_CELL = 4.0  # in z, on the way out to a distant kink


def longer(axis: Axis, nodes: Array) -> Array:
    """The same nodes, with a few more beyond each open end, and past any kink or wall out there.

    Those of another problem's plan may stop short of the axis's own ends, even closed ones, and then go on to them.
    """
    first, second, last_but_one, last = axis.chart.to_z(nodes[[0, 1, -2, -1]]).tolist()
    least = (last - first) / 10
    places = [float(axis.chart.to_z(place)) for place in axis.required + axis.preferred]

    def beyond(end: float, cell: float, farthest: float, kind: End, own: float) -> Array:
        if not (kind is End.OPEN or (kind is End.CLOSED and (own - end) / cell > SAME)):
            return np.zeros(0)
        extra = [end + n * cell for n in (1, 2, 3)]
        while (farthest - extra[-2]) / cell > 0:  # gradually, since paths would leap across one huge cell
            cell = math.copysign(min(2 * abs(cell), max(abs(cell), WIDEST_CELL)), cell)
            extra.append(extra[-1] + cell)
        if kind is End.CLOSED:  # a hair beyond a wall, since rounding might leave the node inside
            extra = [z for z in extra if (own - z) / math.copysign(least, cell) > 1 / 2]
            extra.append(own + math.copysign(SAME, cell) * bool(own))
        return axis.chart.to_x(np.array(extra))

    below = beyond(first, -max(second - first, least), min([axis.low, *places]), axis.ends[0], axis.low)
    above = beyond(last, max(last - last_but_one, least), max([axis.high, *places]), axis.ends[1], axis.high)
    return np.concatenate((below[::-1], nodes, above))


class Hierarchy:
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

        `offsets` are those of a hierarchy to compare with.
        """
        self.problem, self.plan, self.method, self.work = problem, plan, method, work
        march = march or self.march(level, plan.mesh(level))
        if offsets is None:
            offsets = neighbourhood(problem.readout.probes.x, march.mesh[0])
        self.reader = Reader(problem, offsets)
        self.levels: list[int] = []
        self._lowest_mesh = march.mesh
        self._marches: list[March] = []  # of the last three levels
        self._ages: dict[int, list[Array]] = {}
        self._readings: list[Array] = []
        self._evidence: Evidence | None = None
        self.surfaces: list[Surface] = []  # of the highest level
        self.last_cost = 0.0
        self.climb(level, march)

    @property
    def steps(self) -> int:
        return self.plan.steps(self.levels[-1])

    @property
    def swept(self) -> bool:
        return self._marches[-1].swept

    def climb(self, level: int, march: March | None = None) -> None:
        before = self.work.spent
        march = march or self.march(level, self.plan.mesh(level))
        readings, self.surfaces = self._replay(march, level, self.tolerance(level))
        # New lists, so that a copy of the hierarchy can climb on while this one stays.
        self.levels = [*self.levels, level]
        self._marches = [*self._marches[-2:], march]
        self._readings = [*self._readings, readings]
        self._evidence = None
        self.last_cost = self.work.spent - before

    def with_first_levels(self) -> "Hierarchy":
        for level in FIRST_LEVELS[1:]:
            self.climb(level)
        return self

    def edge_errors(self) -> Array:
        """How much the lowest level's quotes move when the domain is made longer."""
        problem, lowest = self.problem, self._readings[0][:TOUCHING, 0]
        level = self.levels[0]
        mesh = tuple(map(longer, problem.equation.axes, self._lowest_mesh))
        if all([len(new) == len(old) for new, old in zip(mesh, self._lowest_mesh, strict=True)]):
            return np.zeros_like(lowest)
        readings, _ = self._replay(self.march(level, mesh), level, self.tolerance(level))
        return np.abs(problem.readout.quote(readings[:TOUCHING, 0].copy()) - problem.readout.quote(lowest.copy()))

    def evidence(self) -> Evidence:
        self._evidence = self._evidence or self._gather_evidence()
        return self._evidence

    def verdict(self, edge: Array) -> Verdict:
        verdict = conclude(self.evidence(), edge, self.problem.readout.settle)
        unseen = self.problem.hints.unseen
        return verdict if unseen is None else verdict.plus(unseen(self._widest_cell(-1, spreads=1.0), self.steps))

    def final_plan(self) -> Plan:
        return replace(self.plan, levels=(self.levels[0], *self.levels[-3:]))

    def prices(self, mesh: Mesh, level: int, in_time: int, strictness: float) -> Array:
        """By neighbour and probe, on any mesh, with the steps of one level and a share of the tolerances of `level`."""
        readings, _ = self._replay(self.march(level, mesh), in_time, strictness * self.tolerance(level))
        return self.problem.readout.quote(readings[:TOUCHING])[0]

    def tolerance(self, level: int) -> float:
        """For the solve in each step."""
        share = tuning.SWEEP_SHARE if self.method.linear_solver == "lines" else KRYLOV_SHARE
        return share * self.plan.error / level**2 / self.plan.steps(level)

    def march(self, level: int, mesh: Mesh) -> March:
        span = self.problem.calendar.expiry
        weights = Influence(self.problem, mesh).at(span / 2) if len(mesh) > 1 else None
        return March(self.problem, mesh, self.method, self.work, weights, self.plan.error / level**2 / span)

    def _gather_evidence(self) -> Evidence:
        crossed = [self._replay(self._marches[0], level, self.tolerance(level))[0] for level in self.levels[-2:]]
        readings = np.array([*crossed, *self._readings[-4:]]).swapaxes(0, 1).copy()
        weight = 1.0 if self.method.splitting else CORRECTION_WEIGHT
        resolved = self.problem.hints.ridge == math.inf or self._widest_cell(-2, spreads=0.0) < self.problem.hints.ridge
        quotes = self.problem.readout.quote(readings[:TOUCHING])
        return Evidence(quotes, readings[TOUCHING, -3:], np.array(self.levels), weight, resolved)

    def _widest_cell(self, index: int, spreads: float) -> float:
        """Along the first axis of one level's mesh, within so many spreads of where the paths are centred."""
        axis = self.problem.equation.axes[0]
        z = axis.chart.to_z(self._marches[index].mesh[0])
        margin = spreads * axis.spread
        start, stop = z[1:-1].searchsorted((axis.near[0] - margin, axis.near[1] + margin))
        return float(np.diff(z[start : stop + 2]).max())

    def _replay(self, march: March, level: int, tolerance: float) -> tuple[Array, list[Surface]]:
        """The readings and the last surfaces of a march through the steps of one level."""
        if level not in self._ages:
            self._ages[level] = self.plan.ages(level, self.problem.calendar.periods)
        readings = np.empty(self.reader.shape)
        for period, ages in enumerate(self._ages[level]):
            march.enter(period)
            march.advance(ages, tolerance, period in self.reader.due)
            if period in self.reader.due:
                surfaces = march.surfaces()
                self.work.spend(costs.READING * readings[0].size * len(march.mesh) ** 2 / len(self.reader.due))
                self.reader.read_into(readings, period, surfaces)
        return readings, surfaces


def replayed(problem: Problem, plan: Plan, method: Method, work: Work, offsets: Array | None = None) -> Hierarchy:
    """A finished plan's levels, on a problem like the one it was made for."""
    lowest, *higher = sorted(set(plan.levels))
    hierarchy = Hierarchy(problem, plan.moved_to(problem), method, work, lowest, offsets=offsets)
    for level in higher:
        hierarchy.climb(level)
    return hierarchy
