"""Shared solves, implied volatility and executors."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import brentq

import adaptive as ad
from adaptive.books.adapting.sharing import share
from studies.independent import closed_form, integral_equation
from studies.tools.published import HESTON_MODEL

CHAIN = [
    ad.Vanilla(r, k, t, "american")
    for t in (0.0, 0.02, 0.25, 0.5, 0.9)
    for k in (80, 95, 100, 120)
    for r in ("put", "call")
]
FLAT, DIVIDEND = ad.BlackScholes(0.05, 0.25, 0.02), [ad.CashDividend(0.3, 2)]
MODELS = [
    FLAT,
    HESTON_MODEL,
    ad.BlackScholes(ad.Curve([0.3, 1], [0.02, 0.05]), 0.2),
    ad.BlackScholes(0.05, 0.2, 0, DIVIDEND),
]


@pytest.mark.parametrize("model, solves", list(zip(MODELS, (12, 12, 16, 28), strict=True)))
def test_a_chain_agrees_with_single_prices_in_fewer_solves(model, solves):
    many = ad.price_many(CHAIN, model, 100)
    assert len(share(CHAIN, [model] * len(CHAIN), many.spot, many.error)) == solves
    for row, contract in enumerate(CHAIN):
        one = ad.price(contract, model, 100)
        assert many.error[row] <= 1e-5 * contract.strike
        assert abs(many.price[row] - one.price) <= many.error[row] + one.error + 1e-12
        for name, errors in many.greek_errors.items():
            assert (
                abs(getattr(many, name)[row] - getattr(one, name)) <= 2 * (errors[row] + one.greek_errors[name]) + 1e-3
            )


def test_an_empty_chain_has_no_prices():
    assert ad.price_many([], FLAT, 100).price.shape == (0,)


def test_a_miss_raises_with_every_result():
    with pytest.raises(ad.ToleranceNotMet, match=r"1 of 2 .*contracts\[1\]") as raised:
        ad.price_many(CHAIN[-2:], FLAT, 100, [1e-3, 1e-15])
    assert raised.value.result.error[0] <= 1e-3


@pytest.mark.parametrize("right, strike, vol", [("put", 115, 0.2), ("put", 80, 0.6), ("call", 100, 0.05)])
def test_implied_vol_recovers_an_independent_price(right, strike, vol):
    quote = integral_equation.american(right, 100, strike, 1, 0.05, 0.02, vol)[0]
    assert ad.implied_vol(ad.Vanilla(right, strike, 1, "american"), quote, 100, 0.05, 0.02) == pytest.approx(
        vol, abs=1e-4
    )


@pytest.mark.parametrize(
    "quote, reason", [(19, "below the exercise value"), (20, "undetermined"), (121, "upper bound")]
)
def test_a_quote_with_no_volatility_gets_a_reason(quote, reason):
    with pytest.raises(ad.InvalidInput, match=reason):
        ad.implied_vol(ad.Vanilla("put", 120, 1, "american"), quote, 100, 0.05)


@pytest.mark.parametrize("dividends", [(), DIVIDEND])
def test_a_chain_of_quotes_reprices(dividends):
    puts = [ad.Vanilla("put", k, t, "american") for t in (0.2, 0.7) for k in np.linspace(85, 108, 55)]
    quotes = ad.price_many(puts, ad.BlackScholes(0.05, 0.3, 0, dividends), 100).price
    found = ad.implied_vol([*puts, puts[-1]], [*quotes, 1.0], 100, 0.05, 0, dividends)
    assert set(found.status[:-1]) == {"ok"}
    assert found.vol[:-1] == pytest.approx(0.3, abs=5e-4)
    assert np.isnan(found.vol[-1])


def test_results_do_not_depend_on_the_executor_even_if_a_worker_is_lost():
    from distributed import Client, LocalCluster

    expected = ad.price_many(CHAIN, HESTON_MODEL, 100).price
    with ThreadPoolExecutor(1) as one:
        assert (ad.price_many(CHAIN, HESTON_MODEL, 100, executor=one).price == expected).all()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client, ThreadPoolExecutor(1) as caller:
        victim, process = next(iter(client.run(os.getpid).items()))
        running = caller.submit(ad.price_many, CHAIN, HESTON_MODEL, 100, executor=client.get_executor(pure=False))
        while not running.done() and not client.processing().get(victim):
            time.sleep(0.002)
        assert not running.done()
        os.kill(process, signal.SIGKILL)
        assert (running.result(120).price == expected).all()


def test_a_quote_of_one_tick_has_a_volatility():
    call = ad.Vanilla("call", 6300, 2 / 365)
    exact = brentq(
        lambda vol: closed_form.european("call", 6000, 6300, 2 / 365, 0.04, 0, vol) - 0.05, 0.1, 1, xtol=1e-12
    )
    found = ad.implied_vol([call], 0.05, 6000, 0.04)
    assert abs(found.vol[0] - exact) <= found.vol_error[0] < 1e-4
    assert found.vega[0] == pytest.approx(
        closed_form.greeks("call", 6000, 6300, 2 / 365, 0.04, 0, exact)["vega"], rel=5e-3
    )


@pytest.mark.parametrize("tol", [None, 0.02])
def test_vol_error_covers_the_true_error(tol):
    puts = [ad.Vanilla("put", strike, 0.5, "american") for strike in (70, 85, 100, 115, 124)]
    quotes = [integral_equation.american("put", 100, put.strike, 0.5, 0.05, 0, 0.25)[0] for put in puts]
    found = ad.implied_vol(puts, quotes, 100, 0.05, tol=tol)
    assert (np.abs(found.vol - 0.25) <= found.vol_error).all()
    assert found.vol_error.max() < (0.05 if tol else 1e-3)


def test_a_quote_just_above_exercise_has_a_volatility_and_a_vega():
    def value(strike, vol):
        return integral_equation.american("put", 100, strike, 0.5, 0.05, 0.015, vol)[0]

    gains = np.geomspace(3e-4, 3e-2, 12)
    strikes = [brentq(lambda k, gain=gain: value(k, 0.3) - (k - 100) - gain, 100, 200, xtol=1e-3) for gain in gains]
    puts = [ad.Vanilla("put", strike, 0.5, "american") for strike in strikes]
    found = ad.implied_vol(puts, [value(strike, 0.3) for strike in strikes], 100, 0.05, 0.015)
    assert (np.abs(found.vol - 0.3) <= found.vol_error).all()
    assert found.vega == pytest.approx([(value(k, 0.30002) - value(k, 0.29998)) / 4e-5 for k in strikes], rel=0.05)


def test_a_search_that_lands_where_the_put_is_exercised_gets_out():
    puts = [ad.Vanilla("put", 163.3, 115 / 360, "american")] * 2
    found = ad.implied_vol(puts, [63.30944566070594, 63.30003], 100, 0.05, 0.015)
    repriced = integral_equation.american("put", 100, 163.3, 115 / 360, 0.05, 0.015, found.vol[0])[0]
    assert repriced == pytest.approx(63.30944566, abs=6e-5)
    assert "undetermined" in found.status[1]  # in the seventh digit


def test_a_missing_quote_stops_no_other():
    quote = closed_form.european("call", 100, 100, 1, 0.05, 0, 0.2)
    found = ad.implied_vol([ad.Vanilla("call", 100, 1)] * 4, [np.nan, quote, None, -1], 100, 0.05)
    assert found.status[:3] == ("quote is missing", "ok", "quote is missing")
    assert "below" in found.status[3]
    masked = np.ma.array([quote, quote], mask=[True, False])
    assert ad.implied_vol([ad.Vanilla("call", 100, 1)] * 2, masked, 100, 0.05).status == ("quote is missing", "ok")
    assert found.vol[1] == pytest.approx(0.2, abs=1e-4)
