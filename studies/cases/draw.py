"""One case's random terms, with hard corners."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import adaptive as ad

HOUR, DAY = 1 / 8760, 1 / 365
CORNER = 0.12  # the chance of each hard corner that applies
EXACT = 2e-9  # of the strike: the accuracy of the closed forms and quadratures


@dataclass(frozen=True)
class Skew:
    """A smooth local volatility that falls with the spot and drifts with time."""

    level: float
    strike: float
    slope: float

    def __call__(self, spots: Any, time: float) -> Any:
        return self.level * (1 - self.slope * np.tanh(2 * np.log(spots / self.strike)) / (1 + time))


class Draw:
    """One case's random terms."""

    def __init__(self, seed: int, index: int) -> None:
        self.random = np.random.default_rng((seed, index))
        self.right = self.pick("put", "call")
        self.strike = self.pick(100.0, 100.0, self.between(1e-3, 1e6))
        self.expiry = self.between(HOUR, 2 * DAY) if self.corner() else self.between(0.02, self.pick(3.0, 3.0, 30.0))
        self.vol = self.between(1e-3, 0.03) if self.corner() else self.between(0.08, self.pick(0.7, 0.7, 3.0))
        self.rate = self.uniform(-0.03, 0.0) if self.corner() else self.uniform(0.0, 0.12)
        self.dividend_yield = self.pick(0.0, self.uniform(0.0, 0.1), self.uniform(-0.04, 0.1), self.rate)
        self.spot = self.near(self.strike, 6.0 if self.corner() else 2.0)

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def uniform(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def between(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def corner(self) -> bool:
        return self.random.random() < CORNER

    @property
    def spread(self) -> float:
        return min(self.vol * math.sqrt(self.expiry), 1.0)

    def near(self, level: float, deviations: float) -> float:
        return level * math.exp(self.uniform(-deviations, deviations) * self.spread)

    def dates(self, most: int) -> list[float]:
        count = int(self.random.integers(1, most + 1))
        even = self.expiry * np.arange(1, count + 1) / count
        return (even if self.pick(True, False) else np.sort(self.random.uniform(0, self.expiry, count))).tolist()

    def exercise(self) -> Any:
        return self.pick("european", "american", "american", self.dates(8))

    def dividends(self, most: int = 4) -> list[Any]:
        times = self.dates(most)
        times[0] = min(DAY, times[0]) if self.corner() else times[0]
        size = self.uniform(1.0, 1.5) if self.corner() else self.between(0.002, 0.06)
        if size < 1 and self.pick(True, False, False):
            return [ad.ProportionalDividend(time, size) for time in times]
        return [ad.CashDividend(time, size * self.spot) for time in times]

    def curve(self, level: float, spread: float) -> ad.Curve:
        return ad.Curve(
            [self.expiry * share for share in (0.2, 0.55, 1.3)],
            (level + spread * self.random.uniform(-1, 1, 3)).tolist(),
        )

    def black_scholes(self, dividends: Any = ()) -> ad.BlackScholes:
        return ad.BlackScholes(self.rate, self.vol, self.dividend_yield, dividends)

    def heston(self, dividends: Any = ()) -> ad.Heston:
        """Redraws the volatility, the expiry and the spot to suit."""
        v0 = self.pick(0.0, 1e-4) if self.corner() else self.between(0.01, 0.4)
        kappa = self.pick(0.0, self.between(0.01, 0.3)) if self.corner() else self.uniform(0.3, 6.0)
        xi = self.pick(0.0, 0.01) if self.corner() else self.uniform(0.1, 1.3)
        rho = self.pick(-1.0, -0.97, 1.0) if self.corner() else self.uniform(-0.9, 0.5)
        theta = self.between(0.01, 0.25)
        self.vol, self.expiry = math.sqrt((v0 + theta) / 2), min(self.expiry, self.pick(2.0, 2.0, 10.0))
        self.spot = self.near(self.strike, 2.0)
        return ad.Heston(self.rate, v0, kappa, theta, xi, rho, self.dividend_yield, dividends)

    def local_vol(self, dividends: Any = ()) -> ad.LocalVol:
        return ad.LocalVol(
            self.rate, Skew(self.vol, self.strike, self.uniform(-0.3, 0.6)), self.dividend_yield, dividends
        )

    def barriers(self) -> dict[str, Any]:
        def distance() -> float:
            return math.exp(self.spread * (self.between(1e-3, 0.05) if self.corner() else self.uniform(0.1, 2.5)))

        sides = self.pick(("lower",), ("upper",), ("lower", "upper"))
        levels = {side: self.spot * distance() ** (1 if side == "upper" else -1) for side in sides}
        return levels | {"knock": self.pick("in", "out"), "rebate": self.pick(0.0, 0.03 * self.strike)}

    def plain(self, exercise: Any) -> Any:
        strike, width = self.strike, math.exp(self.spread)
        butterfly = [(0.0, 0.0), (strike / width, 0.0), (strike, strike), (strike * width, 0.0), (9 * strike, 0.0)]
        return self.pick(
            *[ad.Vanilla(self.right, strike, self.expiry, exercise)] * 3,
            ad.Digital(self.right, strike, self.expiry, exercise, self.pick(strike, "asset")),
            ad.PiecewiseLinear([(spot, payoff / 5) for spot, payoff in butterfly], self.expiry, exercise),
        )

    @property
    def market(self) -> tuple[str, float, float, float, float, float]:
        return self.right, self.spot, self.strike, self.expiry, self.rate, self.dividend_yield

    def exact(
        self, formula: Callable[..., float], *extra: Any, times: float = 1.0
    ) -> Callable[[], tuple[float, float]]:
        return partial(scaled, partial(formula, *self.market, *extra), times, EXACT * self.strike)


def scaled(formula: Callable[[], float], times: float, accuracy: float) -> tuple[float, float]:
    return times * formula(), accuracy


Made = tuple[Any, Any, Callable[[], tuple[float, float]] | None]
