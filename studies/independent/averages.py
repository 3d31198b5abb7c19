"""Asians and lookbacks on markets with curves and dividends: the geometric mean exactly, and the rest on a lattice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, exp, log, sqrt

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from .conventions import SIGN, Array
from .heston import Heston

Term = float | tuple[Sequence[float], Sequence[float]]  # a number, or times and zero rates or implied volatilities


def total(term: Term, times: Array | float, power: int = 1) -> Array:
    """The integral of the short rate, or with power=2 of the variance."""
    knots, values = (np.array(part) for part in (term if isinstance(term, tuple) else ([1.0], [term])))
    sums = knots * values**power
    return np.interp(times, [0.0, *knots, knots[-1] + 1e3], [0.0, *sums, sums[-1] + 1e3 * values[-1] ** power])


@dataclass(frozen=True)
class Market:
    rate: Term
    dividend_yield: Term
    vol: Term | Callable[[Array, float], Array] | Heston
    dividends: Sequence[tuple[float, float, float]] = ()  # time, fraction and cash

    def growth(self, times: Array) -> Array:
        """ln(forward / spot), with no cash dividends."""
        dropped = sum(log(1 - fraction) * (times >= time - 1e-12) for time, fraction, _ in self.dividends)
        return total(self.rate, times) - total(self.dividend_yield, times) + dropped

    @property
    def dates(self) -> list[float]:
        terms = [term for term in (self.rate, self.dividend_yield, self.vol) if isinstance(term, tuple)]
        return [*(time for times, _ in terms for time in times), *(time for time, _, _ in self.dividends)]


@dataclass(frozen=True)
class Terms:
    """An option on a `statistic`: "arithmetic", "geometric" or "extreme". A mean so far has the weight `past`."""

    right: str
    strike: float | None
    expiry: float
    statistic: str
    fixings: Sequence[float] | None = None
    exercise: str | Sequence[float] = "european"
    so_far: float = 1.0
    past: float = 0.0

    def weight(self, times: Array) -> Array:
        return self.past + np.asarray(
            times if self.fixings is None else np.searchsorted(self.fixings, times + 1e-12), float
        )

    def stops(self, market: Market) -> Array:
        listed = () if isinstance(self.exercise, str) else self.exercise
        times = np.round([0.0, self.expiry, *(self.fixings or ()), *listed, *market.dates], 13)
        return np.unique(times[times <= self.expiry + 1e-12])


def geometric(terms: Terms, market: Market, spot: float) -> float:
    """A European on the geometric mean G, as an exchange of G for the strike or the share.

    Each is a weighted sum of log-returns. Under Black-Scholes they are jointly normal (Margrabe's formula); under
    Heston, their joint moments solve Riccati's equations, and go into Lewis's integral.
    """
    stops, floating = terms.stops(market), float(terms.strike is None)
    whole, lengths = terms.weight(stops[-1:])[0], np.diff(stops)
    # Two Gauss points in each span integrate every term exactly.
    points = stops[:-1, None] + lengths[:, None] * (0.5 + np.array((-0.5, 0.5)) / sqrt(3))
    if terms.fixings is None:
        growth = lengths @ market.growth(points).mean(axis=1)
    else:
        growth = market.growth(np.array(terms.fixings)).sum()
    mean = (terms.past * log(terms.so_far) + (whole - terms.past) * log(spot) + growth) / whole
    other = log(terms.strike) if terms.strike else log(spot) + market.growth(stops[-1:])[0]
    if isinstance(market.vol, Heston):
        forwards, lesser = _under_heston(terms, market.vol, stops, mean, other)
    else:
        assert not callable(market.vol), "a local volatility has no closed form"
        left, variances = 1 - terms.weight(points) / whole, np.diff(total(market.vol, stops, 2))
        forwards = exp(mean - variances @ (left * (1 - left)).mean(axis=1) / 2), exp(other)
        spread = max(sqrt(max(variances @ ((left - floating) ** 2).mean(axis=1), 0.0)), 1e-100)
        d = log(forwards[0] / forwards[1]) / spread + spread / 2
        lesser = forwards[0] * ndtr(-d) + forwards[1] * ndtr(d - spread)
    received = forwards[(terms.right == "call") == bool(floating)]
    return float(exp(-total(market.rate, terms.expiry)) * (received - lesser))


def _under_heston(
    terms: Terms, model: Heston, stops: Array, mean: float, other: float
) -> tuple[tuple[float, float], float]:
    """The forwards of G and of what it is exchanged for, H, and the mean of the lesser, from E[G^z H^(1 - z)]."""
    whole, floating = terms.weight(stops[-1:])[0], terms.strike is None

    def moments(z: Array) -> Array:
        def slopes(time: float, state: Array, start: float) -> Array:
            left = 1 - terms.weight(np.array(time if terms.fixings is None else start)) / whole
            power, b = z * left + (1 - z) * floating, state[: len(z)]
            db = (power * power - power) / 2 + (model.rho * model.xi * power - model.kappa + model.xi**2 * b / 2) * b
            return -np.concatenate((db, model.kappa * model.theta * b))

        state = np.zeros(2 * len(z), complex)
        for end, start in pairwise(stops[::-1]):
            state = solve_ivp(slopes, (end, start), state, "DOP853", args=(start,), rtol=1e-10, atol=1e-12).y[:, -1]
        return np.exp(z * mean + (1 - z) * other + model.v0 * state[: len(z)] + state[len(z) :])

    end = next(
        (u for u in 20 * 2.0 ** np.arange(7) if abs(moments(np.array([0.5 + 1j * u]))[0]) < 1e-9 * u * exp(other)), 0
    )
    if not end:
        raise ArithmeticError("the Fourier integral decays too slowly")
    nodes, weights = np.polynomial.legendre.leggauss(12)
    edges = np.concatenate(((0.0, 0.5, 1.0, 2.0), np.arange(4.0, end + 1, 4.0)))
    u = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    found = moments(np.append(0.5 + 1j * u, 1.0)).real
    lesser = np.outer(np.diff(edges) / 2, weights).ravel() @ (found[:-1] / (u * u + 0.25)) / np.pi
    return (found[-1], exp(other)), float(lesser)


def lattice(terms: Terms, market: Market, spot: float, cells: int, width: float = 1.5) -> float:
    """Explicit differences in ln S, with `cells` up to `width` on each side, on a line for each level of the statistic.

    A continuous mean is sampled by the trapezoid rule. The error is about second order in the cell.
    """
    h, sign, stops = width / cells, SIGN[terms.right], terms.stops(market)
    z = h * np.arange(-cells, cells + 1)
    spots = spot * np.exp(z)
    # Levels crowd toward the strike, where a mean's payoff kinks. An extreme's kinks are on the spots themselves.
    crowded = (terms.strike or spot) * np.exp(width * np.sinh(3 * z / width) / np.sinh(3))
    levels = spots if terms.statistic == "extreme" else crowded
    american, listed = terms.exercise == "american", () if isinstance(terms.exercise, str) else terms.exercise

    def among(time: float, times: Sequence[float]) -> bool:
        return any(abs(time - other) < 1e-12 for other in times)

    def gain(level: Array, share: Array) -> Array:
        return sign * (share - level if terms.strike is None else level - terms.strike + 0 * share)

    def exercised(u: Array, time: float) -> Array:
        begun = terms.statistic == "extreme" or terms.weight(np.array(time)) > 0
        return np.maximum(u, gain(levels[:, None], spots)) if begun else u

    def observed(earlier: float, later: float) -> Array:
        if terms.statistic == "extreme":
            return (np.maximum if (sign < 0) == (terms.strike is None) else np.minimum)(levels[:, None], spots)
        kept = terms.weight(np.array(earlier)) / terms.weight(np.array(later))
        if terms.statistic == "geometric":
            return levels[:, None] ** kept * spots ** (1 - kept)
        return kept * levels[:, None] + (1 - kept) * spots

    def read(u: Array, places: Array) -> Array:
        """Each column at its own levels, by a parabola."""
        j = np.searchsorted(levels, places * (1 - 1e-12)).clip(1, 2 * cells - 1)
        (a, b, c), (p, q, r) = (
            (levels[j + n] for n in (-1, 0, 1)),
            (np.take_along_axis(u, j + n, 0) for n in (-1, 0, 1)),
        )
        slope = (q - p) / (b - a)
        return p + (places - a) * (slope + (places - b) * ((r - q) / (c - b) - slope) / (c - a))

    def variance(time: float, step: float) -> Array:
        if callable(market.vol):
            return market.vol(spots, time + step / 2) ** 2 * step
        assert not isinstance(market.vol, Heston), "the lattice has no axis for a variance"
        return np.full(len(z), np.ptp(total(market.vol, np.array((time, time + step)), 2)))

    u = np.maximum(gain(levels[:, None], spots), 0.0)
    for end, start in pairwise(stops[::-1]):
        u = exercised(u, end) if among(end, listed) else u
        if among(end, terms.fixings or ()):
            places = observed(end - 1e-9, end)
            u = np.maximum(gain(places, spots), 0.0) if end == stops[-1] else read(u, places)
        paid = [dividend[1:] for dividend in market.dividends if among(end, dividend[:1])]
        for fraction, cash in paid:
            u = CubicSpline(spots, u, axis=1, bc_type="natural")(spots * (1 - fraction) - cash)
        u = exercised(u, end - 1e-9) if american or (paid and among(end, listed)) else u
        times = np.linspace(end, start, ceil(1.5 * variance(start, end - start).max() / h**2) + 2)
        for later, earlier in pairwise(times):
            interest, forgone = (total(t, later) - total(t, earlier) for t in (market.rate, market.dividend_yield))
            # The chances of a move up and down that match the variance of ln S and the forward.
            moves = variance(earlier, later - earlier)[1:-1] / h**2
            up = (exp(interest - forgone) - 1 + moves * (1 - exp(-h))) / (2 * np.sinh(h))
            u = read(u, observed((earlier + later) / 2, later)) if terms.fixings is None else u
            u[:, 1:-1] = up * u[:, 2:] + (1 - moves) * u[:, 1:-1] + (moves - up) * u[:, :-2]
            u[:, 0], u[:, -1] = u[:, 1] + (u[:, 1] - u[:, 2]) * exp(-h), u[:, -2] + (u[:, -2] - u[:, -3]) * exp(h)
            u = read(u, observed(earlier, (earlier + later) / 2)) if terms.fixings is None else u
            u = exercised(u * exp(-interest), earlier) if american else u * exp(-interest)
    u = read(u, observed(-1e-9, 0.0)) if among(0.0, terms.fixings or ()) else u
    known = terms.past or terms.statistic == "extreme"
    return float(CubicSpline(levels, u[:, cells])(terms.so_far if known else spot))
