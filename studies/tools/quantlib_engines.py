"""QuantLib's engines for the library's American vanillas. Times must be whole days of a 360-day year."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import QuantLib as ql

import adaptive as ad

TODAY, DAYS = ql.Date(2, 1, 2025), ql.Actual360()


def _date(time: float) -> Any:
    return TODAY + round(360 * time)


def _process(model: Any, spot: float) -> Any:
    ql.Settings.instance().evaluationDate = TODAY
    rate, dividend_yield = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS)) for r in (model.rate, model.dividend_yield)
    )
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    if isinstance(model, ad.Heston):
        terms = rate, dividend_yield, quote, model.v0, model.kappa, model.theta, model.xi, model.rho
        return ql.HestonProcess(*terms) if model.jumps is None else ql.BatesProcess(*terms, *astuple(model.jumps))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), model.vol, DAYS))
    return ql.BlackScholesMertonProcess(quote, dividend_yield, rate, vol)


def finite_differences(model: Any, spot: float, grid: tuple[int, ...]) -> Any:
    """`grid` is the steps, then the nodes on each axis."""
    cash = [ql.FixedDividend(dividend.amount, _date(dividend.time)) for dividend in model.dividends]
    if model.jumps is not None:
        return ql.FdBatesVanillaEngine(ql.BatesModel(_process(model, spot)), *grid)
    if isinstance(model, ad.Heston):
        return ql.FdHestonVanillaEngine(ql.HestonModel(_process(model, spot)), cash, *grid)
    return ql.FdBlackScholesVanillaEngine(_process(model, spot), cash, *grid)


def fixed_point(model: ad.BlackScholes, spot: float, scheme: str = "accurateScheme") -> Any:
    return ql.QdFpAmericanEngine(_process(model, spot), getattr(ql.QdFpAmericanEngine, scheme)())


def valuation(contract: ad.Vanilla, engine: Any) -> Callable[[], float]:
    """QuantLib keeps its answer, so this prices only once."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if contract.right == "put" else ql.Option.Call, contract.strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, _date(contract.expiry)))
    option.setPricingEngine(engine)
    return lambda: float(option.NPV())
