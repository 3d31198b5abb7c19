"""Piecewise linear functions of the spot, with jumps allowed. Payoffs stay exact until they meet a mesh."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.mesh.splicing import on_mesh
from estimators import Array

Line = tuple[float, float]  # slope and intercept


class Piecewise(NamedTuple):
    """lines[k] from breaks[k - 1] up to breaks[k]."""

    breaks: tuple[float, ...]
    lines: tuple[Line, ...]

    @classmethod
    def constant(cls, value: float) -> "Piecewise":
        return cls((), ((0.0, value),))

    @classmethod
    def through(cls, points: Sequence[tuple[float, float]]) -> "Piecewise":
        pieces = [(a, (v - u) / (b - a), u) for (a, u), (b, v) in zip(points, points[1:], strict=False) if a < b]
        return _joined([(start, (slope, value - slope * start)) for start, slope, value in pieces])

    def __call__(self, spots: Array) -> Array:
        slope, intercept = self.lines_at(spots) if self.breaks else self.lines[0]
        return slope * spots + intercept

    def closed(self, spots: Array) -> Array:
        """The same, but with the higher value at a jump, as a holder who may choose the moment would get."""
        return np.maximum(self(spots), self(np.nextafter(spots, 0.0))) if self.breaks else self(spots)

    def never_negative(self) -> bool:
        spans = zip(
            (0.0, *self.breaks), (*self.breaks, self.breaks[-1] if self.breaks else 0.0), self.lines, strict=True
        )
        least = min(slope * spot + intercept for start, end, (slope, intercept) in spans for spot in (start, end))
        return self.lines[-1][0] >= 0 and least >= -1e-12

    def lines_at(self, spots: Array) -> Array:
        return np.array(self.lines).T[:, np.array(self.breaks).searchsorted(spots, "right")]

    def rescaled(self, spot_unit: float, factor: float) -> "Piecewise":
        """x ↦ factor f(spot_unit x)."""
        lines = [(factor * spot_unit * slope, factor * intercept) for slope, intercept in self.lines]
        return Piecewise(tuple([place / spot_unit for place in self.breaks]), tuple(lines))

    def plus(self, amount: float) -> "Piecewise":
        return self._replace(lines=tuple([(slope, intercept + amount) for slope, intercept in self.lines]))

    def after_drop(self, kept: float, cash: float) -> "Piecewise":
        """S ↦ f(max(kept S - cash, 0))."""
        moved = [
            ((start + cash) / kept, (slope * kept, intercept - slope * cash))
            for start, (slope, intercept) in self.pieces()
        ]
        return _joined([(0.0, (0.0, self.lines[0][1])), *moved] if cash else moved)

    def within(self, low: float, high: float, outside: "Piecewise") -> "Piecewise":
        """f between low and high, and `outside` elsewhere."""
        starts = sorted({0.0, *self.breaks, *outside.breaks, *(end for end in (low, high) if 0 < end < math.inf)})
        return _joined([(start, (self if low <= start < high else outside).line_from(start)) for start in starts])

    def between(self, low: float, high: float) -> "Piecewise":
        """f strictly between low and high, with its first and last lines there continued outside."""
        first = bisect_right(self.breaks, low)
        last = max(bisect_left(self.breaks, high), first)
        return Piecewise(self.breaks[first:last], self.lines[first : last + 1])

    def maximum(self, other: "Piecewise") -> "Piecewise":
        starts, pieces = sorted({0.0, *self.breaks, *other.breaks}), []
        for start, end in zip(starts, [*starts[1:], math.inf], strict=True):
            flatter, steeper = sorted((self.line_from(start), other.line_from(start)))
            rise, gap = steeper[0] - flatter[0], flatter[1] - steeper[1]
            crossing = gap / rise if rise else -math.inf
            pieces += [(start, flatter)] * (crossing > start) + [(max(crossing, start), steeper)] * (crossing < end)
        return _joined(pieces)

    def on_mesh(self, x: Array) -> Array:
        return on_mesh(x, self.table(), 1.0)

    def table(self) -> Array:
        """As straight pieces, for a kernel."""
        return np.array([(start, *line) for start, line in self.pieces()], float)

    def pieces(self) -> list[tuple[float, Line]]:
        """Each line with its start."""
        return list(zip((0.0, *self.breaks), self.lines, strict=True))

    def line_from(self, spot: float) -> Line:
        return self.lines[bisect_right(self.breaks, spot)]


def _joined(pieces: list[tuple[float, Line]]) -> Piecewise:
    """From (start, line) pairs, dropping breaks at which nothing changes."""
    breaks, lines = [], [pieces[0][1]]
    for start, line in pieces[1:]:
        if line != lines[-1]:
            breaks.append(start)
            lines.append(line)
    return Piecewise(tuple(breaks), tuple(lines))
