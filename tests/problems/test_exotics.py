"""Exotics beyond the closed forms in test_promise and the Monte Carlo and trees in test_studies."""

from dataclasses import replace

import numpy as np
import pytest

import adaptive as ad
from studies.asian_tables import in_two_dimensions
from studies.independent import closed_form, conventions, trees

MARKET, FLAT = (1.0, 0.05, 0.02, 0.25), ad.BlackScholes(0.05, 0.25, 0.02)
# With these parameters all three are the same model, so trees and closed forms check each.
MODELS = [FLAT, ad.LocalVol(0.05, lambda s, t: 0.25, 0.02), ad.Heston(0.05, 0.0625, 1, 0.0625, 0, 0, 0.02)]
PUT, PAYOFF = ad.Vanilla("put", 100, 1, "american"), conventions.vanilla("put", 100)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_early_exercise_under_every_model(model):
    def check(contract, expected):
        assert ad.price(contract, model, 100, 2e-3).price == pytest.approx(expected, abs=4e-3), contract

    check(PUT, trees.binomial(PAYOFF, 100, *MARKET, 5000))
    check(ad.Digital("put", 90, 1, "american", 10), 10 * closed_form.american_digital("put", 100, 90, *MARKET))
    straddle = ad.PiecewiseLinear([(0, 100), (100, 0), (200, 100)], 1, "american")
    check(straddle, trees.binomial(lambda s: np.abs(s - 100), 100, *MARKET, 5000))
    for terms in ({"lower": 80, "rebate": 1}, {"lower": 85, "knock": "in", "rebate": 1}):
        check(
            ad.Barrier(PUT, **terms), trees.trinomial_barrier(PAYOFF, 100, *MARKET, conventions.Barrier(**terms), 4000)
        )


def test_a_spot_past_the_barrier_gives_the_rebate_or_the_plain_contract():
    assert ad.price(ad.Barrier(PUT, 90, rebate=3), FLAT, [80, 90]).price.tolist() == [3, 3]
    knocked_in = ad.price(ad.Barrier(PUT, 90, knock="in", rebate=3), FLAT, 85, 1e-3).price
    assert knocked_in == pytest.approx(trees.binomial(PAYOFF, 85, *MARKET, 5000), abs=2e-3)


def test_at_expiry_a_contract_is_worth_its_payoff():
    contracts = [
        replace(PUT, expiry=0),
        ad.Asian("call", 90, 0, average=95, elapsed=1),
        ad.Lookback("put", None, 0, extreme=104),
    ]
    assert [ad.price(contract, FLAT, 97).price for contract in contracts] == pytest.approx([3, 5, 7])


@pytest.mark.parametrize("terms", [{}, {"average": 104, "elapsed": 0.5}, {"fixings": [0.3, 0.6, 1.0]}])
def test_the_asian_in_two_dimensions_agrees_with_one(terms):
    contract = ad.Asian("put", 100, 1, **terms)
    one, two = ad.price(contract, FLAT, 98, 1e-4), in_two_dimensions(contract, FLAT, 98, 3e-3)
    assert abs(one.price - two.verdict.quotes[0, 0]) <= one.error + two.verdict.errors[0, 0] <= 3.1e-3
    assert [one.delta, one.gamma, one.theta] == pytest.approx(two.verdict.quotes[1:, 0], rel=0.02)


def test_an_asian_is_continuous_where_the_rate_meets_the_yield():
    at, beside = (
        ad.price(ad.Asian("call", 100, 1), ad.BlackScholes(0.03, 0.05, q), 100, 1e-5).price for q in (0.03, 0.03 + 1e-9)
    )
    assert at == pytest.approx(beside, abs=2e-5)


@pytest.mark.parametrize("right, strike, extreme", [("put", None, 110), ("call", 105, 112), ("put", 95, 98)])
def test_lookback_greeks(right, strike, extreme):
    def exact(spot=100.0, expiry=1.0):
        return closed_form.lookback(right, spot, strike, expiry, *MARKET[1:], extreme)

    result = ad.price(ad.Lookback(right, strike, 1, extreme=extreme), FLAT, 100, 1e-5)
    up, down = exact(100.1), exact(99.9)
    expected = [
        (up - down) / 0.2,
        (up - 2 * exact() + down) / 0.01,
        (exact(expiry=0.999) - exact(expiry=1.001)) / 0.002,
    ]
    assert [result.delta, result.gamma, result.theta] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_contract_with_no_dates_left(model):
    call, discount, done = ad.Vanilla("call", 100, 1), np.exp(-0.05), {"fixings": [], "past_fixings": 12}
    plain = closed_form.european("call", 100, 100, *MARKET)
    for contract, exact in [
        (ad.Vanilla("put", 100, 1, []), closed_form.european("put", 100, 100, *MARKET)),
        (ad.Barrier(call, upper=90, monitoring=[]), plain),
        (ad.Barrier(call, upper=90, knock="in", rebate=2, monitoring=[]), 2 * discount),
        (ad.Asian("call", 100, 1, average=104, **done), 4 * discount),
        (ad.Asian("call", 100, 1, "american", average=104, **done), 4),
        (ad.Asian("call", 100, 1, [0.5], average=100, **done), 0),
        (ad.Asian("call", None, 1, average=100, **done), plain),
        (ad.Lookback("put", 100, 1, extreme=93, fixings=[]), 7 * discount),
        (ad.Lookback("put", None, 1, extreme=95, fixings=[]), closed_form.european("put", 100, 95, *MARKET)),
    ]:
        assert ad.price(contract, model, 100).price == pytest.approx(exact, abs=1e-3), contract
        assert ad.price_many([contract], model, 100).price[0] == pytest.approx(exact, abs=1e-3), contract


def test_a_spot_past_the_extreme_carries_it_along():
    result, exact = (
        ad.price(ad.Lookback("call", 100, 1, extreme=105), FLAT, 110, 1e-4),
        [closed_form.lookback("call", spot, 100, *MARKET, spot) for spot in (109, 110, 111)],
    )
    assert [result.delta, result.gamma] == pytest.approx([(exact[2] - exact[0]) / 2, 0], abs=1e-5)
