"""A kind of case with every term of a contract on the spot in combination, on dates and levels that often coincide."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import adaptive as ad
from studies.cases.draw import Draw, Made, Skew
from studies.independent import literal


def coinciding(d: Draw) -> Made:
    d.expiry = d.between(0.1, 3.0)
    d.vol = d.between(0.1, 0.6)
    d.rate = d.pick(0.0, d.uniform(-0.03, 0.0), d.uniform(0.0, 0.12), d.uniform(0.0, 0.12))
    d.dividend_yield = d.pick(0.0, 0.0, d.uniform(0.0, 0.1), d.uniform(-0.04, 0.1))
    d.spot = d.near(d.strike, 1.0)
    parts = d.pick(2, 3, 4, 4, 5)
    pool = [d.expiry * (part / parts) for part in range(1, parts + 1)]
    contract = _plain(d, pool)
    if d.pick(True, True, True, True, False):
        contract = _barrier(d, pool, contract)
    model = _model(d, pool)
    return contract, model, partial(literal.price, contract, model, d.spot)


def _some(d: Draw, pool: list[float]) -> list[float]:
    return [date for date in pool if d.pick(True, False)] or [d.pick(*pool)]


def _perhaps_today(d: Draw, pool: list[float]) -> list[float]:
    return d.pick(pool, pool, [0.0, *pool])


def _plain(d: Draw, pool: list[float]) -> Any:
    exercise = d.pick("european", "american", "american", _some(d, _perhaps_today(d, pool)), _some(d, pool))
    shape = d.pick("vanilla", "vanilla", "digital", "piecewise")
    if shape == "vanilla":
        earliest = d.pick(0.0, d.pick(*pool)) if exercise == "american" else 0.0
        return ad.Vanilla(d.right, d.strike, d.expiry, exercise, earliest)
    if shape == "piecewise":
        return ad.PiecewiseLinear(_points(d), d.expiry, exercise)
    if exercise == "american" and not d.corner():  # a one-touch that has yet to pay
        d.right = "put" if d.spot > d.strike else "call"
    return ad.Digital(d.right, d.strike, d.expiry, exercise, d.pick(d.strike, "asset"))


def _points(d: Draw) -> list[tuple[float, float]]:
    low, high = (d.strike * math.exp(side * d.spread) for side in (-1, 1))
    size = d.strike / 5
    butterfly = [(0.0, 0.0), (low, 0.0), (d.strike, size), (high, 0.0), (2 * high, 0.0)]
    gap_call = [(0.0, 0.0), (d.strike, 0.0), (d.strike, size / 2), (2 * d.strike, d.strike)]
    cliff = [(0.0, 0.0), (low, 0.0), (d.strike, size), (d.strike, -size / 4), (high, 0.0), (2 * high, 0.0)]
    collar = [(0.0, -size), (low, -size), (high, size), (2 * high, size)]
    forward = [(0.0, -d.strike), (d.strike, 0.0)]
    return d.pick(butterfly, gap_call, cliff, collar, forward)


def _barrier(d: Draw, pool: list[float], contract: Any) -> ad.Barrier:
    terms: dict[str, Any] = {"knock": d.pick("in", "out"), "rebate": d.pick(0.0, 0.03 * d.strike)}
    start = d.pick(0.0, *pool[:-1])
    window = start, d.pick(*[date for date in pool if date > start])
    terms |= d.pick({}, {"monitoring": _some(d, _perhaps_today(d, pool))}, {"window": window})
    first_look = min(terms.get("monitoring") or terms.get("window") or [0.0])
    sides = d.pick(("lower",), ("upper",), ("lower", "upper"))
    for side in sides:
        sign = 1 if side == "upper" else -1
        # A lone barrier that is not looked at today may start on the wrong side of the spot.
        nearest = -0.5 if first_look and len(sides) == 1 else 0.15
        level = d.spot * math.exp(sign * d.spread * d.uniform(nearest, 1.6))
        terms[side] = d.pick(level, level, d.strike) if sign * (d.strike - d.spot) > 0 else level
    return ad.Barrier(contract, **terms)


def _model(d: Draw, pool: list[float]) -> Any:
    rate, dividend_yield = (d.pick(level, level, level, _curve(d, pool, level)) for level in (d.rate, d.dividend_yield))
    jumps = d.pick(None, None, _jumps(d))
    model: Any
    if d.pick(True, False, False, False):
        model = ad.LocalVol(rate, Skew(d.vol, d.strike, d.uniform(-0.3, 0.6)), jumps=jumps)
    else:
        model = ad.BlackScholes(rate, d.pick(d.vol, d.vol, _vol_curve(d, pool)), jumps=jumps)
    if d.corner():
        return replace(model, future=True)
    dividends = d.pick([], _dividends(d, pool), _dividends(d, pool))
    escrowed = bool(dividends) and not jumps and d.pick(True, False, False)
    return replace(model, dividend_yield=dividend_yield, dividends=dividends, escrowed=escrowed)


def _curve(d: Draw, pool: list[float], level: float) -> ad.Curve:
    times = _some(d, pool)
    return ad.Curve(times, [level + d.uniform(-0.02, 0.02) for _ in times])


def _vol_curve(d: Draw, pool: list[float]) -> ad.Curve:
    times = _some(d, pool)
    vols = []
    variance = 0.0
    for start, end in zip([0.0, *times], times, strict=False):
        variance += (d.vol * d.uniform(0.7, 1.3)) ** 2 * (end - start)
        vols.append(math.sqrt(variance / end))
    return ad.Curve(times, vols)


def _dividends(d: Draw, pool: list[float]) -> list[Any]:
    """Up to three, which may share a date. The large ones can carry the spot past a barrier or the strike."""
    dividends = []
    for _ in range(d.pick(1, 1, 2, 3)):
        time = d.pick(*pool)
        size = d.pick(d.between(0.005, 0.05), min(d.spread * d.uniform(0.3, 1.5), 0.2))
        cash = ad.CashDividend(time, size * d.spot)
        dividends.append(d.pick(cash, cash, ad.ProportionalDividend(time, size)))
    return dividends


def _jumps(d: Draw) -> Any:
    intensity = d.between(0.2, 5.0)
    size = d.between(0.03, 0.2)
    return d.pick(
        ad.LognormalJumps(intensity, size * d.uniform(-1.5, 1.0), d.pick(0.0, size / 2, size)),
        ad.DoubleExponentialJumps(intensity, d.uniform(0.1, 0.7), 1 + d.uniform(1, 3) / size, 1 / size),
    )
