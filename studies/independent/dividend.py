"""One cash dividend under Black-Scholes, by integrating over the spot on its date (Haug, Haug and Lewis 2003)."""

from itertools import pairwise
from math import exp, log, pi, sqrt

from scipy.integrate import quad
from scipy.optimize import brentq

from .closed_form import european
from .conventions import SIGN

REACH = 9.0  # standard deviations: the tail beyond holds 1e-19


def one_dividend(
    right: str,
    spot: float,
    strike: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    time: float,
    amount: float,
    american: bool = False,
) -> float:
    """A put or call on a share that drops by `amount` at `time`, but not below zero.

    An American option must be one that is exercised only just before the drop: a call, with yield <= 0 <= rate.
    """
    if american and not (SIGN[right] > 0 and dividend_yield <= 0 <= rate):
        raise ValueError("an American option must be a call with yield <= 0 <= rate")
    if not 0 < time <= expiry or vol <= 0:
        raise ValueError("the dividend must fall in (0, expiry] and the volatility be positive")
    deviation = vol * sqrt(time)
    median = spot * exp((rate - dividend_yield - vol**2 / 2) * time)

    def held(share: float) -> float:
        return european(right, max(share - amount, 0.0), strike, expiry - time, rate, dividend_yield, vol)

    def integrand(z: float) -> float:
        share = median * exp(deviation * z)
        return (max(held(share), share - strike) if american else held(share)) * exp(-z * z / 2)

    def gain_from_exercise(z: float) -> float:
        share = median * exp(deviation * z)
        return share - strike - held(share)

    # Break at each kink, and around the rounded one at the strike, which is narrow if expiry follows closely.
    left = expiry - time
    bends = [strike * exp((dividend_yield - rate) * left + z * vol * sqrt(left)) for z in (-REACH, 0, REACH)]
    breaks = [log(share / median) / deviation for share in (strike, *(amount + b for b in (0, *bends))) if share > 0]
    low, high = -REACH, REACH + deviation
    if american:  # the gain is concave in the share, so it changes sign at most twice
        probes = [low + (high - low) * i / 32 for i in range(33)]
        brackets = [(a, b) for a, b in pairwise(probes) if gain_from_exercise(a) * gain_from_exercise(b) < 0]
        breaks += [brentq(gain_from_exercise, *bracket) for bracket in brackets]
    inside = [z for z in breaks if low < z < high]
    integral, _ = quad(integrand, low, high, points=inside, epsabs=1e-12 * strike, epsrel=1e-12, limit=200)
    return exp(-rate * time) * integral / sqrt(2 * pi)
