"""Kinds of case for Asians and lookbacks on markets with curves, dividends, a local volatility or Heston's."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import adaptive as ad
from studies.cases import textbook
from studies.cases.draw import EXACT, Draw, Made, scaled
from studies.independent import averages, heston

FOURIER = 2e-8  # of the strike: the accuracy of the geometric mean under Heston


def outside(contract: Any, model: Any) -> tuple[averages.Terms, averages.Market]:
    """An Asian or a lookback, and its model, in the words of the independent methods."""

    def term(value: Any) -> Any:
        return (value.times, value.values) if isinstance(value, ad.Curve) else value

    if isinstance(contract, ad.Asian):
        statistic, so_far = "geometric" if contract.geometric else "arithmetic", contract.average
        past = contract.elapsed + contract.past_fixings
    else:
        statistic, so_far, past = "extreme", contract.extreme, 0.0
    if isinstance(model, ad.Heston):
        vol = heston.Heston(model.v0, model.kappa, model.theta, model.xi, model.rho)
    else:
        vol = term(model.vol)
    paid = [(one.time, getattr(one, "fraction", 0.0), getattr(one, "amount", 0.0)) for one in model.dividends]
    market = averages.Market(term(model.rate), term(model.dividend_yield), vol, paid)
    return averages.Terms(
        contract.right,
        contract.strike,
        contract.expiry,
        statistic,
        contract.fixings,
        contract.exercise,
        so_far or 1.0,
        past,
    ), market


def _proportional(d: Draw) -> list[ad.ProportionalDividend]:
    size = d.uniform(0.2, 0.6) if d.corner() else d.between(0.002, 0.06)
    return [ad.ProportionalDividend(time, size) for time in d.pick([], d.dates(4))]


def _curved(d: Draw, dividends: Any) -> ad.BlackScholes:
    times = d.expiry * np.array((0.25, 0.6, 1.2))
    variances = np.cumsum(np.diff(times, prepend=0) * (d.vol * d.random.uniform(0.6, 1.4, 3)) ** 2)
    vol = ad.Curve(times, np.sqrt(variances / times))
    return ad.BlackScholes(d.curve(d.rate, 0.02), d.pick(d.vol, vol, vol), d.curve(d.dividend_yield, 0.02), dividends)


def _any_asian(d: Draw, exercise: Any, geometric: bool) -> ad.Asian:
    contract = replace(textbook.draw_asian(d, d.pick(d.strike, d.strike, None), exercise), geometric=geometric)
    today = contract.fixings and exercise == "european" and d.pick(True, False, False, False)
    return replace(contract, fixings=np.append(0.0, contract.fixings or ())) if today else contract


def _moderate(d: Draw) -> None:
    d.vol, d.expiry = d.between(0.05, 0.7), min(d.expiry, 3.0)
    d.spot = d.near(d.strike, 1.0)


def _with_exact(d: Draw, contract: ad.Asian, model: Any, accuracy: float) -> Made:
    formula = partial(averages.geometric, *outside(contract, model), d.spot)
    return contract, model, partial(scaled, formula, 1.0, accuracy * d.strike) if contract.geometric else None


def asian_on_curves(d: Draw) -> Made:
    return _any_asian(d, "european", False), _curved(d, _proportional(d)), None


def geometric_asian(d: Draw) -> Made:
    return _with_exact(d, _any_asian(d, "european", True), _curved(d, _proportional(d)), EXACT)


def early_asian_on_curves(d: Draw) -> Made:
    _moderate(d)
    contract = _any_asian(d, d.pick("american", "american", d.dates(4)), d.pick(True, False, False))
    return contract, _curved(d, _proportional(d)), None


def _on_two_axes(d: Draw) -> ad.Asian:
    return _any_asian(d, d.pick(*["european"] * 4, "american", d.dates(4)), d.pick(True, False, False, False))


def asian_with_cash(d: Draw) -> Made:
    _moderate(d)
    size = d.uniform(0.1, 0.4) if d.corner() else d.between(0.002, 0.04)
    return _on_two_axes(d), _curved(d, [ad.CashDividend(time, size * d.spot) for time in d.dates(4)]), None


def local_vol_asian(d: Draw) -> Made:
    _moderate(d)
    return _on_two_axes(d), d.local_vol(d.pick((), (), d.dividends(2))), None


def heston_asian(d: Draw) -> Made:
    model = replace(d.heston(), rate=d.pick(d.rate, d.curve(d.rate, 0.02)), dividends=_proportional(d))
    return _with_exact(d, _any_asian(d, "european", d.pick(True, False)), model, FOURIER)


def lookback_on_curves(d: Draw) -> Made:
    return textbook.lookback(d)[0], _curved(d, _proportional(d)), None
