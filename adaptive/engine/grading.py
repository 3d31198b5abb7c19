"""A graded mesh as a smooth map, which can be sampled at any resolution."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.charts import Chart
from adaptive.engine.problem import Axis
from estimators import Array
from estimators.jit import kernel

CROWDED = 0.45  # a hint closer than this many cells to another pin is left between nodes


class Grading(NamedTuple):
    """Cells whose size in z is proportional to the linear interpolant of `sizes` at `knots`.

    At level m there are m * counts[i] cells between pins i and i + 1, so every level has nodes on the pins,
    and errors at different levels differ only by a power of m.
    """

    chart: Chart
    knots: Array
    sizes: Array
    pins: Array  # in x
    counts: NDArray[np.intp]
    sources: tuple[int, ...] = ()  # each pin's index in the axis's marks + hints, or -1

    @property
    def cells(self) -> int:
        return sum(self.counts.tolist())

    def nodes(self, level: int) -> Array:
        nodes = self.chart.to_x(_place(self.knots, self.sizes, self.chart.to_z(self.pins), self.counts, level))
        _pin(nodes, self.pins, self.counts, level)
        return nodes

    def moved_to(self, axis: Axis) -> "Grading":
        """The same cells with the pins on a similar axis's marks, so that nodes move smoothly with the inputs."""
        wanted = axis.marks + axis.hints
        pins = np.array(
            [wanted[s] if 0 <= s < len(wanted) else p for s, p in zip(self.sources, self.pins, strict=True)]
        )
        return self._replace(pins=pins)


def grade(axis: Axis, knots: Array, sizes: Array) -> Grading:
    """Cells of about `sizes` at level 1, adjusted to put nodes on the axis's marks and hints."""
    wanted, chart = axis.marks + axis.hints, axis.chart
    start, end, *positions = cells_up_to(
        knots, sizes, np.array((axis.low, axis.high, *map(chart.to_z, wanted)))
    ).tolist()
    pins = {start: (chart.to_x(axis.low), -1), end: (chart.to_x(axis.high), -1)}
    for source, position in enumerate(positions):
        nearest = min(pins, key=lambda pin: abs(pin - position))
        distance, required = abs(nearest - position), source < len(axis.marks)
        if distance < 1e-9 and pins[nearest][1] < 0:
            pins[nearest] = (wanted[source], source)
        elif start < position < end and distance > (1e-9 if required else CROWDED):
            pins[position] = (wanted[source], source)
    order = sorted(pins)
    counts = [max(1, int(b - a + 0.6)) for a, b in zip(order, order[1:], strict=False)]
    values, sources = [pins[position][0] for position in order], tuple([pins[position][1] for position in order])
    return Grading(chart, knots, sizes, np.array(values), np.array(counts), sources)


@kernel
def _cells_within(size: float, slope: float, distance: float) -> float:
    growth = slope * distance / size
    return distance / size * (math.log1p(growth) / growth if abs(growth) > 1e-12 else 1.0)


@kernel
def cells_up_to(knots: Array, sizes: Array, places: Array) -> Array:
    """∫ dz / size from the first knot to each of `places`. Beyond the knots the size is constant."""
    found = np.zeros(len(places))
    for p, z in enumerate(places):
        found[p] = min(z - knots[0], 0.0) / sizes[0] + max(z - knots[-1], 0.0) / sizes[-1]
        for i in range(len(knots) - 1):
            if z > knots[i]:
                slope = (sizes[i + 1] - sizes[i]) / (knots[i + 1] - knots[i])
                found[p] += _cells_within(sizes[i], slope, min(z, knots[i + 1]) - knots[i])
    return found


@kernel
def _place(knots: Array, sizes: Array, pins: Array, counts: NDArray[np.intp], level: int) -> Array:
    """Invert `cells_up_to` at evenly spaced values between each pair of pins."""
    at_pins = cells_up_to(knots, sizes, pins)
    nodes = np.zeros(level * counts.sum() + 1)
    node, i, before = 0, 0, 0.0
    slope = (sizes[1] - sizes[0]) / (knots[1] - knots[0])
    within = _cells_within(sizes[0], slope, knots[1] - knots[0])
    for p in range(len(counts)):
        for n in range(level * counts[p]):
            cells = at_pins[p] + (at_pins[p + 1] - at_pins[p]) * n / (level * counts[p])
            while cells > before + within and i < len(knots) - 2:
                i, before = i + 1, before + within
                slope = (sizes[i + 1] - sizes[i]) / (knots[i + 1] - knots[i])
                within = _cells_within(sizes[i], slope, knots[i + 1] - knots[i])
            part = min(max(cells - before, 0.0), within)
            grown = math.expm1(slope * part) / slope if abs(slope * part) > 1e-12 else part
            outside = cells - before - part
            nodes[node] = knots[i] + sizes[i] * grown + outside * sizes[i if outside < 0 else i + 1]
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
def smoothed(values: Array, passes: int) -> Array:
    """A few passes of the (1, 2, 1) filter, reflected at the ends."""
    result = values.copy()
    for _ in range(passes):
        left = result[0]
        for i in range(len(result)):
            right = result[min(i + 1, len(result) - 1)]
            left, result[i] = result[i], (left + 2 * result[i] + right) / 4
    return result
