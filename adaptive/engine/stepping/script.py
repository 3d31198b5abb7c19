"""A whole level in one kernel call, for a problem whose periods and events are all data.

It takes the steps that a March would, with the same kernels. Only the trips through Python are gone.
"""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from adaptive.engine.problem import Problem
from adaptive.engine.stepping.discretise import MIRRORED, free_columns, jump_term
from adaptive.engine.stepping.march import LEAD, RUN
from adaptive.engine.stepping.method import DEFAULT, Method
from adaptive.engine.stepping.reading import Surface
from adaptive.mesh.axes import Mesh
from adaptive.mesh.edits import Edits, carry_out, copy_into
from adaptive.solvers import costs
from adaptive.solvers.jumps import JumpTerm, add_jumps
from adaptive.solvers.operator import stencil
from adaptive.solvers.state import SLOPE, VALUE, place_floor, restart
from adaptive.solvers.tridiagonal import march_lines
from adaptive.solvers.work import Work
from estimators import Array
from estimators.jit import long_kernel


def can_play(problem: Problem, mesh: Mesh, steps: int, method: Method) -> bool:
    """A long level is left to a March, which can be interrupted."""
    return problem.scripted and method == DEFAULT and len(mesh[0]) * steps <= RUN


def play(problem: Problem, mesh: Mesh, all_ages: list[Array], work: Work) -> Surface:
    """The solution today, after each period's steps."""
    ages, ends = np.concatenate(all_ages), np.array([0, *accumulate(map(len, all_ages))])
    x, (low, high) = mesh[0], problem.axes[0].ends
    work.spend(costs.CALL + len(x) * (costs.LINE_SOLVE * len(ages) + costs.EVENT * len(ends)))
    work.linear_iterations += len(ages)
    layer, state, floor = problem.layers[0], np.empty((4, 1, len(x))), np.empty((1, len(x)))
    columns = free_columns(x, layer) if layer.walled else (0, len(x))
    start, jumps, reflect = problem.terminal(mesh)[0], jump_term(problem, x, 0, 0), (low in MIRRORED, high in MIRRORED)
    _play(x, columns, reflect, jumps, start, *problem.script(mesh), ages, ends, state, floor)
    if jumps is not None:
        add_jumps(jumps, columns, 1.0, state[VALUE], state[SLOPE])
        work.spend(costs.JUMP_TERM * len(x) * len(ages))
    return Surface(mesh, state, floor, *columns)


@long_kernel
def _play(
    x: Array,
    columns: tuple[int, int],
    reflect: tuple[bool, bool],
    jumps: JumpTerm | None,
    start: Array,
    drift: Array,
    diffusions: Array,
    shapes: Array,
    terms: Array,
    edits: Edits,
    pieces: Array,
    edit_starts: NDArray[np.intp],
    all_ages: Array,
    ends: NDArray[np.intp],
    state: Array,
    floor: Array,
) -> None:
    slots, diffusion, drifts = np.empty((1, 1, len(x))), np.empty((1, len(x))), np.empty(len(x))
    copy_into(slots[0], start)
    for period in range(len(terms)):
        on_break, variance, speed, discount, scale, growth, offset, offset_growth, until = terms[period]
        motion, given = (scale, growth, offset, offset_growth, until), all_ages[ends[period] : ends[period + 1]]
        for i in range(len(x)):
            diffusion[0, i], drifts[i] = variance * diffusions[min(period, len(diffusions) - 1), i], speed * drift[i]
        bands = stencil(x, diffusion, drifts, discount, reflect, False)
        for i in range(len(x)):
            for band in range(3):
                if jumps is not None:
                    bands[0, band, i] += jumps.bands[band, i]
                bands[0, band, i] *= columns[0] <= i < columns[1]
        carry_out(x, slots, edits[edit_starts[period] : edit_starts[period + 1]], pieces)
        shape = shapes[min(period, len(shapes) - 1) :][:1]
        restart(state, slots[0], shape, motion)
        lead = int(on_break)
        ages = np.empty(len(given) + lead)
        ages[0] = LEAD * given[0]
        for n in range(len(given)):
            ages[n + lead] = given[n]
        march_lines(bands, jumps, columns, shape, motion, ages, 0.0, 0.0, state)
        copy_into(slots[0], state[VALUE])
        place_floor(shape, motion, ages[-1], floor)
