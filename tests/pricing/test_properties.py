"""Relations that any correct price obeys, and behaviour on any input."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adaptive as ad
from studies.tools.published import HESTON_MODEL, HESTON_PUT, SEYDEL_MODEL, SEYDEL_PUT

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
rates, vols, expiries, rights = (
    st.floats(-0.05, 0.2),
    st.floats(0, 3),
    st.floats(0, 30),
    st.sampled_from(["put", "call"]),
)
SPOTS, TOL = np.linspace(50, 170, 25), 1e-3


@seeded
@given(rights, expiries, rates, rates, vols)
def test_american_bounds_parity_and_shape(right, expiry, rate, dividend_yield, vol):
    model, sign = ad.BlackScholes(rate, vol, dividend_yield), 1 if right == "call" else -1
    american = ad.price(ad.Vanilla(right, 100, expiry, "american"), model, SPOTS, TOL)
    european = {side: ad.price(ad.Vanilla(side, 100, expiry), model, SPOTS, TOL).price for side in ("put", "call")}
    forward = SPOTS * math.exp(-dividend_yield * expiry) - 100 * math.exp(-rate * expiry)
    assert european["call"] - european["put"] == pytest.approx(forward, abs=2 * TOL)
    assert (american.price >= np.maximum(european[right] - 2 * TOL, sign * (SPOTS - 100) - 1e-10)).all()
    assert (sign * np.diff(american.price) >= -2 * TOL).all()
    assert (np.diff(american.price, 2) >= -4 * TOL).all()
    curved = (np.diff(american.price, 2) > 20 * TOL) & (vol > 0.05)
    assert (american.gamma[2:-2][curved[:-2] & curved[1:-1] & curved[2:]] > 0).all()
    assert (american.gamma >= 0).all()


@seeded
@given(st.floats(60, 160), expiries, rates, rates, vols)
def test_put_call_symmetry(spot, expiry, rate, dividend_yield, vol):
    call = ad.price(ad.Vanilla("call", 100, expiry, "american"), ad.BlackScholes(rate, vol, dividend_yield), spot, TOL)
    put = ad.price(ad.Vanilla("put", spot, expiry, "american"), ad.BlackScholes(dividend_yield, vol, rate), 100, TOL)
    assert call.price == pytest.approx(put.price, abs=2 * TOL)


def test_any_input_gives_a_bounded_price_or_our_own_error():
    outcomes = []

    @settings(seeded, max_examples=200)
    @given(st.data())
    def attempt(data):
        try_anything(outcomes, data)

    attempt()
    assert outcomes.count("priced") > 100
    assert outcomes.count("ToleranceNotMet") < 20


def try_anything(outcomes, data):
    def draw(*usual):
        return data.draw(
            st.sampled_from([*usual] * 12 + [None]).flatmap(lambda x: st.floats() if x is None else st.just(x))
        )

    try:
        spot, expiry, rate = draw(1e-6, 90.0, 100.0, 1e8), draw(0.0, 1e-9, 1.0, 30.0), draw(0.0, 0.05, -0.05)
        right, exercise = data.draw(rights), data.draw(st.sampled_from(["european", "american", [expiry / 2]]))
        put = ad.Vanilla(right, 100, expiry, exercise)
        contract = data.draw(
            st.sampled_from([put, ad.Barrier(put, 80, 130, "in"), ad.Barrier(put, 95), ad.Asian(right, 100, expiry)])
        )
        paid = [ad.CashDividend(expiry / 3, draw(0.0, 2.0, 500.0))]
        heston = ad.Heston(rate, draw(0.0, 0.04), draw(0.0, 2.0), 0.04, draw(0.0, 1.0), draw(-1.0, 0.3))
        model = data.draw(st.sampled_from([ad.BlackScholes(rate, draw(0.0, 0.2, 3.0), 0.0, paid), heston]))
        result = ad.price(contract, model, spot, 1e-2, work_limit=0.1)
    except (ad.InvalidInput, ad.ToleranceNotMet) as error:
        outcomes.append(type(error).__name__)
        return
    outcomes.append("priced")
    assert 0 <= result.price <= (spot if right == "call" else 100) * max(1, math.exp(-rate * expiry)) + 1e-2
    assert result.error <= 1e-2
    assert np.isfinite([result.delta, result.gamma, result.theta]).all()


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: ad.BlackScholes(0.05, -0.2), "vol must be a number from 0 to 10.*-0.2"),
        (lambda: ad.BlackScholes(math.nan, 0.2), "rate.*nan"),
        (lambda: ad.Heston(0, 0.04, 1, 0.04, 0.5, 1.2), "rho must be a number from -1 to 1, not 1.2"),
        (lambda: ad.Vanilla("put", "100", 1), "strike.*'100'"),
        (lambda: ad.Vanilla("putt", 100, 1), "right must be one of 'put', 'call', not 'putt'"),
        (lambda: ad.Vanilla("put", 100, 1, [2.0]), "exercise.*2.0"),
        (lambda: ad.Vanilla("put", 100, np.timedelta64(6, "M")), "expiry must be a plain number.*in years"),
        (lambda: ad.Vanilla("put", 100, 9, np.array([6], "m8[M]")), "exercise must be a plain number"),
        (lambda: ad.price(SEYDEL_PUT, SEYDEL_MODEL, np.array([50], "m8[Y]")), "spot must be a plain number"),
        (lambda: ad.Asian("put", 100, 1, fixings=[]), "fixings is empty, with no average"),
        (lambda: ad.BlackScholes(0, ad.Curve([1, 2], [0.3, 0.1])), "total variance falls"),
        (lambda: ad.price(SEYDEL_PUT, SEYDEL_MODEL, [50, "x"]), "spot.*'x'"),
        (lambda: ad.price(SEYDEL_PUT, SEYDEL_MODEL, 50, 0), "tol"),
        (lambda: ad.price(SEYDEL_PUT, SEYDEL_MODEL, 50, variant="S1a"), "does not fit BlackScholes"),
        (lambda: ad.price(SEYDEL_PUT, ad.LocalVol(0, lambda s, t: -s), 50), "vol.*at least 0"),
        (lambda: ad.price(ad.Asian("put", 10, 1, "american"), HESTON_MODEL, 10), "not supported.*work under"),
        (lambda: ad.price(ad.Lookback("put", 50, 1, "american"), SEYDEL_MODEL, 50), "not supported"),
        (lambda: ad.price(HESTON_PUT, HESTON_MODEL, 10, far_field="exact"), "far_field"),
    ],
)
def test_bad_input_names_the_field_and_value(build, words):
    with pytest.raises(ad.InvalidInput, match=words):
        build()


def test_the_same_call_gives_the_same_bits_from_any_thread():
    def both(_):
        return ad.price(SEYDEL_PUT, SEYDEL_MODEL, 50).price, ad.price(HESTON_PUT, HESTON_MODEL, 10).price

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(both, range(12))) == {both(0)}
