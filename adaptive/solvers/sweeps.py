"""BDF2 steps on coupled lines, by sweeps that solve along x and across y in turn.

Each inner loop runs across lines over contiguous memory, so that it vectorises: the work in y uses arrays of shape
(y, x), and the work in x their transposes. Rows that may be taken in falling order go by `_row`.
"""

import math

import numpy as np

from adaptive.solvers.jumps import JumpTerm, add_jumps
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE, Motion, bdf2, close_step, open_step, place_floor
from adaptive.solvers.tridiagonal import CONTACT_SLACK, solve_line
from estimators import Array
from estimators.jit import inner_kernel, kernel, long_kernel, sum_kernel

MIN_ROUNDS = 2  # one sweep is unstable when the correlation is strong
PLAIN_ROUNDS, MAX_ROUNDS = 12, 32
SHIFTS = 4  # extra sweeps in a round that has them
STALLED_SWEEPS = MAX_ROUNDS + SHIFTS * (MAX_ROUNDS - PLAIN_ROUNDS)
THOROUGH_STEPS = 3  # before u is read
VECTOR = 8  # values in the widest vector register

# The operator's Coupling as a plain tuple, which numba unpacks faster: excess, scaled, across, cross_x, cross_y.
Parts = tuple[Array, Array, Array, Array, Array]
Space = tuple[tuple[Array, Array, Array, Array, Array], Array, Array]


@inner_kernel
def _row(index: int) -> int:
    """The same index, hidden from LLVM. It would hoist its overlap test out of the loop over rows, where the test fails
    whenever they fall, and scalar code runs.
    """
    return index & (2**62 - 1)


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
        i = _row(first + stride * m)
        behind, middle, ahead = gamma * bands[1 - stride, i], gamma * bands[1, i], gamma * bands[1 + stride, i]
        s_behind, s_middle, s_ahead = gamma * scaled[1 - stride, i], gamma * scaled[1, i], gamma * scaled[1 + stride, i]
        for j in range(lines):
            s = excess[j]
            pivot = 1 / (1 - middle - s * s_middle - (ahead + s * s_ahead) * beyond[j])
            pivots[i, j] = pivot
            links[i, j] = beyond[j] = (behind + s * s_behind) * pivot


@kernel
def _solve_along(bands: Array, coupling: Parts, gamma: float, rhs: Array, floor: Array, u: Array, work: Array) -> None:
    """`solve_line` on every line at once, with the factors in work[0] and work[1]."""
    excess, scaled = coupling[0], coupling[1]
    pivots, links, values = work[0], work[1], work[2]
    n, lines = values.shape
    first, stride = (0, 1) if floor[0] >= floor[-1] else (n - 1, -1)
    carried, free, broken = np.zeros(lines), np.zeros(lines), np.zeros(lines)
    for j in range(len(rhs)):
        for k in range(n):
            values[k, j] = rhs[j, k]
    for m in range(n - 1, -1, -1):
        i = _row(first + stride * m)
        ahead, s_ahead = gamma * bands[1 + stride, i], gamma * scaled[1 + stride, i]
        for j in range(lines):
            values[i, j] = carried[j] = (values[i, j] + (ahead + excess[j] * s_ahead) * carried[j]) * pivots[i, j]
    for m in range(n):
        i = _row(first + stride * m)
        least = floor[i]
        for j in range(lines):
            value = values[i, j] + links[i, j] * carried[j]
            lifted = value <= least
            values[i, j] = carried[j] = least if lifted else value
            # Contact after a free node breaks Brennan-Schwartz's assumption. Sums vectorise better than choices.
            free[j] += not lifted
            broken[j] += free[j] * (value < least - CONTACT_SLACK)
    for j in range(len(u)):
        for k in range(n):
            u[j, k] = values[k, j]
        if broken[j]:
            line = bands.copy()
            for band in range(3):
                for k in range(n):
                    line[band, k] += excess[j] * scaled[band, k]
            solve_line(line, gamma, rhs[j], floor, u[j], np.empty(n))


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
def _lend_diffusion(across: Array, gamma: float, own: Array, excess: Array) -> None:
    """Set `excess` to the lines' `own`, but no less than a path from the lowest line gains in one step.

    A solve in y carries stiff residuals down from that far up, and the solve in x that follows must damp them.
    """
    least, top = own[0], len(own) - 1
    for j in range(top):
        drift = across[3, j] * own[max(j - 2, 0)] + across[0, j] * own[max(j - 1, 0)]
        drift += across[1, j] * own[j] + across[2, j] * own[j + 1]
        least = max(least, min(own[j], own[0] + gamma * drift))
    for j in range(top + 1):
        excess[j] = max(own[j], least)


@kernel
def _repay_diffusion(coupling: Parts, own: Array, gamma: float, u: Array, result: Array) -> None:
    """Take what `_lend_diffusion` added back out of `result`, explicitly, so that the equation stays the same."""
    excess, scaled = coupling[0], coupling[1]
    for j in range(len(u)):
        lent = gamma * (excess[j] - own[j])
        for i in range(u.shape[1] - 2 if lent else 0):
            curve = scaled[0, i + 1] * u[j, i] + scaled[1, i + 1] * u[j, i + 1] + scaled[2, i + 1] * u[j, i + 2]
            result[j, i + 1] -= lent * curve


@kernel
def _solve_across(
    across: Array, gamma: float, target: Array, applied: Array, floor: Array, u: Array, change: Array, links: Array
) -> None:
    """Find the `change` δ in u with (I - γA_y) δ = target - applied.

    A node that its own row would push below the floor is held on it instead, as in a step of policy iteration.
    """
    lines, n = u.shape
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
            residual, gap = target[j, i] - applied[j, i], u[j, i] - floor[i]
            held, behind = residual + middle * gap < 0, lower + far * older_link[i]
            pivot = 1 / (middle - behind * link[i])
            free_value = (residual + far * older_value[i] + behind * value[i]) * pivot
            older_link[i], older_value[i] = link[i], value[i]
            change[j, i] = value[i] = -gap if held else free_value
            links[j, i] = link[i] = 0.0 if held else upper * pivot
    for m in range(lines - 2, -1, -1):
        j = _row(m)
        for i in range(n):
            change[j, i] += links[j, i] * change[j + 1, i]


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


@sum_kernel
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
    own: Array,
    columns: tuple[int, int],
    gamma: float,
    rhs: Array,
    floor: Array,
    u: Array,
    space: Space,
) -> None:
    """One sweep, which leaves a better u in `new`: solve in one direction with the other explicit, and then correct.

    Solving in y first carries stiff residuals onto lines with too little diffusion to damp them, so x goes first if it
    can. With a floor it cannot: the explicit A_y u would push nodes onto it wrongly, and the sweeps would diverge.
    Those lines then borrow diffusion, so the excess in `coupling` is more than their `own`.
    """
    (change, applied, target, new, _), work, _ = space
    _, _, across, cross_x, cross_y = coupling
    (lines, n), constrained = u.shape, floor[0] > -math.inf
    _add_across(across, gamma, rhs, u, target)
    _add_mixed(cross_x, cross_y, gamma, u, target)
    if constrained:
        _repay_diffusion(coupling, own, gamma, u, target)
        _apply_along(bands, coupling, gamma, u, applied)
        _solve_across(across, gamma, target, applied, floor, u, change, new)
        _add_across(across, gamma, target, change, new)
        for j in range(lines):
            # The two differ by γλ. Where a node was wrongly held that is negative, and would throw the next solve off.
            for i in range(n):
                target[j, i] = min(new[j, i], applied[j, i] + change[j, i])
    for j in range(lines):
        for i in range(columns[0]):
            target[j, i] = rhs[j, i]
        for i in range(columns[1], n):
            target[j, i] = rhs[j, i]
    _solve_along(bands, coupling, gamma, target, floor, new, work)
    if not constrained:
        _solve_across(across, gamma, new, u, floor, u, change, applied)
        for j in range(lines):
            for i in range(columns[0], columns[1]):
                new[j, i] = u[j, i] + change[j, i]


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
    (lines, n), own = u.shape, coupling[0]
    for j in range(lines):
        excess[j] = own[j]
    coupling = (excess, coupling[1], coupling[2], coupling[3], coupling[4])
    part, factored, sweeps = 1.0, 0.0, 0
    for count in range(1, MAX_ROUNDS + 1):
        shifts = SHIFTS if (thorough and count == 1) or count > PLAIN_ROUNDS else 0
        widest = 1 + gamma * _stiffness(bands, coupling, weights) if shifts else 1.0
        moved = 0.0
        for shift in range(shifts, -1, -1):
            scale = widest ** (-shift / SHIFTS)
            if scale != factored:
                if floor[0] > -math.inf:
                    _lend_diffusion(coupling[2], scale * gamma, own, excess)
                _factor_along(bands, coupling, scale * gamma, floor[0] >= floor[-1], work[0], work[1])
            for j in range(lines if shift else 0):
                for i in range(n):
                    scaled_rhs[j, i] = u[j, i] + scale * (rhs[j, i] - u[j, i])
            _alternate(bands, coupling, own, columns, scale * gamma, scaled_rhs if shift else rhs, floor, u, space)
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
    jumps: JumpTerm | None,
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
        if jumps is not None:
            add_jumps(jumps, columns, gamma, u, rhs)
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
