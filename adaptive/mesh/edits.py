"""Events as data: short programs of edits to values on a mesh, which one kernel carries out.

Values are a stack of shape (slots, lines, nodes), with a slot for each layer. An edit changes one slot. It may name a
run of `pieces`. Each is the larger of a straight line and one of the slots, from its start to that of the next.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaptive.mesh.interpolation import resample_into
from adaptive.mesh.splicing import larger, switch
from estimators import Array
from estimators.jit import kernel

SHIFT = 0  # u(x) becomes u(max(scale x - offset, 0)), read between low and high only and continued smoothly past them
SPLICE = 1  # u becomes the pieces
PIN = 2  # u becomes their lines on and outside the walls at low and high, where no node stands for a share of a break
START, LINE_SLOPE, INTERCEPT, SLOT = range(4)  # a piece's columns
NO_SLOT = -1

EDIT = np.dtype(
    [(name, np.intp) for name in ("kind", "slot", "first", "stop")]
    + [(name, float) for name in ("low", "high", "scale", "offset")]
)
Edits = NDArray[Any]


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
def at_least(x: Array, u: Array, slope: float, intercept: float) -> Array:
    return larger(x, u, _straight(x, slope, intercept)) if intercept > -math.inf else u


@kernel
def _everywhere(x: Array, slots: Array, piece: Array) -> Array:
    """One piece, continued over the whole mesh."""
    if piece[SLOT] == NO_SLOT:
        return _straight(x, piece[LINE_SLOPE], piece[INTERCEPT])
    return at_least(x, slots[int(piece[SLOT])], piece[LINE_SLOPE], piece[INTERCEPT])


@kernel
def _splice(x: Array, u: Array, slots: Array, pieces: Array) -> None:
    """All of a date's breaks are placed in one pass, since each `switch` needs smooth values on both of its sides."""
    result = np.empty_like(u)
    left = _everywhere(x, slots, pieces[0])
    copy_into(result, left)
    for piece in pieces[1:]:
        right = _everywhere(x, slots, piece)
        switch(x, result, left, right, piece[START])
        left = right
    copy_into(u, result)


@kernel
def _pin(x: Array, u: Array, pieces: Array, low: float, high: float) -> None:
    piece = 0
    for i in range(len(x)):
        while piece < len(pieces) - 1 and pieces[piece + 1, START] <= x[i]:
            piece += 1
        for j in range(len(u) if x[i] <= low or x[i] >= high else 0):
            u[j, i] = pieces[piece, LINE_SLOPE] * x[i] + pieces[piece, INTERCEPT]


@kernel
def carry_out(x: Array, slots: Array, edits: Edits, all_pieces: Array) -> None:
    """Apply `edits` to `slots` in turn, in place."""
    for edit in edits:
        u = slots[edit.slot]
        pieces = all_pieces[edit.first : edit.stop]
        if edit.kind == SHIFT:
            shift(x, u, edit.scale, edit.offset, edit.low, edit.high)
        elif edit.kind == SPLICE:
            _splice(x, u, slots, pieces)
        else:
            _pin(x, u, pieces, edit.low, edit.high)
