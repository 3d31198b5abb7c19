"""How much an error made at each node and time matters at the probes."""

import math

import numpy as np

from adaptive.engine.problem import Mesh, Problem
from estimators import Array
from estimators.jit import kernel

NARROWEST = 0.3  # of the spread at the first event; keeps the mesh smooth at the probes, for the Greeks' sake


@kernel
def _shares(z: Array, low: float, high: float, spread: float) -> Array:
    """Each node's share of a density that is flat on [low, high] and falls off like sech, whose tails are generous."""
    shares = np.empty(len(z))
    for i in range(len(z)):
        cell = (z[min(i + 1, len(z) - 1)] - z[max(i - 1, 0)]) / 2
        width = max(spread, cell / 2)  # the mesh itself smears by about a cell
        decay = math.exp(-math.pi / 2 * max(low - z[i], z[i] - high, 0.0) / width)
        shares[i] = cell / (width + high - low) * decay / (1 + decay * decay) + 1e-300
    total = shares.sum()
    for i in range(len(z)):
        shares[i] /= total
    return shares


class Influence:
    """A stand-in for the density of paths from the probes, on one mesh."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self._axes, self._span = problem.axes, problem.dates[0] - problem.dates[-1]
        self._earliest = NARROWEST**2 * problem.stretches[-1].length
        self.z = [axis.chart.to_z(nodes) for axis, nodes in zip(problem.axes, mesh, strict=True)]

    def at(self, time: float) -> Array:
        """Weights of shape (y nodes, x nodes) that sum to 1."""
        growth = math.sqrt(max(time, self._earliest) / self._span)
        first = self._axes[0]
        weights = _shares(self.z[0], *first.near, first.spread * growth)[None]
        for axis, z in zip(self._axes[1:], self.z[1:], strict=True):
            weights = weights * _shares(z, *axis.near, axis.spread * growth)[:, None]
        return weights
