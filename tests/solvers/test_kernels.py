"""The kernels under every solve, against their own equations and numpy."""

import numpy as np
import pytest
from numba import njit

import adaptive as ad
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.discretise import discretise
from adaptive.problems import posing
from adaptive.solvers.lines import Lines
from adaptive.solvers.packs import aligned, full, lane, load, size, store, total, transpose, where


def every_operation(table, found):
    here, beside = load(table, 1, 0), load(table, 2, -1)
    mixed = (here + beside) * 0.5 - 2.0 / (here - 0.25) + here / beside
    mixed += full(lane(beside, 0))
    store(found, 8, 0, where(here < beside, mixed, -1.0))
    store(found, 8, 8, where(here > 0.0, where(here <= load(table, 1, 0), size(beside), here), total(here)))
    transpose(table, 1, 8, found, 0, 3)


def test_packs_compile_to_what_numpy_does():
    table, compiled, plain = np.random.default_rng(0).normal(size=(9, 16)), np.zeros((9, 16)), np.zeros((9, 16))
    njit(every_operation)(table, compiled)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(globals(), "size", np.abs)
        patch.setitem(globals(), "total", np.sum)
        every_operation(table, plain)
    assert compiled == pytest.approx(plain, rel=1e-13)
    assert (compiled[:8, 3:11] == table[1:, 8:].T).all()
    assert all(aligned(length).ctypes.data % 64 == 0 for length in range(1, 20))


HESTON = ad.Heston(0.05, 0.04, 2.0, 0.06, 0.7, -0.6, dividend_yield=0.05)
FLOORS = {
    "none": lambda x: np.full(len(x), -np.inf),
    "put": lambda x: 1 - x,
    "call": lambda x: x - 1,
    "tent": lambda x: 0.3 - np.abs(x - 1),
}


@pytest.mark.parametrize("floor", FLOORS)
@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.parametrize("lines, nodes", [(5, 23), (8, 24), (17, 25)])
def test_sweeps_solve_the_complementarity_problem_whatever_the_padding(lines, nodes, walls, floor):
    problem = posing.pose(ad.Vanilla("put", 1, 1), HESTON, np.ones(1), Settings(moving=False))
    x, gamma = np.geomspace(0.4, 2.5, nodes), 0.02
    operator = discretise(problem.equation, (x, np.linspace(0, 0.8, lines) ** 2), 0, (0.5,))[0]
    operator, least = operator.between(2, nodes - 3) if walls else operator, FLOORS[floor](x)[None]
    rhs = np.maximum(least, 0.05 * np.sin(3 * x) ** 2).repeat(lines, axis=0)
    u, multiplier, solver = rhs.copy(), np.zeros_like(rhs), Lines(np.full(rhs.shape, 1 / rhs.size))
    solver._rescue = None  # GMRES must not do their work
    solver.solve(operator, gamma, rhs, least, u, multiplier, 1e-13)
    pushed = u - gamma * (operator.matrix(lines) @ u.ravel()).reshape(u.shape) - rhs
    assert np.abs(np.minimum(pushed, u - least)).max() < 1e-10
    assert gamma * multiplier == pytest.approx(pushed, abs=1e-10)
    assert multiplier.any() == (floor != "none")
