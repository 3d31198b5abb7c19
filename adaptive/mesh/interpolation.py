"""Reading values between nodes, without crossing a wall or a free boundary."""

import numpy as np

from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE
from estimators import Array
from estimators.jit import kernel

# Six points make the interpolation error in u_xx fourth order, so that it does not disturb extrapolation.
POINTS = 6
DEPTH = 2  # cells; the discrete free boundary is not this far from the true one
# Where a point is: off the obstacle, or on it; and more than DEPTH cells from the free boundary, or not.
CLEAR, BESIDE, ON, DEEP = range(4)


@kernel
def _cell(nodes: Array, first: int, last: int, point: float) -> int:
    """The i in [first, last) with nodes[i] ≤ point < nodes[i + 1], or the nearest such."""
    while last - first > 1:
        middle = (first + last) // 2
        if nodes[middle] <= point:
            first = middle
        else:
            last = middle
    return first


@kernel
def _window(cell: int, first: int, last: int, points: int) -> tuple[int, int]:
    """The start and size of the most nearly centred run of nodes within [first, last]."""
    size = min(points, last - first + 1)
    return min(max(cell - points // 2 + 1, first), last + 1 - size), size


@kernel
def _polynomial(
    nodes: Array, values: Array, start: int, size: int, point: float, table: Array
) -> tuple[float, float, float]:
    """The interpolant and its first two derivatives, from Newton's divided differences."""
    for i in range(size):
        table[i] = values[start + i]
    for order in range(1, size):
        for i in range(size - 1, order - 1, -1):
            table[i] = (table[i] - table[i - 1]) / (nodes[start + i] - nodes[start + i - order])
    value, first, second = table[size - 1], 0.0, 0.0
    for i in range(size - 2, -1, -1):
        offset = point - nodes[start + i]
        value, first, second = table[i] + offset * value, value + offset * first, 2 * first + offset * second
    return value, first, second


@kernel
def sample(nodes: Array, state: Array, floors: Array, line: int, first: int, last: int, points: Array) -> Array:
    """Rows u, u_x, u_xx, u_τ and contact at `points`, from nodes first..last of one line."""
    u, multiplier, u_tau = state[VALUE, line], state[MULTIPLIER, line], state[SLOPE, line]
    floor = floors[min(line, len(floors) - 1)]
    found = np.zeros((5, len(points)))
    table = np.empty(POINTS)
    for p in range(len(points)):
        point = min(max(points[p], nodes[first]), nodes[last])
        cell = _cell(nodes, first, last, point)
        left, right = multiplier[cell] > 0, multiplier[cell + 1] > 0
        touching = left and right
        if not touching:
            low, high = cell + left, cell + 1 - right
            while low > max(first, cell - POINTS) and multiplier[low - 1] <= 0:
                low -= 1
            while high < min(last, cell + POINTS + 1) and multiplier[high + 1] <= 0:
                high += 1
            if high - low < 2:  # too few free nodes to stand alone
                low, high = max(low - 1, first), min(high + 1, last)
            # Beside the obstacle the interpolant extrapolates, where a lower degree amplifies errors less.
            start, size = _window(cell, low, high, POINTS if low < cell - 1 and cell + 2 < high else POINTS - 1)
            found[3, p] = _polynomial(nodes, u_tau, start, size, point, table)[0]
            found[0, p], found[1, p], found[2, p] = _polynomial(nodes, u, start, size, point, table)
        everywhere, somewhere = touching, left or right
        for i in range(max(cell - DEPTH, first + 1), min(cell + DEPTH + 2, last)):
            everywhere, somewhere = everywhere and multiplier[i] > 0, somewhere or multiplier[i] > 0
        found[4, p] = BESIDE if somewhere else CLEAR
        if left or right:
            value, slope, _ = _polynomial(nodes, floor, cell, 2, point, table)
            # The gap is a parabola with its vertex on the boundary; past the vertex it rises again, spuriously.
            rising = found[1, p] - slope if left else slope - found[1, p]
            if touching or rising < 0 or found[0, p] < value:
                found[0, p], found[1, p], found[2, p], found[4, p] = value, slope, 0.0, DEEP if everywhere else ON
                found[3, p] = u_tau[cell if left else cell + 1]
    return found


@kernel
def sample_across(
    nodes: Array, levels: Array, state: Array, floors: Array, first: int, last: int, points: Array, y: float
) -> Array:
    """`sample` at height y between the lines, which lie at `levels`."""
    cell = _cell(levels, 0, len(levels) - 1, y)
    start, size = _window(cell, 0, len(levels) - 1, POINTS)
    lines = np.empty((5, len(points), size))
    for j in range(size):
        line = sample(nodes, state, floors, start + j, first, last, points)
        for row in range(5):
            for p in range(len(points)):
                lines[row, p, j] = line[row, p]
    found, table = np.empty((5, len(points))), np.empty(POINTS)
    for p in range(len(points)):
        contact = lines[4, p]
        found[4, p] = min(contact[cell - start], contact[cell - start + 1])
        low, high = (cell - start, cell - start + 1) if found[4, p] >= ON else (0, size - 1)
        for j in range(size):
            if found[4, p] == CLEAR and contact[j] >= ON:
                found[4, p] = BESIDE
        for row in range(4):
            found[row, p] = _polynomial(levels[start:], lines[row, p], low, high - low + 1, y, table)[0]
    return found


@kernel
def resample_into(found: Array, nodes: Array, values: Array, points: Array, first: int, last: int) -> None:
    """Cubic between nodes first..last, and linear beyond."""
    scales = np.empty((len(nodes), 4))
    for start in range(first, last - 2):
        a, b, c, d = nodes[start], nodes[start + 1], nodes[start + 2], nodes[start + 3]
        scales[start, 0], scales[start, 1] = 1 / ((a - b) * (a - c) * (a - d)), 1 / ((b - a) * (b - c) * (b - d))
        scales[start, 2], scales[start, 3] = 1 / ((c - a) * (c - b) * (c - d)), 1 / ((d - a) * (d - b) * (d - c))
    for j in range(found.shape[1]):
        row, cell = min(j, len(points) - 1), first
        for p in range(found.shape[2]):
            point = points[row, p]
            while cell < last - 1 and nodes[cell + 1] <= point:  # points mostly rise, so the last cell is close
                cell += 1
            while cell > first and point < nodes[cell]:
                cell -= 1
            i, count = _window(cell, first, last, 4)
            if count == 4 and nodes[first] <= point <= nodes[last]:
                a, b, c, d = point - nodes[i], point - nodes[i + 1], point - nodes[i + 2], point - nodes[i + 3]
                for k in range(len(found)):
                    lower = scales[i, 0] * b * values[k, j, i] + scales[i, 1] * a * values[k, j, i + 1]
                    upper = scales[i, 2] * d * values[k, j, i + 2] + scales[i, 3] * c * values[k, j, i + 3]
                    found[k, j, p] = c * d * lower + a * b * upper
            else:
                part = (point - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
                for k in range(len(found)):
                    found[k, j, p] = (1 - part) * values[k, j, cell] + part * values[k, j, cell + 1]


def resample(nodes: Array, values: Array, points: Array) -> Array:
    """Each line of `values`, or of a stack of them, at its own row of `points`, or at the only row."""
    stack = np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])
    found = np.empty((*stack.shape[:2], points.shape[1]))
    resample_into(found, nodes, stack, points, 0, len(nodes) - 1)
    return found.reshape(*values.shape[:-1], -1)
