"""Finite differences in the spot for `literal`, on a grid that lets a value jump at given levels.

Each level lies between twin nodes, a hair apart. A rule that is applied node by node then puts a barrier, or a jump
in a payoff, exactly where it belongs, and the error stays of second order.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import ceil, inf

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from .conventions import Array

Mask = NDArray[np.bool_]

HAIR = 1e-9  # of a level; a wider gap moves the level, and a narrower one magnifies rounding
TABLE = 2**15  # points on which the stretching is inverted: several to the finest cell


class Grid:
    """Nodes from 0 to `top`, densest within `width` (in the logarithm) of each of `centres`.

    There are about `cells` cells, each cut in `refinement`, so that the error expands in powers of 1 / refinement.
    """

    def __init__(
        self, levels: Iterable[float], centres: Sequence[float], width: float, top: float, cells: int, refinement: int
    ) -> None:
        knee = min(centres) / 10  # cells are even in the spot below it, since a dividend can take the share to 0
        logs = np.linspace(0.0, np.arcsinh(top / knee), TABLE)
        table = knee * np.sinh(logs)
        stretched = sum(np.arcsinh((logs - np.arcsinh(centre / knee)) / width) for centre in centres)
        stretched = cells * (stretched - np.min(stretched)) / np.ptp(stretched)

        self.pieces: list[Array] = []
        for low, high in pairwise([0.0, *sorted(level for level in levels if 0 < level < top), top]):
            ends = low * (1 + HAIR), high * (1 - HAIR)
            if ends[1] - ends[0] < HAIR * high:  # one level, listed twice
                continue
            first, last = np.interp(ends, table, stretched)
            piece = np.interp(np.linspace(first, last, ceil(last - first) * refinement + 1), stretched, table)
            piece[[0, -1]] = ends
            self.pieces.append(piece)
        self.spots = np.concatenate(self.pieces)
        self.cells = np.diff(self.spots)

    def interpolate(self, values: Array, spots: Array) -> Array:
        """By a spline for each piece between levels."""
        result = np.empty_like(spots)
        owners = np.searchsorted([piece[-1] * (1 + HAIR) for piece in self.pieces[:-1]], spots)
        parts = np.split(values, np.cumsum([len(piece) for piece in self.pieces[:-1]]))
        for owner in np.unique(owners):
            result[owners == owner] = CubicSpline(self.pieces[owner], parts[owner])(spots[owners == owner])
        return result

    def neighbours(self, variance: Array, drift: float) -> tuple[Array, Array]:
        """The weights on V[i - 1] - V[i] and V[i + 1] - V[i] in ½ variance V'' + drift S V'.

        `variance` is that of the spot, at the inner nodes. A share at 0 stays there, and V is straight at the top.
        """
        left, right = self.cells[:-1], self.cells[1:]
        speed = drift * self.spots
        below, above = np.zeros((2, len(self.spots)))
        below[1:-1] = (variance - speed[1:-1] * right) / (left * (left + right))
        above[1:-1] = (variance + speed[1:-1] * left) / (right * (left + right))
        below[-1] = -speed[-1] / self.cells[-1]
        return below, above

    def expectation(self, chance: Array, mean: Array) -> Array:
        """The matrix that averages the broken line through V, continued beyond the top, over where a jump lands.

        From the i-th node it lands above the j-th with `chance`[i, j], and those landings add `mean`[i, j] to its mean.
        """
        in_cell = -np.diff(chance[:, :-1], append=0.0)
        to_right = (-np.diff(mean[:, :-1], append=0.0) - in_cell * self.spots[:-1]) / self.cells
        to_right[:, :-1] = np.clip(to_right[:, :-1], 0.0, in_cell[:, :-1])  # between twins it is all rounding
        matrix = np.zeros_like(chance)
        matrix[:, :-1] = in_cell - to_right
        matrix[:, 1:] += to_right
        return matrix


class March:
    """Values that go back in time by BDF2, which damps the stiff mode between twins. Jumps are extrapolated.

    They equal `pins` wherever that is not NaN, and elsewhere stay at or above `floor`, from the first instant.
    """

    def __init__(self, values: Array, pins: Array, floor: Array, jump: Array | None, intensity: float) -> None:
        self.values = np.where(np.isnan(pins), np.maximum(values, floor), pins)
        self.floor = floor
        self.jump = jump
        self.intensity = intensity
        self.exercised = np.zeros(len(values), dtype=np.bool_)
        self.change = np.zeros_like(values)
        self.last_size = inf  # which makes the first step Euler's

    def step(self, size: float, rate: float, below: Array, above: Array, pins: Array) -> None:
        ratio = size / self.last_size
        weight = (1 + 2 * ratio) / (1 + ratio) / size
        known = weight * self.values + ratio**2 / (1 + ratio) / size * self.change
        if self.jump is not None:
            guess = self.values + ratio * self.change
            known += self.intensity * (self.jump @ guess - guess)
        values = _obstacle(weight + rate, below, above, known, pins, self.floor, self.exercised)
        self.change = values - self.values
        self.values = values
        self.last_size = size


@njit(cache=True)
def _obstacle(
    diagonal: float, below: Array, above: Array, known: Array, pins: Array, floor: Array, exercised: Mask
) -> Array:
    """V at or above `floor`, with diagonal V - below (V[i - 1] - V) - above (V[i + 1] - V) = known where it is above.

    V equals `pins` wherever that is not NaN. By Howard's policy iteration, which updates the guess `exercised`.
    """
    free = np.isnan(pins)
    first = True
    while True:
        values = _tridiagonal(diagonal, below, above, known, np.where(exercised, floor, pins))
        settled = True
        for i in range(len(values)):
            if exercised[i]:
                pull = below[i] * (values[max(i - 1, 0)] - values[i])
                pull += above[i] * (values[min(i + 1, len(values) - 1)] - values[i])
                wrong = known[i] + pull > diagonal * values[i]
            else:
                # Values only rise after the first round, so to look again would be to chase rounding errors.
                wrong = first and free[i] and values[i] < floor[i]
            if wrong:
                exercised[i] = not exercised[i]
                settled = False
        if settled:
            return np.where(free, np.maximum(values, floor), pins)
        first = False


@njit(cache=True)
def _tridiagonal(diagonal: float, below: Array, above: Array, known: Array, pins: Array) -> Array:
    """Thomas's algorithm. It carries 1 - ratio, which twin nodes would otherwise lose to cancellation."""
    values = pins.copy()
    ratios = np.zeros(len(known))
    complement = 1.0
    previous = 0.0
    for i in range(len(known)):
        if np.isnan(pins[i]):
            rest = diagonal + below[i] * complement
            inverse = 1 / (rest + above[i])
            values[i] = (known[i] + below[i] * previous) * inverse
            ratios[i] = above[i] * inverse
            complement = rest * inverse
        else:
            complement = 1.0
        previous = values[i]
    for i in range(len(known) - 2, -1, -1):
        values[i] += ratios[i] * values[i + 1]
    return values
