"""Dividends, curves, negative rates, Greeks, plans and the exercise boundary."""

from dataclasses import replace

import numpy as np
import pytest

import adaptive as ad
from studies import dividend_boundary
from studies.independent import closed_form, conventions, trees
from studies.independent.dividend import one_dividend
from studies.tools.published import HESTON_MODEL, HESTON_PUT, SEYDEL_MODEL, SEYDEL_PUT, SEYDEL_VALUE

CALL = ad.Vanilla("call", 100, 1)


def test_meyers_boundary_vanishes_before_each_dividend():
    result = ad.price(dividend_boundary.PUT, dividend_boundary.MODEL, 1.0)
    assert result.price == pytest.approx(0.1016, abs=5e-5)
    assert result.boundary.region(0)[0] == pytest.approx((0, 0.648), abs=0.002)  # Meyer gives 0.648113
    assert [bool(result.boundary.region(t)) for t in (0.149, 0.15, 0.151, 0.399, 0.401)] == [
        False,
        False,
        True,
        False,
        True,
    ]


def test_two_boundaries_when_the_yield_is_below_a_negative_rate():
    result = ad.price(ad.Vanilla("put", 100, 1, "american"), ad.BlackScholes(-0.01, 0.1, -0.03), [25.0, 60.0, 95.0])
    trees_say = [trees.binomial(conventions.vanilla("put", 100), s, 1, -0.01, -0.03, 0.1, 4000) for s in result.spot]
    assert result.price == pytest.approx(trees_say, abs=2e-3)
    ((low, high),) = result.boundary.region(0)
    assert 100 / 3 < low < 60 < high < 95


def test_the_heston_boundary_falls_with_variance():
    boundary = ad.price(HESTON_PUT, HESTON_MODEL, 10).boundary
    assert (
        boundary.region(0, 0.25)[0][1] < 8 < boundary.region(0)[0][1] < 9
    )  # the paper's tables exercise only at (8, 0.0625)


def test_which_dividends_count():
    def with_dividend(time):
        return ad.price(CALL, ad.BlackScholes(0.05, 0.2, 0, [ad.CashDividend(time, 5)]), 100, 1e-5).price

    for time, strike in ((-1, 100), (0, 100), (1, 105), (1.1, 100)):
        assert with_dividend(time) == pytest.approx(
            closed_form.european("call", 100, strike, 1, 0.05, 0, 0.2), abs=1e-5
        )


@pytest.mark.parametrize("xi", [0.0, 1e-3])
def test_heston_with_a_dividend_tends_to_black_scholes(xi):
    model = ad.Heston(0.05, 0.04, 2, 0.04, xi, 0.0, 0, [ad.CashDividend(0.6, 6)])
    exact = one_dividend("call", 100, 100, 1, 0.05, 0, 0.2, 0.6, 6, american=True)
    assert ad.price(replace(CALL, exercise="american"), model, 100, 1e-3).price == pytest.approx(exact, abs=1e-3)


def test_bermudan_put():
    put = ad.Vanilla("put", 110, 1, [0.1 * n for n in range(1, 11)])
    assert ad.price(put, ad.BlackScholes(0.1, 0.2), 100, 1e-5).price == pytest.approx(
        10.479520, abs=1.1e-5
    )  # Fang and Oosterlee


def test_a_european_depends_only_on_curves_up_to_its_expiry():
    exact = closed_form.european("call", 100, 100, 1, 0.04, 0.01, 0.25)
    for early, late in ((0.01, 0.09), (0.06, 0.05)):
        rate, vol = ad.Curve([0.3, 1, 2], [early, 0.04, late]), ad.Curve([0.5, 1, 3], [0.2 + early, 0.25, 0.25 + late])
        model = ad.BlackScholes(rate, vol, ad.Curve([0.7, 1], [early, 0.01]))
        assert ad.price(CALL, model, 100, 1e-5).price == pytest.approx(exact, abs=1e-5)


def test_local_volatility():
    def vol(s, t):  # BENCHOP problem 3, whose published price at 90 is 2.95517
        return 0.15 + 0.15 * (0.5 + 2 * t) * (s / 100 - 1.2) ** 2 / ((s / 100) ** 2 + 1.44)

    assert ad.price(CALL, ad.LocalVol(0.03, vol), 90, 1e-5).price == pytest.approx(2.95517, abs=2e-5)


@pytest.mark.parametrize("model", [ad.BlackScholes(0.05, 0.3, 0.02), ad.Heston(0.05, 0.09, 0, 0.09, 0, 0, 0.02)])
@pytest.mark.parametrize("spot", [70, 100, 140])
def test_greeks_and_their_errors(model, spot):
    result = ad.price(CALL, model, spot, 1e-4, greeks=("vega", "rho"))
    for name, exact in closed_form.greeks("call", spot, 100, 1, 0.05, 0.02, 0.3).items():
        assert abs(getattr(result, name) - exact) <= result.greek_errors[name] <= 5e-3 * abs(exact), name


def test_gamma_is_smooth_beside_the_boundary_near_expiry():
    gamma = ad.price(ad.Vanilla("put", 100, 0.01, "american"), SEYDEL_MODEL, np.linspace(88, 110, 111), 1e-5).gamma
    changes = np.diff(gamma[gamma > 0])
    assert gamma[0] == 0
    assert np.count_nonzero(np.diff(np.sign(changes))) == 1


@pytest.mark.parametrize("put, model, spot", [(SEYDEL_PUT, SEYDEL_MODEL, 50), (HESTON_PUT, HESTON_MODEL, 10)])
def test_a_plan_reprices_smoothly(put, model, spot):
    first = ad.price(put, model, spot)
    again = [ad.price(put, replace(model, rate=0.1 + 1e-4 * n), spot, plan=first.plan) for n in range(8)]
    prices = [result.price for result in again]
    assert prices[0] == first.price
    assert np.abs(np.diff(prices, 2)).max() < 2e-3 * abs(prices[1] - prices[0])
    assert 0 < again[-1].error < 2 * first.error
    with pytest.raises(ad.InvalidInput, match="plan does not fit"):
        ad.price(put, model, 1e4 * spot, plan=first.plan)


@pytest.mark.parametrize("lower, upper", [(45, 5e4), (1e-3, None), (40, 60)])
def test_a_plan_fits_the_barrier_it_was_made_for(lower, upper):
    contract = ad.Barrier(ad.Vanilla("call", 50, 1), lower, upper)
    first = ad.price(contract, SEYDEL_MODEL, 50, greeks=["vega"])
    assert ad.price(contract, SEYDEL_MODEL, 50, plan=first.plan).price == first.price
    walls = conventions.Barrier(lower, upper or np.inf)
    up, down = (closed_form.barrier_option("call", 50, 50, 1, 0.1, 0, vol, walls) for vol in (0.4001, 0.3999))
    assert first.vega == pytest.approx((up - down) / 2e-4, abs=first.greek_errors["vega"] + 1e-5)


def test_the_exact_far_field_needs_a_shorter_domain():
    linear, exact = (ad.price(SEYDEL_PUT, SEYDEL_MODEL, 50, 1e-4, far_field=rule) for rule in ("linear", "exact"))
    assert abs(exact.price - SEYDEL_VALUE) <= exact.error + 5e-7
    assert exact.solution.mesh[0][-1] < 60 < 150 < linear.solution.mesh[0][-1]
