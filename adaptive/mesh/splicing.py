"""Putting functions with kinks and jumps on a mesh without losing the second order.

A price depends on nodal values through a trapezoid sum against a smooth density. By Euler-Maclaurin, a break at
a fraction `a` of a cell from its right node changes that sum by terms in a - ½ and a² - a, which vary erratically
from mesh to mesh and would defeat extrapolation. Correcting the two nodes beside the break cancels them.
"""

from collections.abc import Sequence

import numpy as np

from estimators import Array
from estimators.jit import kernel

START, LINE_SLOPE, INTERCEPT = range(3)  # the columns of straight pieces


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
def mend(nodes: Array, line: Array, node: int, place: float, behind: float, ahead: float) -> None:
    """Correct for a change of function at a `place` just before `node`. The two differ so much at that cell's ends."""
    a = (nodes[node] - place) / (nodes[node] - nodes[node - 1])
    _correct(nodes, line, node - 1, a, a * behind + (1 - a) * ahead, ahead - behind)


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
            mend(nodes, result[j], start, place, after[start - 1] - before[start - 1], after[start] - before[start])


def splice(nodes: Array, pieces: Sequence[Array], breaks: Sequence[float]) -> Array:
    """pieces[k] between breaks[k - 1] and breaks[k]. Each is smooth there, with one row or one for each line."""
    result = np.empty((max(map(len, pieces)), len(nodes)))
    result[:] = pieces[0]
    for k, place in enumerate(breaks):
        switch(nodes, result, pieces[k], pieces[k + 1], place)
    return result


@kernel
def on_mesh(nodes: Array, pieces: Array, factor: float) -> Array:
    """`splice` for straight pieces, times a `factor`. The result has one row."""
    result = np.zeros((1, len(nodes)))
    piece = 0
    for i, node in enumerate(nodes):
        while piece < len(pieces) - 1 and pieces[piece + 1, START] <= node:
            place = pieces[piece + 1, START]
            turn = factor * (pieces[piece + 1, LINE_SLOPE] - pieces[piece, LINE_SLOPE])
            jump = factor * (pieces[piece + 1, INTERCEPT] - pieces[piece, INTERCEPT]) + turn * place
            piece += 1
            if i:
                h = node - nodes[i - 1]
                _correct(nodes, result[0], i - 1, (node - place) / h, jump, turn * h)
        result[0, i] += factor * (pieces[piece, LINE_SLOPE] * node + pieces[piece, INTERCEPT])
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
