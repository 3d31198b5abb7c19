"""A graded mesh as a smooth map, which can be sampled at any resolution.

Cell sizes in a chart's coordinate z are proportional to the linear interpolant of `sizes` at `knots`, and constant
beyond them. The map from z to the number of cells before it is then explicit, and so is its inverse.

A knot of size 0 is a cusp. Toward it, the distance falls like a power of the number of cells left, so that nodes
cluster there without limit, and a solution that is singular there still converges at second order.
"""

import math
from bisect import bisect
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.mesh.axes import Axis
from adaptive.mesh.charts import Chart
from estimators import Array
from estimators.jit import kernel

CROWDED = 0.45  # a preferred node closer than this many cells to another pin is left between nodes
SAME = 1e-9  # cells
SHORTEST_STEP = 1e-12  # of a period, so that steps at a cusp outlast rounding
ON_KNOT = 2e-15  # in z
SMOOTHING = 2  # passes
NARROW_CELL = 1.5  # times a narrow's width, at level 1; the coarsest level that is solved has cells half as wide
NARROW_GROWTH = 0.5  # the rate at which cells grow away from it
# The powers at a cusp. In space, cubes gain nothing and slow the sweeps. In time, squares leave a term in k² log k.
SPACE_CUSP, TIME_CUSP = 2.0, 3.0


class Grading(NamedTuple):
    """At level m there are m * counts[i] cells between pins i and i + 1.

    So every level has nodes on the pins, and errors at different levels differ only by a power of m.
    """

    chart: Chart
    knots: Array
    sizes: Array
    pins: Array  # in x
    positions: Array  # the cells up to each pin
    counts: NDArray[np.intp]
    sources: tuple[int, ...]  # each pin's index in the axis's required + preferred, or -1

    def nodes(self, level: int) -> Array:
        nodes = self.chart.to_x(place(self.knots, self.sizes, SPACE_CUSP, self.positions, self.counts, level))
        _pin(nodes, self.pins, self.counts, level)
        return nodes

    def with_cells(self, cells: int) -> "Grading":
        """The same map with about this many cells at level 1."""
        return self._replace(counts=share_out(self.positions, cells))

    def resolves(self, axis: Axis) -> bool:
        """Whether the cells on each of the axis's narrows are nearly as small as `grade` would make them."""
        return all([np.interp(z, self.knots, self.sizes) <= 2 * NARROW_CELL * width for z, width in axis.narrows])

    def moved_to(self, axis: Axis) -> "Grading":
        """The same cells with the pins on a similar axis's, so that nodes move smoothly with the inputs."""
        wanted = axis.required + axis.preferred
        pins = np.array(
            [wanted[s] if 0 <= s < len(wanted) else p for s, p in zip(self.sources, self.pins, strict=True)]
        )
        if (pins == self.pins).all():
            return self
        # The knots go with the pins, so that a cusp stays on its wall.
        places = self.chart.to_z(pins)
        knots = np.interp(self.knots, self.chart.to_z(self.pins), places)
        return self._replace(knots=knots, pins=pins, positions=cells_up_to(knots, self.sizes, SPACE_CUSP, places))


def grade(axis: Axis, knots: Array, sizes: Array) -> Grading:
    """Cells of about `sizes` at level 1, adjusted to put nodes on the axis's required and preferred places."""
    if axis.narrows:
        knots, sizes = _resolving(axis, knots, sizes)
    wanted, chart = axis.required + axis.preferred, axis.chart
    places = np.array((axis.low, axis.high, *map(chart.to_z, wanted)))
    start, end, *positions = cells_up_to(knots, sizes, SPACE_CUSP, places).tolist()
    order, pins, sources = [start, end], [chart.to_x(axis.low), chart.to_x(axis.high)], [-1, -1]
    for source, position in enumerate(positions):
        after = min(max(bisect(order, position), 1), len(order) - 1)
        nearest = after if order[after] - position < position - order[after - 1] else after - 1
        distance = abs(order[nearest] - position)
        if distance < SAME and sources[nearest] < 0:
            pins[nearest], sources[nearest] = wanted[source], source
        elif start < position < end and distance > (SAME if source < len(axis.required) else CROWDED):
            order.insert(after, position)
            pins.insert(after, wanted[source])
            sources.insert(after, source)
    counts = [int(b - a + 0.6) or 1 for a, b in pairwise(order)]
    return Grading(chart, knots, sizes, np.array(pins), np.array(order), np.array(counts), tuple(sources))


def _resolving(axis: Axis, knots: Array, sizes: Array) -> tuple[Array, Array]:
    """With smaller sizes wherever one of the axis's narrows needs them. Levels that do not resolve it can agree."""
    for place, width in axis.narrows:
        finest = NARROW_CELL * width
        distance = (np.interp(place, knots, sizes) - finest) / NARROW_GROWTH
        if distance > 0:
            more = np.union1d(knots, np.clip((place - distance, place, place + distance), axis.low, axis.high))
            sizes = np.minimum(np.interp(more, knots, sizes), finest + NARROW_GROWTH * np.abs(more - place))
            knots = more
    return knots, sizes


@kernel
def share_out(positions: Array, cells: int) -> NDArray[np.intp]:
    """So many cells among the spans between `positions`, or more if a span would get none."""
    counts = np.empty(len(positions) - 1, np.intp)
    scale = cells / (positions[-1] - positions[0])
    for n in range(len(counts)):
        before, after = round(scale * (positions[n] - positions[0])), round(scale * (positions[n + 1] - positions[0]))
        counts[n] = max(after - before, 1)
    return counts


@kernel
def _cells_within(left: float, right: float, width: float, power: float, distance: float) -> float:
    """The cells in the first `distance` of an interval with sizes `left` and `right` at its ends."""
    if left == 0 or right == 0:
        part = distance / width
        return power * width / (left + right) * (part ** (1 / power) if left == 0 else 1 - (1 - part) ** (1 / power))
    growth = (right - left) / width * distance / left
    return distance / left * (math.log1p(growth) / growth if abs(growth) > 1e-12 else 1.0)


@kernel
def _distance_within(left: float, right: float, width: float, power: float, cells: float) -> float:
    """The inverse of `_cells_within`."""
    if left == 0 or right == 0:
        part = min(cells * (left + right) / (power * width), 1.0)
        return width * (part**power if left == 0 else 1 - (1 - part) ** power)
    slope = (right - left) / width
    return left * (math.expm1(slope * cells) / slope if abs(slope * cells) > 1e-12 else cells)


@kernel
def cells_up_to(knots: Array, sizes: Array, power: float, places: Array) -> Array:
    """∫ dz / size from the first knot to each of `places`."""
    found = np.zeros(len(places))
    for p, z in enumerate(places):
        if z < knots[0] and sizes[0] > 0:
            found[p] = (z - knots[0]) / sizes[0]
        if z > knots[-1] and sizes[-1] > 0:
            found[p] = (z - knots[-1]) / sizes[-1]
        for i in range(len(knots) - 1):
            if z > knots[i]:
                width = knots[i + 1] - knots[i]
                # The root at a cusp would magnify rounding in z.
                distance = width if z > knots[i + 1] - ON_KNOT else z - knots[i] if z > knots[i] + ON_KNOT else 0.0
                found[p] += _cells_within(sizes[i], sizes[i + 1], width, power, distance)
    return found


@kernel
def place(knots: Array, sizes: Array, power: float, positions: Array, counts: NDArray[np.intp], level: int) -> Array:
    """Invert `cells_up_to` evenly between each pair of positions. The last node is left to the caller."""
    total = 1
    for count in counts:
        total += level * count
    nodes = np.zeros(total)
    node, i, before, width, within = 0, -1, 0.0, 0.0, 0.0
    for p in range(len(counts)):
        for n in range(level * counts[p]):
            cells = positions[p] + (positions[p + 1] - positions[p]) * n / (level * counts[p])
            while i < 0 or (cells > before + within and i < len(knots) - 2):
                i, before = i + 1, before + within
                width = knots[i + 1] - knots[i]
                within = _cells_within(sizes[i], sizes[i + 1], width, power, width)
            part = min(max(cells - before, 0.0), within)
            outside = cells - before - part
            inside = _distance_within(sizes[i], sizes[i + 1], width, power, part)
            nodes[node] = knots[i] + inside + outside * sizes[i if outside < 0 else i + 1]
            node += 1
    return nodes


@kernel
def _pin(nodes: Array, pins: Array, counts: NDArray[np.intp], level: int) -> None:
    """Put the pins in exactly, where the chart's round trip would leave them a bit off."""
    node = 0
    for p in range(len(counts)):
        nodes[node] = pins[p]
        node += level * counts[p]
    nodes[node] = pins[-1]


@kernel
def limit_growth(knots: Array, sizes: Array, growth: float) -> None:
    """Shrink sizes, in place, until neighbouring cells differ by a factor of at most about exp(growth)."""
    for i in range(1, len(knots)):
        sizes[i] = min(sizes[i], sizes[i - 1] + growth * (knots[i] - knots[i - 1]))
    for i in range(len(knots) - 2, -1, -1):
        sizes[i] = min(sizes[i], sizes[i + 1] + growth * (knots[i + 1] - knots[i]))


@kernel
def sharpen(knots: Array, sizes: Array, cusps: Array) -> None:
    """Make the knot nearest to each of `cusps` one, in place, unless its neighbour is one already."""
    for cusp in cusps:
        nearest = 0
        for i in range(len(knots)):
            nearest = i if abs(knots[i] - cusp) < abs(knots[nearest] - cusp) else nearest
        if sizes[max(nearest - 1, 0)] > 0 and sizes[min(nearest + 1, len(knots) - 1)] > 0:
            knots[nearest], sizes[nearest] = cusp, 0.0


@kernel
def smoothed(values: Array) -> Array:
    """A few passes of the (1, 2, 1) filter, reflected at the ends."""
    result = values.copy()
    for _ in range(SMOOTHING):
        left = result[0]
        for i in range(len(result)):
            right = result[min(i + 1, len(result) - 1)]
            left, result[i] = result[i], (left + 2 * result[i] + right) / 4
    return result


@kernel
def shaped(
    knots: Array, cells: Array, errors: Array, cusps: Array, kept: float, negligible: float, growth: float
) -> tuple[Array, float]:
    """Sizes that add up to one cell and minimise the sum of second-order `errors` made with `cells`; and that sum.

    A share `kept` of the density stays as it was.
    """
    sizes, total = np.empty(len(knots)), negligible ** (1 / 3)
    for i in range(len(knots)):
        sizes[i] = errors[i] ** (1 / 3)
        total += sizes[i]
    density = smoothed(sizes)
    for i in range(len(knots)):
        sizes[i] = 2 * cells[i] * (1 + kept) / (density[i] / total + kept / len(knots))
    limit_growth(knots, sizes, growth)
    sharpen(knots, sizes, cusps)
    count, error = cells_up_to(knots, sizes, SPACE_CUSP, knots[-1:])[0], 0.0
    for i in range(len(knots)):
        sizes[i] *= count
        error += errors[i] * (sizes[i] / cells[i]) ** 2
    return sizes, error


@kernel
def step_cells(start: float, ages: Array) -> tuple[Array, Array]:
    """The middles and sizes of the steps to `ages`, in the square root of start + age, and a knot at each end."""
    knots, sizes = np.empty(len(ages) + 2), np.empty(len(ages) + 2)
    root = knots[0] = math.sqrt(start)
    for n, age in enumerate(ages):
        sizes[n + 1] = math.sqrt(start + age) - root
        knots[n + 1], root = root + sizes[n + 1] / 2, root + sizes[n + 1]
    knots[-1], sizes[0], sizes[-1] = root, sizes[1], sizes[-2]
    return knots, sizes


@kernel
def place_steps(knots: Array, sizes: Array, steps: int, length: float) -> Array:
    """The ages at the ends of `steps` steps graded by `step_cells`, the last being `length`."""
    positions, counts = np.zeros(2), np.empty(1, np.intp)
    positions[1], counts[0] = cells_up_to(knots, sizes, TIME_CUSP, knots[-1:])[0], steps
    roots, ages = place(knots, sizes, TIME_CUSP, positions, counts, len(counts)), np.empty(steps)
    for n in range(1, steps):
        part = (roots[n] ** 2 - knots[0] ** 2) / (knots[-1] ** 2 - knots[0] ** 2)
        ages[n - 1] = length * min(part, 1 - (steps - n) * SHORTEST_STEP)
    ages[-1] = length
    return ages
