"""Reading u and its derivatives, at the probes and at a few points around each."""

from typing import Any, NamedTuple

import numpy as np

from adaptive.engine.problem import Problem
from adaptive.mesh.axes import Mesh
from adaptive.mesh.interpolation import sample, sample_across
from adaptive.solvers.steps import LANDING
from estimators import Array
from estimators.jit import kernel

# In cells of the coarsest mesh. An error estimate can vanish by accident at one point, but not at all of these.
OFFSETS = (0.0, -0.6, 0.6, -1.5, 1.5)
TOUCHING = 4  # the row of a reading that says where the point is against the obstacle, from CLEAR to DEEP


class Surface(NamedTuple):
    """One layer at one time. Columns start..stop - 1 lie strictly between its walls."""

    mesh: Mesh
    state: Array
    floor: Array
    start: int
    stop: int

    def read(self, x: Array, y: float) -> Array:
        """Rows u, u_x, u_xx, u_τ and TOUCHING at the points (x, y)."""
        nodes = self.mesh[0]
        first = max(self.start - 1, 0)
        last = min(self.stop, len(nodes) - 1)
        first, last = (first, last) if first < last else (0, len(nodes) - 1)
        if len(self.mesh) == 1:
            return sample(nodes, self.state, self.floor, 0, first, last, x)
        return sample_across(nodes, self.mesh[1], self.state, self.floor, first, last, x, y)


@kernel
def neighbourhood(x: Array, coarsest: Array) -> Array:
    """Offsets from each probe to the points read with it, itself first. Their unit is a cell."""
    offsets = np.empty((len(OFFSETS), len(x)))
    for p in range(len(x)):
        cell = min(max(np.searchsorted(coarsest, x[p]), 1), len(coarsest) - 1)
        for n, offset in enumerate(OFFSETS):
            offsets[n, p] = offset * (coarsest[cell] - coarsest[cell - 1])
    return offsets


class Reader:
    """Reads the same points off every level of a nested check."""

    def __init__(self, problem: Problem, offsets: Array) -> None:
        x, period, layer, self._y = problem.readout.probes
        periods = problem.calendar.periods
        points = x + offsets
        self.offsets = offsets
        self.shape = (TOUCHING + 1, *points.shape)
        self.due: dict[int, list[tuple[int, Any, Array]]] = {}
        if len(problem.equation.layers) == 1 and LANDING not in [each.start for each in periods]:
            self.due[len(periods) - 1] = [(0, slice(None), points.ravel())]
            return
        for at, on in sorted(set(zip(period.tolist(), layer.tolist(), strict=True))):
            chosen = np.flatnonzero((period == at) & (layer == on))
            self.due.setdefault(at, []).append((on, chosen, points[:, chosen].ravel()))

    def read_into(self, readings: Array, period: int, surfaces: list[Surface]) -> None:
        """Fill in the probes that fall due at the end of `period`."""
        for layer, chosen, points in self.due[period]:
            readings[:, :, chosen] = surfaces[layer].read(points, self._y).reshape(*self.shape[:2], -1)
