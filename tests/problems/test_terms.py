"""Futures, escrowed dividends, windows, vesting and the second-order Greeks, against values from outside the solver."""

from dataclasses import replace
from math import exp

import numpy as np
import pandas as pd
import pytest

import adaptive as ad
from studies.independent import closed_form, conventions, heston, integral_equation, stages, trees

TERMS = (0.05, 2.0, 0.06, 0.5, -0.6)
MARKET = (0.04, 0.01, 0.3)  # rate, yield and vol
FLAT = ad.BlackScholes(0.04, 0.3, 0.01)
# Three models that all have the same prices.
ALIKE = [FLAT, ad.LocalVol(0.04, lambda s, t: 0.3, 0.01), ad.Heston(0.04, 0.09, 1, 0.09, 0, 0, 0.01)]
CASH = [ad.CashDividend(0.3, 2.5), ad.CashDividend(0.8, 2.5), ad.CashDividend(1.3, 2.5)]
OWED = 2.5 * (exp(-0.03 * 0.3) + exp(-0.03 * 0.8))


def covers(result, exact, tol=1e-3, accuracy=1e-9):
    return abs(result.price - exact) - accuracy <= result.error <= tol


def test_rho_holds_a_future_fixed():
    """Hull's call of 20 weeks, by Black's formula, whose rho is -expiry times the price."""
    call, exact = ad.Vanilla("call", 50, 0.3846), closed_form.european("call", 49, 50, 0.3846, 0.05, 0.05, 0.2)
    model = ad.BlackScholes(0.05, 0.2, future=True)
    for result in (ad.price(call, model, 49, greeks="rho"), ad.price_many([call], model, 49, greeks="rho")):
        assert covers(result, exact)
        assert abs(result.rho + 0.3846 * exact) <= result.greek_errors["rho"] < 1e-3
    assert ad.price(call, ad.BlackScholes(0.05, 0.2, 0.05), 49, greeks="rho").rho == pytest.approx(7.75, abs=5e-3)


@pytest.mark.parametrize("model", ALIKE)
def test_an_american_on_a_future(model):
    call, model = ad.Vanilla("call", 100, 1, "american"), replace(model, dividend_yield=0, future=True)
    exact = integral_equation.american("call", 110, 100, 1, 0.04, 0.04, 0.3)[0]
    assert covers(ad.price(call, model, 110), exact, accuracy=1e-7)
    assert covers(ad.price_many([call], model, 110), exact, accuracy=1e-7)


def test_a_lookback_on_a_future():
    exact = closed_form.lookback("put", 100, None, 1, 0.04, 0.04, 0.3, 100)
    assert covers(ad.price(ad.Lookback("put", None, 1), ad.BlackScholes(0.04, 0.3, future=True), 100), exact)


@pytest.mark.parametrize("model", [*ALIKE[:2], ad.Heston(0.04, *TERMS, 0.01)])
def test_an_escrowed_european_is_one_on_the_share_less_its_dividends(model):
    formula, vol = (
        (heston.european, heston.Heston(*TERMS)) if isinstance(model, ad.Heston) else (closed_form.european, 0.3)
    )
    exact, model = formula("put", 100 - OWED, 95, 1, 0.04, 0.01, vol), replace(model, dividends=CASH, escrowed=True)
    assert covers(ad.price(ad.Vanilla("put", 95, 1), model, 100), exact)
    assert covers(ad.price_many([ad.Vanilla("put", 95, 1)], model, 100), exact)


@pytest.mark.parametrize("model", ALIKE)
def test_an_escrowed_american_call_is_roll_geske_and_whaleys(model):
    call, exact = ad.Vanilla("call", 90, 1, "american"), stages.escrowed_call(100, 90, 1, 0.04, 0.3, 0.8, 6)
    model = replace(model, dividend_yield=0, dividends=[ad.CashDividend(0.8, 6)], escrowed=True)
    assert covers(ad.price(call, model, 100), exact)
    assert covers(ad.price_many([call], model, 100), exact)


@pytest.mark.parametrize("model", [ALIKE[0], ALIKE[2]])
def test_a_barrier_sees_the_whole_of_an_escrowed_share(model):
    """With no carry the escrow is constant up to its date, so what diffuses meets a barrier that much lower."""
    model = replace(model, dividend_yield=0.04, dividends=[ad.CashDividend(1, 8)], escrowed=True)
    exact = closed_form.barrier_option("put", 92, 95, 1, 0.04, 0.04, 0.3, conventions.Barrier(upper=112))
    assert covers(ad.price(ad.Barrier(ad.Vanilla("put", 95, 1), upper=120), model, 100), exact)


@pytest.mark.parametrize("options", [{"future": True}, {"escrowed": True, "dividends": CASH}])
def test_implied_volatility_takes_both_conventions(options):
    spot, payout = (100, 0.04) if "future" in options else (100 - 2.5 * (exp(-0.012) + exp(-0.032)), 0)
    quote = closed_form.european("put", spot, 95, 1, 0.04, payout, 0.3)
    assert ad.implied_vol(ad.Vanilla("put", 95, 1), quote, 100, 0.04, **options) == pytest.approx(0.3, abs=1e-9)
    chain = pd.DataFrame(
        [{"right": "P", "strike": 95, "expiry": 1, "exercise": "European", "spot": 100, "quote": quote}]
    )
    assert ad.invert_chain(chain, 0.04, **options)["implied_vol"][0] == pytest.approx(0.3, abs=1e-9)


@pytest.mark.parametrize("model", ALIKE)
@pytest.mark.parametrize("window, spot", [((0, 0.4), 100), ((0.5, 1), 80), ((0.25, 0.6), 100)])
def test_window_barriers(model, window, spot):
    call = ad.Vanilla("call", 100, 1)
    out = stages.window_knock_out("call", spot, 100, 1, *MARKET, conventions.Barrier(lower=90), window)
    assert covers(ad.price(ad.Barrier(call, 90, window=window), model, spot), out)
    knocked_in = closed_form.european("call", spot, 100, 1, *MARKET) - out
    assert covers(ad.price(ad.Barrier(call, 90, knock="in", window=window), model, spot), knocked_in)


def test_a_rebate_is_paid_as_a_window_opens_on_a_spot_beyond_it():
    def at_opening(spot):
        return closed_form.american_digital("call", spot, 110, 0.5, *MARKET) if spot < 110 else 1.0

    nothing = ad.PiecewiseLinear([(0, 0), (100, 0)], 1)
    result = ad.price(ad.Barrier(nothing, upper=110, rebate=1, window=(0.5, 1)), FLAT, 115, 1e-5)
    assert covers(result, stages.present_value(at_opening, 115, 0.5, *MARKET, [110]), 1e-5)


@pytest.mark.parametrize("model", ALIKE)
def test_an_american_that_vests(model):
    dates = list(np.linspace(0.5, 1, 2001))
    tree = np.mean([trees.binomial(conventions.vanilla("put", 100), 60, 1, *MARKET, n, dates) for n in (3998, 4000)])
    put = ad.Vanilla("put", 100, 1, "american", earliest=0.5)
    assert tree < 39.5  # so it is not the one that could be exercised today
    assert covers(ad.price(put, model, 60), tree, accuracy=2e-4)
    assert ad.price_many([put, replace(put, earliest=0)], model, 60).price == pytest.approx([tree, 40], abs=1.2e-3)


def test_there_is_no_boundary_before_vesting():
    boundary = ad.price(ad.Vanilla("put", 100, 1, "american", earliest=0.5), FLAT, 100).boundary
    exact = integral_equation.exercise_boundary("put", 100, 1, *MARKET, np.array([0.7]))[0][0]
    assert boundary.region(0.3) == []
    assert boundary.region(0.7)[0][1] == pytest.approx(exact, rel=1e-3)


def second_order(value, spot):
    """By central differences of value(spot, expiry, vol)."""
    h, k = 0.05, 1e-3
    delta = lambda expiry, vol: (value(spot + h, expiry, vol) - value(spot - h, expiry, vol)) / (2 * h)  # noqa: E731
    return {
        "vanna": (delta(1, 0.3 + k) - delta(1, 0.3 - k)) / (2 * k),
        "volga": (value(spot, 1, 0.3 + k) - 2 * value(spot, 1, 0.3) + value(spot, 1, 0.3 - k)) / k**2,
        "charm": (delta(1 - k, 0.3) - delta(1 + k, 0.3)) / (2 * k),
    }


@pytest.mark.parametrize("spot", [82, 125])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_vanna_volga_and_charm(exercise, spot):
    def value(spot, expiry, vol):
        if exercise == "european":
            return closed_form.european("put", spot, 100, expiry, 0.04, 0.01, vol)
        return integral_equation.american("put", spot, 100, expiry, 0.04, 0.01, vol)[0]

    put, exact = ad.Vanilla("put", 100, 1, exercise), second_order(value, spot)
    for result in (ad.price(put, FLAT, spot, 1e-4, greeks=exact), ad.price_many([put], FLAT, spot, 1e-4, greeks=exact)):
        for name, expected in exact.items():
            assert abs(getattr(result, name) - expected) <= result.greek_errors[name] + 1e-4 * abs(expected), name
            assert result.greek_errors[name] < 0.15 * abs(expected), name


@pytest.mark.parametrize("options", [{"future": True}, {"escrowed": True, "dividends": CASH, "dividend_yield": 0.01}])
def test_the_formulas_greeks_are_the_solvers(options):
    model, names = (
        ad.BlackScholes(0.04, ad.Curve([0.5, 2], [0.35, 0.3]), **options),
        ("vega", "rho", "vanna", "volga", "charm"),
    )
    solved = ad.price(ad.Vanilla("call", 115, 1), model, 100, 1e-5, greeks=names)
    by_formula = ad.price_many([ad.Vanilla("call", 115, 1)], model, 100, greeks=names)
    for name, error in solved.greek_errors.items():
        assert abs(getattr(solved, name) - getattr(by_formula, name)) <= error < 0.03 * abs(getattr(solved, name)), name


def test_words_in_any_case():
    assert (
        ad.Vanilla("P", 100, 1, "American")
        == ad.Vanilla("Put", 100, 1, "american")
        == ad.Vanilla("put", 100, 1, "american")
    )
    assert ad.Digital("C", 100, 1).right == ad.Asian("CALL", 100, 1).right == "call"


def test_a_frame_keeps_the_index_of_a_series():
    spots, put = pd.Series([90.0, 110.0], ["low", "high"]), ad.Vanilla("put", 100, 1)
    for result in (ad.price(put, FLAT, spots, greeks="vega"), ad.price_many([put] * 2, FLAT, spots, greeks="vega")):
        frame = result.to_frame()
        assert list(frame.index) == ["low", "high"]
        assert (frame.loc["high", "vega"], frame.loc["low", "delta_error"]) == (
            result.vega[1],
            result.greek_errors["delta"][0],
        )
    assert ad.price(put, FLAT, 100).to_frame().shape == (1, 9)


PUT = ad.Vanilla("put", 100, 1)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: ad.BlackScholes(0.05, 0.2, 0.01, future=True), "dividend_yield must be left out with future"),
        (lambda: ad.Heston(0.05, *TERMS, dividends=CASH, future=True), "dividends must be left out with future"),
        (lambda: ad.BlackScholes(0.05, 0.2, future="no"), "future must be True or False"),
        (lambda: ad.Barrier(PUT, 90, monitoring=[0.5], window=(0, 1)), "window .* monitoring"),
        (lambda: ad.Barrier(PUT, 90, window=(0.6, 0.4)), "start before the end"),
        (lambda: ad.Barrier(PUT, 90, window=(0.5, 2)), "window"),
        (lambda: ad.Vanilla("put", 100, 1, earliest=0.5), "earliest must be left out unless"),
        (lambda: ad.Vanilla("put", 100, 1, "american", earliest=2), "earliest"),
        (lambda: ad.price(PUT, replace(FLAT, dividends=CASH, escrowed=True), 4), "spot must be above 4.9"),
        (lambda: ad.price(ad.Asian("put", 100, 1), replace(FLAT, dividends=CASH, escrowed=True), 100), "escrowed"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(make, words):
    with pytest.raises(ad.InvalidInput, match=words):
        make()
