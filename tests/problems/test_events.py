"""What happens on one date, in which order, against one integral over the spot on that date."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import adaptive as ad
from studies.independent import closed_form, conventions

VOL, SPREAD = 0.25, 0.25 * np.sqrt(0.5)


def halfway(value, rate, kinks, lowest=0.0):
    """Today's worth, from spot 100, of `value` of the spot in half a year, on paths that stay above `lowest`."""
    drift = rate - VOL**2 / 2

    def weighted(z):
        density = norm.pdf(z, drift / 2, SPREAD)
        if lowest:  # by reflection
            wall = np.log(lowest / 100)
            density -= np.exp(2 * drift * wall / VOL**2) * norm.pdf(z, 2 * wall + drift / 2, SPREAD)
        return density * value(100 * np.exp(z))

    start = np.log(lowest / 100) if lowest else -1.5
    return (
        np.exp(-rate / 2) * quad(weighted, start, 1.5, points=np.log(np.divide(kinks, 100)), epsabs=1e-7, limit=200)[0]
    )


def put(spot, rate):
    return closed_form.european("put", spot, 100, 0.5, rate, 0, VOL)


def priced(contract, rate, *dividends):
    return pytest.approx(ad.price(contract, ad.BlackScholes(rate, VOL, 0, dividends), 100, 1e-4).price, abs=1e-4)


def test_a_bermudan_holder_may_exercise_after_the_drop():
    exact = halfway(lambda s: max(108 - s, put(s - 8, 0.08)), 0.08, [95])
    assert exact == priced(ad.Vanilla("put", 100, 1, [0.5]), 0.08, ad.CashDividend(0.5, 8))


def test_a_dividend_can_carry_the_share_past_a_barrier():
    def after(spot):
        return 3.0 if spot <= 85 else closed_form.barrier_option("put", spot, 100, 0.5, 0, 0, VOL, barrier)

    barrier = conventions.Barrier(85, rebate=3)
    exact = 3 + halfway(lambda s: after(s - 8) - 3, 0.0, [93], lowest=85)
    assert exact == priced(ad.Barrier(ad.Vanilla("put", 100, 1), 85, rebate=3), 0.0, ad.CashDividend(0.5, 8))


def test_an_american_holder_exercises_just_before_being_knocked_out():
    """With no interest, that is the only reason to exercise."""
    american = ad.Vanilla("put", 100, 1, "american")
    exact = halfway(lambda s: 100 - s if s <= 85 else put(s, 0.0), 0.0, [85])
    assert exact == priced(ad.Barrier(american, 85, monitoring=[0.5]), 0.0)
    exact = closed_form.barrier_option("put", 100, 100, 1, 0, 0, VOL, conventions.Barrier(85, rebate=15))
    assert exact == priced(ad.Barrier(american, 85), 0.0)


def test_dividends_on_one_date_apply_in_the_order_listed():
    call, cash, share = ad.Vanilla("call", 90, 1), ad.CashDividend(1, 10), ad.ProportionalDividend(1, 0.2)
    for dividends, strike in (((cash, share), 90 / 0.8 + 10), ((share, cash), 100 / 0.8)):
        assert 0.8 * closed_form.european("call", 100, strike, 1, 0.05, 0, VOL) == priced(call, 0.05, *dividends)
