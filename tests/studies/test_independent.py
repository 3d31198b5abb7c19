"""The independent checks, checked against published values and against each other."""

from functools import partial
from math import exp

import numpy as np
import pytest
from pytest import approx

from studies.independent import closed_form, heston, payoffs, textbook, trees
from studies.independent.conventions import Barrier, vanilla
from studies.independent.dividend import one_dividend
from studies.independent.heston import Heston
from studies.independent.integral_equation import american
from studies.independent.monte_carlo import estimate, longstaff_schwartz
from studies.independent.paths import simulate

MARKET = {"spot": 97.0, "expiry": 1.0, "rate": 0.06, "dividend_yield": 0.02}
VOL = 0.3
PUT = vanilla("put", 100)
BARRIERS = [
    Barrier(lower=85, rebate=2),
    Barrier(upper=110, rebate=2),
    Barrier(lower=85, knock="in", rebate=2),
    Barrier(75, 130),
    Barrier(75, 130, "in", 2),
]


def extrapolated(tree, steps):
    return 2 * tree(steps=2 * steps) - tree(steps=steps)


def assert_covers(result, value):
    assert abs(result.price - value) < 4 * result.standard_error < 0.03 * value


@pytest.mark.parametrize(
    ("method", "arguments", "value", "tolerance"),
    [
        # von Sydow et al. 2015, BENCHOP problems 1a and 1c
        (closed_form.european, ("call", 90, 100, 1, 0.03, 0, 0.15), 2.758443856146076, 1e-12),
        (closed_form.barrier_option, ("call", 99, 100, 0.25, 0.1, 0, 0.01, Barrier(upper=125)), 1.469203342553, 1e-11),
        # Haug 1998 and 2007
        (closed_form.cash_digital, ("put", 100, 80, 0.75, 0.06, 0.06, 0.35), 0.2671, 1e-5),
        (closed_form.american_digital, ("put", 105, 100, 0.5, 0.1, 0.01, 0.2), 0.657811, 1e-6),
        (closed_form.barrier_option, ("put", 100, 100, 0.5, 0.08, 0.04, 0.25, Barrier(0, 105, "in", 3)), 3.3721, 1e-4),
        (closed_form.barrier_option, ("call", 100, 100, 0.5, 0.1, 0, 0.25, Barrier(90, 110, "in")), 9.5382, 1e-4),
        (closed_form.no_touch, (100, 0.25, 0.05, 0.02, 0.2, Barrier(95, 105)), 0.00911, 1e-5),
        (closed_form.lookback, ("put", 100, None, 0.5, 0.1, 0, 0.3, 120), 21.0645, 1e-4),
        (closed_form.lookback, ("put", 100, 100, 1, 0.1, 0, 0.3), 16.3889, 1e-4),
        # Lewis's reference prices, and Andersen 2008, case I
        (heston.european, ("put", 100, 120, 1, 0.01, 0.02, Heston(0.04, 4, 0.25, 1, -0.5)), 29.811026202682, 1e-10),
        (heston.european, ("call", 100, 105, 0.01, 0.01, 0.02, Heston(0.01, 4, 0.25, 1, -0.5)), 2.527448e-6, 1e-10),
        (heston.european, ("call", 100, 100, 10, 0, 0, Heston(0.04, 0.5, 0.04, 1, -0.9)), 13.08467014, 1e-8),
        # Haug, Haug and Lewis's integral as evaluated by Healy, and Vellekoop and Nieuwenhuis 2006, table 1
        (one_dividend, ("call", 100, 150, 1, 0, 0, 0.3, 0.9, 7), 1.0625288, 1e-7),
        (one_dividend, ("call", 100, 100, 1, 0.05, 0, 0.3, 0.9, 7, True), 13.49, 5e-3),
        # Andersen, Lake and Offengenden 2016
        (trees.binomial, (PUT, 100, 1, 0.05, 0.05, 0.25, 4000), 9.569445, 1e-3),
        # Fang and Oosterlee 2009, test 1
        (trees.binomial, (vanilla("put", 110), 100, 1, 0.1, 0, 0.2, 4000, np.arange(1, 11) / 10), 10.47952, 1e-3),
    ],
)
def test_published_values(method, arguments, value, tolerance):
    assert method(*arguments) == approx(value, abs=tolerance)


@pytest.mark.parametrize("vol", [VOL, 0.0])
def test_greeks_are_derivatives_of_the_price(vol):
    terms = {"right": "put", "strike": 110, "vol": vol, **MARKET}

    def slope(function, name):
        return (function(**terms | {name: terms[name] + 1e-5}) - function(**terms | {name: terms[name] - 1e-5})) / 2e-5

    price = closed_form.european
    expected = {
        "delta": slope(price, "spot"),
        "gamma": slope(lambda **bumped: closed_form.greeks(**bumped)["delta"], "spot"),
        "theta": -slope(price, "expiry"),
        "vega": slope(price, "vol") if vol else 0,
        "rho": slope(price, "rate"),
    }
    assert closed_form.greeks(**terms) == approx(expected, abs=1e-6)


def test_digitals_make_up_a_vanilla():
    terms = {"right": "put", "strike": 100, "vol": VOL, **MARKET}
    spread = 100 * closed_form.cash_digital(**terms) - closed_form.asset_digital(**terms)
    assert spread == approx(closed_form.european(**terms))


def test_lookback_is_smooth_where_rate_equals_yield():
    below, at, above = (closed_form.lookback("call", 97, 100, 1, 0.05, 0.05 + gap, VOL) for gap in (-1e-4, 0, 1e-4))
    assert at == approx((below + above) / 2, abs=1e-6)


@pytest.mark.parametrize("model", [Heston(0.04, 0, 0.04, 2, -1), Heston(0, 0.01, 0.04, 1, 1)])
def test_heston_digital_is_the_slope_in_the_strike(model):
    put = partial(heston.european, "put", model=model, **MARKET)
    slope = (put(strike=103.001) - put(strike=102.999)) / 0.002
    assert heston.cash_digital("put", strike=103, model=model, **MARKET) == approx(slope, abs=1e-7)


@pytest.mark.parametrize("xi", [0, 1e-10])
def test_heston_tends_to_black_scholes(xi):
    price = heston.european("put", strike=100, model=Heston(VOL**2, 0, 0.5, xi, -0.5), **MARKET)
    assert price == approx(closed_form.european("put", strike=100, vol=VOL, **MARKET), abs=1e-8)


def test_integral_equation():
    price, accuracy = american("put", 100, 100, 1, 0.05, 0.05, 0.25)
    assert abs(price - 9.569445298914081) < accuracy < 1e-7  # Andersen, Lake and Offengenden 2016
    with pytest.raises(ValueError, match="two exercise boundaries"):
        american("put", 100, 100, 1, -0.01, -0.02, 0.1)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (textbook.explicit, 2e-3),
        (textbook.implicit, 1e-2),
        (textbook.crank_nicolson, 2e-3),
        (textbook.markov_chain, 1e-3),
    ],
)
def test_textbook_methods(method, tolerance):
    price, _ = american("put", strike=100, vol=VOL, **MARKET)
    assert method(strike=100, vol=VOL, size=400, **MARKET) == approx(price, abs=tolerance)


@pytest.mark.parametrize("barrier", BARRIERS)
def test_barriers_by_formula_tree_and_simulation(barrier):
    exact = closed_form.barrier_option("put", strike=100, vol=VOL, barrier=barrier, **MARKET)
    tree = partial(trees.trinomial_barrier, PUT, vol=VOL, barrier=barrier, **MARKET)
    assert extrapolated(partial(tree, exercise="european"), 1000) == approx(exact, abs=5e-5)
    knocked = payoffs.with_barrier(payoffs.terminal(PUT), barrier)
    assert_covers(estimate(knocked, simulate(model=VOL, steps=8, **MARKET)), exact)

    batches = simulate(model=VOL, steps=40, batches=3, **MARKET)
    rule = longstaff_schwartz(lambda paths: PUT(paths.spots), next(batches), barrier)
    bound, error = estimate(rule, batches)
    assert 0.99 * tree(steps=1000) - 3 * error < bound < tree(steps=1000) + 3 * error


@pytest.mark.parametrize(("right", "extreme"), [("put", None), ("call", 90)])
def test_lookbacks_by_formula_tree_and_simulation(right, extreme):
    exact = partial(closed_form.lookback, right, vol=VOL, extreme=extreme, **MARKET)
    tree = partial(trees.floating_lookback, right, vol=VOL, extreme=extreme, **MARKET)
    assert extrapolated(partial(tree, american=False), 1000) == approx(exact(strike=None), abs=1e-4)
    assert extrapolated(tree, 1000) > exact(strike=None) - 1e-4
    for strike in (None, 100):
        payoff = payoffs.lookback(right, strike, extreme=extreme)
        assert_covers(estimate(payoff, simulate(model=VOL, steps=2, **MARKET)), exact(strike=strike))


def test_european_asians():
    value = 0.350095219  # Linetsky 2004, table 3
    fixed = partial(trees.asian, "call", 2, 2, 2, 0.05, 0, 0.5, american=False)
    floating = partial(trees.asian, "put", 2, None, 2, 0, 0.05, 0.5, american=False)  # Henderson and Wojakowski's twin
    assert [extrapolated(tree, 50) for tree in (fixed, floating)] == approx([value, value], abs=5e-5)
    assert_covers(estimate(payoffs.asian("call", 2), simulate(2, 2, 0.05, 0, 0.5, steps=25)), value)
    under_way = payoffs.asian("call", 2.5, average_so_far=3, weight_so_far=0.5)
    assert_covers(estimate(under_way, simulate(2, 2, 0.05, 0, 0.5, steps=25)), value / 2)


def test_american_asian_by_tree_and_regression():
    batches = simulate(model=VOL, steps=50, batches=3, **MARKET)
    rule = longstaff_schwartz(lambda paths: PUT(payoffs.running_average(paths)), next(batches))
    assert_covers(estimate(rule, batches), trees.asian("put", strike=100, vol=VOL, steps=50, **MARKET))


@pytest.mark.parametrize("model", [VOL, lambda spots, time: np.full_like(spots, VOL), Heston(VOL**2, 0, 0, 1e-6, -0.5)])
@pytest.mark.parametrize("amount", [7, 90])
def test_simulated_cash_dividend(model, amount):
    batches = simulate(model=model, cash_dividends=[(0.4, amount)], batches=2, **MARKET)
    exact = one_dividend("put", strike=100, vol=VOL, time=0.4, amount=amount, **MARKET)
    assert_covers(estimate(payoffs.terminal(PUT), batches), exact)


def test_simulated_heston_far_from_feller():
    model = Heston(0.04, 0.5, 0.04, 1, -0.9)
    result = estimate(payoffs.terminal(PUT), simulate(model=model, steps=20, **MARKET))
    assert_covers(result, heston.european("put", strike=100, model=model, **MARKET))


def test_control_variate_shrinks_the_error():
    # One fixing, just after a proportional dividend, makes a European option on the reduced spot.
    batches = list(simulate(100, 1, 0.05, 0, VOL, proportional_dividends=[(0.9, 0.1)]))
    payoff, exact = payoffs.asian("put", 100, [0.9]), closed_form.european("put", 90, 100, 0.9, 0.05, 0, VOL)
    control = payoffs.terminal(PUT), closed_form.european("put", 90, 100, 1, 0.05, 0, VOL)
    result = estimate(payoff, batches, [control])
    assert_covers(result, exact * exp(-0.05 * 0.1))
    assert result.standard_error < estimate(payoff, batches).standard_error
