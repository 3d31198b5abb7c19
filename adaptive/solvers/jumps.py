"""The jump term, J u = λ (E u(xY) - u - (EY - 1) x u_x), at a cost in proportion to the nodes.

J is zero on straight lines, so it is an integral of u_xx against a kernel, which is the time value of an option on Y.
With u_xx constant around each node, that integral is taken exactly, so jumps may be far smaller than a cell or far
larger than the mesh. If ln Y has a density that is a sum of exponentials then so is the kernel, and each term of it is
one recursion along the line.

Each step treats B u = -λ (u + (EY - 1) x u_x) implicitly, and the rest, λ E u(xY), at the value extrapolated from the
last two steps. That is second order, and what is explicit is no larger than what B damps.
"""

import cmath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import Array
from estimators.jit import kernel

Complex = NDArray[np.complex128]
NEARLY_FLAT = 1e-4  # an exponent below which a series is more exact than a difference


class JumpLaw(NamedTuple):
    """At w = ln(Y / centre), the density is the real part of Σ up exp(-rates w) above 0, or Σ down exp(rates w) below.

    With no rates, every jump is by the factor `centre`.
    """

    intensity: float
    mean: float  # EY
    centre: float
    rates: Complex
    up: Complex
    down: Complex

    def on(self, x: Array, kinks: tuple[float, ...]) -> "JumpTerm":
        """`kinks` are the nodes at which u may stay kinked."""
        return JumpTerm(*_discretise(x, np.array(kinks, float), *self), (0, len(x) - 1), np.zeros(len(x)))

    def expectation(self, x: Array, breaks: Array, lines: Array) -> Array:
        """E f(xY) exactly, where f is lines[k], a slope and an intercept, up to breaks[k]."""
        total, rates = lines[0, 0] * self.mean * x + lines[0, 1], self.rates
        centres = self.centre * np.maximum(x, 1e-300)
        for place, (turn, step) in zip(breaks, np.diff(lines, axis=0), strict=True):
            above = place > centres
            sign, distance = np.where(above, 1.0, -1.0)[:, None], np.abs(np.log(place / centres))[:, None]
            tails = np.where(above[:, None], self.up, self.down) * np.exp(-rates * distance) / rates
            time_value = place * np.divide(tails, rates - sign, where=tails != 0, out=0 * tails).real.sum(axis=1)
            total += turn * (time_value + ~above * (self.mean * x - place))
            total += (turn * place + step) * (~above + (sign * tails).real.sum(axis=1))
        return total


class JumpTerm(NamedTuple):
    """J on one mesh. The `points` are the edges of the nodes' cells and the places where they jump to, in order."""

    bands: Array  # B
    x: Array
    factors: tuple[float, float, float]  # the law's intensity, mean and centre
    points: Array
    cells: NDArray[np.intp]  # the node whose cell lies after each point
    places: NDArray[np.intp]  # in `points`, of the start of each node's cell and of its jump to the centre
    recursions: Complex  # between points, for each rate: the decay and the gain going down, and then going up
    span: tuple[int, int]  # the nodes beyond which u is taken to be flat
    source: Array  # what that leaves out of J


@kernel
def _cell_edges(x: Array, kinks: Array) -> Array:
    """Midway between nodes. A kink's cell is centred on it, or the term would be only first order."""
    edges = np.empty(len(x) - 1)
    for i in range(len(edges)):
        edges[i] = (x[i] + x[i + 1]) / 2
    for kink in kinks:
        for i in range(1, len(edges)):
            if x[i] == kink:
                half = min(x[i] - edges[i - 1], edges[i] - x[i])
                edges[i - 1], edges[i] = x[i] - half, x[i] + half
    return edges


@kernel
def _discretise(
    x: Array, kinks: Array, intensity: float, mean: float, centre: float, rates: Complex, up: Complex, down: Complex
) -> tuple[Array, Array, tuple[float, float, float], Array, NDArray[np.intp], NDArray[np.intp], Complex]:
    n, edges = len(x), _cell_edges(x, kinks)
    bands, places = np.zeros((3, n)), np.zeros((2, n), np.intp)
    for i in range(1, n - 1):
        bands[0, i] = intensity * (mean - 1) * x[i] / (x[i + 1] - x[i - 1])
        bands[1, i], bands[2, i] = -intensity, -bands[0, i]
    points, cells, cell, node = np.empty(2 * n - 3), np.empty(2 * n - 3, np.intp), 0, 1
    for k in range(len(points)):
        if node == n - 1 or (cell < n - 1 and edges[cell] <= centre * x[node]):
            points[k], places[0, cell + 1], cell = edges[cell], k, cell + 1
        else:
            points[k], places[1, node], node = centre * x[node], k, node + 1
        cells[k] = cell
    recursions = np.empty((len(points) - 1, len(rates), 4), np.complex128)
    for r, rate in enumerate(rates):
        above = up[r] / (rate * (rate - 1)) if up[r] else 0j
        below, inverse = down[r] / (rate * (rate + 1) * (rate + 2)), 1 / (rate - 2) if rate != 2 else 0j
        for k in range(len(points) - 1):
            low, high = points[k], points[k + 1]
            width = np.log1p((high - low) / low)
            decay, flat = cmath.exp(-rate * width), (rate - 2) * width
            span = (low - decay * high * high / low) * inverse
            if abs(flat.real) + abs(flat.imag) < NEARLY_FLAT:
                span = low * width * (1 - flat / 2 * (1 - flat / 3))
            recursions[k, r, 0], recursions[k, r, 1] = decay * (high / low), above * span
            recursions[k, r, 2], recursions[k, r, 3] = decay * (low / high), below * (high - decay * (low * low / high))
    return bands, x, (intensity, mean, centre), points, cells, places, recursions


@kernel
def _convolve(recursions: Complex, cells: NDArray[np.intp], bends: Array, states: Complex, sums: Array) -> None:
    """At each point, the integral of u_xx against the kernel around it, over the point's own x."""
    last = len(recursions) - 1
    for r in range(len(states)):
        states[r, 0] = states[r, 1] = 0j
    for k in range(len(sums)):
        sums[k] = 0.0
    for k in range(len(recursions)):
        upper, lower, from_above, from_below = bends[cells[last - k]], bends[cells[k]], 0.0, 0.0
        for r in range(len(states)):
            falling, rising = recursions[last - k, r, 1], recursions[k, r, 3]
            falling = recursions[last - k, r, 0] * states[r, 0] + complex(upper * falling.real, upper * falling.imag)
            rising = recursions[k, r, 2] * states[r, 1] + complex(lower * rising.real, lower * rising.imag)
            states[r, 0], states[r, 1] = falling, rising
            from_above, from_below = from_above + falling.real, from_below + rising.real
        sums[last - k] += from_above
        sums[k + 1] += from_below


@kernel
def add_jumps(term: JumpTerm, columns: tuple[int, int], factor: float, u: Array, result: Array) -> None:
    """result += factor (J - B) u, in `columns`."""
    _, x, (intensity, mean, centre), points, cells, places, recursions, (first, last), source = term
    bends, states, work = (
        np.zeros(len(x)),
        np.empty((recursions.shape[1], 2), np.complex128),
        np.zeros((3, len(points))),
    )
    sums, slopes, values = work[0], work[1], work[2]
    for j in range(len(u)):
        behind = slope = slopes[0] = (u[j, 1] - u[j, 0]) / (x[1] - x[0]) * (first == 0)
        for i in range(1, len(x) - 1):
            ahead = (u[j, i + 1] - u[j, i]) / (x[i + 1] - x[i]) * (first <= i < last)
            bends[i], behind = (ahead - behind) / (points[places[0, i + 1]] - points[places[0, i]]), ahead
        value = 0.0
        for k in range(len(points) - 1):
            width = points[k + 1] - points[k]
            turn = bends[cells[k]] * width
            values[k + 1] = value = value + width * (slope + turn / 2)
            slopes[k + 1] = slope = slope + turn
        _convolve(recursions, cells, bends, states, sums)
        for i in range(max(columns[0], 1), min(columns[1], len(x) - 1)):
            start, there = places[0, i], places[1, i]
            inset = x[i] - points[start]
            rise = values[there] - values[start] - inset * (slopes[start] + bends[i] * inset / 2)
            rise += x[i] * (mean - centre) * slopes[there] + points[there] * sums[there]
            result[j, i] += factor * (intensity * (u[j, i] + rise) + source[i])
