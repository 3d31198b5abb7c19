"""The literal pricer, checked against values from other methods."""

from functools import partial
from math import exp, sqrt

import pytest

import adaptive as ad
from studies.cases.combined import coinciding
from studies.cases.draw import Draw, Skew
from studies.independent import closed_form, conventions, integral_equation, jumps, literal, local_vol, stages
from studies.independent.dividend import one_dividend

RATE, YIELD, VOL = 0.05, 0.02, 0.25
MODEL = ad.BlackScholes(RATE, VOL, YIELD)
CEILING = 5e-4  # on a bound, for a strike of 100


def black(formula, right, strike, *extra, expiry=1.0, spot=100.0):
    return formula(right, spot, strike, expiry, RATE, YIELD, VOL, *extra)


european = partial(black, closed_form.european)
cash_digital = partial(black, closed_form.cash_digital)
one_touch = partial(black, closed_form.american_digital)


def paying(*dividends):
    return ad.BlackScholes(RATE, VOL, YIELD, dividends)


def check(contract, model, exact, accuracy=0.0, spot=100.0):
    value, bound = literal.price(contract, model, spot)
    assert abs(value - exact) <= bound + accuracy
    assert bound < CEILING


def test_european_payoffs():
    check(ad.Vanilla("call", 110, 1), MODEL, european("call", 110))
    check(ad.Digital("put", 90, 1, pays="asset"), MODEL, black(closed_form.asset_digital, "put", 90))
    short_gap = ad.PiecewiseLinear([(0, 0), (105, 0), (105, -10), (205, -110)], 1)
    check(short_gap, MODEL, -european("call", 105) - 10 * cash_digital("call", 105))


def test_curves_and_futures():
    model = ad.BlackScholes(ad.Curve([0.5, 2], [0.02, 0.05]), ad.Curve([0.25, 0.5], [0.2, 0.3]), future=True)
    check(ad.Vanilla("put", 100, 1), model, closed_form.european("put", 100, 100, 1, 0.04, 0.04, 0.3))


def test_local_vol():
    skew = Skew(VOL, 100, 0.5)
    exact = local_vol.crank_nicolson("put", 100, 100, 1, RATE, lambda spots, time: skew(spots + 1e-9, time), 0.25, ())
    check(ad.Vanilla("put", 100, 1), ad.LocalVol(RATE, skew), *exact)


@pytest.mark.parametrize(("right", "rate", "dividend_yield"), [("put", 0.08, 0.0), ("call", -0.03, 0.0)])
def test_american(right, rate, dividend_yield):
    exact = integral_equation.american(right, 100, 100, 1, rate, dividend_yield, VOL)
    check(ad.Vanilla(right, 100, 1, "american"), ad.BlackScholes(rate, VOL, dividend_yield), *exact)


@pytest.mark.parametrize(
    "terms",
    [{"upper": 130, "rebate": 3}, {"lower": 85, "knock": "in", "rebate": 3}, {"lower": 80, "upper": 125}],
)
def test_barriers(terms):
    exact = black(closed_form.barrier_option, "call", 100, conventions.Barrier(**terms))
    check(ad.Barrier(ad.Vanilla("call", 100, 1), **terms), MODEL, exact)


@pytest.mark.parametrize("window", [(0.0, 0.4), (0.3, 0.7)])
def test_windows(window):
    exact = black(stages.window_knock_out, "put", 100, conventions.Barrier(90), window)
    check(ad.Barrier(ad.Vanilla("put", 100, 1), 90, window=window), MODEL, exact)


def test_a_one_touch_has_no_choice():
    exact = 100 * closed_form.american_digital("call", 100, 115, 1, -0.1, 0, VOL)
    check(ad.Digital("call", 115, 1, "american", 100), ad.BlackScholes(-0.1, VOL), exact)


def test_an_american_exercises_an_instant_before_a_knock_out():
    exact = closed_form.barrier_option("call", 100, 100, 1, RATE, 0, VOL, conventions.Barrier(upper=120, rebate=20))
    check(ad.Barrier(ad.Vanilla("call", 100, 1, "american"), upper=120), ad.BlackScholes(RATE, VOL), exact)


@pytest.mark.parametrize("amount", [4, 70])
def test_one_cash_dividend(amount):
    check(ad.Vanilla("put", 100, 1), paying(ad.CashDividend(0.5, amount)), black(one_dividend, "put", 100, 0.5, amount))


def test_roll_geske_whaley():
    model = ad.BlackScholes(RATE, VOL, dividends=[ad.CashDividend(0.6, 7)], escrowed=True)
    check(ad.Vanilla("call", 100, 1, "american"), model, stages.escrowed_call(100, 100, 1, RATE, VOL, 0.6, 7))


def test_a_proportional_dividend_takes_its_share_of_the_escrow():
    model = ad.BlackScholes(
        RATE, VOL, YIELD, [ad.CashDividend(0.6, 15), ad.ProportionalDividend(0.3, 0.2)], escrowed=True
    )
    check(ad.Vanilla("put", 70, 1), model, european("put", 70, spot=80 - 15 * exp(-(RATE - YIELD) * 0.6)))


@pytest.mark.parametrize("std", [0.0, 0.15])
def test_mertons_series(std):
    exact = black(jumps.merton_series, "call", 100, jumps.Merton(3, -0.1, std))
    check(ad.Vanilla("call", 100, 1), ad.BlackScholes(RATE, VOL, YIELD, jumps=ad.LognormalJumps(3, -0.1, std)), exact)


def test_kous_one_touch():
    model = ad.BlackScholes(RATE, VOL, YIELD, jumps=ad.DoubleExponentialJumps(2, 0.3, 12, 7))
    exact = 100 * black(jumps.one_touch, "put", 80, jumps.Kou(2, 0.3, 12, 7))
    check(ad.Digital("put", 80, 1, "american", 100), model, exact)


def test_dividends_on_one_date_apply_in_the_order_listed():
    model = paying(ad.CashDividend(1, 10), ad.ProportionalDividend(1, 0.2))
    check(ad.Vanilla("put", 80, 1), model, 0.8 * (european("put", 110) - european("put", 10)))


def test_a_bermudan_may_exercise_before_a_drop_at_expiry_only_if_that_is_listed():
    check(ad.Vanilla("call", 100, 1, [0.0, 1.0]), paying(ad.CashDividend(1, 10)), european("call", 100))
    check(ad.Vanilla("call", 100, 1, [0.0]), paying(ad.CashDividend(1, 10)), european("call", 110))


def test_a_barrier_is_looked_at_before_an_american_who_vests_that_day_may_exercise():
    def knock_out(earliest):
        return ad.Barrier(ad.Vanilla("call", 100, 1, "american", earliest), upper=120, monitoring=[1])

    check(knock_out(1), MODEL, european("call", 100) - european("call", 120) - 20 * cash_digital("call", 120))
    check(knock_out(0.5), ad.BlackScholes(RATE, VOL), closed_form.european("call", 100, 100, 1, RATE, 0, VOL))


def test_a_knock_in_pays_on_its_date_but_after_the_drop():
    contract = ad.Barrier(ad.Vanilla("call", 100, 1, "american"), upper=120, knock="in", monitoring=[1])
    check(contract, paying(ad.CashDividend(1, 5)), european("call", 125) + 20 * cash_digital("call", 125))


def test_a_window_that_opens_with_a_drop_sees_the_spot_after_it():
    contract = ad.Barrier(ad.Vanilla("call", 80, 1), upper=110, window=(0.5, 1))
    exact = black(stages.window_knock_out, "call", 80, conventions.Barrier(upper=110), (0.5, 1), spot=80.0)
    check(contract, paying(ad.ProportionalDividend(0.5, 0.2)), exact)


def test_the_barrier_wins_if_a_drop_passes_it_and_a_one_touch():
    contract = ad.Barrier(ad.Digital("put", 90, 1, "american", 100), 85, rebate=3, monitoring=[0.5])
    untouched = closed_form.no_touch(100, 0.5, RATE, YIELD, VOL, conventions.Barrier(90))
    check(contract, paying(ad.ProportionalDividend(0.5, 0.9)), 100 * one_touch("put", 90, expiry=0.5) + 3 * untouched)


def test_today_is_a_date_and_touching_counts():
    put = ad.Vanilla("put", 200, 1, [0.0])
    check(put, MODEL, 100)
    check(ad.Barrier(put, 100, rebate=3, monitoring=[0.0]), MODEL, 3)


def test_a_long_life_at_a_high_volatility():
    spot = 100 * exp(0.6 * sqrt(3))
    exact = closed_form.european("call", spot, 100, 3, RATE, 0, 0.6)
    check(ad.Vanilla("call", 100, 3), ad.BlackScholes(RATE, 0.6), exact, spot=spot)


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (ad.Asian("put", 100, 1), MODEL),
        (ad.Vanilla("put", 100, 1), ad.Heston(RATE, 0.04, 2, 0.04, 0.5, -0.5)),
        (ad.Vanilla("put", 100, 1, [0.5, 0.5 + 1e-9]), MODEL),
    ],
)
def test_what_is_not_covered_is_refused(contract, model):
    with pytest.raises(ValueError, match="need"):
        literal.price(contract, model, 100)


def test_combined_cases_have_tight_bounds():
    for index in range(10):
        draw = Draw(0, index)
        _, _, independent = coinciding(draw)
        assert independent()[1] < 1e-5 * draw.strike
