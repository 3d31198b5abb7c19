"""The complementarity problem on one line, solved exactly, and BDF2 steps on lines that A does not couple.

In scalar recurrences, indices are made unsigned, which spares numba's test for negative ones, and inner loops index
whole arrays, since each view costs a reference count. Both matter at these sizes.
"""

import math

import numpy as np
from numpy import uintp as unsigned

from adaptive.solvers.jumps import JumpTerm, add_jumps
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE, close_step, open_step
from adaptive.solvers.steps import WEIGHT
from estimators import Array
from estimators.jit import inner_kernel, kernel, long_kernel

CONTACT_SLACK = 1e-13  # relative; contact decided by less than this is not worth another iteration
RESCALE = 1e100


@inner_kernel
def _excess(bands: Array, gamma: float, rhs: Array, u: Array, i: int) -> float:
    """Row i of (I - γA) u - rhs, which is γλ."""
    below, at, above = unsigned(max(i - 1, 0)), unsigned(i), unsigned(min(i + 1, len(u) - 1))
    return u[at] - gamma * (bands[0, at] * u[below] + bands[1, at] * u[at] + bands[2, at] * u[above]) - rhs[at]


@kernel
def pasted_gap(gap: float, link: float, bow: float) -> float:
    """u - floor at the first free node, with the free boundary placed between nodes; 0 if the node is not free.

    Near the boundary s the gap is a parabola, C (x - s)², whose `bow` C h² follows from the equation. Differences
    across s see the floor instead of that parabola's other half: an error of order h² that depends erratically on where
    s falls. With the parabola's value behind it, the node's gap w obeys w = gap + link (√bow - √w)².
    """
    lift = gap + link * bow
    if not (lift > 0 and 0 < link < 1 and gap < bow and 0 < bow < math.inf):
        return gap
    return (lift / (link * math.sqrt(bow) + math.sqrt(link * link * bow + (1 - link) * lift))) ** 2


@inner_kernel
def _brennan_schwartz(
    bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, links: Array, upward: bool
) -> bool:
    """Eliminate toward one end, then substitute away from it, lifting onto the floor.

    Returns whether that was exact, which it is if all contact is in one run at that end.
    """
    n = len(u)
    first, stride = (0, 1) if upward else (n - 1, -1)
    behind, ahead = unsigned(1 - stride), unsigned(1 + stride)
    # Pivots are ratios of successive minors, whose recurrence has no division to wait for.
    minor, older, value = 1.0, 0.0, 0.0
    for m in range(n - 1, -1, -1):
        i = unsigned(first + stride * m)
        newer = (1 - gamma * bands[1, i]) * minor - gamma * bands[ahead, i] * older
        pivot = minor / newer
        value = (gamma * bands[ahead, i] * pivot) * value + rhs[i] * pivot
        links[i], u[i] = gamma * bands[behind, i] * pivot, value
        minor, older = newer, gamma * bands[behind, i] * minor
        if abs(minor) > RESCALE:
            minor, older = 1.0, links[i]
    value, free, eliminated = 0.0, 0, 0.0
    while free < n:
        i = unsigned(first + stride * free)
        if not u[i] + links[i] * value <= floor[i]:
            break
        eliminated, value, free = u[i], floor[i], free + 1
        u[i] = value
    if 2 < free < n - 1:
        # With the boundary between nodes, the last node in contact may be free after all.
        free, value = free - 1, floor[first + stride * (free - 2)]
        u[first + stride * free] = eliminated
        for _ in range(2):
            i = unsigned(first + stride * free)
            push = _excess(bands, gamma, rhs, floor, first + stride * (free - 1))  # γλ, just inside the contact
            gap = pasted_gap(u[i] + links[i] * value - floor[i], links[i], push / (gamma * (bands[0, i] + bands[2, i])))
            value = u[i] = floor[i] + max(gap, 0.0)
            free += 1
            if gap > 0:
                break
    while free + 1 < n:  # two nodes at a time halve the wait for `value`
        i, k = unsigned(first + stride * free), unsigned(first + stride * (free + 1))
        near, far = u[i] + links[i] * value, (links[k] * links[i]) * value + (u[k] + links[k] * u[i])
        if near < floor[i] or far < floor[k]:
            break
        u[i], u[k], value, free = near, far, far, free + 2
    lifted = False
    for m in range(free, n):
        i = unsigned(first + stride * m)
        value = u[i] + links[i] * value
        lifted |= value < floor[i]
        value = u[i] = max(value, floor[i])
    return not lifted


@kernel
def _policy_iteration(bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, links: Array) -> None:
    """Howard's iteration from the contact in `u`: exact for any number of exercise intervals."""
    n = len(u)
    held = np.empty(n)
    for i in range(n):
        held[i] = u[i] <= floor[i]
    for _ in range(n):
        link, value = 0.0, 0.0
        for i in range(n):
            if held[i]:
                link, value = 0.0, floor[i]
            else:
                pivot = 1 / (1 - gamma * bands[1, i] - gamma * bands[0, i] * link)
                link, value = gamma * bands[2, i] * pivot, (rhs[i] + gamma * bands[0, i] * value) * pivot
            links[i], u[i] = link, value
        for i in range(n - 2, -1, -1):
            u[i] += links[i] * u[i + 1]
        settled = True
        for i in range(n):
            slack = _excess(bands, gamma, rhs, u, i) / (1 + gamma * abs(bands[1, i])) if held[i] else u[i] - floor[i]
            if slack < -CONTACT_SLACK * (1 + abs(u[i])):
                held[i], settled = 1 - held[i], False
        if settled:
            return


@kernel
def _from_the_other_end(
    bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, links: Array, upward: bool
) -> None:
    """A second pass finds the other edge of the contact, which leaves Howard little to do."""
    first_pass = u.copy()
    _brennan_schwartz(bands, gamma, rhs, floor, u, links, upward)
    for i in range(len(u)):
        u[i] = max(u[i], first_pass[i])
    _policy_iteration(bands, gamma, rhs, floor, u, links)


@inner_kernel
def solve_line(bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, links: Array) -> None:
    """(I - γA) u ≥ rhs and u ≥ floor, with equality in one or the other at every node."""
    upward = floor[0] >= floor[-1]
    if not _brennan_schwartz(bands, gamma, rhs, floor, u, links, upward):
        _from_the_other_end(bands, gamma, rhs, floor, u, links, not upward)


@inner_kernel
def solve_lines(
    bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, links: Array, recover: bool
) -> None:
    """One implicit step on lines that A does not couple, and if asked its λ."""
    for j in range(len(u)):
        known, least, line = rhs[j], floor[min(j, len(floor) - 1)], u[j]
        solve_line(bands, gamma, known, least, line, links)
        for i in range(len(line) if recover else 0):
            multiplier[j, i] = max(_excess(bands, gamma, known, line, i), 0.0) / gamma if line[i] <= least[i] else 0.0


@kernel
def march_lines(
    along: Array, jumps: JumpTerm | None, columns: tuple[int, int], shape: Array, steps: Array, state: Array
) -> None:
    """Take the `steps` on lines that A does not couple. λ and u_τ are set at the end."""
    u, multiplier, rhs = state[VALUE], state[MULTIPLIER], state[SLOPE]
    floor = np.empty(shape.shape)
    links = np.empty(u.shape[1])
    for n in range(len(steps)):
        gamma = steps[n, WEIGHT]
        open_step(state, steps[n], shape, floor)
        if jumps is not None:
            add_jumps(jumps, columns, gamma, u, rhs)
        solve_lines(along[min(n, len(along) - 1)], gamma, rhs, floor, u, multiplier, links, n == len(steps) - 1)
    close_step(state, steps[-1, WEIGHT])


@long_kernel
def march_lines_long(
    along: Array, jumps: JumpTerm | None, columns: tuple[int, int], shape: Array, steps: Array, state: Array
) -> None:
    march_lines(along, jumps, columns, shape, steps, state)
