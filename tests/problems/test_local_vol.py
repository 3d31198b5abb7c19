"""Local volatilities that step, spike, kink or blow up."""

import math
import pickle

import numpy as np
import pytest

import adaptive as ad
from adaptive.problems.market.vol_function import VolFunction
from adaptive.problems.posing import pose
from studies.cases.desk import Hidden, Steps
from studies.independent import closed_form, conventions
from studies.independent.local_vol import Ssvi, crank_nicolson

DAY, CALL = 1 / 365, ad.Vanilla("call", 100, 1)
SMILE = Ssvi(100, 0.03, 0.22, -0.7, 0.7, 0.5)


def within(result, exact, tol, accuracy=0.0):
    return abs(result.price - exact) - accuracy <= result.error <= tol


def scanned(vol, expiry=1.0, rate=0.0):
    return VolFunction(ad.LocalVol(rate, vol), expiry, np.array([100.0]), 100.0)


@pytest.mark.parametrize("from_the_left", [True, False])
@pytest.mark.parametrize("given", ["function", "times", "grid"])
@pytest.mark.parametrize(
    "strike, expiry, rate, days, vols",
    [(100, 1.0, 0.03, [320], [0.2, 0.3]), (110, 60 * DAY, 0.04, [5, 6], [0.2, 1.6, 0.2])],
)
def test_steps_give_black_scholes_at_the_total_variance(strike, expiry, rate, days, vols, given, from_the_left):
    steps = Steps([day * DAY for day in days], vols, from_the_left)
    grid = ad.VolGrid([100], [*steps.times, expiry], [[vol] for vol in vols], "step")
    model = ad.LocalVol(rate, grid if given == "grid" else steps, times=steps.times if given == "times" else None)
    result = ad.price(ad.Vanilla("call", strike, expiry), model, 100, 1e-4)
    assert within(result, closed_form.european("call", 100, strike, expiry, rate, 0, steps.mean(expiry)), 1e-4)
    assert result.plan.levels[-1] == 5


def test_many_breaks_cost_no_accuracy():
    days = [day for day in range(1, 182) if day % 7 in (3, 5)]
    steps = Steps([day * DAY for day in days], [0.06 if n % 2 else 0.3 for n in range(len(days) + 1)], False)
    result = ad.price(ad.Vanilla("put", 100, 0.5), ad.LocalVol(0.02, steps), 95, 1e-4)
    assert within(result, closed_form.european("put", 95, 100, 0.5, 0.02, 0, steps.mean(0.5)), 1e-4)
    assert result.stats.steps < 12 * len(days)


@pytest.mark.parametrize("start", np.random.default_rng(0).uniform(0, 4.99, 6))
def test_a_spike_of_one_day_is_found_wherever_it_falls(start):
    found = scanned(Steps([start, start + DAY], [0.2, 0.21, 0.2], False), 5.0).times
    assert found == pytest.approx([start, start + DAY], abs=2e-12)


def test_kinks_are_found_and_smooth_functions_left_alone():
    kinked = scanned(lambda s, t: np.interp(t, [0.25, 0.5], [0.2, 0.3]) + np.interp(s, [90, 120], [0.1, 0.0]))
    assert kinked.times == pytest.approx([0.25, 0.5], abs=1e-7)
    assert kinked.spots == pytest.approx([90, 120], rel=1e-7)
    smooth = scanned(lambda s, t: (0.2 + 0.1 * t * t) * (s / 100) ** -0.5)
    assert (smooth.times, len(smooth.spots), smooth.singular, smooth.restless) == ([], 0, False, False)


def test_noise_is_not_taken_for_breaks():
    assert len(scanned(lambda s, t: 0.2 + 2e-5 * math.sin(1e15 * t) + 0 * s, 0.2).times) < 8


@pytest.mark.parametrize("decimals", [4, 6])
def test_a_rounded_volatility_is_priced_as_the_smooth_one(decimals):
    def vol(s, t):
        return 0.2 + 5 * np.exp(-t) / (s + 50)

    result = ad.price(CALL, ad.LocalVol(0.03, lambda s, t: np.round(vol(s, t), decimals)), 100, 1e-3, work_limit=0.5)
    assert result.price == pytest.approx(crank_nicolson("call", 100, 100, 1, 0.03, vol, 1.0, ())[0], abs=1e-3)


def test_a_spike_is_sought_where_the_forward_goes():
    vol = scanned(lambda s, t: np.where((s > 140) & (7 < t < 7 + 5 * DAY), 0.8, 0.03), 10.0, rate=0.08)
    assert vol.times == pytest.approx([7, 7 + 5 * DAY])
    assert vol.restless


@pytest.mark.parametrize(
    "smile, strike, tol",
    [
        (lambda x: np.interp(x, [95, 102, 108], [0.5, 0.15, 0.3]), 95, 1e-4),
        (lambda x: np.where(x < 104, 0.4, 0.15), 100, 1e-3),
    ],
)
def test_breaks_that_move_with_the_forward(smile, strike, tol):
    """In forward terms they stand still, and the rate drops out."""
    moving = ad.LocalVol(0.05, lambda s, t: smile(s * math.exp(-0.05 * t)))
    still = ad.price(ad.Vanilla("call", strike, 1), ad.LocalVol(0.0, lambda s, t: smile(s)), 100, tol / 10)
    assert within(
        ad.price(ad.Vanilla("call", strike * math.exp(0.05), 1), moving, 100, tol), still.price, tol, still.error
    )


@pytest.mark.parametrize("edge", [85, 90, 93.3, 99])
@pytest.mark.parametrize("grid", [True, False])
def test_where_the_volatility_vanishes_paths_stop(edge, grid):
    vol = ad.VolGrid([edge - 1e-6, edge], [1], [[0, 0.2]]) if grid else lambda s, t: np.where(s < edge, 0, 0.2)
    exact = closed_form.barrier_option("call", 100, 100, 1, 0, 0, 0.2, conventions.Barrier(edge))
    assert within(ad.price(CALL, ad.LocalVol(0.0, vol), 100, 1e-3), exact, 1e-3)


@pytest.mark.parametrize("times", [None, []])
def test_a_smooth_bump_of_a_day_is_not_stepped_over(times):
    def vol(spots, time):
        return math.sqrt(0.04 + 2 * math.exp(-(((time - 0.37) / (0.6 * DAY)) ** 2)))

    total = math.sqrt(0.04 + 2 * math.sqrt(math.pi) * 0.6 * DAY)
    result = ad.price(CALL, ad.LocalVol(0.03, vol, times=times), 100, 1e-2)
    assert within(result, closed_form.european("call", 100, 100, 1, 0.03, 0, total), 1e-2)


@pytest.mark.parametrize("guard", [0.0, 1e-10, 1e-6])
def test_dupires_volatility_returns_its_own_surface(guard):
    result = ad.price(ad.Vanilla("put", 95, 1), ad.LocalVol(0.03, lambda s, t: SMILE(s, max(t, guard))), 100, 1e-3)
    assert within(result, SMILE.european("put", 95, 1, 0.03), 1e-3, 100 * guard)
    assert result.stats.steps < 500


@pytest.mark.parametrize("wrap", [lambda grid: grid, Hidden])
def test_a_rough_grid_against_crank_nicolson(wrap):
    spots, times = np.arange(70, 132, 2), [0.1, 0.25, 0.5]
    grid = ad.VolGrid(spots, times, 0.25 * np.exp(0.3 * np.random.default_rng(1).standard_normal((3, len(spots)))))
    exact, accuracy = crank_nicolson("put", 100, 100, 0.5, 0.03, grid, 0.125, times)
    result = ad.price(ad.Vanilla("put", 100, 0.5), ad.LocalVol(0.03, wrap(grid)), 100, 1e-3)
    assert within(result, exact, 1e-3, accuracy / 5)
    assert result.stats.nodes[0] < 400


def test_a_node_takes_the_harmonic_mean_under_its_hat():
    vol = scanned(lambda s, t: np.where(s < 105, 0.2, 0.4))
    assert vol.at_nodes(np.array([90.0, 100.0, 110.0]), 0.5)[1] == pytest.approx(1 / (7 / 8 / 0.04 + 1 / 8 / 0.16))


def test_a_grid_interpolates_as_stated():
    linear, step = (ad.VolGrid([90, 110], [1, 2], [[0.1, 0.3], [0.5, 0.9]], rule) for rule in ("linear", "step"))
    assert linear(np.array([50, 100, 200]), 1.25) == pytest.approx([0.2, 0.325, 0.45])
    assert [step(100, time) for time in (0, 1, 1.001, 9)] == pytest.approx([0.2, 0.2, 0.7, 0.7])
    assert [linear(100, time) for time in (0, 9)] == pytest.approx([0.2, 0.7])
    assert pickle.loads(pickle.dumps(linear)) == linear != step


def test_vega_shifts_every_step():
    steps = Steps([0.6], [0.2, 0.3], False)
    result = ad.price(CALL, ad.LocalVol(0.03, steps), 100, 1e-4, greeks=["vega"])
    mean = steps.mean(1.0)
    exact = closed_form.greeks("call", 100, 100, 1, 0.03, 0, mean)["vega"] * (0.6 * 0.2 + 0.4 * 0.3) / mean
    assert abs(result.vega - exact) <= result.greek_errors["vega"] < 1e-2


def test_a_plan_serves_a_volatility_with_other_breaks():
    plan, steps = ad.price(CALL, ad.LocalVol(0.03, lambda s, t: 0.25), 100).plan, Steps([0.6], [0.2, 0.3], False)
    result = ad.price(CALL, ad.LocalVol(0.03, steps), 100, plan=plan)
    assert within(result, closed_form.european("call", 100, 100, 1, 0.03, 0, steps.mean(1.0)), 1e-2)


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: ad.price(CALL, ad.LocalVol(0, lambda s, t: 20.0), 100), "about 20 .* divide them by 100"),
        (lambda: ad.price(CALL, ad.LocalVol(0, lambda s, t: {}[t]), 100), "vol must take.*KeyError"),
        (lambda: ad.price_many([CALL], ad.LocalVol(0, lambda s, t: 1 / 0), 100), "ZeroDivisionError"),
        (lambda: ad.LocalVol(0, abs, times=0.5), "times must be a list"),
        (lambda: ad.VolGrid([1, 2], [1], [[20, 30]]), "each of vols.*20%.*not 20"),
        (lambda: ad.VolGrid([1, 2], [1], [[0.2], [0.3]]), r"shape of vols must be \(1, 2\)"),
        (lambda: ad.VolGrid([2, 1], [1], [[0.2, 0.3]]), "spots must be .* rising"),
        (lambda: ad.VolGrid([1], [1], [[0.2]], "cubic"), "in_time"),
    ],
)
def test_a_bad_volatility_is_named(build, words):
    with pytest.raises(ad.InvalidInput, match=words):
        build()


def test_steps_cluster_without_limit_at_a_singular_start():
    model = ad.LocalVol(0.03, SMILE)
    plan = ad.price(CALL, model, 100, 1e-2).plan
    periods = pose(CALL, model, np.array([100.0]), plan.settings).calendar.periods
    coarse, fine = (np.diff(plan.ages(level, periods)[-1])[-1] for level in (4, 8))
    assert coarse / fine == pytest.approx(8, rel=0.01)


def test_wings_far_higher_than_the_middle():
    """As a surface fitted to one-day options has. The domain must grow many times over its first guess."""
    grid, put = ad.VolGrid([93, 97.5, 100, 104], [1], [[3.7, 1.0, 0.1, 0.5]]), ad.Vanilla("put", 87, DAY)
    exact, accuracy = crank_nicolson("put", 100, 87, DAY, 0.05, grid, 0.1, ())
    result = ad.price(put, ad.LocalVol(0.05, grid), 100, 2e-5)
    assert abs(result.price - exact) <= result.error + accuracy < 0.02 * exact
