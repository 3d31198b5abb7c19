"""What `literal` needs to know of a contract: its payoff, its levels and its dates."""

from collections.abc import Iterable
from functools import partial
from math import inf
from typing import Any

import numpy as np

from .conventions import SIGN, Array, SpotFunction, vanilla
from .literal_grid import Mask
from .literal_market import SAME_DATE, kind


class Terms:
    """A contract. One with no barrier is a knock-out that is never looked at."""

    def __init__(self, contract: Any) -> None:
        barrier = contract if kind(contract) == "Barrier" else None
        inner = contract.contract if barrier else contract
        self.payoff, self.levels, self.size = _payoff(inner)
        self.expiry = inner.expiry
        self.american = inner.exercise == "american"
        self.earliest = getattr(inner, "earliest", 0.0)
        self.listed = [] if isinstance(inner.exercise, str) else list(inner.exercise)
        self.one_touch = self.american and kind(inner) == "Digital"
        self.touched = partial(_in_the_money, inner)

        self.lower = getattr(barrier, "lower", None) or -inf
        self.upper = getattr(barrier, "upper", None) or inf
        self.knocks_in = getattr(barrier, "knock", "out") == "in"
        self.rebate = getattr(barrier, "rebate", 0.0)
        self.monitoring = getattr(barrier, "monitoring", None) or ()
        continuous = barrier is not None and barrier.monitoring is None
        self.window: tuple[float, ...] = (contract.window or (0.0, self.expiry)) if continuous else ()
        self.levels += [level for level in (self.lower, self.upper) if 0 < level < inf]
        self.dates = [self.earliest, *self.listed, *self.monitoring, *self.window]

    def may_exercise(self, time: float) -> bool:
        return time >= self.earliest - SAME_DATE if self.american else _among(time, self.listed)

    def knocked(self, spots: Array, time: float) -> Mask:
        in_window = bool(self.window) and self.window[0] - SAME_DATE <= time <= self.window[1] + SAME_DATE
        return ((spots <= self.lower) | (spots >= self.upper)) & (in_window or _among(time, self.monitoring))

    def exercise(self, held: Array, spots: Array) -> Array:
        payoff = self.payoff(spots)
        return np.where(self.touched(spots), payoff, held) if self.one_touch else np.maximum(payoff, held)


def _payoff(contract: Any) -> tuple[SpotFunction, list[float], float]:
    """The payoff, the spots at which it bends or jumps, and its size."""
    if kind(contract) == "Vanilla":
        return vanilla(contract.right, contract.strike), [contract.strike], contract.strike
    if kind(contract) == "Digital":
        asset = contract.pays == "asset"
        pays_on_the_strike = contract.right == "call" or contract.exercise == "american"

        def digital(spots: Array) -> Array:
            paying = _in_the_money(contract, spots) & (pays_on_the_strike | (spots != contract.strike))
            return np.where(paying, spots if asset else contract.pays, 0.0)

        return digital, [contract.strike], contract.strike if asset else contract.pays
    if kind(contract) != "PiecewiseLinear":
        raise ValueError(f"need a Vanilla, Digital or PiecewiseLinear, or a Barrier around one: {contract}")
    knots, payoffs = np.array(contract.points).T

    def broken_line(spots: Array) -> Array:
        left = np.searchsorted(knots[1:-1], spots, side="right")
        return payoffs[left] + np.diff(payoffs)[left] / np.diff(knots)[left] * (spots - knots[left])

    return broken_line, knots[1:-1].tolist(), float(np.abs(payoffs).max())


def _in_the_money(digital: Any, spots: Array) -> Mask:
    return SIGN[digital.right] * (spots - digital.strike) >= 0


def _among(time: float, dates: Iterable[float]) -> bool:
    return any(abs(time - date) <= SAME_DATE for date in dates)
