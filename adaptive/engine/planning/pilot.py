"""The first pass: a coarse solve, and the spatial truncation error that it reveals on each axis."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adaptive.engine import tuning
from adaptive.engine.planning.influence import Influence
from adaptive.engine.planning.residuals import AXES, Residuals
from adaptive.engine.problem import Problem
from adaptive.engine.stepping.march import March
from adaptive.engine.stepping.method import Method, Policy
from adaptive.mesh.axes import Axis
from adaptive.mesh.grading import Grading, grade, sharpen
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE
from adaptive.solvers.work import Work
from estimators import Array
from estimators.jit import kernel
from estimators.space import borrow_from_neighbours, one_sided_error, restrict, straddles

FEWEST_GUESSED = 4
# The ages of the steps up to each look at the solution, as fractions of a period.
TWO_LOOKS = tuple((np.arange(1.0, 9.0) / 8).reshape(2, 4) ** 2)
ONE_LOOK = (0.4 * (np.arange(1.0, 6.0) / 5) ** 2,)
GLANCE = (np.array((0.2, 0.5, 1.0)),)
INNER_TOLERANCE = 1e-5
CARRY_INTERVAL = 0.05  # of a period; a typical step, over which to measure the error of transport


@kernel
def _cones(foci: Array, low: float, high: float, per_fold: float) -> tuple[Array, Array]:
    """Knots and sizes for min(width + distance) over rows (place, width) of `foci`, which are in order."""
    knots = np.empty(2 * len(foci) + 3)
    count = 1
    knots[0] = low
    for f in range(len(foci) + 1):
        place = foci[f, 0] if f < len(foci) else high
        if place > knots[count - 1] + 1e-14:
            knots[count] = (knots[count - 1] + place) / 2
            knots[count + 1] = place
            count += 2
    sizes = np.empty(count)
    for i in range(count):
        sizes[i] = (high - low) * per_fold / FEWEST_GUESSED
        for f in range(len(foci)):
            sizes[i] = min(sizes[i], foci[f, 1] + abs(knots[i] - foci[f, 0]))
        sizes[i] /= per_fold
    return knots[:count].copy(), sizes


def first_guess(axis: Axis) -> Grading:
    """Cells that grow in proportion to the distance from the probes and from any narrow feature."""
    start, end = axis.near
    width = min(max(axis.spread, (end - start) / 4), (axis.high - axis.low) / 3)
    foci = [(start, width), ((start + end) / 2, width), (end, width)]
    foci += [feature for feature in axis.features if axis.low <= feature[0] <= axis.high]
    knots, sizes = _cones(np.array(sorted(foci)), axis.low, axis.high, tuning.CELLS_PER_FOLD)
    if axis.cusps:
        sharpen(knots, sizes, np.array(axis.cusps))
    return grade(axis, knots, sizes)


class Look(NamedTuple):
    """The truncation error at one time, which stands for an interval of the march."""

    time: float  # the middle of the interval
    duration: float
    errors: list[Array]  # |τ| for each axis, at every other node along that axis


class Pilot:
    def __init__(self, problem: Problem, method: Method, work: Work) -> None:
        self.problem = problem
        # Level 2 has every pin on an even node, so the coarser mesh has them too.
        self.mesh = tuple([first_guess(axis).nodes(2) for axis in problem.equation.axes])
        self.influence = Influence(problem, self.mesh)
        if method.splitting:  # it leaves kinks behind the free boundary, which would pass for errors of the mesh
            method = method._replace(splitting=False, policy=Policy.COUNT)
        self._weights = self.influence.at(problem.calendar.expiry / 2)
        self._march = March(problem, self.mesh, method, work, self._weights, math.inf)
        self._residuals = Residuals(self._march)

    def looks(self, repair: bool) -> Iterator[Look]:
        """March, pausing in each period. `repair` mends the estimate at the free boundary."""
        problem, march = self.problem, self._march
        # Where a whole price takes under a millisecond, a second look costs more than the better mesh saves.
        once = (
            not repair
            and len(self.mesh) == len(problem.calendar.periods) == 1
            and problem.equation.steady
            and not problem.equation.carry
        )
        for index, period in enumerate(problem.calendar.periods):
            march.enter(index)
            for fractions in ONE_LOOK if once else GLANCE if period.brief and not repair else TWO_LOOKS:
                ages = fractions * period.length
                duration = float(ages[-1]) - march.age
                march.advance(ages, INNER_TOLERANCE)
                errors = self._residuals.now(CARRY_INTERVAL * period.length)
                if repair and problem.equation.layers[0].constrained:
                    errors = list(map(self._repaired, errors, AXES))
                yield (
                    Look(march.time, period.length, errors)
                    if once
                    else Look(march.time + duration / 2, duration, errors)
                )

    @property
    def activity(self) -> float:
        """The size of u_τ at the last look, weighted by influence: the scale of errors in time."""
        return float(np.vdot(np.abs(self._march.states[-1][SLOPE]), self._weights))

    @property
    def values(self) -> Array:
        return self._march.values[-1]

    def _repaired(self, errors: Array, axis: int) -> Array:
        """Section 5.1 of Persson and von Sydow: one-sided differences on one axis, a neighbour's value on two."""
        state, x = self._march.states[0], self.mesh[0]
        contact = state[MULTIPLIER] > 0
        spoiled = straddles(contact, 2)
        if len(self.mesh) > 1:
            return borrow_from_neighbours(errors, restrict(spoiled | straddles(contact.T, 2).T, axis))
        diffusion, drift, _, _ = self.problem.equation.coefficients(
            self.mesh, self._march.period, (self._march.sampled,)
        )
        for node in (2 * np.flatnonzero(spoiled[0, ::2])).tolist():
            errors[0, node // 2] = 0.0  # exact on the obstacle, which is linear
            for side in (1, -1):
                if (
                    0 < node < len(x) - 1
                    and 0 <= node + 4 * side < len(x)
                    and not contact[0, node + side * np.arange(5)].any()
                ):
                    errors[0, node // 2] = abs(
                        one_sided_error(x, state[VALUE, 0], node, side, diffusion[0, node], drift[node])
                    )
        return errors
