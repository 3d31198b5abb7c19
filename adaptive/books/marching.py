"""Stock plans for vanillas under Black-Scholes, sized row by row and replayed side by side in lanes.

Rows in one block have only their number of cells in common. Each has its own mesh, steps and events, and one with
fewer steps waits before it starts.
"""

import math
from typing import Any

import numpy as np

from adaptive.books import timeline as line
from adaptive.books.columns import Indices, Rows
from adaptive.books.timeline import CLOCK, DISCOUNT, ESCROW, GROWTH, OFFSET, SCALE, WHEN
from adaptive.engine.planning import stock
from adaptive.engine.planning.plan import FIRST_LEVELS
from adaptive.engine.stepping.march import LEAD
from adaptive.engine.stepping.reading import OFFSETS, TOUCHING, neighbourhood
from adaptive.mesh.edits import at_least, copy_into, shift
from adaptive.mesh.grading import SPACE_CUSP, cells_up_to, place
from adaptive.mesh.interpolation import sample
from adaptive.mesh.splicing import on_mesh
from adaptive.problems.market.domain import deviations_for, edge_share, zero_width
from adaptive.problems.market.thin_layers import cost_of_waiting, thin_layer_error
from adaptive.problems.spot.layout import PECLET
from adaptive.solvers import lanes
from adaptive.solvers.lanes import LANES
from adaptive.solvers.state import bdf2
from estimators import Array
from estimators.jit import kernel, long_kernel

# What `survey_rows` finds: the cells and steps wanted at level 1, none if the row is not tame; the domain's reach; the
# spread; and the bound on what the domain's ends do to u.
CELLS, STEPS, REACH, SPREAD, EDGE = range(5)
# A lane's programme has a row for each step: those of `lanes`, then the date that it starts from, or -1.
DATE = lanes.FREE
# The levels of the mesh and of the steps in each march, in the order of an Evidence.
MARCHES = (*[(FIRST_LEVELS[0], level) for level in FIRST_LEVELS[1:]], *[(level, level) for level in FIRST_LEVELS])


@kernel
def _payoff(row: Any, path: Array) -> tuple[Array, Array]:
    """The breaks and lines of u just before expiry, with the kink last. A call is exercised before a drop then."""
    kept, cash = (1.0, 0.0) if row.american and row.sign > 0 else (path[0, SCALE], path[0, OFFSET])
    escrow = path[1, ESCROW] if row.american and row.sign > 0 else 0.0
    breaks, lines, worth = np.empty(2), np.zeros((3, 2)), row.sign * path[0, DISCOUNT]
    breaks[0], breaks[1] = cash / kept, (1 + cash) / kept - escrow
    paying = 2 if row.sign > 0 else 1
    lines[paying, 0], lines[paying, 1] = worth * kept, worth * (escrow - cash - 1)
    lines[0, 1] = max(-worth, 0.0)
    return breaks, lines


@kernel
def _domain(row: Any, path: Array, periods: int) -> tuple[float, float, float, float, float]:
    """The ends in z = ln(x + pad), the ends of the even part, and `pad`, which lets x reach 0 if dividends can."""
    spread, x = math.sqrt(path[0, CLOCK]), line.start(row, path, periods)
    widest = math.exp(deviations_for(row.tol / row.strike) * spread)
    low, high = max(x * math.exp(-spread * spread / 2), min(x, 1.0)) / widest, x * widest
    centre, least_cash = x, math.inf
    for date in range(periods - 1, 0, -1):
        low, centre = path[date, SCALE] * low - path[date, OFFSET], path[date, SCALE] * centre - path[date, OFFSET]
        least_cash = min(least_cash, path[date, OFFSET]) if path[date, OFFSET] else least_cash
    pad = zero_width(least_cash, spread) if least_cash < math.inf else 0.0
    kink, low = _payoff(row, path)[0][1], max(low, 0.0)
    kink = kink if low < kink < high else x
    near = min(max(centre, low), kink) + pad, max(x, kink) + pad
    return math.log(low + pad), math.log(high + pad), math.log(near[0]), math.log(near[1]), pad


@kernel
def _wanted_steps(row: Any, path: Array, periods: int, finer: float) -> tuple[Array, Array, Array, float]:
    """The roots, shares and steps of `stock.share_steps`, and their `sharpness`."""
    shares, events = np.empty(periods), np.empty(periods, np.bool_)
    for period in range(periods):
        later, earlier = path[period], path[period + 1]
        shares[period] = stock.share(
            (later[CLOCK] - earlier[CLOCK]) / path[0, CLOCK], (later[WHEN] - earlier[WHEN]) / path[0, WHEN]
        )
        events[period] = not period or line.is_dividend(path, period)
    constrained = line.may_stop_between(row, path, periods)
    roots, steps = stock.share_steps(shares, events, constrained, finer)
    return roots, shares, steps, stock.sharpness(shares, events, constrained)


@long_kernel
def survey_rows(rows: Rows, market: Array) -> Array:
    found, path = np.zeros((EDGE + 1, len(rows))), line.path_space(market)
    for index, row in enumerate(rows):
        periods = line.trace(row, market, path)
        spread, drift = math.sqrt(path[0, CLOCK]), math.log(path[periods, GROWTH])
        x = centre = line.start(row, path, periods)
        flows, events = 0.0, 1
        for date in range(periods - 1, -1, -1):
            centre = path[date, SCALE] * centre - path[date, OFFSET]
            (rate, payout), events = line.flows(path, date), events + line.is_dividend(path, date)
            flows += (abs(rate) + abs(payout)) * (path[date, WHEN] - path[date + 1, WHEN])
        if not (centre > 0 and stock.is_tame(spread, math.log(x / centre), events) and abs(drift) <= PECLET * spread):
            continue
        finer = stock.fineness(row.tol / row.strike, spread, events)
        _, _, wanted, sharp = _wanted_steps(row, path, periods, finer)
        if sharp > stock.SHARPEST_TAME:
            continue
        low, high, start, end, _ = _domain(row, path, periods)
        knots, sizes = stock.outline(low, high, start, end, spread, max(finer, sharp))
        ends = cells_up_to(knots, sizes, SPACE_CUSP, np.array((low, high)))
        found[CELLS, index], found[SPREAD, index] = ends[1] - ends[0], spread
        for steps in wanted:
            found[STEPS, index] += max(steps, 1.0)
        found[REACH, index] = reach = deviations_for(row.tol / row.strike)
        found[EDGE, index] = edge_share(reach, spread + flows + (centre < x), path[0, DISCOUNT])
    return found


@kernel
def _mesh(row: Any, path: Array, periods: int, cells: int, level: int) -> Array:
    """With a node on the payoff's kink, if it is well inside."""
    low, high, start, end, pad = _domain(row, path, periods)
    knots, sizes = stock.outline(low, high, start, end, math.sqrt(path[0, CLOCK]), 1.0)
    kink = _payoff(row, path)[0][1]
    positions = cells_up_to(knots, sizes, SPACE_CUSP, np.array((low, math.log(max(kink, 1e-300) + pad), high)))
    below = cells * (positions[1] - positions[0]) / (positions[2] - positions[0])
    counts = np.empty(2, np.intp)
    counts[0] = round(below) if 1 <= below <= cells - 1 else 1
    counts[1] = cells - counts[0]
    if not 1 <= below <= cells - 1:
        positions[1] = positions[0] + (positions[2] - positions[0]) / cells
    x = place(knots, sizes, SPACE_CUSP, positions, counts, level)
    x[-1] = high
    for i in range(len(x)):
        x[i] = max(math.exp(x[i]) - pad, 0.0)
    return x


@kernel
def _restarts(row: Any, path: Array, periods: int) -> int:
    """The knots of curves, if the floor can push. Its push may end on one, and BDF2's history would carry it on."""
    knots = 0
    for date in range(1, periods if line.may_stop_between(row, path, periods) else 0):
        knots += not line.is_dividend(path, date)
    return knots


@kernel
def _programme(row: Any, path: Array, planned: Array, periods: int, steps: int, level: int, out: Array) -> float:
    """Each step's terms, for `steps` at level 1 that are spaced to suit the path `planned`. Returns the last γ.

    Each of the `_restarts` adds a LEAD, as in a March.
    """
    roots, shares, wanted, _ = _wanted_steps(row, planned, periods, 1.0)
    constrained, total, so_far, done, n = line.may_stop_between(row, path, periods), 0.0, 0.0, 0, 0
    for period in range(periods):
        total += wanted[period]
    last_step, last_span, duration = 0.0, 0.0, 0.0
    for period in range(periods):
        # At least one step each, and the rest as they were wanted.
        so_far += wanted[period]
        count = min(max(round(steps * so_far / total), done + 1), steps - (periods - 1 - period)) - done
        done, count = done + count, count * level
        length, variance = path[period, WHEN] - path[period + 1, WHEN], path[period, CLOCK] - path[period + 1, CLOCK]
        (rate, payout), (slope, _) = line.flows(path, period), line.gain(row, path, period, 0.0)
        root, age, event = roots[period], 0.0, not period or line.is_dividend(path, period)
        rise = (math.sqrt(root * root + shares[period]) - root) / count
        if event or constrained:
            last_step = last_span = 0.0
        for k in range(0 if constrained and not event else 1, count + 1):
            risen = rise * max(k, LEAD)
            part = (risen * (2 * root + risen) / shares[period] if k < count else 1.0) - age
            age += part
            _, beta, gamma = bdf2(max(variance * part, 0.0), last_step)
            duration = bdf2(length * part, last_span if beta else 0.0)[2]
            last_step, last_span = variance * part, length * part
            out[n, lanes.WEIGHT], out[n, lanes.MEMORY], out[n, DATE] = gamma, beta, period if event and k == 1 else -1
            out[n, lanes.FLOOR_SLOPE], out[n, lanes.FLOOR_LEVEL] = 0.0, -math.inf
            if constrained:
                out[n, lanes.FLOOR_SLOPE] = now = slope * math.exp(payout * length * age)
                paid = row.sign * path[period, DISCOUNT] * math.exp(rate * length * age)
                out[n, lanes.FLOOR_LEVEL] = now * path[period + 1, ESCROW] - paid
            n += 1
    return duration


@kernel
def _before(row: Any, path: Array, date: int, constrained: bool, x: Array, u: Array) -> None:
    """Turn u just after a date into u just before it."""
    slope, intercept = line.gain(row, path, date, path[date + 1, ESCROW])
    if date:
        shift(x, u, path[date, SCALE], path[date, OFFSET], -math.inf, math.inf)
        if row.american and row.sign > 0:
            copy_into(u, at_least(x, u, slope, intercept))
    for i in range(len(x) if constrained else 0):
        u[0, i] = max(u[0, i], slope * x[i] + intercept)


@kernel
def _to_quotes(row: Any, path: Array, periods: int, found: Array, out: Array) -> None:
    """Undo the frame, as a SpotProblem does."""
    (rate, payout), per_spot = line.flows(path, periods - 1), 1 / (row.strike * path[periods, GROWTH])
    for n in range(found.shape[1]):
        u, u_x, u_xx, u_tau = found[0, n], found[1, n], found[2, n], found[3, n]
        out[0, n], out[1, n], out[2, n] = row.strike * u, row.strike * per_spot * u_x, row.strike * per_spot**2 * u_xx
        out[3, n] = row.strike * (rate * u - (rate - payout) * row.spot * per_spot * u_x - u_tau)
        out[TOUCHING, n] = found[TOUCHING, n]


@kernel
def _thin_layer_error(row: Any, path: Array, periods: int, x: Array) -> float:
    variances, costs = np.empty(periods), np.empty(periods)
    for period in range(periods):
        rate, payout = line.flows(path, period)
        length = path[period, WHEN] - path[period + 1, WHEN]
        variances[period] = path[period, CLOCK] - path[period + 1, CLOCK]
        costs[period] = row.american * length * cost_of_waiting(row.sign, rate, payout)
    above = min(max(np.searchsorted(x, line.start(row, path, periods)), 1), len(x) - 1)
    return row.spot / row.strike * thin_layer_error(variances, costs, 1 - x[above - 1] / x[above])


@long_kernel
def replay_rows(rows: Rows, plans: Rows, market: Array, sizes: Indices, readings: Array, lifted: Array) -> None:
    """Fill in `readings`, by row, march, quantity and neighbour, and `lifted` with that of `lanes` and a thin layer's error.

    Each row takes the mesh and steps that suit its counterpart in `plans`, with the cells and steps in `sizes`, by
    which the rows are sorted.
    """
    paths, first = np.empty((2, LANES, *line.path_space(market).shape)), 0
    while first < len(rows):
        stop, cells = first, sizes[first, 0]
        while stop < min(first + LANES, len(rows)) and sizes[stop, 0] == cells:
            stop += 1
        block = slice(first, stop)
        _replay_block(rows[block], plans[block], market, cells, sizes[block, 1], paths, readings[block], lifted[block])
        first = stop


@kernel
def _replay_block(
    rows: Rows,
    plans: Rows,
    market: Array,
    cells: int,
    steps: Indices,
    paths: Array,
    readings: Array,
    lifted: Array,
) -> None:
    periods, points, durations = np.empty(LANES, np.intp), np.empty((LANES, len(OFFSETS))), np.empty(LANES)
    leads = np.empty(LANES, np.intp)
    for lane, row in enumerate(rows):
        periods[lane] = line.trace(row, market, paths[0, lane])
        leads[lane] = _restarts(row, paths[0, lane], periods[lane])
        line.trace(plans[lane], market, paths[1, lane])
    for index, (level, in_time) in enumerate(MARCHES):
        nodes, most = level * cells + 1, 0
        for lane in range(len(rows)):
            most = max(most, in_time * steps[lane] + leads[lane])
        (space, step), meshes, u = lanes.lane_space(nodes), np.empty((LANES, nodes)), np.empty((1, nodes))
        programme = np.zeros((most, DATE + LANES))
        for terms in programme:
            for lane in range(LANES):
                terms[lanes.FLOOR_LEVEL + lane], terms[DATE + lane] = -math.inf, -1
        for lane, row in enumerate(rows):
            path, planned = paths[0, lane], paths[1, lane]
            x = _mesh(plans[lane], planned, periods[lane], cells, level)
            for i in range(nodes):
                meshes[lane, i] = x[i]
            lanes.load_mesh(space, lane, row.sign > 0, x)
            lanes.load_values(space, lane, row.sign > 0, on_mesh(x, *_payoff(row, path))[0])
            own = programme[most - in_time * steps[lane] - leads[lane] :, lane:]
            durations[lane] = _programme(row, path, planned, periods[lane], steps[lane], in_time, own)
            if not index:
                offsets = neighbourhood(np.full(1, line.start(plans[lane], planned, periods[lane])), x)
                for n in range(len(OFFSETS)):
                    points[lane, n] = line.start(row, path, periods[lane]) + offsets[n, 0]
        for terms in programme:
            for entry in range(DATE):
                step[entry] = terms[entry]
            for lane, row in enumerate(rows):
                if terms[DATE + lane] >= 0:
                    lanes.read_values(space, lane, row.sign > 0, u[0])
                    constrained = terms[lanes.FLOOR_LEVEL + lane] > -math.inf
                    _before(row, paths[0, lane], int(terms[DATE + lane]), constrained, meshes[lane], u)
                    lanes.load_values(space, lane, row.sign > 0, u[0])
            lanes.step_lanes(space, step)
        state = np.empty((4, 1, nodes))
        for lane, row in enumerate(rows):
            lanes.read_state(space, step, lane, row.sign > 0, durations[lane], state, u)
            found = sample(meshes[lane], state, u, 0, 0, nodes - 1, points[lane])
            _to_quotes(row, paths[0, lane], periods[lane], found, readings[lane, index])
            lifted[lane, 0] = step[lanes.LIFTED + lane]
            if level == FIRST_LEVELS[-1]:
                lifted[lane, 1] = _thin_layer_error(row, paths[0, lane], periods[lane], meshes[lane])
