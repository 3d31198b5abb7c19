"""How much an error made at each node and time matters at the probes."""

import math

import numpy as np

from adaptive.engine.problem import Problem
from adaptive.mesh.axes import Mesh
from estimators import Array
from estimators.jit import kernel


@kernel
def _shares(z: Array, near: tuple[float, float], spread: float) -> Array:
    """Each node's share, as one row, of a density flat on `near` that falls off like sech, a generous tail."""
    low, high = near
    shares = np.empty((1, len(z)))
    total = 0.0
    for i in range(len(z)):
        cell = (z[min(i + 1, len(z) - 1)] - z[max(i - 1, 0)]) / 2
        width = max(spread, cell / 2)  # the mesh itself smears by about a cell
        decay = math.exp(-math.pi / 2 * max(low - z[i], z[i] - high, 0.0) / width)
        shares[0, i] = cell / (width + high - low) * decay / (1 + decay * decay) + 1e-300
        total += shares[0, i]
    for i in range(len(z)):
        shares[0, i] /= total
    return shares


class Influence:
    """A stand-in for the density of paths from the probes, on one mesh."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self._problem = problem
        self.z = [axis.chart.to_z(nodes) for axis, nodes in zip(problem.equation.axes, mesh, strict=True)]

    def at(self, time: float) -> Array:
        """Weights of shape (y nodes, x nodes) that sum to 1."""
        problem = self._problem
        growth = math.sqrt(max(time, 0.0) / problem.calendar.expiry)
        weights = _shares(self.z[0], problem.equation.axes[0].near, problem.equation.axes[0].spread * growth)
        if len(self.z) > 1:
            weights = (
                weights * _shares(self.z[1], problem.equation.axes[1].near, problem.equation.axes[1].spread * growth).T
            )
        return weights


def even_weights(mesh: Mesh) -> Array:
    """Weights for errors that matter everywhere alike, but relatively where a call is large."""
    lines = len(mesh[1]) if len(mesh) > 1 else 1
    return np.tile(1 / np.maximum(mesh[0], 1.0), (lines, 1)) / (lines * len(mesh[0]))
