"""What `literal` needs to know of a model: its curves, its dividends and its jumps."""

from math import exp, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtr

from .conventions import Array

SAME_DATE = 1e-12  # years


def kind(thing: Any) -> str:
    return type(thing).__name__


def accrued(term: Any, time: float, power: int = 1) -> float:
    """The integral of a short rate up to `time`, or with power=2 the total variance."""
    if kind(term) != "Curve":
        return term**power * time
    times, values = np.array(term.times), np.array(term.values) ** power
    if times[0] < time < times[-1]:
        return float(np.interp(time, times, values * times))
    return float(np.interp(time, times, values)) * time


def forward(term: Any, start: float, end: float, power: int = 1) -> float:
    return (accrued(term, end, power) - accrued(term, start, power)) / (end - start)


class Market:
    """A model, up to `expiry`."""

    def __init__(self, model: Any, expiry: float) -> None:
        if kind(model) not in ("BlackScholes", "LocalVol") or kind(model.vol) == "VolGrid":
            raise ValueError(f"need BlackScholes, or LocalVol with a smooth function: {model}")
        self.expiry = expiry
        self.rate = model.rate
        self.payout = model.rate if model.future else model.dividend_yield
        self.vol = model.vol
        self.jumps = model.jumps
        self.intensity = model.jumps.intensity if model.jumps else 0.0
        self.dividends = [
            dividend
            for dividend in model.dividends
            if SAME_DATE < dividend.time <= expiry + SAME_DATE and any(_cash_and_fraction(dividend))
        ]
        self.escrowed = model.escrowed
        if model.escrowed and self.intensity:
            raise ValueError("escrowed dividends cannot go with jumps")
        knots = [time for term in (self.rate, self.payout, self.vol) if kind(term) == "Curve" for time in term.times]
        self.dates = [*knots, *(getattr(model, "times", None) or ()), *(each.time for each in self.dividends)]

    def drops(self, date: float) -> list[tuple[float, float]]:
        """The cash and the fraction of each dividend on `date`, in the order listed."""
        return [_cash_and_fraction(each) for each in self.dividends if abs(each.time - date) <= SAME_DATE]

    def after_drop(self, spots: Array, date: float) -> Array:
        for cash, fraction in self.drops(date):
            spots = np.maximum(spots * (1 - fraction) - cash, 0.0)
        return spots

    def sources(self, level: float, dates: list[float]) -> list[float]:
        """The spots that a drop takes to `level`, or a lognormal jump of the mean size, which may be its only size."""
        spots = []
        for date in dates:
            spot = level
            for cash, fraction in reversed(self.drops(date)):
                spot = (spot + cash) / (1 - fraction)
            spots.append(spot)
        if kind(self.jumps) == "LognormalJumps":
            spots.append(level * exp(-self.jumps.mean))
        return spots

    def drift(self, start: float, end: float) -> float:
        """Of the whole share between jumps. An escrow grows at the same rate as the rest."""
        carry = forward(self.rate, start, end) - forward(self.payout, start, end)
        if not self.intensity:
            return carry
        _, mean_factor = self._beyond(np.array(-np.inf))
        return carry - self.intensity * (float(mean_factor) - 1)

    def variance(self, spots: Array, time: float, start: float, end: float) -> Array:
        """Of the spot, for each year, at a `time` in the period between the dates `start` and `end`."""
        escrow = self._escrow(time, end) if self.escrowed else 0.0
        squared = self.vol(spots, time) ** 2 if callable(self.vol) else forward(self.vol, start, end, power=2)
        return squared * (spots - escrow) ** 2

    def deviation(self, spot: float) -> float:
        """Roughly how far the logarithm of the spot diffuses by expiry."""
        if callable(self.vol):
            return float(np.max(self.vol(np.array([spot]), self.expiry / 2))) * sqrt(self.expiry)
        return sqrt(accrued(self.vol, self.expiry, power=2))

    def jump_deviation(self) -> float:
        """How far jumps move the logarithm of the spot by expiry."""
        if not self.intensity:
            return 0.0
        jumps = self.jumps
        if kind(jumps) == "LognormalJumps":
            square = jumps.mean**2 + jumps.std**2
        else:
            square = 2 * jumps.p_up / jumps.rate_up**2 + 2 * (1 - jumps.p_up) / jumps.rate_down**2
        return sqrt(self.intensity * self.expiry * square)

    def landings(self, spots: Array) -> tuple[Array, Array]:
        """The arguments of `Grid.expectation`, for nodes that start at 0."""
        logs = np.log(spots[1:])
        chance, factor = np.zeros((2, len(spots), len(spots)))
        chance[:, 0], factor[:, 0] = self._beyond(np.array(-np.inf))
        chance[1:, 1:], factor[1:, 1:] = self._beyond(logs - logs[:, None])
        return chance, factor * spots[:, None]

    def _beyond(self, size: Array) -> tuple[Array, Array]:
        """P(J > size) and E[exp(J); J > size], for a jump J in the logarithm."""
        jumps = self.jumps
        if kind(jumps) == "LognormalJumps":
            z = (jumps.mean - size) / jumps.std if jumps.std else np.where(jumps.mean > size, np.inf, -np.inf)
            return ndtr(z), exp(jumps.mean + jumps.std**2 / 2) * ndtr(z + jumps.std)

        def moment(power: int) -> Array:
            up, down = jumps.rate_up - power, jumps.rate_down + power
            rises = jumps.rate_up / up * np.exp(-up * np.maximum(size, 0.0))
            falls = jumps.rate_down / down * -np.expm1(down * np.minimum(size, 0.0))
            return jumps.p_up * rises + (1 - jumps.p_up) * falls

        return moment(0), moment(1)

    def _escrow(self, time: float, first: float) -> float:
        """What must be set aside at `time` to pay the cash dividends from the date `first` on.

        A proportional dividend takes its fraction of the escrow too, as a yield does. If the rest of the share had to
        bear all of it, the rest could fall below zero.
        """
        escrow = 0.0
        kept = 1.0
        for dividend in sorted(self.dividends, key=lambda each: each.time):
            if dividend.time >= first - SAME_DATE:
                cash, fraction = _cash_and_fraction(dividend)
                kept *= 1 - fraction
                escrow += cash / kept * exp(self._growth(time) - self._growth(dividend.time))
        return escrow

    def _growth(self, time: float) -> float:
        return accrued(self.rate, time) - accrued(self.payout, time)


def _cash_and_fraction(dividend: Any) -> tuple[float, float]:
    return (dividend.amount, 0.0) if kind(dividend) == "CashDividend" else (0.0, dividend.fraction)
