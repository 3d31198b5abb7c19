"""Putting functions with kinks and jumps on a mesh without losing the second order.

A price depends on nodal values through a trapezoid sum against a smooth density. By Euler-Maclaurin, a break at
a fraction `a` of a cell from its right node changes that sum by terms in a - ½ and a² - a, which vary erratically
from mesh to mesh and would defeat extrapolation. Correcting the two nodes beside the break cancels them.
"""

from collections.abc import Sequence

import numpy as np

from estimators import Array
from estimators.jit import kernel


@kernel
def _correct(nodes: Array, line: Array, cell: int, a: float, jump: float, bend: float) -> None:
    """Cancel the erratic terms of a `jump` in value, and of one of `bend` / h in slope."""
    h = nodes[cell + 1] - nodes[cell]
    # (a - ½)² in place of a² - a adds a regular term, and keeps a convex kink above both its branches.
    mass = h * ((a - 0.5) * jump + (a - 0.5) ** 2 / 2 * bend)
    dipole = h * a * (a - 1) / 2 * jump
    # End nodes hold boundary values, which stand for no share of the sum.
    if cell > 0:
        line[cell] += (a * mass - dipole) * 2 / (nodes[cell + 1] - nodes[cell - 1])
    if cell < len(nodes) - 2:
        line[cell + 1] += ((1 - a) * mass + dipole) * 2 / (nodes[cell + 2] - nodes[cell])


@kernel
def switch(nodes: Array, result: Array, left: Array, right: Array, place: float) -> None:
    """Add to `result` the change from `left` to `right` at `place`."""
    start = 0
    while start < len(nodes) and nodes[start] < place:
        start += 1
    for j in range(len(result)):
        before, after = left[min(j, len(left) - 1)], right[min(j, len(right) - 1)]
        for i in range(start, len(nodes)):
            result[j, i] = result[j, i] - before[i] + after[i]
        if 0 < start < len(nodes):
            a = (nodes[start] - place) / (nodes[start] - nodes[start - 1])
            behind, ahead = after[start - 1] - before[start - 1], after[start] - before[start]
            _correct(nodes, result[j], start - 1, a, a * behind + (1 - a) * ahead, ahead - behind)


def splice(nodes: Array, pieces: Sequence[Array], breaks: Sequence[float]) -> Array:
    """pieces[k] between breaks[k - 1] and breaks[k]. Each is smooth there, with one row or one for each line."""
    result = np.empty((max(map(len, pieces)), len(nodes)))
    result[:] = pieces[0]
    for k, place in enumerate(breaks):
        switch(nodes, result, pieces[k], pieces[k + 1], place)
    return result


@kernel
def on_mesh(nodes: Array, breaks: Array, lines: Array) -> Array:
    """`splice` for straight pieces, given as rows of slope and intercept. The result has one row."""
    result, piece = np.zeros((1, len(nodes))), 0
    for i in range(len(nodes)):
        first = piece
        while piece < len(breaks) and breaks[piece] <= nodes[i]:
            piece += 1
        result[0, i] += lines[piece, 0] * nodes[i] + lines[piece, 1]
        for k in range(first, piece if i else 0):
            h, turn = nodes[i] - nodes[i - 1], lines[k + 1, 0] - lines[k, 0]
            _correct(
                nodes,
                result[0],
                i - 1,
                (nodes[i] - breaks[k]) / h,
                turn * breaks[k] + lines[k + 1, 1] - lines[k, 1],
                turn * h,
            )
    return result


@kernel
def larger(nodes: Array, lines: Array, other: Array) -> Array:
    """max(lines, other) for two smooth functions; `other` has one row or one for each line."""
    result = np.empty_like(lines)
    for j in range(len(lines)):
        rival = other[min(j, len(other) - 1)]
        for i in range(len(nodes)):
            result[j, i] = rival[i] if rival[i] > lines[j, i] else lines[j, i]
        for i in range(len(nodes) - 1):
            behind, ahead = rival[i] - lines[j, i], rival[i + 1] - lines[j, i + 1]
            if (behind > 0) != (ahead > 0) and np.isfinite(ahead - behind):
                _correct(nodes, result[j], i, ahead / (ahead - behind), 0.0, abs(ahead - behind))
    return result
