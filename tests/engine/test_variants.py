"""The paper's variants and the linear solvers. Converged values are in studies.tools.published."""

import numpy as np
import pytest

import adaptive as ad
from adaptive.engine.checking.nested import check_again
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.method import Method
from adaptive.problems import posing
from adaptive.solvers import lines
from adaptive.solvers.base import Stalled
from adaptive.solvers.sparse import GmresIlu
from adaptive.solvers.state import open_step
from adaptive.solvers.work import Work
from studies.tools.published import (
    HESTON_MODEL,
    HESTON_PUT,
    HESTON_SPOTS,
    HESTON_VALUES,
    SEYDEL_MODEL,
    SEYDEL_PUT,
    SEYDEL_VALUE,
)

CASES = {
    "C": (SEYDEL_PUT, SEYDEL_MODEL, 50.0, SEYDEL_VALUE),
    "S": (HESTON_PUT, HESTON_MODEL, HESTON_SPOTS, HESTON_VALUES[0.0625]),
}


@pytest.mark.parametrize("family", CASES)
def test_variants_through_solve(family):
    put, model, spots, converged = CASES[family]
    solved = {policy: ad.solve(put, model, 1e-3, variant=family + policy) for policy in ("1a", "1b", "2")}
    for policy, solution in solved.items():
        assert solution.at(spots) == pytest.approx(converged, abs=2e-3 * put.strike)
        assert max(step.estimate for step in solution.history) <= 1e-3
        sizes = np.array([step.size for step in solution.history])
        assert (sizes[1:] <= 1.1001 * sizes[:-1]).all()
        assert (solution.stats.local_steps > 0) == (policy == "2")
        assert max(step.local_steps for step in solution.history) <= 10
    assert solved["1b"].stats.steps < solved["1a"].stats.steps


@pytest.mark.parametrize("variant", ["C1a", "C1b", "C2", "S1a", "S1b", "S2"])
def test_variants_through_price(variant):
    put, model, spots, converged = CASES[variant[0]]
    result = ad.price(put, model, spots, 1e-4 * put.strike, variant=variant)
    assert np.all(np.abs(result.price - converged) <= result.error + 5e-6)
    assert np.max(result.error) <= 1e-4 * put.strike


def test_the_automatic_cap_can_pass_ten():
    solution = ad.solve(SEYDEL_PUT, SEYDEL_MODEL, 2e-4, variant="C2", local_cap="auto", linear_solver="lines")
    assert max(step.local_steps for step in solution.history) > 10
    assert solution.at(50) == pytest.approx(SEYDEL_VALUE, abs=5e-3)


@pytest.mark.parametrize("solver", ["lines", "gmres-ilu", "gmres-amg", "direct"])
@pytest.mark.parametrize("put, model, spot, value", [CASES["C"], (HESTON_PUT, HESTON_MODEL, 10.0, 0.520034)])
def test_the_four_solvers_agree(solver, put, model, spot, value):
    default, result = (ad.price(put, model, spot, 2e-4 * put.strike, linear_solver=name) for name in (None, solver))
    assert result.price == pytest.approx(default.price, abs=1e-5 * put.strike)
    assert abs(result.price - value) <= result.error


def test_stalled_sweeps_fall_back_to_gmres(monkeypatch):
    def stall(bands, coupling, jumps, columns, shape, steps, state, *_):
        open_step(state, steps[0], shape, np.empty(shape.shape))
        return 0

    monkeypatch.setattr(lines, "march_sweeps", stall)
    assert ad.price(HESTON_PUT, HESTON_MODEL, 10.0, 5e-3).price == pytest.approx(0.520034, abs=5e-4)


def test_a_stalled_solve_shortens_the_step_and_then_raises(monkeypatch):
    solve, longest = GmresIlu.solve, [2e-3]

    def fussy(self, operator, gamma, *rest):
        if gamma > longest[0]:
            raise Stalled("stalled")
        return solve(self, operator, gamma, *rest)

    monkeypatch.setattr(GmresIlu, "solve", fussy)
    assert ad.solve(SEYDEL_PUT, SEYDEL_MODEL, 1e-2, variant="C1b").at(50) == pytest.approx(SEYDEL_VALUE, abs=0.1)
    longest[0] = 0.0
    with pytest.raises(ad.ToleranceNotMet, match="stalled"):
        ad.solve(SEYDEL_PUT, SEYDEL_MODEL, 1e-2, variant="C1b")


def test_splitting_counts_the_whole_last_correction():
    put, model = ad.Vanilla("put", 100, 1, "american"), ad.BlackScholes(0.05, 0.2)
    problem = posing.pose(put, model, np.array([100.0]), Settings())
    evidence = check_again(
        problem, ad.price(put, model, 100).plan, Method(splitting=True), Work(60)
    ).hierarchy.evidence()
    meshes = evidence.levels[[-3, -3, -3, -2, -1]]  # of the crossed marches, and of the last three levels
    values = (1 / meshes**2).reshape(1, -1, 1, 1)
    assert evidence.extrapolated(values)[3].item() == pytest.approx(1 / evidence.levels[-1] ** 2)
