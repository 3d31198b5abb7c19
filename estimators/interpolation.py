"""Local polynomial interpolation of values that have errors of their own, and the error that it leaves."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators import Array
from estimators.jit import kernel

# The last term of Newton's form is about the error of the polynomial without it. Across a jump in the second
# derivative it can be a few times less than the error that remains.
LAST_TERM_WEIGHT = 2.5
EARLIER_TERM_WEIGHT = 0.1  # guards against a last term that is small by accident


@kernel
def _nearest(nodes: Array, known: Array, point: float, chosen: NDArray[np.intp]) -> int:
    """Fill `chosen` with the indices of the nearest distinct nodes whose values are `known`, and count them."""
    for count in range(len(chosen)):
        best, least = -1, math.inf
        for j in range(len(nodes)):
            fresh = math.isfinite(known[j]) and abs(nodes[j] - point) < least
            for earlier in range(count):
                fresh = fresh and nodes[chosen[earlier]] != nodes[j]
            if fresh:
                best, least = j, abs(nodes[j] - point)
        if best < 0:
            return count
        chosen[count] = best
    return len(chosen)


@kernel
def interpolate(nodes: Array, values: Array, errors: Array, points: Array, size: int) -> tuple[Array, Array]:
    """values[node, quantity, point] at each point, through the `size` nearest nodes at which they are finite.

    A point with too few, or with all of them on one side, gets an infinite error unless it is on a node.
    """
    found, doubts = np.zeros(values.shape[1:]), np.full(values.shape[1:], math.inf)
    chosen, table = np.empty(size, np.intp), np.empty(size)
    for p, point in enumerate(points):
        count, below, above = _nearest(nodes, values[:, 0, p], point, chosen), False, False
        for j in chosen[:count]:
            below, above = below or nodes[j] <= point, above or nodes[j] >= point
        if not (below and above) or (count < size and nodes[chosen[0]] != point):
            continue
        for q in range(values.shape[1]):
            product, term, earlier, inherited = 1.0, 0.0, 0.0, 0.0
            for n in range(count):
                table[n], weight = values[chosen[n], q, p], 1.0
                for m in range(n):
                    table[n] = (table[n] - table[m]) / (nodes[chosen[n]] - nodes[chosen[m]])
                for m in range(count):
                    weight *= (point - nodes[chosen[m]]) / (nodes[chosen[n]] - nodes[chosen[m]]) if m != n else 1.0
                earlier, term = term * (n > 1), product * table[n]
                found[q, p], product = found[q, p] + term, product * (point - nodes[chosen[n]])
                inherited += abs(weight) * errors[chosen[n], q, p]
            doubts[q, p] = inherited + LAST_TERM_WEIGHT * abs(term) * (count > 1) + EARLIER_TERM_WEIGHT * abs(earlier)
    return found, doubts
