"""Local polynomial interpolation of values that have errors of their own, and the error that it leaves.

The function may kink between two nodes. That raises the second differences that span the kink and leaves the others
alone, so the estimate is their whole range. The polynomial's own last term would miss about one kink in ten.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators import Array
from estimators.jit import kernel

Indices = NDArray[np.intp]
CURVATURE_WEIGHT = (
    5.0  # on 37,000 random American options with cash dividends, 2 left four outside tolerance, and 4 none
)


@kernel
def _around(nodes: Array, known: Array, point: float, size: int) -> Indices:
    """Up to `size` distinct nodes whose values are `known`, in order, with as near half on each side as can be."""
    usable, count, below = np.empty(len(nodes), np.intp), 0, 0
    for j in range(len(nodes)):
        if math.isfinite(known[j]) and not (count and nodes[j] == nodes[usable[count - 1]]):
            usable[count], count, below = j, count + 1, below + (nodes[j] <= point)
    start = max(min(below - size // 2, count - size), 0)
    return usable[start : min(start + size, count)]


@kernel
def _roughness(nodes: Array, values: Array, chosen: Indices, point: float) -> float:
    least, most, span, slope = math.inf, -math.inf, math.inf, 0.0
    for n in range(len(chosen) - 1):
        a, b = chosen[n], chosen[n + 1]
        if nodes[a] < point < nodes[b]:
            # A kink beside the outermost node has no second difference beyond it to show in.
            below, above = point - nodes[a], nodes[b] - point
            span = (below if n else below + above) * (above if n < len(chosen) - 2 else below + above)
        earlier, slope = slope, (values[b] - values[a]) / (nodes[b] - nodes[a])
        if n:
            bend = (slope - earlier) / (nodes[b] - nodes[chosen[n - 1]])
            least, most = min(least, bend), max(most, bend)
    return CURVATURE_WEIGHT * (most - least) * span if span < math.inf else span


@kernel
def interpolate(nodes: Array, values: Array, errors: Array, points: Array, size: int) -> tuple[Array, Array]:
    """values[node, quantity, point] at each point, through `size` of the rising nodes at which they are finite.

    A point with too few, or with all of them on one side, gets an infinite error unless it is on a node.
    """
    found, bounds = np.zeros(values.shape[1:]), np.zeros(values.shape[1:])
    for p, point in enumerate(points):
        chosen, on_node = _around(nodes, values[:, 0, p], point, size), False
        for j in chosen:
            weight, on_node = 1.0, on_node or nodes[j] == point
            for other in chosen:
                weight *= (point - nodes[other]) / (nodes[j] - nodes[other]) if other != j else 1.0
            for q in range(values.shape[1] if weight else 0):
                found[q, p] += weight * values[j, q, p]
                bounds[q, p] += abs(weight) * errors[j, q, p]
        for q in range(0 if on_node else values.shape[1]):
            bounds[q, p] += _roughness(nodes, values[:, q, p], chosen, point) if len(chosen) == size else math.inf
    return found, bounds
