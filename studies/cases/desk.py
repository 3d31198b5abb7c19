"""Kinds of case on the inputs that a desk brings: rough volatilities, fitted Heston parameters and daily dates."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import adaptive as ad
from studies.cases.draw import DAY, EXACT, Draw, Made, scaled
from studies.independent import closed_form, heston
from studies.independent.local_vol import Ssvi

TRADING_DAYS = 252


@dataclass(frozen=True)
class Steps:
    """vols[i] between times[i - 1] and times[i], as a bare function."""

    times: list[float]
    vols: list[float]
    from_the_left: bool

    def __call__(self, spots: Any, time: float) -> float:
        return self.vols[(bisect_left if self.from_the_left else bisect_right)(self.times, time)]

    def mean(self, expiry: float) -> float:
        lengths = np.diff(np.minimum([0.0, *self.times, expiry], expiry))
        return math.sqrt(lengths @ np.square(self.vols) / expiry)


@dataclass(frozen=True)
class Hidden:
    """A VolGrid that the library cannot recognise, as a user's own interpolator would be."""

    grid: ad.VolGrid

    def __call__(self, spots: Any, time: float) -> Any:
        return self.grid(spots, time)


def _listed(d: Draw) -> None:
    """Redraws the volatility, the expiry and the spot as a listed option's."""
    d.vol, d.expiry = d.between(0.1, 0.5), d.between(0.03, 2.0)
    d.spot = d.near(d.strike, 1.5)


def abrupt_curves(d: Draw) -> Made:
    """An American under forward variances or yields that leap, as at earnings or in an implied carry."""
    _listed(d)
    times = d.expiry * np.append(np.sort(d.random.uniform(0.01, 0.99, 4)), 1.1)
    lengths = np.diff(times, prepend=0)
    variances = d.vol**2 * np.exp(d.random.uniform(-3, 2, 5) * d.pick(0, 1, 1))
    yields = d.random.uniform(-0.3, 1.5, 5) * np.minimum(5 * DAY / lengths, 1) * d.pick(0, 1)
    vol, payout = np.sqrt(np.cumsum(variances * lengths) / times), np.cumsum(yields * lengths) / times
    dividends = d.pick((), (), d.dividends(2))
    model = ad.BlackScholes(d.rate, ad.Curve(times, vol), ad.Curve(times, payout), dividends)
    return ad.Vanilla(d.right, d.strike, d.expiry, "american"), model, None


def stepped_vol(d: Draw) -> Made:
    _listed(d)
    days = math.ceil(d.expiry / DAY)
    day, first = int(d.random.integers(1, days - 1)), d.pick(0.0, d.uniform(0, 1))
    weekends = [n for n in range(1, min(days, 200)) if n % 7 in (3, 5)]
    pillars = [n for n in (7, 14, 30, 61, 91, 182, 273, 365, 547) if n < days]
    breaks, factors = d.pick(
        ([day], [1.0, d.uniform(0.6, 1.5)]),
        ([day, day + 1], [1.0, d.uniform(1.2, 8.0), 1.0]),  # a day of earnings
        (weekends, [0.3 if n % 2 else 1.15 for n in range(len(weekends) + 1)]),
        (pillars, d.random.uniform(0.7, 1.3, len(pillars) + 1).tolist()),
    )
    steps = Steps([(n - first) * DAY for n in breaks], [d.vol * factor for factor in factors], d.pick(True, False))
    grid = ad.VolGrid([d.strike], [*steps.times, 10.0], [[vol] for vol in steps.vols], "step")
    vol, times = d.pick((steps, None), (steps, None), (steps, steps.times), (grid, None))
    model = ad.LocalVol(d.rate, vol, d.dividend_yield, times=times)
    if d.pick(True, False, False):
        return d.plain(d.exercise()), model, None
    return ad.Vanilla(d.right, d.strike, d.expiry), model, d.exact(closed_form.european, steps.mean(d.expiry))


def gridded_vol(d: Draw) -> Made:
    _listed(d)
    moneyness = np.sort(d.random.uniform(-3, 3, d.pick(5, 15, 40)))
    times = np.sort(d.random.uniform(0, 1.2 * d.expiry, d.pick(1, 4, 12)))
    noise = np.exp(d.pick(0.02, 0.1, 0.3) * d.random.standard_normal((len(times), len(moneyness))))
    vols = d.vol * (1 - 0.3 * np.tanh(moneyness) + 0.03 * moneyness**2) * noise
    grid = ad.VolGrid(d.spot * np.exp(d.spread * moneyness), times.tolist(), vols, d.pick("linear", "step"))
    contract = d.plain(d.exercise())
    model = ad.LocalVol(d.rate, d.pick(grid, Hidden(grid)), d.dividend_yield, d.pick((), (), (), d.dividends(2)))
    return d.pick(contract, contract, contract, ad.Barrier(contract, **d.barriers())), model, None


def dupire_vol(d: Draw) -> Made:
    _listed(d)
    d.vol = min(d.vol, 0.35)
    skew = d.uniform(-0.8, -0.2), d.uniform(0.4, 0.9), d.uniform(0.3, 0.5)
    surface = Ssvi(d.spot, d.rate - d.dividend_yield, d.vol, *skew)
    model = ad.LocalVol(d.rate, surface, d.dividend_yield)
    if d.pick(True, False, False, False):
        return ad.Vanilla(d.right, d.strike, d.expiry, "american"), model, None
    exact = partial(scaled, partial(surface.european, d.right, d.strike, d.expiry, d.rate), 1.0, EXACT * d.strike)
    return ad.Vanilla(d.right, d.strike, d.expiry), model, exact


def _fitted(d: Draw, most_xi: float) -> ad.Heston:
    """Fits to equity surfaces break the Feller condition many times over."""
    v0, theta = d.between(0.01, 0.07), d.uniform(0.02, 0.07)
    terms = v0, d.uniform(0.6, 5.0), theta, d.uniform(0.5, most_xi), d.uniform(-0.9, -0.5)
    d.vol, d.rate, d.dividend_yield = math.sqrt((v0 + theta) / 2), d.uniform(0.0, 0.06), d.uniform(0.0, 0.03)
    d.spot = d.near(d.strike, 1.2)
    return ad.Heston(d.rate, *terms, d.dividend_yield)


def fitted_heston(d: Draw) -> Made:
    d.expiry = d.between(0.03, 5.0)
    model = _fitted(d, 2.2)
    if d.pick(True, False, False):
        return ad.Vanilla(d.right, d.strike, d.expiry, "american"), model, None
    terms = heston.Heston(model.v0, model.kappa, model.theta, model.xi, model.rho)
    return ad.Vanilla(d.right, d.strike, d.expiry), model, d.exact(heston.european, terms)


def _levels(d: Draw) -> tuple[float, float]:
    return d.spot * math.exp(-d.spread * d.uniform(0.4, 1.6)), d.spot * math.exp(d.spread * d.uniform(0.4, 1.6))


def fitted_heston_barrier(d: Draw) -> Made:
    d.expiry = d.between(0.1, 2.0)
    model, (lower, upper) = _fitted(d, 1.2), _levels(d)
    vanilla, cash = ad.Vanilla(d.right, d.strike, d.expiry), [(0.0, d.strike), (d.strike, d.strike)]
    contract = d.pick(
        ad.Barrier(vanilla, lower=lower, knock=d.pick("in", "out")),
        ad.Barrier(vanilla, upper=upper, knock=d.pick("in", "out")),
        ad.Digital(d.right, upper if d.right == "call" else lower, d.expiry, "american", d.strike),
        ad.Barrier(ad.PiecewiseLinear(cash, d.expiry), lower, upper),
    )
    return contract, model, None


def daily_dates(d: Draw) -> Made:
    _listed(d)
    days = d.pick(21, 63, 126, TRADING_DAYS)
    d.expiry, dates = days / TRADING_DAYS, (np.arange(1, days + 1) / TRADING_DAYS).tolist()
    d.spot, stochastic = d.near(d.strike, 1.0), d.pick(True, False, False, False)
    model, (lower, upper) = _fitted(d, 0.9) if stochastic else d.black_scholes(), _levels(d)
    vanilla, side = ad.Vanilla(d.right, d.strike, d.expiry), d.pick({"lower": lower}, {"upper": upper})
    on_the_spot = [ad.Barrier(vanilla, **side, monitoring=dates), ad.Vanilla(d.right, d.strike, d.expiry, dates)]
    on_the_path = [
        ad.Asian(d.right, d.pick(d.strike, None), d.expiry, d.pick("european", "american"), dates),
        ad.Lookback(d.right, d.pick(d.strike, None), d.expiry, fixings=dates),
    ]
    return d.pick(*on_the_spot, *on_the_path * (not stochastic)), model, None
