"""Kinds of case on smooth inputs, over every contract and model."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import adaptive as ad
from studies.cases.draw import EXACT, Draw, Made, scaled
from studies.independent import closed_form, conventions, heston, integral_equation
from studies.independent.dividend import one_dividend


def european(d: Draw) -> Made:
    d.vol = 0.0 if d.corner() and d.corner() else d.vol
    return ad.Vanilla(d.right, d.strike, d.expiry), d.black_scholes(), d.exact(closed_form.european, d.vol)


def american(d: Draw) -> Made:
    contract, model = ad.Vanilla(d.right, d.strike, d.expiry, "american"), d.black_scholes()
    if d.pick(True, False, False):
        _beside_the_boundary(d, contract, model)
    return contract, model, partial(integral_equation.american, *d.market, d.vol, size=24)


def _beside_the_boundary(d: Draw, contract: Any, model: Any) -> None:
    spots = d.strike * np.exp(np.linspace(0, 6 if d.right == "call" else -6, 150) * d.spread)
    try:
        stopped = spots[ad.price(contract, model, spots, 1e-3 * d.strike, work_limit=5).theta == 0]
    except ad.ToleranceNotMet:
        return  # a call's far spots can be out of reach; the case keeps the spot it drew
    d.spot = d.near(float(stopped[0]), 0.08) if len(stopped) else d.spot


def one_cash_dividend(d: Draw) -> Made:
    dividend = ad.CashDividend(
        d.dates(1)[0] * d.uniform(0.01, 0.99), d.spot * (1.2 if d.corner() else d.between(0.005, 0.2))
    )
    early = d.right == "call" and d.dividend_yield <= 0 <= d.rate and d.pick(True, False)
    contract = ad.Vanilla(d.right, d.strike, d.expiry, "american" if early else "european")
    return contract, d.black_scholes([dividend]), d.exact(one_dividend, d.vol, dividend.time, dividend.amount, early)


def dividends_and_curves(d: Draw) -> Made:
    model = d.black_scholes(d.pick(d.dividends(), d.dividends(), ()))
    if not model.dividends or d.pick(True, False, False):
        model = replace(
            model,
            rate=d.curve(d.rate, 0.02),
            dividend_yield=d.curve(d.dividend_yield, 0.01),
            vol=d.curve(d.vol, 0.15 * d.vol),
        )
    return d.plain(d.exercise()), model, None


def digital(d: Draw) -> Made:
    exercise, pays, formula = d.pick(
        ("european", d.strike, closed_form.cash_digital),
        ("european", "asset", closed_form.asset_digital),
        ("american", d.strike, closed_form.american_digital),
    )
    exact = d.exact(formula, d.vol, times=1.0 if pays == "asset" else d.strike)
    return ad.Digital(d.right, d.strike, d.expiry, exercise, pays), d.black_scholes(), exact


def barrier(d: Draw) -> Made:
    terms = d.barriers()
    terms["rebate"] *= not ("lower" in terms and "upper" in terms)
    exact = d.exact(closed_form.barrier_option, d.vol, conventions.Barrier(**terms))
    return ad.Barrier(ad.Vanilla(d.right, d.strike, d.expiry), **terms), d.black_scholes(), exact


def any_barrier(d: Draw) -> Made:
    contract = ad.Barrier(d.plain(d.exercise()), **d.barriers(), monitoring=d.pick(None, d.dates(12)))
    return contract, d.black_scholes(d.pick((), (), d.dividends(2))), None


def local_vol(d: Draw) -> Made:
    contract = d.plain(d.exercise())
    return (
        d.pick(contract, contract, ad.Barrier(contract, **d.barriers())),
        d.local_vol(d.pick((), (), d.dividends(2))),
        None,
    )


def asian(d: Draw) -> Made:
    return draw_asian(d, d.pick(d.strike, d.strike, None), "european"), d.black_scholes(), None


def early_asian(d: Draw) -> Made:
    d.vol, d.expiry = d.between(0.05, 0.7), min(d.expiry, 3.0)
    d.spot = d.near(d.strike, 1.0)
    return draw_asian(d, d.pick(d.strike, None), d.pick("american", "american", d.dates(4))), d.black_scholes(), None


def draw_asian(d: Draw, strike: float | None, exercise: Any) -> ad.Asian:
    fixings = d.pick(None, d.dates(12))
    past = {"elapsed": d.expiry * d.uniform(0.1, 2)} if fixings is None else {"past_fixings": d.pick(1, 3, 10)}
    under_way = d.pick({}, past | {"average": d.near(d.strike, 0.7)})
    return ad.Asian(d.right, strike, d.expiry, exercise, fixings, **under_way)


def lookback(d: Draw) -> Made:
    strike = d.pick(d.strike, None)
    side = 1 if (d.right == "put") == (strike is None) else -1
    extreme = d.spot * math.exp(side * d.spread * d.pick(0.0, d.between(1e-3, 3.0)))
    exercise: Any = d.exercise() if strike is None else "european"
    fixings = d.pick(None, None, d.dates(12))
    formula = partial(closed_form.lookback, d.right, d.spot, strike, *d.market[3:], d.vol, extreme)
    exact = partial(scaled, formula, 1.0, EXACT * d.spot) if exercise == "european" and fixings is None else None
    return ad.Lookback(d.right, strike, d.expiry, exercise, extreme, fixings), d.black_scholes(), exact


def heston_european(d: Draw) -> Made:
    model = d.heston()
    terms = heston.Heston(model.v0, model.kappa, model.theta, model.xi, model.rho)
    if d.pick(True, False, False, False):
        return (
            ad.Digital(d.right, d.strike, d.expiry, pays=d.strike),
            model,
            d.exact(heston.cash_digital, terms, times=d.strike),
        )
    return ad.Vanilla(d.right, d.strike, d.expiry), model, d.exact(heston.european, terms)


def heston_american(d: Draw) -> Made:
    model = d.heston()
    contract = ad.Vanilla(d.right, d.strike, d.expiry, "american")
    if d.pick(True, False, False, False):
        _beside_the_boundary(d, contract, model)
    return contract, model, None


def heston_other(d: Draw) -> Made:
    model = d.heston()
    contract, model = d.plain(d.exercise()), replace(model, dividends=d.pick((), d.dividends(2)))
    return (
        d.pick(contract, ad.Barrier(contract, **d.barriers(), monitoring=d.pick(None, None, d.dates(4)))),
        model,
        None,
    )
