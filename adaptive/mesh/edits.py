"""Events as data: short programs of edits to values on a mesh, which one kernel carries out.

Values are a stack of shape (slots, lines, nodes), with a slot for each layer and a spare one. An edit changes one slot.
Those that need a piecewise linear function name a run of `pieces`, which are rows of start, slope and intercept.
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
LIFT = 1  # u becomes the larger of itself and the pieces
REPLACE = 2  # outside low and high, u becomes the pieces
PIN = 3  # the same, where low and high are walls, so that no node stands for a share of the break
SAVE = 4  # the spare slot becomes a copy of u
ADOPT = 5  # outside low and high, u becomes the spare slot

EDIT = np.dtype(
    [(name, np.intp) for name in ("kind", "slot", "first", "stop")]
    + [(name, float) for name in ("low", "high", "scale", "offset")]
)
Edits = NDArray[Any]
ON_END = 1e-12  # relative; a break on low or high itself belongs to neither side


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
def lift(x: Array, u: Array, pieces: Array) -> None:
    held = u.copy()
    left = larger(x, held, _straight(x, pieces[0, 1], pieces[0, 2]))
    copy_into(u, left)
    for k in range(1, len(pieces)):
        right = larger(x, held, _straight(x, pieces[k, 1], pieces[k, 2]))
        switch(x, u, left, right, pieces[k, 0])
        left = right


@kernel
def _replace(x: Array, u: Array, pieces: Array, low: float, high: float) -> None:
    inside, left = u.copy(), _straight(x, pieces[0, 1], pieces[0, 2])
    copy_into(u, left)
    for k in range(1, len(pieces) + 1):
        start = pieces[k, 0] if k < len(pieces) else math.inf
        if k == len(pieces) or start >= low * (1 - ON_END):
            break
        right = _straight(x, pieces[k, 1], pieces[k, 2])
        switch(x, u, left, right, start)
        left = right
    switch(x, u, left, inside, low)
    left = inside
    for k in range(len(pieces)):
        if k == len(pieces) - 1 or pieces[k + 1, 0] > high * (1 + ON_END):
            right = _straight(x, pieces[k, 1], pieces[k, 2])
            switch(x, u, left, right, pieces[k, 0] if pieces[k, 0] > high * (1 + ON_END) else high)
            left = right


@kernel
def _pin(x: Array, u: Array, pieces: Array, low: float, high: float) -> None:
    piece = 0
    for i in range(len(x)):
        # A node on the lower wall belongs to the piece below it.
        while piece < len(pieces) - 1 and (pieces[piece + 1, 0] < x[i] or pieces[piece + 1, 0] == x[i] != low):
            piece += 1
        for j in range(len(u) if x[i] <= low or x[i] >= high else 0):
            u[j, i] = pieces[piece, 1] * x[i] + pieces[piece, 2]


@kernel
def carry_out(x: Array, slots: Array, edits: Edits, all_pieces: Array) -> None:
    """Apply `edits` to `slots` in turn, in place."""
    for edit in edits:
        u, spare, pieces = slots[edit.slot], slots[-1], all_pieces[edit.first : edit.stop]
        if edit.kind == SHIFT:
            shift(x, u, edit.scale, edit.offset, edit.low, edit.high)
        elif edit.kind == LIFT:
            lift(x, u, pieces)
        elif edit.kind == REPLACE:
            _replace(x, u, pieces, edit.low, edit.high)
        elif edit.kind == PIN:
            _pin(x, u, pieces, edit.low, edit.high)
        elif edit.kind == SAVE:
            copy_into(spare, u)
        else:
            inside = u.copy()
            copy_into(u, spare)
            switch(x, u, spare, inside, edit.low)
            switch(x, u, inside, spare, edit.high)
