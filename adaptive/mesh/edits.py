"""What a date can do to values on a mesh: shift them, choose among them, and pin them beyond walls.

Values have shape (lines, nodes). Straight `pieces` are rows, each of which holds from its start to that of the next.
"""

import math

import numpy as np

from adaptive.mesh.interpolation import resample_into
from adaptive.mesh.splicing import INTERCEPT, LINE_SLOPE, START, larger, switch
from estimators import Array
from estimators.jit import kernel

SLOT = INTERCEPT + 1  # in `choose`, a piece is the larger of its line and the values in this slot
NO_SLOT = -1


@kernel
def copy_into(target: Array, source: Array) -> None:
    """`source` has one row, or one for each line."""
    for j in range(target.shape[0]):
        for i in range(target.shape[1]):
            target[j, i] = source[min(j, len(source) - 1), i]


@kernel
def _straight(x: Array, slope: float, intercept: float) -> Array:
    row = np.empty((1, len(x)))
    for i in range(len(x)):
        row[0, i] = slope * x[i] + intercept
    return row


@kernel
def shift(x: Array, u: Array, scale: float, offset: float, low: float, high: float) -> None:
    """u(x) becomes u(max(scale x - offset, 0)), read between low and high only and continued smoothly past them."""
    first, last = 0, len(x) - 1
    while first < len(x) - 1 and x[first + 1] <= low:
        first += 1
    while last > 0 and x[last - 1] >= high:
        last -= 1
    if first >= last:
        return
    known, moved = u.copy().reshape(1, *u.shape), np.empty((1, *u.shape))
    resample_into(moved, x, known, _straight(x, scale, -offset), first, last)
    if scale * x[0] >= offset:
        copy_into(u, moved[0])
        return
    at_zero = np.empty(moved.shape)
    resample_into(at_zero, x, known, _straight(x, 0.0, 0.0), first, last)
    copy_into(u, at_zero[0])
    switch(x, u, at_zero[0], moved[0], offset / scale)


@kernel
def _everywhere(x: Array, slots: Array, piece: Array, factor: float) -> Array:
    """One piece, continued over the whole mesh."""
    if piece[INTERCEPT] == -math.inf:
        return slots[int(piece[SLOT])]
    line = _straight(x, factor * piece[LINE_SLOPE], factor * piece[INTERCEPT])
    return line if piece[SLOT] == NO_SLOT else larger(x, slots[int(piece[SLOT])], line)


@kernel
def choose(x: Array, slots: Array, slot: int, pieces: Array, factor: float) -> None:
    """One slot becomes the `pieces`, whose lines are multiplied by `factor`.

    All of a date's breaks are placed in one pass, since each `switch` needs smooth values on both of its sides.
    """
    result = np.empty_like(slots[slot])
    left = _everywhere(x, slots, pieces[0], factor)
    copy_into(result, left)
    for piece in pieces[1:]:
        right = _everywhere(x, slots, piece, factor)
        switch(x, result, left, right, piece[START])
        left = right
    copy_into(slots[slot], result)


@kernel
def pin(x: Array, u: Array, pieces: Array, low: float, high: float) -> None:
    """u becomes the `pieces` on and outside the walls at low and high, where no node stands for a share of a break."""
    piece = 0
    for i in range(len(x)):
        while piece < len(pieces) - 1 and pieces[piece + 1, START] <= x[i]:
            piece += 1
        for j in range(len(u) if x[i] <= low or x[i] >= high else 0):
            u[j, i] = pieces[piece, LINE_SLOPE] * x[i] + pieces[piece, INTERCEPT]
