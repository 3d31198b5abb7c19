"""BDF2 steps on coupled lines, by sweeps that solve along x and across y in turn."""

import math

from adaptive.solvers.jumps import JumpTerm, add_jumps
from adaptive.solvers.plane import (
    LEAST,
    SCALED_RHS,
    Parts,
    Plane,
    add_change_across,
    blend,
    copy_state,
    factor_along,
    lay_out,
    lend_diffusion,
    move_to_new,
    recover_multiplier,
    solve_across,
    solve_along,
    split,
    stiffness,
    take_change,
)
from adaptive.solvers.state import MULTIPLIER, SLOPE, VALUE, close_step, open_step
from adaptive.solvers.steps import WEIGHT
from estimators import Array
from estimators.jit import inner_kernel, long_kernel

MIN_ROUNDS = 2  # one sweep is unstable when the correlation is strong
PLAIN_ROUNDS, MAX_ROUNDS = 12, 32
SHIFTS = 4  # extra sweeps in a round that has them
STALLED_SWEEPS = MAX_ROUNDS + SHIFTS * (MAX_ROUNDS - PLAIN_ROUNDS)
THOROUGH_STEPS = 3  # before u is read


@inner_kernel
def _alternate(plane: Plane, gamma: float, rhs: Array, u: Array, constrained: bool) -> None:
    """One sweep, which leaves a better u in `new`: solve in one direction with the other explicit, and then correct.

    Solving in y first carries stiff residuals onto lines with too little diffusion to damp them, so x goes first if it
    can. With a floor it cannot: the explicit A_y u would push nodes onto it wrongly, and the sweeps would diverge.
    Those lines then borrow diffusion.
    """
    split(plane, gamma, rhs, u, constrained)
    if constrained:
        solve_across(plane, gamma, plane.target, plane.applied, u, plane.new)
        add_change_across(plane, gamma)
    solve_along(plane, gamma)
    if not constrained:
        solve_across(plane, gamma, plane.new, u, u, plane.applied)
        take_change(plane, u)


@inner_kernel
def _sweep(plane: Plane, gamma: float, space: Array, tolerance: float, thorough: bool) -> int:
    """One implicit step from the guess in u, by rounds of sweeps. Returns the sweeps taken, or 0 on a stall.

    Rounds stop when one moves u by less than `tolerance` in the weighted sum. A plain sweep hardly touches errors that
    are short waves in both directions, as the free boundary makes. They do no harm until u is read, so only `thorough`
    steps, and slow ones, add sweeps of the same equation scaled down, each of which halves the waves of one length.
    Only a thorough step sets λ.
    """
    u, rhs, scaled_rhs, constrained = space[VALUE], space[SLOPE], space[SCALED_RHS], plane.in_x[LEAST, 0] > -math.inf
    part, factored, sweeps = 1.0, 0.0, 0
    lend_diffusion(plane, 0.0)
    for count in range(1, MAX_ROUNDS + 1):
        shifts = SHIFTS if (thorough and count == 1) or count > PLAIN_ROUNDS else 0
        widest = 1 + gamma * stiffness(plane) if shifts else 1.0
        moved = 0.0
        for shift in range(shifts, -1, -1):
            scale = widest ** (-shift / SHIFTS) if shift else 1.0
            if scale != factored:
                lend_diffusion(plane, scale * gamma * constrained)
                factor_along(plane, scale * gamma)
            if shift:
                blend(plane, u, rhs, scale, scaled_rhs)
            _alternate(plane, scale * gamma, scaled_rhs if shift else rhs, u, constrained)
            moved, factored, sweeps = moved + move_to_new(plane, part, u), scale, sweeps + 1
        if count >= MIN_ROUNDS and moved <= tolerance:
            if thorough:
                recover_multiplier(plane, gamma, u, space[MULTIPLIER])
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
    steps: Array,
    state: Array,
    space: Array,
    aim: tuple[float, bool, int],
) -> int:
    """Take the `steps` on coupled lines. Returns the sweeps taken.

    A stall ends it early and returns 0, with that step's right-hand side left in place of u_τ. Passing the most sweeps
    that `aim` allows ends it early too.
    """
    tolerance, read, most = aim
    plane = lay_out(bands, coupling, columns, state, space)
    flat = space.reshape(len(space), 1, -1)
    sweeps = 0
    for n in range(len(steps)):
        gamma = steps[n, WEIGHT]
        open_step(flat, steps[n], shape[:1], plane.in_x[LEAST:])
        if jumps is not None:
            add_jumps(jumps, columns, gamma, space[VALUE, : plane.lines], space[SLOPE])
        taken = _sweep(plane, gamma, space, tolerance, read and n >= len(steps) - THOROUGH_STEPS)
        sweeps = sweeps + taken if taken else 0
        if not 0 < sweeps <= most:
            break
    if sweeps:
        close_step(flat, steps[-1, WEIGHT])
    copy_state(space, state)
    return sweeps
