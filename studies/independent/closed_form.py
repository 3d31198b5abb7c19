"""Closed forms under Black-Scholes, with barriers and extremes monitored continuously.

At low volatility a reflection multiplies a huge power by a tiny probability, so such products are formed in logs.
"""

import cmath
from math import ceil, copysign, exp, inf, log, pi, sqrt

import numpy as np
from scipy.integrate import fixed_quad
from scipy.special import log_ndtr, ndtr

from .conventions import SIGN, Array, Barrier

# A path whose deviation is this many corridor widths survives with probability below exp(-70).
HOPELESS_CORRIDOR = 4.0
# Below this value of 2 (rate - yield) / vol^2, dividing by it would cost the lookback formula three digits or more.
SMALL_CARRY = 1e-3


def european(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float
) -> float:
    """A European put or call (Black and Scholes 1973; Merton 1973). Spot, expiry and volatility may be zero."""
    sign, deviation = SIGN[right], vol * sqrt(expiry)
    share, bond = spot * exp(-dividend_yield * expiry), strike * exp(-rate * expiry)
    if 0 in (deviation, share, bond):
        return max(sign * (share - bond), 0.0)
    d1 = _d1(spot, strike, expiry, rate - dividend_yield, vol)
    return sign * float(share * ndtr(sign * d1) - bond * ndtr(sign * (d1 - deviation)))


def greeks(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float
) -> dict[str, float]:
    """Delta, gamma, theta (per year of passing time), vega and rho of `european` (Haug 2007, chapter 2)."""
    sign, deviation = SIGN[right], vol * sqrt(expiry)
    d1 = _d1(spot, strike, expiry, rate - dividend_yield, vol)
    density = exp(-dividend_yield * expiry - d1 * d1 / 2) / sqrt(2 * pi)
    delta = sign * exp(-dividend_yield * expiry) * float(ndtr(sign * d1))
    borrowed = sign * strike * exp(-rate * expiry) * float(ndtr(sign * (d1 - deviation)))
    gamma = density / (spot * deviation) if deviation else (inf if density else 0.0)
    return {
        "delta": delta,
        "gamma": gamma,
        "theta": dividend_yield * spot * delta - rate * borrowed - spot * density * vol / (2 * sqrt(expiry)),
        "vega": spot * density * sqrt(expiry),
        "rho": expiry * borrowed,
    }


def cash_digital(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float
) -> float:
    """Pays 1 at expiry if in the money (Reiner and Rubinstein 1991)."""
    d2 = _d1(spot, strike, expiry, rate - dividend_yield, vol) - vol * sqrt(expiry)
    return exp(-rate * expiry) * float(ndtr(SIGN[right] * d2))


def asset_digital(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float
) -> float:
    """Pays the share at expiry if in the money (Reiner and Rubinstein 1991)."""
    d1 = _d1(spot, strike, expiry, rate - dividend_yield, vol)
    return spot * exp(-dividend_yield * expiry) * float(ndtr(SIGN[right] * d1))


def american_digital(
    right: str, spot: float, strike: float, expiry: float, rate: float, dividend_yield: float, vol: float
) -> float:
    """Pays 1 as soon as the spot is at or beyond the strike (Reiner and Rubinstein 1991).

    At a negative rate a holder who may wait can do better, so this is then only a lower bound for that contract.
    """
    distance = SIGN[right] * log(strike / spot)
    if distance <= 0:
        return 1.0
    approach = SIGN[right] * (rate - dividend_yield - vol**2 / 2)
    # A negative rate can make the root imaginary. The two terms are then conjugates.
    root = cmath.sqrt(approach**2 + 2 * rate * vol**2)
    return sum(
        cmath.exp(distance * (approach - speed) / vol**2 + log_ndtr((speed * expiry - distance) / (vol * sqrt(expiry))))
        for speed in (root, -root)
    ).real


def no_touch(spot: float, expiry: float, rate: float, dividend_yield: float, vol: float, barrier: Barrier) -> float:
    """Pays 1 at expiry if no level was touched (Hui 1996, here by images). Only the barrier's levels are read."""
    return exp(-rate * expiry) * _survival(spot, expiry, rate - dividend_yield - vol**2 / 2, vol, barrier, 0.0, inf)


def barrier_option(
    right: str,
    spot: float,
    strike: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    barrier: Barrier,
) -> float:
    """A European put or call with one barrier (Reiner and Rubinstein 1991) or two (Kunitomo and Ikeda 1992)."""
    market = (expiry, rate, dividend_yield, vol)
    money = (strike, inf) if right == "call" else (0.0, strike)
    by_share, by_bond = (
        _survival(spot, expiry, rate - dividend_yield + half * vol**2, vol, barrier, *money) for half in (0.5, -0.5)
    )
    out = SIGN[right] * (spot * exp(-dividend_yield * expiry) * by_share - strike * exp(-rate * expiry) * by_bond)
    if barrier.knock == "in":
        return european(right, spot, strike, *market) - out + barrier.rebate * no_touch(spot, *market, barrier)
    if barrier.rebate and len(barrier.levels) == 2:
        raise ValueError("no formula here for the rebate of a double knock-out: use the trinomial tree")
    return out + barrier.rebate * american_digital("put" if barrier.lower else "call", spot, barrier.levels[0], *market)


def lookback(
    right: str,
    spot: float,
    strike: float | None,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    extreme: float | None = None,
) -> float:
    """A fixed-strike lookback (Conze and Viswanathan 1991), or with no strike a floating one (Goldman et al. 1979).

    `extreme` is the maximum so far for a fixed call or a floating put, and otherwise the minimum.
    """
    side = SIGN[right] if strike is not None else -SIGN[right]
    farthest = max if side > 0 else min
    record = farthest(level for level in (spot, extreme, strike) if level is not None)
    discount = exp(-rate * expiry)
    paid = spot * exp(-dividend_yield * expiry) if strike is None else strike * discount
    ends_beyond = european("call" if side > 0 else "put", spot, record, expiry, rate, dividend_yield, vol)
    reflected = _reflected_excess(side, log(record / spot), 2 * (rate - dividend_yield) / vol**2, vol * sqrt(expiry))
    return side * (record * discount - paid) + ends_beyond + spot * discount * reflected


def _d1(spot: float, strike: float, expiry: float, carry: float, vol: float) -> float:
    moneyness, deviation = log(spot / strike) + carry * expiry, vol * sqrt(expiry)
    if deviation == 0:
        return copysign(inf, moneyness) if moneyness else 0.0
    return moneyness / deviation + deviation / 2


def _survival(spot: float, expiry: float, drift: float, vol: float, barrier: Barrier, low: float, high: float) -> float:
    """The probability of touching no level and ending in (low, high), for a log-spot with this drift, by images."""
    low, high, deviation = max(low, barrier.lower), min(high, barrier.upper), vol * sqrt(expiry)
    if low >= high or not barrier.lower < spot < barrier.upper:
        return 0.0
    sources = np.zeros(1)
    if len(barrier.levels) == 2:
        width = log(barrier.upper / barrier.lower)
        if deviation > HOPELESS_CORRIDOR * width:
            return 0.0
        count = 2 + ceil(5 * deviation / width)  # the last image is ten deviations away
        sources = 2 * width * np.arange(-count, count + 1.0)

    def mass(starts: Array) -> float:
        ends = (log(low / spot) if low else -inf, log(high / spot))
        left, right = ((end - starts - drift * expiry) / deviation for end in ends)
        # Mirror an interval in the upper tail into the lower, where log_ndtr keeps its digits.
        left, right = np.where(left > 0, (-right, -left), (left, right))
        log_weight = drift * starts / vol**2
        return float(np.sum(np.exp(log_weight + log_ndtr(right)) - np.exp(log_weight + log_ndtr(left))))

    return mass(sources) - mass(sources + 2 * log(barrier.levels[0] / spot))


def _reflected_excess(side: int, distance: float, power: float, deviation: float) -> float:
    """What a lookback adds to a vanilla struck at the record, per unit of spot and before discounting."""
    centre = deviation / 2 - distance / deviation

    def terms(power: Array) -> tuple[Array, Array, Array]:
        growth, d1 = power * deviation**2 / 2, centre + power * deviation / 2
        mirrored = np.exp(power * distance + log_ndtr(side * (d1 - power * deviation)))
        return np.exp(growth) * ndtr(side * d1), mirrored, np.exp(growth - d1**2 / 2) / sqrt(2 * pi)

    def slope(fractions: Array) -> Array:
        direct, mirrored, density = terms(fractions * power)
        return side * (deviation**2 / 2 * direct - distance * mirrored) + deviation * density

    if abs(power) < SMALL_CARRY:  # the quotient below is 0/0: average its numerator's derivative instead
        return float(fixed_quad(slope, 0, 1)[0])
    direct, mirrored, _ = terms(np.array(power))
    return side * float(direct - mirrored) / power
