"""Reading u and its derivatives, at the probes and at a few points around each."""

from typing import NamedTuple

import numpy as np

from adaptive.engine.interpolation import sample, sample_across
from adaptive.engine.problem import Mesh, Problem
from estimators import Array

# In cells of the coarsest mesh. An error estimate can vanish by accident at one point, but not at all of these.
OFFSETS = np.array([0.0, -0.6, 0.6, -1.5, 1.5])[:, None]
TOUCHING = 4  # the row of a reading that says whether the point is on the obstacle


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
        first, last = max(self.start - 1, 0), min(self.stop, len(nodes) - 1)
        first, last = (first, last) if first < last else (0, len(nodes) - 1)
        if len(self.mesh) == 1:
            return sample(nodes, self.state, self.floor, 0, first, last, x)
        return sample_across(nodes, self.mesh[1], self.state, self.floor, first, last, x, y)


def neighbourhood(x: Array, coarsest: Array) -> Array:
    """Offsets from each probe to the points read with it, the first being itself."""
    cell = np.minimum(coarsest.searchsorted(x), len(coarsest) - 1)
    return OFFSETS * np.abs(coarsest[cell] - coarsest[np.abs(cell - 1)])


class Reader:
    """Reads the same points off every level of a nested check."""

    def __init__(self, problem: Problem, offsets: Array) -> None:
        x, stretch, layer, self._y = problem.probes
        points = x + offsets
        self.offsets, self.shape = offsets, (TOUCHING + 1, *points.shape)
        self.due: dict[int, list[tuple[int, Array | slice, Array]]] = {}
        if len(problem.layers) == 1 and not problem.quiet_dates:
            self.due[len(problem.stretches) - 1] = [(0, slice(None), points.ravel())]
            return
        for at, on in sorted(set(zip(stretch.tolist(), layer.tolist(), strict=True))):
            chosen = np.flatnonzero((stretch == at) & (layer == on))
            self.due.setdefault(at, []).append((on, chosen, points[:, chosen].ravel()))

    def read_into(self, readings: Array, stretch: int, surfaces: list[Surface]) -> None:
        """Fill in the probes that fall due at the end of `stretch`."""
        for layer, chosen, points in self.due[stretch]:
            readings[:, :, chosen] = surfaces[layer].read(points, self._y).reshape(*self.shape[:2], -1)
