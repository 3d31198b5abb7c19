"""The jump term, J u = λ (E u(xY) - u - (EY - 1) x u_x), at a cost in proportion to the nodes.

J is zero on straight lines, so it is an integral of u_xx against a kernel, which is the time value of an option on Y.
Each node's change of slope is spread over its cell, and that integral is taken exactly, so jumps may be far smaller
than a cell or far larger than the mesh. If ln Y has a density that is a sum of exponentials then so is the kernel, and
each term of it is one recursion along the line.

Each step treats B u = -λ (u + (EY - 1) x u_x) implicitly, and the rest, λ E u(xY), at the value extrapolated from the
last two steps. That is second order, and what is explicit is no larger than what B damps.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import Array
from estimators.jit import kernel

Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
NEARLY_FLAT = 1e-2  # an exponent below which a series is more exact than a difference


@dataclass
class JumpLaw:
    """At w = ln(Y / centre), the density is the real part of Σ up exp(-rates w) above 0, or Σ down exp(rates w) below.

    With no rates, every jump is by the factor `centre`.
    """

    intensity: float
    mean: float  # EY
    centre: float
    rates: Complex
    up: Complex
    down: Complex
    _recent: "tuple[JumpTerm, ...]" = ()

    def on(self, x: Array) -> "JumpTerm":
        """J on the nodes `x`. The last few are kept, since coefficients that vary are discretised at every step."""
        for term in self._recent:
            if term.x is x:
                return term
        factors = self.intensity, self.mean, self.centre
        bands, points, cells, places, tilts = _lay_out(x, *factors)
        recursions = _recursions(points, tilts, self.rates, self.up, self.down)
        term = JumpTerm(bands, x, factors, points, cells, places, tilts, recursions, (0, len(x) - 1), np.zeros(len(x)))
        self._recent = (term, *self._recent[:2])
        return term

    def expectation(self, x: Array, pieces: Array) -> Array:
        """E f(xY) exactly, where f is straight `pieces`: rows of a start, a slope and an intercept."""
        breaks, lines = pieces[1:, 0], pieces[:, 1:]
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
    cells: Indices  # the node whose cell lies after each point
    places: Indices  # in `points`, of the start of each node's cell and of its jump to the centre
    tilts: Array  # after each point, the value there and the slope of the density of its node's change of slope
    recursions: Complex  # between points, for each rate: the decay and the gain going down, and then going up
    span: tuple[int, int]  # the nodes beyond which u is taken to be flat
    source: Array  # what that leaves out of J


@kernel
def _lay_out(x: Array, intensity: float, mean: float, centre: float) -> tuple[Array, Array, Indices, Indices, Array]:
    n = len(x)
    bands, places = np.zeros((3, n)), np.zeros((2, n), np.intp)
    for i in range(1, n - 1):
        bands[0, i] = intensity * (mean - 1) * x[i] / (x[i + 1] - x[i - 1])
        bands[1, i], bands[2, i] = -intensity, -bands[0, i]
    points, cells, tilts = np.empty(2 * n - 3), np.empty(2 * n - 3, np.intp), np.zeros((2 * n - 3, 2))
    cell, node = 0, 1
    for k in range(len(points)):
        if node == n - 1 or (cell < n - 1 and (x[cell] + x[cell + 1]) / 2 <= centre * x[node]):
            points[k], places[0, cell + 1], cell = (x[cell] + x[cell + 1]) / 2, k, cell + 1
        else:
            points[k], places[1, node], node = centre * x[node], k, node + 1
        cells[k] = cell
        if 0 < cell < n - 1:
            # The density's mean is on the node, or a kink or a step in u would be felt wrongly everywhere beyond it.
            width, offset = (x[cell + 1] - x[cell - 1]) / 2, ((x[cell + 1] - x[cell]) - (x[cell] - x[cell - 1])) / 4
            tilts[k, 1] = -12 * offset / width**3
            tilts[k, 0] = 1 / width + tilts[k, 1] * (points[k] - x[cell] - offset)
    return bands, points, cells, places, tilts


@kernel
def _integral(rate: complex, width: float, decay: complex) -> complex:
    """Of exp(-rate w) from 0 to `width`, where it is `decay`."""
    z = rate * width
    if abs(z.real) + abs(z.imag) > NEARLY_FLAT:
        return (1 - decay) * rate.conjugate() * (1 / (rate.real**2 + rate.imag**2))
    return width * (1 + z * (-1 / 2 + z * (1 / 6 + z * (-1 / 24 + z * (1 / 120 + z * (-1 / 720 + z * (1 / 5040)))))))


@kernel
def _recursions(points: Array, tilts: Array, rates: Complex, up: Complex, down: Complex) -> Complex:
    found, factors = np.empty((len(points) - 1, len(rates), 4), np.complex128), np.zeros((2, len(rates)), np.complex128)
    for r, rate in enumerate(rates):
        factors[0, r], factors[1, r] = up[r] / (rate * (rate - 1)) if up[r] else 0j, down[r] / (rate * (rate + 1))
    for k in range(len(found)):
        low, high, (density, tilt) = points[k], points[k + 1], tilts[k]
        width, ratio, inverse = math.log1p((high - low) / low), high / low, low / high
        for r, rate in enumerate(rates):
            decay = cmath.exp(-rate * width)
            flat, sloped = _integral(rate - 2, width, decay * ratio**2), _integral(rate - 3, width, decay * ratio**3)
            found[k, r, 0] = decay * ratio
            found[k, r, 1] = factors[0, r] * (low * density * flat + low * low * tilt * (sloped - flat))
            flat, sloped = (
                _integral(rate + 2, width, decay * inverse**2),
                _integral(rate + 3, width, decay * inverse**3),
            )
            found[k, r, 2], there = decay * inverse, density + tilt * (high - low)
            found[k, r, 3] = factors[1, r] * (high * there * flat + high * high * tilt * (sloped - flat))
    return found


@kernel
def _convolve(recursions: Complex, cells: Indices, turns: Array, states: Complex, sums: Array) -> None:
    """At each point, the integral of u_xx against the kernel around it, over the point's own x."""
    last = len(recursions) - 1
    for r in range(len(states)):
        states[r, 0] = states[r, 1] = 0j
    for k in range(len(sums)):
        sums[k] = 0.0
    for k in range(len(recursions)):
        upper, lower, from_above, from_below = turns[cells[last - k]], turns[cells[k]], 0.0, 0.0
        for r in range(len(states)):
            falling, rising = recursions[last - k, r, 1], recursions[k, r, 3]
            falling = recursions[last - k, r, 0] * states[r, 0] + complex(upper * falling.real, upper * falling.imag)
            rising = recursions[k, r, 2] * states[r, 1] + complex(lower * rising.real, lower * rising.imag)
            states[r, 0], states[r, 1] = falling, rising
            from_above, from_below = from_above + falling.real, from_below + rising.real
        sums[last - k] += from_above
        sums[k + 1] += from_below


@kernel
def _rise(slope: float, turn: float, density: float, tilt: float, width: float) -> float:
    """How much u rises over a `width`, if a change of slope `turn` is spread there with this density and tilt."""
    return width * (slope + turn * width * (density / 2 + tilt * width / 6))


@kernel
def add_jumps(term: JumpTerm, columns: tuple[int, int], factor: float, u: Array, result: Array) -> None:
    """result += factor (J - B) u, in `columns`."""
    _, x, (intensity, mean, centre), points, cells, places, tilts, recursions, (first, last), source = term
    turns, states = np.zeros(len(x)), np.empty((recursions.shape[1], 2), np.complex128)
    sums, slopes, values = np.empty(len(points)), np.empty(len(points)), np.zeros(len(points))
    for j in range(len(u)):
        behind = slope = slopes[0] = (u[j, 1] - u[j, 0]) / (x[1] - x[0]) * (first == 0)
        for i in range(1, len(x) - 1):
            ahead = (u[j, i + 1] - u[j, i]) / (x[i + 1] - x[i]) * (first <= i < last)
            turns[i], behind = ahead - behind, ahead
        value = 0.0
        for k in range(len(points) - 1):
            width, turn = points[k + 1] - points[k], turns[cells[k]]
            values[k + 1] = value = value + _rise(slope, turn, tilts[k, 0], tilts[k, 1], width)
            slopes[k + 1] = slope = slope + turn * width * (tilts[k, 0] + tilts[k, 1] * width / 2)
        _convolve(recursions, cells, turns, states, sums)
        for i in range(max(columns[0], 1), min(columns[1], len(x) - 1)):
            start, there = places[0, i], places[1, i]
            here = values[start] + _rise(
                slopes[start], turns[i], tilts[start, 0], tilts[start, 1], x[i] - points[start]
            )
            jumped = values[there] + x[i] * (mean - centre) * slopes[there] + points[there] * sums[there]
            result[j, i] += factor * (intensity * (u[j, i] + jumped - here) + source[i])
