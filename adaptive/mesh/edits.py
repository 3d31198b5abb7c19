"""What a date can do to values on a mesh: shift them, choose among them, and pin them beyond walls.

Values have shape (lines, nodes). Straight `pieces` are rows, each of which holds from its start to that of the next.
"""

import math

import numpy as np

from adaptive.mesh.interpolation import resample_into
from adaptive.mesh.splicing import INTERCEPT, LINE_SLOPE, START, mend, switch
from estimators import Array
from estimators.jit import inner_kernel, kernel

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


@inner_kernel
def _ends(x: Array, slots: Array, j: int, i: int, piece: Array, factor: float, held: bool) -> tuple[float, float]:
    """A piece's slot if it is `held`, or else its line, at both ends of the cell that ends on node i of line j."""
    before = max(i - 1, 0)
    if held:
        return slots[int(piece[SLOT]), j, before], slots[int(piece[SLOT]), j, i]
    slope, intercept = factor * piece[LINE_SLOPE], factor * piece[INTERCEPT]
    return slope * x[before] + intercept, slope * x[i] + intercept


@inner_kernel
def _lead(x: Array, slots: Array, j: int, i: int, piece: Array, factor: float, place: float) -> float:
    """How far a piece's slot is above its line, at a `place` in that cell."""
    if piece[SLOT] == NO_SLOT or piece[INTERCEPT] == -math.inf:
        return -1.0 if piece[SLOT] == NO_SLOT else 1.0
    held, line = _ends(x, slots, j, i, piece, factor, True), _ends(x, slots, j, i, piece, factor, False)
    part = (x[i] - place) / (x[i] - x[i - 1]) if i else 0.0
    return part * (held[0] - line[0]) + (1 - part) * (held[1] - line[1])


@kernel
def choose(x: Array, slots: Array, slot: int, pieces: Array, factor: float) -> None:
    """One slot becomes the `pieces`, whose lines are multiplied by `factor`.

    Breaks are met in order: the start of a piece, or a crossing within one. So each is between two smooth functions, as
    its correction needs, however many fall in one cell.
    """
    result = np.zeros(len(x))
    for j in range(slots.shape[1]):
        k = 0
        held = not _lead(x, slots, j, 0, pieces[0], factor, x[0]) < 0  # which lets a NaN through
        for i in range(len(x)):
            line = factor * pieces[k, LINE_SLOPE] * x[i] + factor * pieces[k, INTERCEPT]
            kept = slots[int(pieces[k, SLOT]), j, i] if pieces[k, SLOT] != NO_SLOT else -math.inf
            if held == (kept >= line) and (k + 1 == len(pieces) or x[i] < pieces[k + 1, START]):  # as in most cells
                result[i] += kept if held else line
                continue
            place = x[max(i - 1, 0)]
            while True:
                left = _ends(x, slots, j, i, pieces[k], factor, held)
                starts = k + 1 < len(pieces) and pieces[k + 1, START] <= x[i]
                end = pieces[k + 1, START] if starts else x[i]
                lead = _lead(x, slots, j, i, pieces[k], factor, end)
                if (lead < 0) if held else (lead > 0):
                    earlier = _lead(x, slots, j, i, pieces[k], factor, place)
                    place += (end - place) * earlier / (earlier - lead)
                    held = not held
                elif starts:
                    k += 1
                    place = end
                    held = not _lead(x, slots, j, i, pieces[k], factor, place) < 0
                else:
                    break
                if i:
                    right = _ends(x, slots, j, i, pieces[k], factor, held)
                    mend(x, result, i, place, right[0] - left[0], right[1] - left[1])
            result[i] += left[1]
        for i in range(len(x)):
            slots[slot, j, i] = result[i]
            result[i] = 0.0


@kernel
def pin(x: Array, u: Array, pieces: Array, low: float, high: float) -> None:
    """u becomes the `pieces` on and outside the walls at low and high, where no node stands for a share of a break."""
    piece = 0
    for i in range(len(x)):
        while piece < len(pieces) - 1 and pieces[piece + 1, START] <= x[i]:
            piece += 1
        for j in range(len(u) if x[i] <= low or x[i] >= high else 0):
            u[j, i] = pieces[piece, LINE_SLOPE] * x[i] + pieces[piece, INTERCEPT]
