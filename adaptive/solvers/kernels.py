"""The hot loops: tridiagonal complementarity solves, line sweeps, and BDF2 steps built on them.

A `state` stacks u, u one step earlier, λ and u_τ, each of shape (lines, nodes). With θ this step over the last, a BDF2
step is (I - γA) uⁿ⁺¹ = uⁿ + β (uⁿ - uⁿ⁻¹) + γλ.

In scalar recurrences, indices are made unsigned, which spares numba's test for negative ones, and inner loops index
whole arrays, since each view costs a reference count. Both matter at these sizes. These kernels call each other, so
they share a file.
"""

import math

import numpy as np
from numpy import uintp as unsigned

from estimators import Array
from estimators.jit import kernel, long_kernel, sum_kernel

VALUE, PREVIOUS, MULTIPLIER, SLOPE = range(4)
ROUNDING = 1e-13  # relative; contact decided by less than this is not worth another iteration
MAX_RATIO = 20.0  # after a step this much shorter, its history is mostly solver error: restart instead
MIN_ROUNDS = 2  # one sweep is unstable when the correlation is strong
PLAIN_ROUNDS, MAX_ROUNDS = 12, 32
SHIFTS = 4  # extra sweeps in a round that has them
STALLED_SWEEPS = MAX_ROUNDS + SHIFTS * (MAX_ROUNDS - PLAIN_ROUNDS)
THOROUGH_STEPS = 3  # before u is read
RESCALE = 1e100
VECTOR = 8  # values in the widest vector register

# The floor at `age` is scale shape exp(growth age) + shift exp(shift_growth age) while age < until, and absent after.
Motion = tuple[float, float, float, float, float]  # scale, growth, shift, shift_growth, until
# The operator's Coupling as a plain tuple, which numba unpacks faster: excess, scaled, across, cross_x, cross_y.
Parts = tuple[Array, Array, Array, Array, Array]
Space = tuple[tuple[Array, Array, Array, Array, Array], Array, Array]


@kernel
def bdf2(step: float, last_step: float) -> tuple[float, float, float]:
    """θ, β and γ. With no last step (0) they give backward Euler."""
    ratio = step / last_step if step < MAX_RATIO * last_step else 0.0
    return ratio, ratio**2 / (1 + 2 * ratio), step * (1 + ratio) / (1 + 2 * ratio)


@kernel
def place_floor(shape: Array, motion: Motion, age: float, floor: Array) -> None:
    scale, growth, shift, shift_growth, until = motion
    scale, offset = scale * math.exp(growth * age), shift * math.exp(shift_growth * age) if age < until else -math.inf
    for j in range(shape.shape[0]):
        for i in range(shape.shape[1]):
            floor[j, i] = scale * shape[j, i] + offset


@kernel
def restart(state: Array, u: Array, shape: Array, motion: Motion) -> None:
    """Forget the history, and start from `u`, which has one row or one for each line, or from the floor if higher."""
    floor = np.empty(shape.shape)
    place_floor(shape, motion, 0.0, floor)
    for j in range(state.shape[1]):
        for i in range(state.shape[2]):
            state[VALUE, j, i] = state[PREVIOUS, j, i] = max(u[min(j, len(u) - 1), i], floor[min(j, len(floor) - 1), i])
            state[MULTIPLIER, j, i] = state[SLOPE, j, i] = 0.0


@kernel
def open_step(state: Array, ratio: float, beta: float, rhs: Array) -> None:
    """Form the right-hand side, age the history, and leave a linear extrapolation in u as the first guess."""
    u, previous = state[VALUE], state[PREVIOUS]
    for j in range(u.shape[0]):
        for i in range(u.shape[1]):
            now, change = u[j, i], u[j, i] - previous[j, i]
            rhs[j, i], previous[j, i], u[j, i] = now + beta * change, now, now + ratio * change


@kernel
def close_step(state: Array, gamma: float, rhs: Array) -> None:
    for j in range(rhs.shape[0]):
        for i in range(rhs.shape[1]):
            state[SLOPE, j, i] = (state[VALUE, j, i] - rhs[j, i]) / gamma


# One line at a time.


@kernel
def _excess(bands: Array, gamma: float, rhs: Array, u: Array, i: int) -> float:
    """Row i of (I - γA) u - rhs, which is γλ."""
    below, at, above = unsigned(max(i - 1, 0)), unsigned(i), unsigned(min(i + 1, len(u) - 1))
    return u[at] - gamma * (bands[0, at] * u[below] + bands[1, at] * u[at] + bands[2, at] * u[above]) - rhs[at]


@kernel
def _pasted_gap(gap: float, link: float, bow: float) -> float:
    """u - floor at the first free node, with the free boundary placed between nodes; 0 if the node is not free.

    Near the boundary s the gap is a parabola, C (x - s)², whose `bow` C h² follows from the equation. Differences
    across s see the floor instead of that parabola's other half: an error of order h² that depends erratically on where
    s falls. With the parabola's value behind it, the node's gap w obeys w = gap + link (√bow - √w)².
    """
    lift = gap + link * bow
    if not (lift > 0 and 0 < link < 1 and gap < bow and 0 < bow < math.inf):
        return gap
    return (lift / (link * math.sqrt(bow) + math.sqrt(link * link * bow + (1 - link) * lift))) ** 2


@kernel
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
            gap = _pasted_gap(
                u[i] + links[i] * value - floor[i], links[i], push / (gamma * (bands[0, i] + bands[2, i]))
            )
            value = u[i] = floor[i] + max(gap, 0.0)
            free += 1
            if gap > 0:
                break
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
            if slack < -ROUNDING * (1 + abs(u[i])):
                held[i], settled = 1 - held[i], False
        if settled:
            return


@kernel
def _solve_line(bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, links: Array) -> None:
    """(I - γA) u ≥ rhs and u ≥ floor, with equality in one or the other at every node."""
    upward = floor[0] >= floor[-1]
    if not _brennan_schwartz(bands, gamma, rhs, floor, u, links, upward):
        # A pass from the other end finds the other edge of the contact, which leaves Howard little to do.
        first_pass = u.copy()
        _brennan_schwartz(bands, gamma, rhs, floor, u, links, not upward)
        for i in range(len(u)):
            u[i] = max(u[i], first_pass[i])
        _policy_iteration(bands, gamma, rhs, floor, u, links)


@kernel
def solve_lines(
    bands: Array, gamma: float, rhs: Array, floor: Array, u: Array, multiplier: Array, links: Array, recover: bool
) -> None:
    """One implicit step on lines that A does not couple, and if asked its λ."""
    for j in range(len(u)):
        known, least, line = rhs[j], floor[min(j, len(floor) - 1)], u[j]
        _solve_line(bands, gamma, known, least, line, links)
        for i in range(len(line) if recover else 0):
            multiplier[j, i] = max(_excess(bands, gamma, known, line, i), 0.0) / gamma if line[i] <= least[i] else 0.0


@long_kernel
def march_lines(
    along: Array, shape: Array, motion: Motion, ages: Array, age: float, last_step: float, state: Array
) -> None:
    """BDF2 steps from `age` through `ages`, on lines that A does not couple. λ and u_τ are set at the end."""
    u, multiplier, rhs = state[VALUE], state[MULTIPLIER], state[SLOPE]
    floor, links, gamma = np.empty(shape.shape), np.empty(u.shape[1]), 0.0
    for n in range(len(ages)):
        ratio, beta, gamma = bdf2(ages[n] - age, last_step)
        age, last_step = ages[n], ages[n] - age
        open_step(state, ratio, beta, rhs)
        place_floor(shape, motion, age, floor)
        solve_lines(along[min(n, len(along) - 1)], gamma, rhs, floor, u, multiplier, links, n == len(ages) - 1)
    close_step(state, gamma, rhs)


# Coupled lines. Each inner loop runs across lines over contiguous memory, so that it vectorises: the work in y uses
# arrays of shape (y, x), and the work in x their transposes. Row indices stay signed here: with unsigned ones, LLVM
# hoists its overlap test out of a descending loop, where it always fails and scalar code runs.


@kernel
def _apply_along(bands: Array, coupling: Parts, gamma: float, u: Array, result: Array) -> None:
    """result = (I - γA_x) u."""
    excess, scaled = coupling[0], coupling[1]
    lines, n = u.shape
    for j in range(lines):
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
    n, lines = pivots.shape
    first, stride = (0, 1) if upward else (n - 1, -1)
    beyond = np.zeros(lines)
    for m in range(n - 1, -1, -1):
        i = first + stride * m
        behind, middle, ahead = gamma * bands[1 - stride, i], gamma * bands[1, i], gamma * bands[1 + stride, i]
        s_behind, s_middle, s_ahead = gamma * scaled[1 - stride, i], gamma * scaled[1, i], gamma * scaled[1 + stride, i]
        for j in range(lines):
            s = excess[j]
            pivot = 1 / (1 - middle - s * s_middle - (ahead + s * s_ahead) * beyond[j])
            pivots[i, j] = pivot
            links[i, j] = beyond[j] = (behind + s * s_behind) * pivot


@kernel
def _solve_along(bands: Array, coupling: Parts, gamma: float, rhs: Array, floor: Array, u: Array, work: Array) -> None:
    """`_solve_line` on every line at once, with the factors in work[0] and work[1]."""
    excess, scaled = coupling[0], coupling[1]
    pivots, links, values = work[0], work[1], work[2]
    n, lines = values.shape
    first, stride = (0, 1) if floor[0] >= floor[-1] else (n - 1, -1)
    carried, gaps = np.zeros(lines), np.zeros(lines)
    for j in range(len(rhs)):
        for k in range(n):
            values[k, j] = rhs[j, k]
    for m in range(n - 1, -1, -1):
        i = first + stride * m
        ahead, s_ahead = gamma * bands[1 + stride, i], gamma * scaled[1 + stride, i]
        for j in range(lines):
            values[i, j] = carried[j] = (values[i, j] + (ahead + excess[j] * s_ahead) * carried[j]) * pivots[i, j]
    for m in range(n):
        i = first + stride * m
        least = floor[i]
        for j in range(lines):
            value = values[i, j] + links[i, j] * carried[j]
            lifted = value <= least
            values[i, j] = carried[j] = least if lifted else value
            # 1 once contact has a gap, and 2 if there is more after it, which breaks Brennan-Schwartz's assumption.
            gaps[j] = max(gaps[j], (2 * min(gaps[j], 1.0) if value < least - ROUNDING else 0.0) if lifted else 1.0)
    for j in range(len(u)):
        for k in range(n):
            u[j, k] = values[k, j]
        if gaps[j] > 1:
            line = bands.copy()
            for band in range(3):
                for k in range(n):
                    line[band, k] += excess[j] * scaled[band, k]
            _solve_line(line, gamma, rhs[j], floor, u[j], np.empty(n))


@kernel
def _add_across(across: Array, gamma: float, base: Array, u: Array, result: Array) -> None:
    """result = base + γA_y u."""
    lines, n = u.shape
    for j in range(lines):
        lower, middle, upper, far = (
            gamma * across[0, j],
            gamma * across[1, j],
            gamma * across[2, j],
            gamma * across[3, j],
        )
        farther, below, above = max(j - 2, 0), max(j - 1, 0), min(j + 1, lines - 1)
        for i in range(n):
            result[j, i] = (
                base[j, i] + far * u[farther, i] + lower * u[below, i] + middle * u[j, i] + upper * u[above, i]
            )


@kernel
def _add_mixed(cross_x: Array, cross_y: Array, gamma: float, u: Array, result: Array) -> None:
    """result += γA_xy u."""
    for j in range(len(u) - 2):
        twist = gamma * cross_y[j + 1]
        for i in range(u.shape[1] - 2):
            result[j + 1, i + 1] += twist * cross_x[i + 1] * (u[j + 2, i + 2] - u[j + 2, i] - u[j, i + 2] + u[j, i])


@kernel
def _solve_across(
    across: Array,
    gamma: float,
    columns: tuple[int, int],
    floor: Array,
    u: Array,
    new: Array,
    change: Array,
    links: Array,
) -> None:
    """Correct `new`, in which A_y acted on u, so that it acts on `new` instead: (I - γA_y) δ = new - u.

    Nodes on the floor or beyond a wall are held where they are. Otherwise sweeps would crawl along the free boundary.
    """
    lines, n = u.shape
    least = floor.copy()
    for i in range(n):
        least[i] = floor[i] if columns[0] <= i < columns[1] else math.inf
    # The last two rows are kept apart, because a loop that reads and writes rows of one array does not vectorise.
    link, value, older_link, older_value = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    for j in range(lines):
        lower, middle, upper, far = (
            gamma * across[0, j],
            1 - gamma * across[1, j],
            gamma * across[2, j],
            gamma * across[3, j],
        )
        for i in range(n):
            moved, held, behind = new[j, i] - u[j, i], new[j, i] <= least[i], lower + far * older_link[i]
            pivot = 1 / (middle - behind * link[i])
            free_value = (moved + far * older_value[i] + behind * value[i]) * pivot
            older_link[i], older_value[i] = link[i], value[i]
            change[j, i] = value[i] = moved if held else free_value
            links[j, i] = link[i] = 0.0 if held else upper * pivot
    for j in range(lines - 1, -1, -1):
        for i in range(n):
            value[i] = change[j, i] + links[j, i] * value[i]
            new[j, i] = new[j, i] if new[j, i] <= least[i] else max(u[j, i] + value[i], floor[i])


@sum_kernel
def _move_toward(u: Array, new: Array, part: float, weights: Array) -> float:
    """Move u by `part` of the way to `new`. Returns the weighted sum of how far it went."""
    before, after, flat = u.ravel(), new.ravel(), weights.ravel()
    total = 0.0
    for i in range(len(flat)):
        total += flat[i] * abs(after[i] - before[i])
        before[i] = after[i] if part == 1 else before[i] + part * (after[i] - before[i])
    return part * total


@kernel
def sweep_space(lines: int, nodes: int) -> Space:
    """Room for `sweep`. Rows of the transposes are padded to whole vectors, so their loops have no scalar remainder."""
    flat, padded = np.empty((5, lines, nodes)), (lines + VECTOR - 1) // VECTOR * VECTOR
    return (flat[0], flat[1], flat[2], flat[3], flat[4]), np.zeros((3, nodes, padded)), np.zeros(padded)


@kernel
def _stiffness(bands: Array, coupling: Parts, weights: Array) -> float:
    """A typical size of the largest eigenvalues that A_x and A_y have in common."""
    excess, scaled, across, _, _ = coupling
    total = 0.0
    for j in range(weights.shape[0]):
        for i in range(weights.shape[1]):
            total += weights[j, i] * min(abs(bands[1, i] + excess[j] * scaled[1, i]), abs(across[1, j]))
    return 2 * total


@kernel
def _alternate(
    bands: Array,
    coupling: Parts,
    columns: tuple[int, int],
    gamma: float,
    rhs: Array,
    floor: Array,
    u: Array,
    space: Space,
) -> None:
    """One sweep, which leaves a better u in `new`: solve in x with y explicit, then correct in y.

    In the other order, the solve in y would carry stiff residuals onto lines with too little diffusion to damp them.
    """
    (change, links, target, new, _), work, _ = space
    _, _, across, cross_x, cross_y = coupling
    _add_across(across, gamma, rhs, u, target)
    _add_mixed(cross_x, cross_y, gamma, u, target)
    for j in range(u.shape[0]):
        for i in range(columns[0]):
            target[j, i] = rhs[j, i]
        for i in range(columns[1], u.shape[1]):
            target[j, i] = rhs[j, i]
    _solve_along(bands, coupling, gamma, target, floor, new, work)
    _solve_across(across, gamma, columns, floor, u, new, change, links)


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
    space: Space,
    thorough: bool,
) -> int:
    """One implicit step from the guess in `u`, by rounds of sweeps. Returns the sweeps taken, or 0 on a stall.

    Rounds stop when one moves u by less than `tolerance` in the weighted sum. A plain sweep hardly touches errors that
    are short waves in both directions, as the free boundary makes. They do no harm until u is read, so only `thorough`
    steps, and slow ones, add sweeps of the same equation scaled down, each of which halves the waves of one length.
    Only a thorough step sets λ.
    """
    (_, _, target, new, scaled_rhs), work, excess = space
    lines, n = u.shape
    for j in range(lines):
        excess[j] = coupling[0][j]
    coupling = (excess, coupling[1], coupling[2], coupling[3], coupling[4])
    part, factored, sweeps = 1.0, 0.0, 0
    for count in range(1, MAX_ROUNDS + 1):
        shifts = SHIFTS if (thorough and count == 1) or count > PLAIN_ROUNDS else 0
        widest = 1 + gamma * _stiffness(bands, coupling, weights) if shifts else 1.0
        moved = 0.0
        for shift in range(shifts, -1, -1):
            scale = widest ** (-shift / SHIFTS)
            if scale != factored:
                _factor_along(bands, coupling, scale * gamma, floor[0] >= floor[-1], work[0], work[1])
            for j in range(lines if shift else 0):
                for i in range(n):
                    scaled_rhs[j, i] = u[j, i] + scale * (rhs[j, i] - u[j, i])
            _alternate(bands, coupling, columns, scale * gamma, scaled_rhs if shift else rhs, floor, u, space)
            moved, factored, sweeps = moved + _move_toward(u, new, part, weights), scale, sweeps + 1
        if count >= MIN_ROUNDS and moved <= tolerance:
            if thorough:
                _apply_along(bands, coupling, gamma, u, new)
            for j in range(lines if thorough else 0):
                for i in range(n):
                    multiplier[j, i] = max(new[j, i] - target[j, i], 0.0) / gamma if u[j, i] <= floor[i] else 0.0
            return sweeps
        # Fading the last round in, rather than switching it on, keeps u continuous in the inputs.
        part = min(moved / tolerance - 1, 1.0) if count >= MIN_ROUNDS else 1.0
    return 0


@long_kernel
def march_sweeps(
    bands: Array,
    coupling: Parts,
    columns: tuple[int, int],
    shape: Array,
    motion: Motion,
    ages: Array,
    age: float,
    last_step: float,
    state: Array,
    weights: Array,
    aim: tuple[float, bool, int],
) -> int:
    """BDF2 steps from `age` through `ages` on coupled lines. Returns the sweeps taken.

    A stall ends it early and returns 0, with that step's right-hand side left in place of u_τ. Passing the most sweeps
    that `aim` allows ends it early too.
    """
    u, multiplier, rhs = state[VALUE], state[MULTIPLIER], state[SLOPE]
    floor, space, sweeps, gamma = np.empty(shape.shape), sweep_space(u.shape[0], u.shape[1]), 0, 0.0
    tolerance, read, most = aim
    for n in range(len(ages)):
        if sweeps > most:
            break
        ratio, beta, gamma = bdf2(ages[n] - age, last_step)
        age, last_step = ages[n], ages[n] - age
        open_step(state, ratio, beta, rhs)
        place_floor(shape, motion, age, floor)
        thorough = read and n >= len(ages) - THOROUGH_STEPS
        taken = sweep(
            bands, coupling, columns, gamma, rhs, floor[0], u, multiplier, weights, tolerance, space, thorough
        )
        if not taken:
            return 0
        sweeps += taken
    close_step(state, gamma, rhs)
    return sweeps
