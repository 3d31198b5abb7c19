"""Trees under Black-Scholes. Each has an error of first order in 1 / steps."""

from collections.abc import Sequence
from math import ceil, exp, expm1, floor, log, sqrt

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from .conventions import SIGN, Array, Barrier, SpotFunction

Exercise = str | Sequence[float]  # "american", "european", or the dates of a Bermudan
Mask = NDArray[np.bool_]

REACH = 7.0  # standard deviations kept on each side: the tail beyond holds 1e-12
CELL_SAMPLES = 64  # the final payoff is averaged over each cell, so the strike's place in it matters little


def binomial(
    payoff: SpotFunction,
    spot: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    steps: int,
    exercise: Exercise = "american",
) -> float:
    """Cox, Ross and Rubinstein (1979). The error oscillates with `steps`. Bermudan dates move to the nearest step."""
    jump, up, down = _binomial_step(expiry / steps, rate, dividend_yield, vol)
    rewards = np.asarray(payoff(spot * np.exp(jump * np.arange(-steps, steps + 1))), dtype=float)
    return _roll_binomial(rewards, up, down, _exercisable(exercise, expiry, steps))


def trinomial_barrier(
    payoff: SpotFunction,
    spot: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    barrier: Barrier,
    steps: int,
    exercise: Exercise = "american",
) -> float:
    """A trinomial tree with a layer on each barrier (Ritchken 1995), interpolated at the spot.

    An American knock-out is exercised an instant before the hit if that pays more than the rebate.
    """
    inside = barrier.lower < spot < barrier.upper
    if not inside and barrier.knock == "out":
        return barrier.rebate
    dt, anchor = expiry / steps, barrier.levels[0]
    jump, width = vol * sqrt(3 * dt), log(barrier.levels[-1] / anchor)
    if width:
        jump = width / max(round(width / jump), 4)
    # Match the mean and the variance of the log-spot.
    drift = (rate - dividend_yield - vol**2 / 2) * dt / jump
    moves = vol**2 * dt / jump**2 + drift**2
    weights = exp(-rate * dt) * _probabilities((moves - drift) / 2, 1 - moves, (moves + drift) / 2)

    start = log(spot / anchor) / jump
    reach = _reach(expiry, rate - dividend_yield, vol) / jump
    layers = np.arange(floor(start - reach), ceil(start + reach) + 1)
    spots = anchor * np.exp(jump * layers)
    half = exp(jump / 2)
    hit = (spots < barrier.lower * half) | (spots > barrier.upper / half)
    rewards = np.asarray(payoff(spots), dtype=float)
    plain = np.mean([payoff(spots * half**offset) for offset in np.linspace(-1, 1, 2 * CELL_SAMPLES + 1)[1::2]], axis=0)
    exercisable = _exercisable(exercise, expiry, steps)
    at_hit = np.maximum(rewards, barrier.rebate) if exercisable.all() else barrier.rebate
    values = np.where(hit, at_hit, plain) if barrier.knock == "out" else np.where(hit, plain, barrier.rebate)
    _roll_barrier(values, plain, rewards, hit, barrier.knock == "out", weights, exercisable)
    if not inside:
        return float(CubicSpline(layers, plain)(start))
    corridor = (spots > barrier.lower / half) & (spots < barrier.upper * half)  # the value has a kink at a barrier
    return float(CubicSpline(layers[corridor], values[corridor])(start))


def floating_lookback(
    right: str,
    spot: float,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    steps: int,
    extreme: float | None = None,
    american: bool = True,
) -> float:
    """A continuously monitored floating lookback, by Cheuk and Vorst's (1997) tree in |log(extreme / spot)|.

    Their tree reflects half a jump beyond its first node, which makes it of order 1/2. With the nodes moved by that
    half jump it is of order 1, like Babbs's (2000): extrapolate by 2 V(2 steps) - V(steps).
    """
    side = -SIGN[right]
    jump, up, down = _binomial_step(expiry / steps, rate, dividend_yield, vol)
    up, down = up * exp(jump), down * exp(-jump)  # values are in shares
    start = max(side * log((extreme or spot) / spot), 0.0)
    gaps = jump * (np.arange(ceil((start + _reach(expiry, rate - dividend_yield, vol)) / jump)) + 0.5)
    closer, farther = (up, down) if side > 0 else (down, up)
    values = _roll_lookback(side * np.expm1(side * gaps), closer, farther, steps, american)
    return spot * float(CubicSpline(gaps, values)(start))


def asian(
    right: str,
    spot: float,
    strike: float | None,
    expiry: float,
    rate: float,
    dividend_yield: float,
    vol: float,
    steps: int,
    averages: int = 200,
    american: bool = True,
) -> float:
    """An option on the continuous arithmetic average since time 0, floating if there is no strike.

    Hull and White's (1993) tree, with `averages` values at each node and quadratic interpolation between them.
    Extrapolate by 2 V(2 steps) - V(steps). The American floating strike nears first order only slowly.
    """
    jump, up, down = _binomial_step(expiry / steps, rate, dividend_yield, vol)
    floating, unit_strike = strike is None, (strike or 0.0) / spot
    return spot * _roll_asian(SIGN[right], floating, unit_strike, jump, up, down, steps, averages, american)


def _probabilities(*values: float) -> Array:
    if min(values) < 0:
        raise ValueError("a branch has negative probability: take more steps")
    return np.array(values)


def _binomial_step(dt: float, rate: float, dividend_yield: float, vol: float) -> tuple[float, float, float]:
    """The jump in log-spot, and the discounted probabilities of going up and down."""
    jump = vol * sqrt(dt)
    rise = (expm1((rate - dividend_yield) * dt) - expm1(-jump)) / (expm1(jump) - expm1(-jump))
    up, down = exp(-rate * dt) * _probabilities(rise, 1 - rise)
    return jump, up, down


def _reach(expiry: float, carry: float, vol: float) -> float:
    return REACH * vol * sqrt(expiry) + (abs(carry) + vol**2 / 2) * expiry


def _exercisable(exercise: Exercise, expiry: float, steps: int) -> Mask:
    if isinstance(exercise, str):
        return np.full(steps, {"american": True, "european": False}[exercise])
    return np.isin(np.arange(steps), np.rint(np.asarray(exercise) * steps / expiry))


@njit(cache=True)
def _roll_binomial(rewards: Array, up: float, down: float, exercisable: Mask) -> float:
    steps = len(exercisable)
    values = rewards[::2].copy()
    for step in range(steps - 1, -1, -1):
        for node in range(step + 1):
            held = down * values[node] + up * values[node + 1]
            values[node] = max(held, rewards[steps - step + 2 * node]) if exercisable[step] else held
    return values[0]


@njit(cache=True)
def _roll_barrier(
    values: Array, plain: Array, rewards: Array, hit: Mask, out: bool, weights: Array, exercisable: Mask
) -> None:
    """Roll the contract and its twin without a barrier back in place. The far edges keep their final values."""
    for step in range(len(exercisable) - 1, -1, -1):
        below, plain_below = values[0], plain[0]
        for node in range(1, len(values) - 1):
            held = weights[0] * below + weights[1] * values[node] + weights[2] * values[node + 1]
            plain_held = weights[0] * plain_below + weights[1] * plain[node] + weights[2] * plain[node + 1]
            below, plain_below = values[node], plain[node]
            reward = rewards[node] if exercisable[step] else -np.inf
            plain[node] = max(plain_held, reward)
            if not out:
                values[node] = plain[node] if hit[node] else held
            elif not hit[node]:
                values[node] = max(held, reward)


@njit(cache=True)
def _roll_lookback(rewards: Array, closer: float, farther: float, steps: int, american: bool) -> Array:
    values = rewards.copy()
    for _ in range(steps):
        previous = values[0]
        for node in range(len(values) - 1):
            held = closer * previous + farther * values[node + 1]
            previous = values[node]
            values[node] = max(held, rewards[node]) if american else held
    return values


@njit(cache=True)
def _log_averages(step: int, node: int, jump: float, count: int) -> tuple[float, float]:
    """The first and the spacing of a node's log-averages, laid around those of a Brownian bridge to it."""
    end = (2 * node - step) * jump
    centre = log(expm1(end) / end) if end else 0.0
    reach = REACH * jump * sqrt(step / 12)
    return centre - reach, 2 * reach / (count - 1)


@njit(cache=True)
def _interpolate(values: Array, place: float) -> float:
    """Quadratic at a fractional index; linear beyond the ends, where a parabola would amplify errors."""
    nearest = min(max(round(place), 1), len(values) - 2)
    below, middle, above = values[nearest - 1], values[nearest], values[nearest + 1]
    offset = place - nearest
    return middle + offset * (above - below) / 2 + min(offset**2, abs(offset)) * (above - 2 * middle + below) / 2


@njit(cache=True)
def _roll_asian(
    sign: int,
    floating: bool,
    strike: float,
    jump: float,
    up: float,
    down: float,
    steps: int,
    count: int,
    american: bool,
) -> float:
    later, values = np.zeros((steps + 1, count)), np.zeros((steps + 1, count))
    for step in range(steps, -1, -1):
        later, values = values, later
        for node in range(step + 1):
            spot = exp((2 * node - step) * jump)
            first, spacing = _log_averages(step, node, jump, count)
            averages = np.exp(first + spacing * np.arange(count))
            rewards = np.maximum(sign * (spot - averages if floating else averages - strike), 0.0)
            if step == steps:
                values[node] = rewards
                continue
            values[node] = 0.0
            for child, weight, move in ((node, down, -jump), (node + 1, up, jump)):
                first, spacing = _log_averages(step + 1, child, jump, count)
                added, ahead = spot * (1 + exp(move)) / 2, later[child]
                for k in range(count):
                    place = (log((step * averages[k] + added) / (step + 1)) - first) / spacing
                    values[node, k] += weight * _interpolate(ahead, place)
            if american:
                values[node] = np.maximum(values[node], rewards)
    return values[0, 0]
