"""The loop that plans again, its adjoint, cusps, daily dates and the work limit."""

import time
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

import adaptive as ad
from adaptive.engine.checking import nested
from adaptive.engine.planning.adjoint import Adjoint
from adaptive.engine.problem import Settings
from adaptive.engine.stepping.discretise import discretise
from adaptive.engine.stepping.extensions import Extension
from adaptive.engine.stepping.method import Method
from adaptive.problems.posing import pose
from adaptive.solvers.work import Work
from studies.independent import closed_form, conventions, heston
from studies.tools.fixed_meshes import marched, quotes, start

FITTED, FLAT = ad.Heston(0.03, 0.04, 1.5, 0.05, 0.8, -0.7), ad.BlackScholes(0.05, 0.2)
DAILY = (np.arange(1, 253) / 252).tolist()
PUT, CASH = ad.Vanilla("put", 100, 1, "american"), [(0, 100), (1, 100)]
# By hp finite elements of degrees 5 to 7, good to 2e-5.
UP_AND_OUT = (
    ad.Barrier(ad.Vanilla("call", 100, 0.5), upper=124.2),
    ad.Heston(0.0284, 0.0576, 1.19, 0.0679, 0.82, -0.71, 0.011),
    5.1380687,
)
TOUCH = (
    ad.Digital("call", 128.7, 2, "american", 100),
    ad.Heston(0.0397, 0.0132, 2.62, 0.0668, 1.18, -0.58, 0.0049),
    34.5009287,
)
NO_TOUCH = (
    ad.Barrier(ad.PiecewiseLinear(CASH, 0.25), 87.3, 107.8),
    ad.Heston(0.0469, 0.0245, 3.07, 0.0504, 0.96, -0.62, 0.0137),
    59.9811807,
)


@pytest.mark.parametrize("contract, model, exact", [UP_AND_OUT, TOUCH, NO_TOUCH])
def test_walls_under_a_fitted_heston(contract, model, exact):
    result = ad.price(contract, model, 100, 1e-3, work_limit=3)
    assert abs(result.price - exact) - 2e-5 <= result.error <= 1e-3


def test_second_order_at_a_wall_without_the_feller_condition():
    contract, model, exact = NO_TOUCH
    plan = ad.price(contract, model, 100, 0.1).plan
    problem = pose(contract, model, np.array([100.0]), plan.settings)
    meshes = [plan.mesh(level) for level in (4, 8)]
    errors = [abs(quotes(marched(problem, mesh, 3 * len(mesh[0]), tolerance=1e-7))[0, 0] - exact) for mesh in meshes]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] < 5e-2
    assert np.diff(meshes[0][0])[-1] / np.diff(meshes[1][0])[-1] == pytest.approx(4, rel=0.01)


def test_planning_again_beats_climbing(monkeypatch):
    def size():
        stats = ad.price(contract, model, 100, 2e-3).stats
        return np.prod(stats.nodes) * stats.steps

    contract = ad.Barrier(ad.PiecewiseLinear(CASH, 1), 78.9, 111.4)
    model = ad.Heston(0.042, 0.025, 1.6, 0.032, 0.83, -0.7)
    adapted = size()
    monkeypatch.setattr(nested, "MOST_PLANS", 1)
    assert 3 * adapted < size()


def test_slow_sweeps_are_met_with_more_steps():
    terms = (0.0371, 1.28, 0.0475, 1.52, -0.88)
    result = ad.price(ad.Vanilla("call", 100, 4.5), ad.Heston(0.055, *terms), 61.4, 1e-3, work_limit=1)
    assert abs(result.price - heston.european("call", 61.4, 100, 4.5, 0.055, 0, heston.Heston(*terms))) <= result.error


@pytest.mark.parametrize("model", [FLAT, ad.Heston(0.05, 0.04, 2, 0.04, 0.4, -0.5)])
def test_a_smooth_case_is_not_planned_again(model, monkeypatch):
    monkeypatch.setattr(nested, "replan", None)
    assert ad.price(PUT, model, 100).plan.levels[-1] == 5


def released(problem, mesh, steps=200):
    adjoint, operators = Adjoint(mesh, len(problem.equation.layers)), discretise(problem.equation, mesh, 0, (0.0,))
    adjoint.release(len(problem.equation.layers) - 1, problem.readout.probes.x, problem.readout.probes.y)
    for _ in range(steps):
        adjoint.step(operators, list(np.zeros(adjoint.masses.shape, bool)), problem.calendar.expiry / steps)
    return adjoint.masses


def test_the_adjoint_is_the_density_of_paths():
    problem = pose(ad.Vanilla("put", 1, 1), ad.BlackScholes(0, 0.2), np.ones(1), Settings())
    z = np.linspace(-1, 1, 201)
    density = released(problem, (np.exp(z),))[0, 0] / 0.01
    assert density == pytest.approx(norm.pdf(z, -0.02, 0.2), abs=0.01)


@pytest.mark.parametrize("contract", [ad.Vanilla("put", 100, 1), ad.Barrier(ad.Vanilla("put", 100, 1), 85, knock="in")])
def test_the_adjoint_prices_the_payoff(contract):
    result = ad.price(contract, FITTED, 100, 1e-2)
    problem, mesh = pose(contract, FITTED, np.array([100.0]), result.plan.settings), result.plan.mesh(4)
    payoffs = np.array(problem.equation.terminal(mesh))
    assert 100 * (released(problem, mesh) * payoffs).sum() == pytest.approx(result.price, rel=0.02)


def test_the_adjoint_follows_a_dividend():
    model = ad.BlackScholes(0, 0.2, 0, [ad.CashDividend(0.5, 0.113)])
    problem, mesh = pose(ad.Vanilla("put", 1, 1), model, np.ones(1), Settings()), (np.linspace(0.5, 1.5, 101),)
    adjoint, march = Adjoint(mesh, 1), start(problem, mesh)
    march.enter(0)
    adjoint.release(0, np.array([1.2]), 0.0)
    adjoint.cross(lambda mesh, values: problem.equation.event(mesh, 1, values), march.values)
    assert (adjoint.masses.sum(), adjoint.masses[0, 0] @ mesh[0]) == pytest.approx((1, 1.087), abs=1e-5)


def test_a_daily_barrier_against_quadrature():
    result = ad.price(ad.Barrier(ad.Vanilla("call", 100, 1), upper=125, monitoring=DAILY), FLAT, 100, 1e-3)
    values = []
    for cells in (150, 300):  # between the strike and the barrier; midpoint sums of the exact daily density
        h = np.log(1.25) / cells
        z = np.log(1.25) - h * (np.arange(6 * cells) + 0.5)
        day = h * np.exp(-0.05 / 252) * norm.pdf(z - np.append(z, 0.0)[:, None], 0.03 / 252, 0.2 / np.sqrt(252))
        u = 100 * np.maximum(np.expm1(z), 0)
        for _ in DAILY[1:]:
            u = day[:-1] @ u
        values.append(day[-1] @ u)
    assert abs(result.price - (4 * values[1] - values[0]) / 3) <= result.error <= 1e-3
    assert result.stats.steps <= 15 * len(DAILY)


def test_a_daily_barrier_under_heston_needs_few_steps_a_day():
    contract = ad.Barrier(ad.Vanilla("put", 100, 1), lower=80, monitoring=DAILY)
    result = ad.price(contract, ad.Heston(0.04, 0.04, 2, 0.04, 0.4, -0.5), 100, 1e-3, work_limit=3)
    assert result.stats.steps <= 8 * len(DAILY)


def test_an_american_asian_on_daily_fixings_is_near_the_continuous_one():
    daily, always = (ad.price(ad.Asian("put", 100, 1, "american", dates), FLAT, 100, 1e-2) for dates in (DAILY, None))
    assert daily.price == pytest.approx(always.price, abs=0.04)


def slow_vol(spots, _):
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return 0.2


@pytest.mark.parametrize(
    "model, options",
    [
        (ad.LocalVol(0.05, slow_vol), {}),
        (ad.Heston(0.03, 0.04, 0.5, 0.04, 1.5, -0.95), {}),
        (FITTED, {"linear_solver": "gmres-ilu"}),
        (FITTED, {"linear_solver": "direct"}),
    ],
)
def test_processor_time_stays_within_twice_the_limit(model, options):
    ad.price(PUT, FITTED, 100, 1.0, **options)  # compiling and importing are not counted
    ad.price(PUT, ad.LocalVol(0.05, lambda s, t: 0.2), 100, 1.0)
    started = time.thread_time()
    with pytest.raises(ad.ToleranceNotMet, match="limit"):
        ad.price(PUT, model, 100, 1e-5, work_limit=0.5, **options)
    assert time.thread_time() - started < 1.0


def test_a_slow_function_gives_the_same_bits_as_a_quick_one():
    put = ad.Vanilla("put", 100, 0.05)
    slow, quick = (ad.price(put, ad.LocalVol(0.05, vol, times=[]), 100, 0.1) for vol in (slow_vol, lambda s, t: 0.2))
    assert (slow.price, slow.error) == (quick.price, quick.error)


def test_extra_greeks_count_toward_the_limit():
    assert ad.price(PUT, FLAT, 100, 1e-7, work_limit=0.8).error <= 1e-7
    with pytest.raises(ad.ToleranceNotMet, match="work_limit") as raised:
        ad.price(PUT, FLAT, 100, 1e-7, work_limit=0.8, greeks=("vega", "rho"))
    assert raised.value.result.vega > 0  # the price left room for them


def test_a_domain_that_is_too_short_is_widened():
    put, exact = ad.Vanilla("put", 100, 1), closed_form.european("put", 100, 100, 1, 0.05, 0, 0.2)
    for model in (FLAT, ad.LocalVol(0.05, lambda s, t: 0.2)):  # whose ends are bounded, and measured
        checked = nested.check(partial(pose, put, model, np.array([100.0])), Settings(1.7), 1e-3, Method(), Work(5.0))
        assert abs(checked.verdict.quotes[0, 0] - exact) <= checked.verdict.errors[0, 0] <= 1e-3


def test_paths_end_on_the_obstacle():
    problem, z = pose(ad.Vanilla("put", 1, 1), ad.BlackScholes(0, 0.2), np.ones(1), Settings()), np.linspace(-1, 1, 201)
    adjoint, operators = Adjoint((np.exp(z),), 1), discretise(problem.equation, (np.exp(z),), 0, (0.0,))
    adjoint.release(0, np.ones(1), 0.0)
    for _ in range(200):
        adjoint.step(operators, [z[None] < -0.195], 1 / 200)
    alive = closed_form.no_touch(1, 1, 0, 0, 0.2, conventions.Barrier(np.exp(-0.2)))
    assert adjoint.masses.sum() == pytest.approx(alive, abs=2e-3)


def test_an_extension_can_add_a_source():
    class Income(Extension):
        def before(self, step):
            step.add_source(np.full(step.state.shape[1:], 0.3))

    problem, mesh = (
        pose(ad.Vanilla("put", 1, 1), ad.BlackScholes(0, 0.2), np.ones(1), Settings()),
        (np.linspace(0.3, 3, 28),),
    )
    plain, paid = start(problem, mesh), start(problem, mesh)
    paid._extensions.append(Income())
    for march in (plain, paid):
        march.enter(0)
        for age in (0.1, 0.3, 0.7, 1.0):
            march.step(age, 0.0)
    assert (paid.states[0] - plain.states[0])[:, 0, 7] == pytest.approx(
        [0.3, 0.21, 0, 0.3]
    )  # u, its last value, λ, u_τ
