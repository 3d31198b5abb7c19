"""The operator on two axes, laid out for packs, and the passes over the nodes from which a sweep is made.

Arrays have shape (y, x), with both padded to whole packs. Padding has no coefficients and no weight. In y, a pack is
eight neighbouring columns. In x it is eight neighbouring lines, which are turned into a `strip` while they are solved.
"""

from typing import NamedTuple

import numpy as np

from adaptive.solvers.packs import WIDTH, Pack, aligned, full, lane, load, padded, size, store, total, transpose, where
from adaptive.solvers.state import SLOPE
from adaptive.solvers.tridiagonal import CONTACT_SLACK, solve_line
from estimators import Array
from estimators.jit import inner_kernel, kernel, vector_kernel

# The operator's Coupling as a plain tuple, which numba unpacks faster: excess, scaled, across, cross_x, cross_y.
Parts = tuple[Array, Array, Array, Array, Array]

# The rows of `Plane.in_x`. ALONG and SCALED are three bands each, and OPEN is 0 in prescribed columns.
ALONG, SCALED, CROSS_X, OPEN, LEAST = 0, 3, 6, 7, 8
# The rows of `Plane.in_y`. ACROSS is four bands. EXCESS is a line's OWN and what it has borrowed.
ACROSS, CROSS_Y, OWN, EXCESS = 0, 4, 5, 6
# The layers of its space: a march's state, these two, and five that are the Plane's own.
SCALED_RHS, WEIGHTS, LAYERS = SLOPE + 1, SLOPE + 2, SLOPE + 8


class Plane(NamedTuple):
    lines: int
    nodes: int
    in_x: Array
    in_y: Array
    weights: Array
    target: Array  # the right-hand side of a solve in x
    applied: Array  # (I - γA_x) u
    change: Array  # what a solve in y adds to u
    new: Array  # a better u
    pivots: Array  # of the elimination in x, strip after strip
    strip: Array  # (x, WIDTH)


@kernel
def _zeros(rows: int, columns: int) -> Array:
    return aligned(rows * columns).reshape(rows, columns)


@vector_kernel
def copy_corner(source: Array, target: Array, first_row: int) -> None:
    """As much as both have, from the start of `source` to that row of `target`."""
    for j in range(min(len(source), len(target))):
        for i in range(min(source.shape[1], target.shape[1])):
            target[first_row + j, i] = source[j, i]


@kernel
def plane_space(weights: Array) -> Array:
    """Room for a Plane's layers, which may be used again while they are finite. Fresh pages cost several sweeps."""
    height, width = padded(len(weights)), padded(weights.shape[1])
    space = _zeros(LAYERS * height, width).reshape(LAYERS, height, width)
    copy_corner(weights, space[WEIGHTS], 0)
    return space


@kernel
def lay_out(bands: Array, coupling: Parts, columns: tuple[int, int], state: Array, space: Array) -> Plane:
    excess, scaled, across, cross_x, cross_y = coupling
    (_, lines, nodes), (_, height, width) = state.shape, space.shape
    in_x, in_y = _zeros(LEAST + 1, width), _zeros(EXCESS + 1, height)
    copy_corner(bands, in_x, ALONG)
    copy_corner(scaled, in_x, SCALED)
    copy_corner(across, in_y, ACROSS)
    copy_state(state, space)
    for i in range(nodes):
        in_x[CROSS_X, i], in_x[OPEN, i] = cross_x[i], columns[0] <= i < columns[1]
    for j in range(lines):
        in_y[CROSS_Y, j], in_y[OWN, j] = cross_y[j], excess[j]
    weights, target, applied, change, new = space[WEIGHTS], space[-5], space[-4], space[-3], space[-2]
    pivots, strip = space[-1].reshape(-1, WIDTH), _zeros(width, WIDTH)
    return Plane(lines, nodes, in_x, in_y, weights, target, applied, change, new, pivots, strip)


@inner_kernel
def copy_state(source: Array, target: Array) -> None:
    for layer in range(SLOPE + 1):
        copy_corner(source[layer], target[layer], 0)


@inner_kernel
def _along(in_x: Array, u: Array, j: int, i: int) -> tuple[Pack, Pack]:
    """The ALONG and SCALED parts of A_x u."""
    left, here, right = load(u, j, i - 1), load(u, j, i), load(u, j, i + 1)
    return (
        load(in_x, ALONG, i) * left + load(in_x, ALONG + 1, i) * here + load(in_x, ALONG + 2, i) * right,
        load(in_x, SCALED, i) * left + load(in_x, SCALED + 1, i) * here + load(in_x, SCALED + 2, i) * right,
    )


@inner_kernel
def _across(in_y: Array, j: int, gamma: float) -> tuple[float, float, float, float]:
    """Row j of γA_y, on lines j - 1, j, j + 1 and j - 2."""
    return gamma * in_y[0, j], gamma * in_y[1, j], gamma * in_y[2, j], gamma * in_y[3, j]


@vector_kernel
def split(plane: Plane, gamma: float, rhs: Array, u: Array, apply: bool) -> None:
    """Set the `target`, and if asked `applied`, which would equal it if u were the solution.

    Borrowed diffusion is taken back out of the target, explicitly, so that the equation stays the same.
    """
    in_x, in_y = plane.in_x, plane.in_y
    for j in range(plane.lines):
        lower, middle, upper, far = _across(in_y, j, gamma)
        twist, excess, lent = gamma * in_y[CROSS_Y, j], in_y[EXCESS, j], gamma * (in_y[EXCESS, j] - in_y[OWN, j])
        farther, below, above = max(j - 2, 0), max(j - 1, 0), min(j + 1, plane.lines - 1)
        for i in range(0, plane.nodes, WIDTH):
            here = load(u, j, i)
            explicit = far * load(u, farther, i) + lower * load(u, below, i) + middle * here + upper * load(u, above, i)
            corners = load(u, above, i + 1) - load(u, above, i - 1) - load(u, below, i + 1) + load(u, below, i - 1)
            explicit += twist * load(in_x, CROSS_X, i) * corners
            if apply:
                along, curve = _along(in_x, u, j, i)
                store(plane.applied, j, i, here - gamma * (along + excess * curve))
                explicit = explicit - lent * curve
            store(plane.target, j, i, load(rhs, j, i) + load(in_x, OPEN, i) * explicit)


@vector_kernel
def solve_across(plane: Plane, gamma: float, target: Array, applied: Array, u: Array, links: Array) -> None:
    """Find the `change` δ in u with (I - γA_y) δ = target - applied.

    A node that its own row would push below the floor is held on it instead, as in a step of policy iteration.
    """
    change = plane.change
    for j in range(plane.lines):
        lower, middle, upper, far = _across(plane.in_y, j, gamma)
        farther, below = max(j - 2, 0), max(j - 1, 0)
        for i in range(0, plane.nodes, WIDTH):
            residual, fall = load(target, j, i) - load(applied, j, i), load(plane.in_x, LEAST, i) - load(u, j, i)
            held, behind = residual < (1 - middle) * fall, lower + far * load(links, farther, i)
            pivot = 1.0 / (1 - middle - behind * load(links, below, i))
            free = (residual + far * load(change, farther, i) + behind * load(change, below, i)) * pivot
            store(change, j, i, where(held, fall, free))
            store(links, j, i, where(held, 0.0, upper * pivot))
    for j in range(plane.lines - 2, -1, -1):
        for i in range(0, plane.nodes, WIDTH):
            store(change, j, i, load(change, j, i) + load(links, j, i) * load(change, j + 1, i))


@vector_kernel
def add_change_across(plane: Plane, gamma: float) -> None:
    """Bring the target up to date with the `change`."""
    change = plane.change
    for j in range(plane.lines):
        lower, middle, upper, far = _across(plane.in_y, j, gamma)
        farther, below, above = max(j - 2, 0), max(j - 1, 0), min(j + 1, plane.lines - 1)
        for i in range(0, plane.nodes, WIDTH):
            here, target = load(change, j, i), load(plane.target, j, i)
            wanted = target + far * load(change, farther, i) + lower * load(change, below, i) + middle * here
            wanted, met = wanted + upper * load(change, above, i), load(plane.applied, j, i) + here
            # The two differ by γλ. Where a node was wrongly held that is negative, and would throw the next solve off.
            store(plane.target, j, i, where(load(plane.in_x, OPEN, i) > 0.0, where(met < wanted, met, wanted), target))


@inner_kernel
def _from_contact(plane: Plane) -> tuple[int, int]:
    """The node at the end where contact is expected, and the way on from it."""
    return (0, 1) if plane.in_x[LEAST, 0] >= plane.in_x[LEAST, plane.nodes - 1] else (plane.nodes - 1, -1)


@inner_kernel
def _entry(in_x: Array, band: int, i: int, gamma: float, excess: Pack) -> Pack:
    """Of γA_x, on eight lines. `excess` is theirs times γ."""
    return gamma * in_x[ALONG + band, i] + excess * in_x[SCALED + band, i]


@vector_kernel
def factor_along(plane: Plane, gamma: float) -> None:
    """Brennan-Schwartz's elimination of I - γA_x. Strips take turns, since each must wait for its last division."""
    in_x, width, (first, stride) = plane.in_x, len(plane.strip), _from_contact(plane)
    for m in range(plane.nodes - 1, -1, -1):
        i, beyond = first + stride * m, first + stride * min(m + 1, plane.nodes - 1)
        for j in range(0, plane.lines, WIDTH):
            start, excess = j // WIDTH * width, gamma * load(plane.in_y, EXCESS, j)
            loop = _entry(in_x, 1 + stride, i, gamma, excess) * _entry(in_x, 1 - stride, beyond, gamma, excess)
            diagonal = 1.0 - _entry(in_x, 1, i, gamma, excess) - loop * load(plane.pivots, start + beyond, 0)
            store(plane.pivots, start + i, 0, 1.0 / diagonal)


@vector_kernel
def solve_along(plane: Plane, gamma: float) -> None:
    """`solve_line` on every line. The solution is `new`."""
    in_x, strip, (first, stride) = plane.in_x, plane.strip, _from_contact(plane)
    for j in range(0, plane.lines, WIDTH):
        start, excess = j // WIDTH * len(strip), gamma * load(plane.in_y, EXCESS, j)
        for i in range(0, plane.nodes, WIDTH):
            transpose(plane.target, j, i, strip, i, 0)
        value = free = broken = full(0.0)
        for m in range(plane.nodes - 1, -1, -1):
            i = first + stride * m
            pivot = load(plane.pivots, start + i, 0)
            value = _entry(in_x, 1 + stride, i, gamma, excess) * pivot * value + load(strip, i, 0) * pivot
            store(strip, i, 0, value)
        for m in range(plane.nodes):
            i = first + stride * m
            link, least = _entry(in_x, 1 - stride, i, gamma, excess) * load(plane.pivots, start + i, 0), in_x[LEAST, i]
            unlifted = load(strip, i, 0) + link * value
            value = where(unlifted < least, least, unlifted)
            store(strip, i, 0, value)
            # Contact after a free node breaks Brennan-Schwartz's assumption.
            free, broken = where(least < unlifted, 1.0, free), where(unlifted < least - CONTACT_SLACK, free, broken)
        for line in range(j, min(j + WIDTH, plane.lines)):
            if lane(broken, line - j):
                _solve_alone(in_x, plane.in_y[EXCESS, line], gamma, plane.target[line, : plane.nodes], strip, line - j)
        for i in range(0, plane.nodes, WIDTH):
            transpose(strip, i, 0, plane.new, j, i)


@kernel
def _solve_alone(in_x: Array, excess: float, gamma: float, rhs: Array, strip: Array, column: int) -> None:
    bands, u = np.empty((3, len(rhs))), np.empty(len(rhs))
    for band in range(3):
        for i in range(len(rhs)):
            bands[band, i] = in_x[ALONG + band, i] + excess * in_x[SCALED + band, i]
    solve_line(bands, gamma, rhs, in_x[LEAST, : len(rhs)], u, np.empty(len(rhs)))
    for i in range(len(rhs)):
        strip[i, column] = u[i]


@vector_kernel
def take_change(plane: Plane, u: Array) -> None:
    """Set `new` to u and its `change`, wherever it is not prescribed."""
    for j in range(plane.lines):
        for i in range(0, plane.nodes, WIDTH):
            changed = load(u, j, i) + load(plane.change, j, i)
            store(plane.new, j, i, where(load(plane.in_x, OPEN, i) > 0.0, changed, load(plane.new, j, i)))


@vector_kernel
def blend(plane: Plane, start: Array, end: Array, part: float, result: Array) -> None:
    for j in range(plane.lines):
        for i in range(0, plane.nodes, WIDTH):
            store(result, j, i, load(start, j, i) + part * (load(end, j, i) - load(start, j, i)))


@vector_kernel
def move_to_new(plane: Plane, part: float, u: Array) -> float:
    """Move u by `part` of the way. Returns the weighted sum of how far it went."""
    sums = full(0.0)
    for j in range(plane.lines):
        for i in range(0, plane.nodes, WIDTH):
            before, after = load(u, j, i), load(plane.new, j, i)
            sums += load(plane.weights, j, i) * size(after - before)
            store(u, j, i, after if part == 1 else before + part * (after - before))
    return part * total(sums)


@vector_kernel
def recover_multiplier(plane: Plane, gamma: float, u: Array, multiplier: Array) -> None:
    """λ, from the last solve in x."""
    in_x = plane.in_x
    for j in range(plane.lines):
        for i in range(0, plane.nodes, WIDTH):
            here, (along, curve) = load(u, j, i), _along(in_x, u, j, i)
            push = (here - load(plane.target, j, i)) * (1 / gamma) - along - plane.in_y[EXCESS, j] * curve
            store(multiplier, j, i, where(here <= load(in_x, LEAST, i), where(push < 0.0, 0.0, push), 0.0))


@vector_kernel
def stiffness(plane: Plane) -> float:
    """A typical size of the largest eigenvalues that A_x and A_y have in common."""
    in_x, in_y, sums = plane.in_x, plane.in_y, full(0.0)
    for j in range(plane.lines):
        across = abs(in_y[ACROSS + 1, j])
        for i in range(0, plane.nodes, WIDTH):
            along = size(load(in_x, ALONG + 1, i) + in_y[EXCESS, j] * load(in_x, SCALED + 1, i))
            sums += load(plane.weights, j, i) * where(along < across, along, across)
    return 2 * total(sums)


@vector_kernel
def lend_diffusion(plane: Plane, gamma: float) -> None:
    """Give each line no less EXCESS than a path from the lowest line gains in one step.

    A solve in y carries stiff residuals down from that far up, and the solve in x that follows must damp them.
    """
    own, least = plane.in_y[OWN], plane.in_y[OWN, 0]
    for j in range(plane.lines - 1):
        lower, middle, upper, far = _across(plane.in_y, j, gamma)
        gain = far * own[max(j - 2, 0)] + lower * own[max(j - 1, 0)] + middle * own[j] + upper * own[j + 1]
        least = max(least, min(own[j], own[0] + gain))
    for j in range(plane.lines):
        plane.in_y[EXCESS, j] = max(own[j], least)
