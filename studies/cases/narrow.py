"""Kinds of case with a feature that is far narrower than the spread of the paths."""

import math
from functools import partial

import adaptive as ad
from studies.cases.draw import EXACT, Draw, Made, scaled
from studies.independent import closed_form, jumps
from studies.independent.local_vol import crank_nicolson

CELL = 0.125  # of the independent method, for a strike of 100


def notched_vol(d: Draw) -> Made:
    """A notch or a spike in a grid, whose corners are on the independent method's nodes."""
    d.strike, d.expiry, d.vol = 100.0, d.between(0.1, 0.8), d.between(0.15, 0.4)
    d.spot = d.near(d.strike, 1.5)
    place, width = round(d.near(d.spot, 1.5)), d.pick(0.5, 1.0, 2.0)
    vols = [d.vol, d.vol * d.pick(d.between(0.08, 0.5), d.between(2.0, 5.0)), d.vol]
    grid = ad.VolGrid([place - width, place, place + width], [d.expiry], [vols], d.pick("linear", "step"))
    exact = partial(crank_nicolson, d.right, d.spot, d.strike, d.expiry, d.rate, grid, CELL, ())
    return ad.Vanilla(d.right, d.strike, d.expiry), ad.LocalVol(d.rate, grid), exact


def jumps_of_one_size(d: Draw) -> Made:
    """With so little diffusion that the density is a comb."""
    d.expiry, d.vol = d.between(0.1, 2.0), d.between(0.004, 0.04)
    size = d.pick(-1, 1) * d.between(0.02, 0.15)
    law = d.between(0.5, 15.0), size, d.pick(0.0, abs(size) * d.between(0.01, 0.2))
    d.spot = d.strike * math.exp(d.uniform(-1.5, 1.5) * size * math.sqrt(law[0] * d.expiry))
    model = ad.BlackScholes(d.rate, d.vol, d.dividend_yield, jumps=ad.LognormalJumps(*law))
    return ad.Vanilla(d.right, d.strike, d.expiry), model, d.exact(jumps.merton_series, d.vol, jumps.Merton(*law))


def wide_escrow(d: Draw) -> Made:
    """Most paths sink to just above the escrow."""
    d.expiry, d.dividend_yield = d.between(1.0, 10.0), 0.0
    d.vol = d.uniform(1.5, 6.0) / math.sqrt(d.expiry)
    d.spot = d.near(d.strike, 1.5)
    dividends = [ad.CashDividend(time, d.spot * d.between(0.01, 0.1)) for time in d.dates(4)]
    risky = d.spot - sum(each.amount * math.exp(-d.rate * each.time) for each in dividends)
    exact = partial(closed_form.european, d.right, risky, *d.market[2:], d.vol)
    model = ad.BlackScholes(d.rate, d.vol, dividends=dividends, escrowed=True)
    return ad.Vanilla(d.right, d.strike, d.expiry), model, partial(scaled, exact, 1.0, EXACT * d.strike)
