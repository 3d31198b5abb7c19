"""Stock plans for vanillas under Black-Scholes, sized row by row and replayed side by side in lanes.

Rows in one block have only their number of cells in common. Each has its own mesh, steps and events, and one with
fewer steps waits before it starts. The rules for all of those are the kernels that a single price calls.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from adaptive.books.lognormal.timeline import VARIANCE, frame_of
from adaptive.books.running.columns import Rows
from adaptive.engine.planning.plan import EVEN, FIRST_LEVELS
from adaptive.engine.planning.stock import DIFFUSED, STARTS_WITH, YEARS, cell_sizes, fineness, step_roots
from adaptive.engine.stepping.reading import OFFSETS, neighbourhood
from adaptive.mesh.edits import copy_into
from adaptive.mesh.grading import SPACE_CUSP, cells_up_to, place, place_steps, share_out
from adaptive.mesh.interpolation import sample
from adaptive.mesh.splicing import START
from adaptive.problems.market.domain import (
    centre,
    deviations_for,
    drift_dominates,
    edge_share,
    least_cash,
    reach,
    zero_width,
)
from adaptive.problems.market.frame import (
    GROWTH,
    LENGTH,
    gain_motion,
    has_drop,
    legs_of,
    may_stop_between,
    to_quotes,
    x_of,
)
from adaptive.problems.market.thin_layers import thin_layer_error
from adaptive.problems.spot.events import at_expiry, cross
from adaptive.solvers.lanes import (
    LANES,
    LIFTED,
    lane_space,
    load_mesh,
    load_values,
    read_state,
    read_values,
    step_lanes,
)
from adaptive.solvers.state import VALUE, restart
from adaptive.solvers.steps import ABSENT, BREAK, EVENT, FLOOR_SHIFT, WEIGHT, Motion, tabulate
from estimators import Array
from estimators.jit import kernel, long_kernel

# What `survey_rows` finds: the cells and steps wanted at level 1, none if no stock plan suits the row; the domain's
# reach; the spread; and the bound on what the domain's ends do to u.
CELLS, STEPS, REACH, SPREAD, EDGE = range(5)
# Which of the first levels gives the mesh, and which the steps, in each march. They are in the order of an Evidence.
MARCHES = ((0, 1), (0, 2), (0, 0), (1, 1), (2, 2))
# A lane's table of steps is in units of variance. These columns follow: γ in years, and 1 + any date that it starts on.
_YEARS, _DATE = FLOOR_SHIFT + 1, FLOOR_SHIFT + 2
_NO_WALLS = np.array([(-math.inf, math.inf)])
_ONE_PIECE = np.array((0, 1))


class Block(NamedTuple):
    """Up to LANES rows, and the size of their plans at level 1."""

    rows: Rows
    payoffs: Array  # the pieces of each one's final payoff, with its kink last
    choices: Array  # and the one piece of its Event, which is the same on the date of any drop
    cells: int
    steps: int  # the most that any has
    finer: float  # than the first plan


@kernel
def _start(frame: Array, period: int) -> int:
    return BREAK if period and not has_drop(frame[period]) else EVENT


@kernel
def _periods(frame: Array) -> tuple[Array, float]:
    """As a stock plan takes them, and their spread."""
    periods = np.empty((len(frame) - 1, DIFFUSED + 1))
    variance = 0.0
    for n in range(len(periods)):
        periods[n, STARTS_WITH] = _start(frame, n)
        periods[n, YEARS] = frame[n, LENGTH]
        periods[n, DIFFUSED] = frame[n, LENGTH] * frame[n, VARIANCE]
        variance += periods[n, DIFFUSED]
    return periods, math.sqrt(variance)


@kernel
def _is_constrained(row: Any, frame: Array) -> bool:
    return row.american and may_stop_between(frame, row.sign)


@kernel
def _motion(row: Any, frame: Array, period: int) -> Motion:
    return gain_motion(frame[period], row.sign, -row.sign) if _is_constrained(row, frame) else ABSENT


@kernel
def _grading(row: Any, frame: Array, payoff: Array) -> tuple[Array, Array, Array, Array, float]:
    """The coarsest, in z = asinh(x / width): its knots and sizes; the cells up to its low end, the kink and its high
    end; z at those, and at the ends of where the paths are centred; and the width.
    """
    x = x_of(row.spot / row.strike, frame[-1])
    spread = _periods(frame)[1]
    legs = legs_of(frame, False)
    low, high = reach((x, x), legs, (spread, spread), deviations_for(row.tol / row.strike))
    start, end = centre((x, x), legs, spread)
    kink = x_of(payoff[-1, START], frame[0])
    width = low / 10 if low > 0 else zero_width(least_cash(legs), spread)
    places = np.array((low, kink if low < kink < high else x, high, start, end))
    for n, spot in enumerate(places):
        places[n] = math.asinh(spot / width)
    low, kink, high, start, end = places
    knots, sizes = cell_sizes(low, high, min(start, kink), max(end, kink), spread, 1.0)
    return knots, sizes, cells_up_to(knots, sizes, SPACE_CUSP, places[:3]), places, width


@long_kernel
def survey_rows(rows: Rows, payoffs: Array, market: Array, finer: float) -> Array:
    """For plans that are so much `finer` than the first."""
    found = np.zeros((EDGE + 1, len(rows)))
    space = np.empty_like(market)
    for index, row in enumerate(rows):
        frame = frame_of(row, market, space)
        periods, spread = _periods(frame)
        if x_of(row.spot / row.strike, frame[-1]) <= 0 or drift_dominates(math.log(frame[-1, GROWTH]), spread):
            continue
        _, _, positions, places, _ = _grading(row, frame, payoffs[index])
        constrained = _is_constrained(row, frame)
        in_space, in_time = fineness(periods, constrained, spread, places[4] - places[3], row.tol / row.strike)
        if in_space:
            found[CELLS, index] = finer * in_space * (positions[-1] - positions[0])
            found[STEPS, index] = step_roots(periods, constrained, finer * in_time)[1].sum()
            found[REACH, index] = deviations_for(row.tol / row.strike)
            found[SPREAD, index] = spread
            found[EDGE, index] = edge_share(frame, found[REACH, index], spread)
    return found


def replay_block(block: Block, rows: Rows, market: Array, readings: Array) -> Array:
    """Fill in `readings`, by row, march, quantity and neighbour, for `rows` on the plans of the block's own.

    Returns two errors in each u that no level shows: what `lanes` says was lifted, and that of any thin layer.
    """
    meshes = tuple([np.empty((len(rows), level * block.cells + 1)) for level in FIRST_LEVELS])
    # A break adds a step, and there are fewer breaks than steps.
    tables = tuple([np.zeros((LANES, (level + 1) * block.steps, _DATE + 1)) for level in FIRST_LEVELS])
    points = np.empty((len(rows), len(OFFSETS)))
    unseen = np.empty((2, len(rows)))
    _lay_out(rows, block.rows, block.payoffs, market, block.finer, meshes, tables, points, unseen[1])
    _march(rows, block.payoffs, block.choices, market, meshes, tables, points, readings, unseen[0])
    return unseen


@long_kernel
def _lay_out(
    rows: Rows,
    plans: Rows,
    payoffs: Array,
    market: Array,
    finer: float,
    meshes: tuple[Array, ...],
    tables: tuple[Array, ...],
    points: Array,
    thin: Array,
) -> None:
    spaces = np.empty((2, *market.shape))
    for lane, row in enumerate(rows):
        plan = plans[lane]
        frame = frame_of(row, market, spaces[0])
        planned = frame_of(plan, market, spaces[1])
        periods, spread = _periods(planned)
        constrained = _is_constrained(plan, planned)
        in_time = fineness(periods, constrained, spread, 0.0, plan.tol / plan.strike)[1]
        roots, counts = step_roots(periods, constrained, finer * in_time)
        for index, level in enumerate(FIRST_LEVELS):
            _lay_steps(row, frame, roots, counts, level, tables[index][lane])
        _lay_meshes(plan, planned, payoffs[lane], meshes, lane)
        probe = np.full(1, x_of(plan.spot / plan.strike, planned[-1]))
        offsets = neighbourhood(probe, meshes[0][lane])
        for n in range(len(OFFSETS)):
            points[lane, n] = x_of(row.spot / row.strike, frame[-1]) + offsets[n, 0]
        cell = offsets[-1, 0] / OFFSETS[-1] / probe[0] * FIRST_LEVELS[0] / FIRST_LEVELS[-1]
        error = thin_layer_error(frame, periods[:, DIFFUSED].copy(), row.sign, cell) if constrained else 0.0
        thin[lane] = row.spot / row.strike * error


@kernel
def _lay_meshes(row: Any, frame: Array, payoff: Array, meshes: tuple[Array, ...], lane: int) -> None:
    """One for each level, with a node on the payoff's kink if that is well inside."""
    knots, sizes, positions, places, width = _grading(row, frame, payoff)
    cells = meshes[0].shape[1] // FIRST_LEVELS[0]
    cell = (positions[2] - positions[0]) / cells
    positions[1] = min(max(positions[1], positions[0] + cell), positions[2] - cell)
    counts = share_out(positions, cells)
    for index, level in enumerate(FIRST_LEVELS):
        z = place(knots, sizes, SPACE_CUSP, positions, counts, level)
        z[-1] = places[2]
        for i in range(len(z)):
            rise = math.exp(z[i])  # far quicker than sinh
            meshes[index][lane, i] = max(width * (rise - 1 / rise) / 2, 0.0)


@kernel
def _lay_steps(row: Any, frame: Array, roots: Array, counts: Array, level: int, table: Array) -> None:
    """At the end of a `table` of zeros, which are steps that do nothing."""
    end = len(table)
    for period in range(len(counts) - 1, -1, -1):
        start = _start(frame, period)
        ages = place_steps(roots[period], EVEN, level * int(counts[period]), frame[period, LENGTH])
        steps = tabulate(ages, 0.0, 0.0, start, _motion(row, frame, period))
        end -= len(steps)
        table[end, _DATE] = period + 1 if start == EVENT else 0
        for n, step in enumerate(steps):
            for column in range(_YEARS):
                table[end + n, column] = step[column]
            table[end + n, _YEARS] = step[WEIGHT]
            table[end + n, WEIGHT] *= frame[period, VARIANCE]


@long_kernel
def _march(
    rows: Rows,
    payoffs: Array,
    choices: Array,
    market: Array,
    all_meshes: tuple[Array, ...],
    all_tables: tuple[Array, ...],
    points: Array,
    readings: Array,
    lifted: Array,
) -> None:
    spaces = np.empty((len(rows), *market.shape))
    frames = [frame_of(row, market, spaces[lane]) for lane, row in enumerate(rows)]
    for index, (in_space, in_time) in enumerate(MARCHES):
        meshes, tables = all_meshes[in_space], all_tables[in_time]
        nodes = meshes.shape[1]
        space, step = lane_space(nodes)
        state = np.empty((4, 1, nodes))
        started = False
        for n in range(tables.shape[1]):
            for lane, row in enumerate(rows):
                date = int(tables[lane, n, _DATE]) - 1
                if date >= 0:
                    started = True
                    _enter(row, frames[lane], date, payoffs[lane], choices[lane], meshes[lane], state, space, lane)
            if started:
                step_lanes(space, step, tables, n)
        floor = np.empty((1, nodes))
        for lane, row in enumerate(rows):
            found = readings[lane, index]
            read_state(space, step, lane, row.sign > 0, tables[lane, -1, _YEARS], state, floor)
            copy_into(found, sample(meshes[lane], state, floor, 0, 0, nodes - 1, points[lane]))
            to_quotes(found, row.spot / row.strike, frames[lane][-1], row.strike, row.strike)
            lifted[lane] = step[LIFTED + lane]


@kernel
def _enter(
    row: Any, frame: Array, date: int, payoff: Array, choice: Array, x: Array, state: Array, space: Array, lane: int
) -> None:
    """Start one lane on the period before a `date`, as a March does. `state` is only room to work in."""
    if date:
        read_values(space, lane, row.sign > 0, state[VALUE, 0])
        cross(x, state[: VALUE + 1], frame[date], _NO_WALLS, choice, _ONE_PIECE)
    else:
        load_mesh(space, lane, row.sign > 0, x)
    u = state[VALUE] if date else at_expiry(x, payoff, frame[0])
    restart(state, u, x.reshape(1, -1), _motion(row, frame, date))
    load_values(space, lane, row.sign > 0, state[VALUE, 0])
