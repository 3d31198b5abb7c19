"""Whole chains: batches, strips of strikes, and their inverses."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numba import njit

import adaptive as ad
from adaptive.books import routing
from adaptive.books.adapting import solving
from adaptive.books.lognormal import batches
from adaptive.solvers import lanes
from estimators.interpolation import interpolate
from estimators.jit import FLAGS
from studies.independent import closed_form, integral_equation
from studies.independent.dividend import one_dividend

CASH = [ad.CashDividend(day / 360, 0.55) for day in range(35, 720, 90)]


def book(count, seed=0, exercise="american"):
    random = np.random.default_rng(seed)
    expiry, vol = random.choice([10, 45, 87, 234, 542], count) / 360, random.uniform(0.15, 0.55, count)
    strike = 100 * np.exp(random.uniform(-2, 2, count) * vol * np.sqrt(expiry))
    columns = {"right": random.choice(["put", "call"], count), "strike": strike, "expiry": expiry, "exercise": exercise}
    return pd.DataFrame(
        columns | {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.03, "vol": vol}, index=np.arange(count)[::-1]
    )


def market(row):
    return row.right, row.spot, row.strike, row.expiry, row.rate, row.dividend_yield, row.vol


def covers(priced, exact, accuracy=1e-7):
    return ((priced["price"] - exact).abs() - accuracy <= priced["error"]).all() and (
        priced["error"] <= 1e-5 * priced["strike"]
    ).all()


@pytest.fixture
def only_batches(monkeypatch):
    monkeypatch.setattr(solving, "check", None)


def test_americans_with_a_volatility_each(only_batches):
    priced = ad.price_chain(chain := book(40))
    assert priced.index.equals(chain.index)
    assert covers(priced, [integral_equation.american(*market(row), size=16)[0] for row in chain.itertuples()], 1e-6)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_batches_cross_a_cash_dividend(only_batches, exercise):
    chain = book(20, 1, exercise).query("expiry > 0.2").assign(right="call", dividend_yield=0.0)
    exact = [one_dividend(*market(row), 0.1, 3.0, exercise == "american") for row in chain.itertuples()]
    assert covers(ad.price_chain(chain, dividends=[ad.CashDividend(0.1, 3.0)]), exact)


def test_batches_are_second_order(monkeypatch):
    seen, conclude = [], batches.conclude
    monkeypatch.setattr(batches, "conclude", lambda evidence, *rest: seen.append(evidence) or conclude(evidence, *rest))
    ad.price_many([ad.Vanilla("call", 100, 1)], ad.BlackScholes(0.05, 0.3, 0, [ad.CashDividend(0.4, 3)]), 100, 1e-4)
    errors = np.abs(seen[-1].quotes[0, -3:, 0, 0] - one_dividend("call", 100, 100, 1, 0.05, 0, 0.3, 0.4, 3, False))
    assert np.polyfit(np.log(seen[-1].levels), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.1)
    assert errors[-1] < 2e-3


def test_contact_that_has_only_just_appeared():
    """This put's exercise region opens two days from today. The three first levels all miss it by about the same."""
    put, model = ad.Vanilla("put", 119.7, 87 / 360, "american"), ad.BlackScholes(0.05, 0.189055, 0, CASH)
    found = ad.price_many([put], model, 100)
    assert abs(found.price[0] - ad.price(put, model, 100, 1e-5).price) <= found.error[0]


def test_curves_and_dividends_agree_with_single_prices():
    chain, paid = book(16, 2).drop(columns=["rate", "vol"]), [*CASH[:3], ad.ProportionalDividend(0.5, 0.02)]
    terms = {"rate": ad.Curve([0.1, 0.5, 2], [0.06, 0.04, 0.05]), "vol": ad.Curve([0.05, 1], [0.4, 0.3])}
    model = ad.BlackScholes(**terms, dividend_yield=0.03, dividends=paid)
    priced = ad.price_chain(chain, **terms, dividends=paid, greeks=("vega", "rho"))
    for row in priced.itertuples():
        one = ad.price(
            ad.Vanilla(row.right, row.strike, row.expiry, "american"), model, 100, 1e-4, greeks=("vega", "rho")
        )
        for name, error, own in (
            ("price", row.error, one.error),
            *((g, getattr(row, f"{g}_error"), one.greek_errors[g]) for g in ("vega", "rho")),
        ):
            assert abs(getattr(row, name) - getattr(one, name)) <= error + own, name


def test_a_row_does_not_depend_on_its_company_or_the_executor():
    chain = book(300, 3)
    whole = ad.price_chain(chain, dividends=CASH)
    with ThreadPoolExecutor(1) as one:
        assert ad.price_chain(chain[::7], dividends=CASH, executor=one).equals(whole[::7])


def test_rows_that_no_batch_suits_are_solved_alone():
    chain = book(3, 4).assign(
        right="put",
        strike=100.0,
        expiry=1.0,
        vol=[0.0, 2.5, 0.2],
        rate=[0.05, 0.05, -0.01],
        dividend_yield=[0.1, 0, -0.03],
    )
    priced = ad.price_chain(chain)
    alone = [
        ad.price(ad.Vanilla("put", 100, 1, "american"), ad.BlackScholes(*row), 100, 1e-5).price
        for row in chain[["rate", "vol", "dividend_yield"]].values
    ]
    assert covers(priced, alone, 1e-5)


def test_a_bad_row_gets_a_reason_and_stops_no_other():
    chain = book(6).astype({"strike": object})
    for row, (name, value) in enumerate(
        [("right", "straddle"), ("strike", "many"), ("vol", np.nan), ("vol", 25.0), ("expiry", -1.0)]
    ):
        chain.loc[chain.index[row], name] = value
    priced = ad.price_chain(chain)
    assert [status.split()[0] for status in priced["status"]] == ["right", "strike", "vol", "vol", "expiry", "ok"]
    assert list(priced["price"].notna()) == [False] * 5 + [True]


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: ad.price_chain(book(2).drop(columns="exercise")), "no exercise column"),
        (
            lambda: ad.price_chain(book(2), ad.BlackScholes(0.05, 0.2), dividends=CASH),
            "dividends cannot go with a model",
        ),
        (lambda: ad.price_chain([1, 2]), "a DataFrame"),
        (lambda: ad.price_many([ad.Vanilla("put", 100, 1)], [ad.BlackScholes(0.05, 0.2)] * 2, 100), "2 models for 1"),
        (lambda: ad.Vanilla("put", np.array([90, 100]), 1), "use price_chain"),
        (lambda: ad.BlackScholes(0.05, [0.2, 0.3]), "use price_chain"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ad.InvalidInput, match=words):
        call()


def test_europeans_use_the_formula(monkeypatch):
    monkeypatch.setattr(routing, "in_batches", None)
    priced = ad.price_chain(chain := book(30, 5, "european"), greeks="vega")
    exact = pd.DataFrame([closed_form.greeks(*market(row)) for row in chain.itertuples()], chain.index)
    assert np.allclose(priced[["delta", "gamma", "theta", "vega"]], exact[["delta", "gamma", "theta", "vega"]], 1e-10)
    inverted = ad.invert_chain(chain.assign(quote=[closed_form.european(*market(row)) for row in chain.itertuples()]))
    assert np.allclose(inverted["implied_vol"], chain["vol"], 1e-9)


def test_bids_and_asks_have_volatilities():
    chain = book(30, 6).query("(right == 'put') == (strike < 100)")
    sides = {
        name: [integral_equation.american(*market(row)[:-1], row.vol + shift, size=16)[0] for row in chain.itertuples()]
        for name, shift in (("bid", -0.01), ("quote", 0.0), ("ask", 0.01))
    }
    found = ad.invert_chain(chain.drop(columns="vol").assign(**sides))
    assert ((found["implied_vol"] - chain["vol"]).abs() <= found["vol_error"]).all()
    assert np.allclose([found["bid_vol"] + 0.01, found["ask_vol"] - 0.01], chain["vol"], atol=3e-4)
    assert np.allclose(found["vega"], (found["ask"] - found["bid"]) / 0.02, rtol=0.03)


@pytest.mark.parametrize(
    "model",
    [ad.Heston(0.05, 0.05, 2, 0.07, 0.5, -0.7, 0, CASH), ad.LocalVol(0.05, lambda s, t: 0.25 * (s / 100) ** -0.3)],
)
def test_a_strip_shares_work_across_strikes(model, monkeypatch):
    solves, solve = [], solving._solve
    monkeypatch.setattr(solving, "_solve", lambda *job: solves.append(job) or solve(*job))
    puts = [ad.Vanilla("put", strike, 0.4, "american") for strike in np.linspace(80, 112, 120)]
    many = ad.price_many(puts, model, 100, 2e-3)
    assert len(solves) < len(puts) / 2
    for row in (7, 55, 101):
        assert abs(many.price[row] - ad.price(puts[row], model, 100, 2e-4).price) <= many.error[row] + 2e-4 <= 2.2e-3


@pytest.mark.parametrize("function", [np.exp, lambda x: np.maximum(x - 0.37, 0) ** 2])
def test_the_interpolation_estimate_covers_its_error(function):
    nodes, points, worst = np.linspace(0, 1, 9), np.linspace(0.01, 0.99, 50), []
    for some in (nodes, np.linspace(0, 1, 17)):
        values = np.broadcast_to(function(some)[:, None, None], (len(some), 1, 50)).copy()
        (found,), (errors,) = interpolate(some, values, 0 * values, points, 6)
        assert (np.abs(found - function(points)) <= errors + 1e-14).all()
        worst.append(errors.max())
    assert worst[1] < min(worst[0] / 3, 0.01)


def test_the_lanes_vectorise():
    fresh = njit(fastmath=FLAGS, error_model="numpy")(lanes.step_lanes.py_func)  # cached code cannot be inspected
    fresh(*lanes.lane_space(4), np.zeros((lanes.LANES, 1, 4)), 0)
    assert re.search(r"fdiv [a-z ]*<\d+ x double>", fresh.inspect_llvm(fresh.signatures[0]))


SPIKES = [0.013, -0.048, 0.027, 1.484, 0.118, 0.713, 0.13]


def with_earnings(rate, vol, day, move, end, paid=()):
    times = np.array([day - 1, day, end]) / 365
    curve = ad.Curve(times, np.sqrt(vol**2 + np.array([0, 1, 1]) * move**2 / times))
    return ad.BlackScholes(rate, curve, 0, [ad.CashDividend(each / 365, 1) for each in paid])


def with_yields(rate, vol, days, forwards):
    return ad.BlackScholes(
        rate, vol, ad.Curve(np.array(days) / 365, np.cumsum(forwards * np.diff(days, prepend=0)) / days)
    )


@pytest.mark.parametrize(
    "right, strike, days, model, exact",
    [
        ("put", 126, 182, with_earnings(0.04, 0.26, 62, 0.07, 187, (47, 138)), 27.29243),
        ("put", 205, 365, with_earnings(0.021, 0.46, 229, 0.12, 370, (45, 136, 227, 318)), 107.046),
        ("put", 120, 14, with_earnings(0.058, 0.13, 14, 0.11, 19), 20.03391),
        (
            "call",
            92,
            30,
            with_yields(0.013, 0.35, [1, 2, 4, 11, 23, 35], [0.337, 0.242, 1.431, 0.024, 0.141, 0.018]),
            8.23487,
        ),
        ("call", 85, 45, with_yields(0.021, 0.25, [3, 33, 50], [0.634, -0.024, 0.001]), 15.00022),
        ("call", 98, 91, with_yields(0.059, 0.32, [18, 24, 29, 30, 57, 59, 96], SPIKES), 6.82501),
    ],
)
def test_an_exercise_boundary_that_leaps_on_a_curves_knot(right, strike, days, model, exact):
    """The values are from backward Euler with projection on a uniform grid, extrapolated, and are good to 7e-5."""
    contract = ad.Vanilla(right, strike, days / 365, "american")
    for found in (ad.price_many([contract], model, 100), ad.price(contract, model, 100)):
        assert abs(found.price - exact) <= found.error + 7e-5


def test_repricing_leaves_no_stale_greeks():
    chain = pd.DataFrame({"right": ["put"], "strike": 100, "expiry": 1, "exercise": "european", "spot": 100, "rho": 7})
    again = ad.price_chain(ad.price_chain(chain, rate=0, vol=0.2, greeks="vega"), rate=0, vol=0.3)
    assert {"vega", "vega_error", "rho"} & set(again) == {"rho"}
