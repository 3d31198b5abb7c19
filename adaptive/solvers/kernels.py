"""The hot loops: tridiagonal complementarity solves, line sweeps, and BDF2 steps built on them.

A `state` stacks u, u one step earlier, λ and u_τ, each of shape (lines, nodes). With θ this step over
the last, a BDF2 step is (I - γA) uⁿ⁺¹ = uⁿ + β (uⁿ - uⁿ⁻¹) + γλ.
"""

import numpy as np

from estimators import Array
from estimators.jit import kernel

VALUE, PREVIOUS, MULTIPLIER, SLOPE = range(4)
ROUNDING = 1e-13  # relative; contact decided by less than this is not worth another iteration
MAX_RATIO = 20.0  # after a step this much shorter, its history is mostly solver error: restart instead
MIN_SWEEPS = 2  # one sweep is unstable when the correlation is strong
MAX_SWEEPS = 60


@kernel
def bdf2(step: float, last_step: float) -> tuple[float, float, float]:
    """θ, β and γ. With no last step (0) they give backward Euler."""
    ratio = step / last_step if step < MAX_RATIO * last_step else 0.0
    return ratio, ratio**2 / (1 + 2 * ratio), step * (1 + ratio) / (1 + 2 * ratio)


@kernel
def _excess(bands: Array, gamma: float, rhs: Array, u: Array, i: int) -> float:
    """Row i of (I - γA) u - rhs, which is γλ."""
    applied = bands[0, i] * u[max(i - 1, 0)] + bands[1, i] * u[i] + bands[2, i] * u[min(i + 1, len(u) - 1)]
    return u[i] - gamma * applied - rhs[i]


@kernel
def _pasted_gap(bands: Array, gamma: float, rhs: Array, floor: Array, i: int, gap: float, link: float) -> float:
    """u - floor at the first free node, i, with the free boundary placed between nodes; 0 if i is not free.

    Near the boundary s the gap is a parabola, C (x - s)², and the equation gives C. Differences across s see the
    floor instead of that parabola's other half: an error of order h² that depends erratically on where s falls.
    With the parabola's value behind it, the gap w at i obeys w = gap + link (h√C - √w)².
    """
    cell = _excess(bands, gamma, rhs, floor, i) / (gamma * (bands[0, i] + bands[2, i]))  # C h²
    if not (0 < cell < np.inf and gap < cell and 0 < link < 1):
        return max(gap, 0.0)
    lift = max(gap + link * cell, 0.0)
    return (lift / (link * np.sqrt(cell) + np.sqrt(link * link * cell + (1 - link) * lift))) ** 2


@kernel
def _brennan_schwartz(
    bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, work: Array, upward: bool
) -> bool:
    """Eliminate toward one end, then substitute away from it, lifting onto the floor.

    Returns whether that was exact, which it is if all contact is in one run at that end.
    """
    n = len(u)
    first, stride = (0, 1) if upward else (n - 1, -1)
    behind, middle, ahead = bands[1 - stride], bands[1], bands[1 + stride]
    link, value = 0.0, 0.0
    for m in range(n - 1, -1, -1):
        i = first + stride * m
        pivot = 1 / (1 - gamma * middle[i] - gamma * ahead[i] * link)
        link, value = gamma * behind[i] * pivot, (rhs[i] + gamma * ahead[i] * value) * pivot
        work[i], u[i] = link, value
    value, lifted, last_lifted = 0.0, 0, -1
    for m in range(n):
        i = first + stride * m
        value = u[i] + work[i] * value
        if lifted == m and 1 < m < n - 1:
            value = floor[i] + _pasted_gap(bands, gamma, rhs, floor, i, value - floor[i], work[i])
        if value <= floor[i]:
            value, lifted, last_lifted = floor[i], lifted + 1, m
        u[i] = value
    return lifted == last_lifted + 1


@kernel
def _policy_iteration(bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, work: Array) -> None:
    """Howard's iteration from the contact in `u`: exact for any number of exercise intervals."""
    n = len(u)
    held = np.empty(n, np.bool_)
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
            work[i], u[i] = link, value
        for i in range(n - 2, -1, -1):
            u[i] += work[i] * u[i + 1]
        settled = True
        for i in range(n):
            slack = _excess(bands, gamma, rhs, u, i) / (1 + gamma * abs(bands[1, i])) if held[i] else u[i] - floor[i]
            if slack < -ROUNDING * (1 + abs(u[i])):
                held[i], settled = not held[i], False
        if settled:
            return


@kernel
def _solve_line(bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, work: Array) -> None:
    """(I - γA) u ≥ rhs and u ≥ floor, with equality in one or the other at every node."""
    upward = floor[0] >= floor[-1]
    if not _brennan_schwartz(bands, gamma, rhs, floor, u, work, upward):
        # A pass from the other end finds the other edge of the contact, which leaves Howard little to do.
        _brennan_schwartz(bands, gamma, rhs, u.copy(), u, work, not upward)
        _policy_iteration(bands, gamma, rhs, floor, u, work)


@kernel
def _recover_multiplier(bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array) -> None:
    for i in range(len(u)):
        multiplier[i] = max(_excess(bands, gamma, rhs, u, i), 0.0) / gamma if u[i] <= floor[i] else 0.0


@kernel
def solve_lines(bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array) -> None:
    """One implicit step on lines that A does not couple."""
    work = np.empty(u.shape[1])
    for j in range(len(u)):
        _solve_line(bands, gamma, rhs[j], floor[min(j, len(floor) - 1)], u[j], work)
        _recover_multiplier(bands, gamma, rhs[j], floor[min(j, len(floor) - 1)], u[j], multiplier[j])


@kernel
def _open_step(state: Array, ratio: float, beta: float, rhs: Array) -> None:
    """Form the right-hand side, age the history, and leave a linear extrapolation in u as the first guess."""
    u, previous, flat = state[VALUE].reshape(-1), state[PREVIOUS].reshape(-1), rhs.reshape(-1)
    for i in range(len(u)):
        now, change = u[i], u[i] - previous[i]
        flat[i], previous[i], u[i] = now + beta * change, now, now + ratio * change


@kernel
def _record_slope(state: Array, gamma: float, rhs: Array) -> None:
    u, slope, flat = state[VALUE].reshape(-1), state[SLOPE].reshape(-1), rhs.reshape(-1)
    for i in range(len(u)):
        slope[i] = (u[i] - flat[i]) / gamma


@kernel
def march_lines(along: Array, floors: Array, ages: Array, age: float, last_step: float, state: Array) -> None:
    """BDF2 steps from `age` through `ages`, on lines that A does not couple. λ and u_τ are set at the end."""
    rhs, work = np.empty_like(state[VALUE]), np.empty(state.shape[2])
    for n in range(len(ages)):
        ratio, beta, gamma = bdf2(ages[n] - age, last_step)
        age, last_step = ages[n], ages[n] - age
        bands, floor = along[min(n, len(along) - 1)], floors[min(n, len(floors) - 1)]
        _open_step(state, ratio, beta, rhs)
        if n < len(ages) - 1:
            for j in range(len(rhs)):
                _solve_line(bands, gamma, rhs[j], floor[min(j, len(floor) - 1)], state[VALUE, j], work)
        else:
            solve_lines(bands, gamma, rhs, floor, state[VALUE], state[MULTIPLIER])
            _record_slope(state, gamma, rhs)


# Two factors. Each inner loop runs across lines over contiguous memory, so that it vectorises: the work in y uses
# arrays of shape (y, x), and the work in x their transposes.
# `coupling` is the operator's Coupling as a plain tuple: (excess, scaled, across, cross_x, cross_y).
Parts = tuple[Array, Array, Array, Array, Array]


@kernel
def _apply_along(bands: Array, coupling: Parts, gamma: float, u: Array, result: Array) -> None:
    """result = (I - γA_x) u."""
    excess, scaled = coupling[0], coupling[1]
    n = u.shape[1]
    for j in range(len(u)):
        s = excess[j]
        for i in range(n - 2):
            lower = (bands[0, i + 1] + s * scaled[0, i + 1]) * u[j, i]
            middle = (bands[1, i + 1] + s * scaled[1, i + 1]) * u[j, i + 1]
            upper = (bands[2, i + 1] + s * scaled[2, i + 1]) * u[j, i + 2]
            result[j, i + 1] = u[j, i + 1] - gamma * (lower + middle + upper)
        # `scaled` is pure diffusion, which vanishes at the ends.
        result[j, 0] = u[j, 0] - gamma * (bands[1, 0] * u[j, 0] + bands[2, 0] * u[j, 1])
        result[j, -1] = u[j, -1] - gamma * (bands[1, -1] * u[j, -1] + bands[0, -1] * u[j, -2])


@kernel
def _factor_along(bands: Array, coupling: Parts, gamma: float, upward: bool, pivots: Array, links: Array) -> None:
    """Brennan-Schwartz's elimination of I - γA_x, for all lines at once."""
    excess, scaled = coupling[0], coupling[1]
    n = len(pivots)
    first, stride = (0, 1) if upward else (n - 1, -1)
    beyond = np.zeros(len(excess))
    for m in range(n - 1, -1, -1):
        i = first + stride * m
        behind, middle, ahead = gamma * bands[1 - stride, i], gamma * bands[1, i], gamma * bands[1 + stride, i]
        s_behind, s_middle, s_ahead = gamma * scaled[1 - stride, i], gamma * scaled[1, i], gamma * scaled[1 + stride, i]
        for j in range(len(excess)):
            s = excess[j]
            pivot = 1 / (1 - middle - s * s_middle - (ahead + s * s_ahead) * beyond[j])
            beyond[j] = (behind + s * s_behind) * pivot
            pivots[i, j], links[i, j] = pivot, beyond[j]


@kernel
def _transpose(source: Array, target: Array) -> None:
    for a in range(len(target)):
        for b in range(len(source)):
            target[a, b] = source[b, a]


@kernel
def _solve_along(bands: Array, coupling: Parts, gamma: float, rhs: Array, floor: Array, u: Array, work: Array) -> None:
    """`_solve_line` on every line at once, with the factors in work[0] and work[1]."""
    excess, scaled = coupling[0], coupling[1]
    pivots, links, values = work[0], work[1], work[2]
    n, lines = values.shape
    first, stride = (0, 1) if floor[0] >= floor[-1] else (n - 1, -1)
    carried, gaps, misses = np.zeros(lines), np.zeros(lines), np.zeros(lines)
    _transpose(rhs, values)
    for m in range(n - 1, -1, -1):
        i = first + stride * m
        ahead, s_ahead = gamma * bands[1 + stride, i], gamma * scaled[1 + stride, i]
        for j in range(lines):
            carried[j] = (values[i, j] + (ahead + excess[j] * s_ahead) * carried[j]) * pivots[i, j]
            values[i, j] = carried[j]
    for m in range(n):
        i = first + stride * m
        least = floor[i]
        for j in range(lines):
            value = values[i, j] + links[i, j] * carried[j]
            lifted = value <= least
            carried[j] = least if lifted else value
            values[i, j] = carried[j]
            # Lifting after a gap in the contact breaks Brennan-Schwartz's assumption.
            misses[j] += gaps[j] * (least - value) if lifted else 0.0
            gaps[j] = gaps[j] if lifted else 1.0
    _transpose(values, u)
    for j in range(lines):
        if misses[j] > ROUNDING:
            line = bands.copy()
            for band in range(3):
                for i in range(n):
                    line[band, i] += excess[j] * scaled[band, i]
            _solve_line(line, gamma, rhs[j], floor, u[j], np.empty(n))


@kernel
def _correct_across(
    coupling: Parts, start: int, stop: int, gamma: float, rhs: Array, u: Array, g: Array, change: Array, part: float
) -> None:
    """change = (I - γA_y)⁻¹ (rhs - g + γ (A_y + A_xy) u), the step's residual solved in y; then g += part change."""
    _, _, across, cross_x, cross_y = coupling
    lines, n = u.shape
    links = np.empty(lines)
    link = 0.0
    for j in range(lines):
        lower, middle, upper = gamma * across[0, j], gamma * across[1, j], gamma * across[2, j]
        pivot = 1 / (1 - middle - lower * link)
        links[j] = link = upper * pivot
        below, here, above = u[max(j - 1, 0)], u[j], u[min(j + 1, lines - 1)]
        known, target, done, result = rhs[j], g[j], change[j], change[j + 1]
        for i in range(n):
            result[i] = pivot * (
                known[i] - target[i] + lower * (below[i] + done[i]) + middle * here[i] + upper * above[i]
            )
        mixed = pivot * gamma * cross_y[j]
        for i in range(n - 2):
            result[i + 1] += mixed * cross_x[i + 1] * (above[i + 2] - above[i] - below[i + 2] + below[i])
        result[:start] = 0.0
        result[stop:] = 0.0
    for j in range(lines - 1, -1, -1):
        target, result, done = g[j], change[j + 1], change[j + 2]
        link = links[j]
        for i in range(n):
            result[i] += link * done[i]
            target[i] += part * result[i]


@kernel
def _weighted_change(old: Array, new: Array, weights: Array) -> float:
    """Σ weights |new - old|, leaving `new` in `old`."""
    before, after, flat = old.reshape(-1), new.reshape(-1), weights.reshape(-1)
    total = 0.0
    for i in range(len(flat)):
        total += flat[i] * abs(after[i] - before[i])
        before[i] = after[i]
    return total


@kernel
def sweep_space(lines: int, nodes: int) -> tuple[Array, Array, Array]:
    return np.empty((2, lines, nodes)), np.zeros((lines + 2, nodes)), np.empty((3, nodes, lines))


@kernel
def sweep(
    bands: Array,
    coupling: Parts,
    columns: tuple[int, int],
    gamma: float,
    rhs: Array,
    floor: Array,
    u: Array,
    multiplier: Array,
    weights: Array,
    tolerance: float,
    space: tuple[Array, Array, Array],
) -> int:
    """One implicit step from the guess in `u`, by alternating line solves. Returns the sweeps taken, or 0 on a stall.

    The iteration is on g = (I - γA_x) u - γλ: correct g by the residual solved in y, then find u and λ from g by
    exact solves in x. It stops when a sweep moves u by less than `tolerance` in the weighted sum.
    """
    g, new, change, work = space[0][0], space[0][1], space[1], space[2]
    lines, n = u.shape
    _factor_along(bands, coupling, gamma, floor[0] >= floor[-1], work[0], work[1])
    _apply_along(bands, coupling, gamma, u, g)
    for j in range(lines):
        for i in range(n):
            g[j, i] -= gamma * multiplier[j, i]
    part = 1.0
    for count in range(1, MAX_SWEEPS + 1):
        _correct_across(coupling, columns[0], columns[1], gamma, rhs, u, g, change, part)
        _solve_along(bands, coupling, gamma, g, floor, new, work)
        moved = _weighted_change(u, new, weights)
        if count >= MIN_SWEEPS and moved <= tolerance:
            _apply_along(bands, coupling, gamma, u, new)
            for j in range(lines):
                for i in range(n):
                    multiplier[j, i] = max(new[j, i] - g[j, i], 0.0) / gamma if u[j, i] <= floor[i] else 0.0
            return count
        # Fading the last sweep in, rather than switching it on, keeps u continuous in the inputs.
        part = min(moved / tolerance - 1, 1.0) if count >= MIN_SWEEPS else 1.0
    return 0


@kernel
def march_sweeps(
    bands: Array,
    coupling: Parts,
    columns: tuple[int, int],
    floors: Array,
    ages: Array,
    age: float,
    last_step: float,
    state: Array,
    weights: Array,
    tolerance: float,
) -> tuple[int, int]:
    """BDF2 steps from `age` through `ages` on coupled lines. Returns the steps done and the sweeps taken.

    A stall ends it early, with that step's right-hand side left in place of u_τ.
    """
    rhs, space, sweeps = state[SLOPE], sweep_space(state.shape[1], state.shape[2]), 0
    for n in range(len(ages)):
        ratio, beta, gamma = bdf2(ages[n] - age, last_step)
        age, last_step = ages[n], ages[n] - age
        _open_step(state, ratio, beta, rhs)
        floor = floors[min(n, len(floors) - 1), 0]
        taken = sweep(
            bands, coupling, columns, gamma, rhs, floor, state[VALUE], state[MULTIPLIER], weights, tolerance, space
        )
        if not taken:
            return n, sweeps + MAX_SWEEPS
        sweeps += taken
        if n == len(ages) - 1:
            _record_slope(state, gamma, rhs)
    return len(ages), sweeps
