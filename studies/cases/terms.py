"""Kinds of case with a desk's conventions, or with jumps."""

import math
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import adaptive as ad
from studies.cases.draw import EXACT, Draw, Made, scaled
from studies.independent import closed_form, conventions, heston, integral_equation, jumps, stages

LAPLACE_ACCURACY = 2e-8


def _any_model(d: Draw, dividends: Any = ()) -> Any:
    return d.pick(d.black_scholes, d.black_scholes, d.local_vol, d.heston)(dividends)


def _diffusion(model: Any) -> Any:
    return heston.Heston(*astuple(model)[1:6]) if isinstance(model, ad.Heston) else model.vol


def future(d: Draw) -> Made:
    d.dividend_yield = 0.0
    model = replace(_any_model(d), future=True)
    if not isinstance(model, ad.BlackScholes):
        return d.plain(d.exercise()), model, None
    d.dividend_yield = d.rate
    exact = partial(integral_equation.american, *d.market, d.vol, size=24)
    return ad.Vanilla(d.right, d.strike, d.expiry, "american"), model, exact


def escrowed(d: Draw) -> Made:
    model = _any_model(d)
    times, carry = d.dates(4), d.rate - d.dividend_yield
    each = d.spot * d.between(0.005, 0.3) / sum(math.exp(-carry * time) for time in times)
    model = replace(model, dividends=[ad.CashDividend(time, each) for time in times], escrowed=True)
    if isinstance(model, ad.LocalVol) or d.pick(True, False):
        contract = d.plain(d.exercise())
        return d.pick(contract, contract, ad.Barrier(contract, **d.barriers())), model, None
    risky = d.spot - sum(each * math.exp(-carry * time) for time in times)
    formula: Any = heston.european if isinstance(model, ad.Heston) else closed_form.european
    exact = partial(formula, d.right, risky, *d.market[2:], _diffusion(model))
    return ad.Vanilla(d.right, d.strike, d.expiry), model, partial(scaled, exact, 1.0, EXACT * d.strike)


def vesting(d: Draw) -> Made:
    model = _any_model(d)
    contract = ad.Vanilla(
        d.right, d.strike, d.expiry, "american", d.expiry * d.pick(d.uniform(0, 1), d.between(1e-3, 1))
    )
    model = replace(model, dividends=d.pick((), (), d.dividends(2)))
    return d.pick(contract, contract, ad.Barrier(contract, **d.barriers())), model, None


def _window(d: Draw) -> tuple[float, float]:
    start, end = sorted((d.uniform(0, d.expiry), d.uniform(0, d.expiry)))
    return d.pick((0.0, end), (start, d.expiry), (start, end))


def window_barrier(d: Draw) -> Made:
    side, window = d.pick("lower", "upper"), _window(d)
    level: dict[str, Any] = {side: d.spot * math.exp((1 if side == "upper" else -1) * d.spread * d.uniform(0.05, 2))}
    exact = d.exact(stages.window_knock_out, d.vol, conventions.Barrier(**level), window)
    contract = ad.Barrier(ad.Vanilla(d.right, d.strike, d.expiry), **level, window=window)
    return contract, d.black_scholes(), exact if d.vol**2 * d.expiry < 2 else None


def any_window(d: Draw) -> Made:
    model = _any_model(d)
    model = replace(model, dividends=d.pick((), (), d.dividends(2)))
    return ad.Barrier(d.plain(d.exercise()), **d.barriers(), window=_window(d)), model, None


def _jumps(d: Draw) -> tuple[Any, Any]:
    """Ours and the independent methods'. The corners are a few large jumps, and hundreds of small ones."""
    intensity, size = d.between(0.1, 6.0), d.between(0.03, 0.3)
    if d.corner():
        few, many = (d.between(0.02, 0.3), d.uniform(0.4, 0.9)), (min(d.uniform(50, 400) / d.expiry, 1e4), 0.0)
        intensity, size = d.pick(few, many)
        size = size or d.vol * d.uniform(0.3, 2) / math.sqrt(intensity)
    if d.pick(True, False):
        merton = intensity, size * d.uniform(-1.5, 0.5), size * (0.0 if d.corner() else d.uniform(0.2, 1))
        return ad.LognormalJumps(*merton), jumps.Merton(*merton)
    kou = intensity, d.pick(0.0, 1.0) if d.corner() else d.uniform(0.1, 0.7), 1 + d.uniform(1, 3) / size, 1 / size
    return ad.DoubleExponentialJumps(*kou), jumps.Kou(*kou)


def _jumping_market(d: Draw) -> None:
    d.vol, d.expiry = d.between(0.05, 0.6), min(d.expiry, 10.0)
    d.spot = d.near(d.strike, 2.5)


def jump_european(d: Draw) -> Made:
    _jumping_market(d)
    model = d.pick(d.black_scholes, d.black_scholes, d.heston)()
    (ours, theirs), digital = _jumps(d), d.pick(True, False, False, False)
    contract = (
        ad.Digital(d.right, d.strike, d.expiry, pays=d.strike) if digital else ad.Vanilla(d.right, d.strike, d.expiry)
    )
    exact = d.exact(jumps.european, _diffusion(model), theirs, digital, times=d.strike if digital else 1.0)
    return contract, replace(model, jumps=ours), exact


def jump_touch(d: Draw) -> Made:
    _jumping_market(d)
    d.spot = d.strike * math.exp((-1 if d.right == "call" else 1) * d.uniform(0.1, 3) * d.spread)
    ours, theirs = _jumps(d)
    exact = partial(scaled, partial(jumps.one_touch, *d.market, d.vol, theirs), d.strike, LAPLACE_ACCURACY * d.strike)
    contract, known = ad.Digital(d.right, d.strike, d.expiry, "american", d.strike), isinstance(theirs, jumps.Kou)
    return contract, replace(d.black_scholes(), jumps=ours), exact if known else None


def jump_american(d: Draw) -> Made:
    _jumping_market(d)
    model = d.pick(d.black_scholes, d.black_scholes, d.heston)()
    model = replace(model, jumps=_jumps(d)[0], dividends=d.pick((), (), d.dividends(2)))
    return ad.Vanilla(d.right, d.strike, d.expiry, "american"), model, None


def jump_other(d: Draw) -> Made:
    _jumping_market(d)
    model = _any_model(d)
    model = replace(model, jumps=_jumps(d)[0], dividends=d.pick((), (), d.dividends(2)))
    contract = d.plain(d.exercise())
    return d.pick(contract, ad.Barrier(contract, **d.barriers(), monitoring=d.pick(None, d.dates(6)))), model, None
