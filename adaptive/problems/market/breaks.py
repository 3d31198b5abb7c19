"""Finding where a function that can only be sampled jumps or kinks, or turns too sharply to be followed.

A break between two samples of the solver gives errors that are erratic in the level, so that levels can agree by
accident. One that is known costs no accuracy. Functions here return an array, and are scaled to be about 1.
"""

from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray

from estimators import Array

Function = Callable[[float], Array]
Bracket = tuple[float, float]

ROUGH = 1e-5  # a fourth difference above this is looked into
NOISY, MOST_SUSPECTS = 1e-2, 400  # or above this, if there are more than so many
DEEPEST = 8  # quarterings of a cell
JUMP_BRACKET = 1e-12  # the bracket around a jump
FAINTEST = 1e-9  # a kink is located well enough once the second difference across it is below this
APART = 1e-9  # closer breaks are one
STANDS_OUT = 100.0  # times the differences beside it; noise is as rough there as in the bracket
NESTING = 2  # searches within one another, which find up to three breaks between two samples
MISFIT, DEGREE = 1e-3, 6  # a function is slow where a polynomial of this degree fits it this well


def rough_cells(values: Array) -> tuple[NDArray[np.intp], float]:
    """The cells between even samples in which the function may not be smooth, and the roughness that marks them."""
    roughness = np.abs(np.diff(values, 4, axis=0)).max(axis=1)
    # A function that is rough all over has been rounded, or is noisy. Its faint steps average out.
    least = NOISY if np.count_nonzero(roughness > ROUGH) > min(len(values) / 2, MOST_SUSPECTS) else ROUGH
    return np.flatnonzero(np.convolve(roughness > least, np.ones(4))), least


def find_breaks(function: Function, grid: Array, values: Array, known: Sequence[float] = ()) -> Iterator[float]:
    """The jumps and kinks, in order, that `values` on an even `grid` give away, apart from those `known`."""
    suspects, least = rough_cells(values)
    # Searches overlap a little, or a kink on a sample would be at the edge of two and inside neither.
    spans = np.clip(grid[suspects, None] + (grid[1] - grid[0]) * np.array((-0.05, 1.05)), grid[0], grid[-1])
    last = -np.inf
    for start, end in spans.tolist():
        if bisect(known, start) == bisect(known, end):
            for place in sorted(_breaks(function, start, end, least, NESTING)):
                if place - last > APART:
                    yield (last := place)


def cuts(function: Callable[[Array], Array], nodes: Array) -> Array:
    """Places that cut cells until two Gauss points integrate a positive function over each part, or a break in it no
    longer matters. It takes a few calls on whole arrays.
    """
    starts, widths, found = nodes[:-1], np.diff(nodes), [nodes[:0]]
    for depth in range(DEEPEST):
        places = starts[:, None] + widths[:, None] * np.linspace(1e-9, 1, 5)
        values = function(places.ravel()).reshape(places.shape)
        # An error in a part of a cell matters by its share of the cell.
        harm = np.abs(np.diff(values, 4))[:, 0] / (values.mean(axis=1) + 1e-300) / 4**depth
        worst = np.argsort(-harm)[: min(np.count_nonzero(harm > ROUGH), MOST_SUSPECTS)]
        if not len(worst):
            break
        starts, widths = places[worst, :4].ravel(), (widths[worst] / 4).repeat(4)
        found.append(places[worst, 1:4].ravel())
    return np.sort(np.concatenate(found))


def halvings(function: Function, grid: Array, values: Array, start: float, end: float) -> Iterator[float]:
    """Places that halve a span with no breaks until the function is slow in each part, or the grid has no finer."""
    if end - start < grid[1] - grid[0]:
        return
    middle, radius = (start + end) / 2, (end - start) / 2
    inside, extra = np.abs(grid - middle) < 0.999 * radius, chebpts1(DEGREE + 3)
    sampled = np.vstack((values[inside], [function(middle + radius * place) for place in extra.tolist()]))
    basis = chebvander(np.concatenate(((grid[inside] - middle) / radius, extra)), DEGREE)
    if np.abs(basis @ np.linalg.lstsq(basis, sampled, rcond=None)[0] - sampled).max() > MISFIT:
        yield middle
        yield from halvings(function, grid, values, start, middle)
        yield from halvings(function, grid, values, middle, end)


def _breaks(function: Function, start: float, end: float, least: float, nesting: int) -> Iterator[float]:
    if not nesting or end - start < APART:
        return
    step = (end - start) / 4
    a, b, c, d, e = five = [function(start + n * step) for n in range(5)]
    roughness = np.abs(a - 4 * b + 6 * c - 4 * d + e)
    worst = int(roughness.argmax())
    if roughness[worst] > least:
        bracket = _close_in(lambda place: float(function(place)[worst]), start, end, [float(v[worst]) for v in five])
        if bracket is not None:
            yield sum(bracket) / 2
            yield from _breaks(function, start, bracket[0], least, nesting - 1)
            yield from _breaks(function, bracket[1], end, least, nesting - 1)


def _close_in(function: Callable[[float], float], first: float, last: float, five: list[float]) -> Bracket | None:
    """Follow the largest second difference. It halves with the span at a kink, and quarters where all is smooth."""
    start, step, sharpest = first, (last - first) / 4, 0.0
    while step > JUMP_BRACKET:
        *_, (next_largest, _), (largest, at) = sorted((abs(b - a), n) for n, (a, b) in enumerate(pairwise(five)))
        span = start + at * step, start + (at + 1) * step
        if largest > STANDS_OUT * next_largest and (jump := _bisect_jump(function, span, five[at], five[at + 1])):
            return jump
        bend, at = max((abs(five[n] - 2 * five[n + 1] + five[n + 2]), n) for n in range(3))
        start, sharpest = start + at * step, max(sharpest, bend / step)
        if bend / step < sharpest / 8:
            return None
        if bend < FAINTEST:
            return (start, start + 2 * step) if first < start and start + 3 * step < last else None
        five = [five[at], function(start + step / 2), five[at + 1], function(start + 1.5 * step), five[at + 2]]
        step /= 2
    return None


def _bisect_jump(function: Callable[[float], float], span: Bracket, before: float, after: float) -> Bracket | None:
    """None if the difference dwindles, as it does at a kink beside a flat part."""
    (start, end), size = span, abs(after - before)
    while end - start > JUMP_BRACKET:
        if abs(after - before) < size / 2:
            return None
        middle = (start + end) / 2
        value = function(middle)
        if abs(value - before) < abs(value - after):
            start, before = middle, value
        else:
            end, after = middle, value
    return start, end
