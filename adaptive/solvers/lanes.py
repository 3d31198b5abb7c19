"""BDF2 steps of pure diffusion above a straight floor, for many problems at once, one in each vector lane.

Each lane is `tridiagonal`'s line with its own mesh, steps and floor, turned so that any contact is at its first node.
A lane's arithmetic never touches another's, so its bits do not depend on its company.

All is in one flat array, with a block of rows for each node. The distances between rows are then constants, from which
LLVM can see that they do not overlap, and vectorise.
"""

import math

from adaptive.solvers.packs import aligned
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE
from adaptive.solvers.steps import FLOOR_SHIFT
from adaptive.solvers.tridiagonal import pasted_gap
from estimators import Array
from estimators.jit import inner_kernel, kernel, vector_kernel

LANES = 32  # enough vectors in flight to hide the wait for each division
# The rows at each node: x; A's bands toward the first node and away from it; u, now and a step earlier; the right-hand
# side; and the elimination's link to the node behind.
NODE, BEHIND, AHEAD, NOW, EARLIER, RHS, LINK = range(0, 7 * LANES, LANES)
BLOCK = 7 * LANES
# The rows that describe a step are the first columns of a table of steps. Then come those that it sets: the first node
# clear of contact; and the sum of what the floor has added past that node, which bounds the error of Brennan-Schwartz.
_WEIGHT, _MEMORY, _SCALE, _SHIFT, FREE, LIFTED = range(0, 6 * LANES, LANES)


@kernel
def lane_space(nodes: int) -> tuple[Array, Array]:
    """The nodes' blocks, with one of zeros beyond each end; and the step's rows."""
    return aligned((nodes + 2) * BLOCK), aligned(LIFTED + LANES)


@inner_kernel
def _place(lane: int, node: int, nodes: int, turned: bool) -> int:
    return ((nodes - 1 - node if turned else node) + 1) * BLOCK + lane


@kernel
def load_mesh(space: Array, lane: int, turned: bool, x: Array) -> None:
    """Make A = ½ x² d²/dx², with u linear at both ends. Steps are then lengths of variance, not of time."""
    for i in range(len(x)):
        at = _place(lane, i, len(x), turned)
        space[at + NODE] = x[i]
        if 0 < i < len(x) - 1:
            below, above = x[i] - x[i - 1], x[i + 1] - x[i]
            shared = x[i] * x[i] / (below * above * (below + above))
            space[at + BEHIND] = shared * (below if turned else above)
            space[at + AHEAD] = shared * (above if turned else below)


@kernel
def load_values(space: Array, lane: int, turned: bool, u: Array) -> None:
    for i in range(len(u)):
        at = _place(lane, i, len(u), turned)
        space[at + NOW] = space[at + EARLIER] = u[i]


@kernel
def read_values(space: Array, lane: int, turned: bool, u: Array) -> None:
    for i in range(len(u)):
        u[i] = space[_place(lane, i, len(u), turned) + NOW]


@kernel
def read_state(space: Array, step: Array, lane: int, turned: bool, duration: float, state: Array, floor: Array) -> None:
    """One lane as a march's state, after a step whose γ in time is `duration`."""
    nodes = state.shape[2]
    for i in range(nodes):
        at = _place(lane, i, nodes, turned)
        u, change = space[at + NOW], space[at + NOW] - space[at + RHS]
        curve = space[at + BEHIND] * (space[at - BLOCK + NOW] - u) + space[at + AHEAD] * (space[at + BLOCK + NOW] - u)
        floor[0, i] = _floor(space, step, at, lane)
        state[VALUE, 0, i], state[SLOPE, 0, i] = u, change / duration
        pushed = u <= floor[0, i] + 1e-15 * (1 + abs(u))  # a fused product may round the floor another way
        state[MULTIPLIER, 0, i] = max(change - step[_WEIGHT + lane] * curve, 0.0) / duration if pushed else 0.0


@inner_kernel
def _floor(space: Array, step: Array, at: int, lane: int) -> float:
    return step[_SCALE + lane] * space[at + NODE] + step[_SHIFT + lane]


@inner_kernel
def _eliminate(near: Array, step: Array, node: float) -> None:
    """At the second of the three blocks in `near`."""
    for lane in range(LANES):
        at = BLOCK + lane
        now, gamma = near[at + NOW], step[_WEIGHT + lane]
        rhs = now + step[_MEMORY + lane] * (now - near[at + EARLIER])
        behind, ahead = gamma * near[at + BEHIND], gamma * near[at + AHEAD]
        pivot = 1 / (1 + behind + ahead - ahead * near[at + BLOCK + LINK])
        value, link = (rhs + ahead * near[at + BLOCK + NOW]) * pivot, behind * pivot
        near[at + EARLIER], near[at + RHS], near[at + NOW], near[at + LINK] = now, rhs, value, link
        held = value + link * _floor(near, step, lane, lane) <= _floor(near, step, at, lane)
        held &= step[_SHIFT + lane] > -math.inf
        # As a choice this would become a masked store, which takes longer than all the rest on some processors.
        step[FREE + lane] += (not held) * (node - step[FREE + lane])


@inner_kernel
def _paste(space: Array, step: Array, lane: int, free: int) -> None:
    """With the boundary between nodes, the last node in contact may be free after all."""
    for at in range(free * BLOCK + lane, (free + 2) * BLOCK + lane, BLOCK):
        inside, least = _floor(space, step, at - BLOCK, lane), _floor(space, step, at, lane)
        bow = (inside - space[at - BLOCK + RHS]) / (step[_WEIGHT + lane] * (space[at + BEHIND] + space[at + AHEAD]))
        gap = pasted_gap(space[at + NOW] + space[at + LINK] * inside - least, space[at + LINK], bow)
        space[at + NOW], space[at + LINK] = least + max(gap, 0.0), 0.0
        if gap > 0:
            return
    step[FREE + lane] += 1


@inner_kernel
def _substitute(near: Array, step: Array, node: float) -> None:
    """At the second of the two blocks in `near`."""
    for lane in range(LANES):
        at = BLOCK + lane
        value, least = near[at + NOW] + near[at + LINK] * near[lane + NOW], _floor(near, step, at, lane)
        near[at + NOW] = least if value < least else value
        step[LIFTED + lane] += least - value if (value < least) & (node > step[FREE + lane]) else 0.0


@vector_kernel
def step_lanes(space: Array, step: Array, tables: Array, row: int) -> None:
    """Take that `row` of each lane's table of steps, by Brennan-Schwartz."""
    nodes = len(space) // BLOCK - 2
    for lane in range(LANES):
        for column in range(FLOOR_SHIFT + 1):
            step[column * LANES + lane] = tables[lane, row, column]
        step[FREE + lane] = nodes
    for node in range(nodes - 1, -1, -1):
        _eliminate(space[node * BLOCK :], step, float(node))
    for lane in range(LANES):
        if 2 < step[FREE + lane] < nodes - 1:
            _paste(space, step, lane, int(step[FREE + lane]))
    for node in range(nodes):
        _substitute(space[node * BLOCK :], step, float(node))
