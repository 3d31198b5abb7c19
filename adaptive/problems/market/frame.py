"""The frame in which a contract on the spot is solved.

In the moving frame x follows the forward and u is a present value. The equation is then pure diffusion, exact for any
linear payoff and at zero volatility. Any escrowed dividends are left out of x, since they do not diffuse.
In the still frame x is the spot and u the price, in the contract's units.
"""

import math
from itertools import pairwise

from adaptive.inputs.market import accrued, forward
from adaptive.inputs.models import Model
from adaptive.problems.market.dividends import NO_DROP, Drop


class Frame:
    """Lists by date, latest first, and by the period after each date."""

    def __init__(self, model: Model, dates: tuple[float, ...], drops: dict[float, Drop]) -> None:
        self._model, self._dates, self._drops = model, dates, drops
        self._interest = [float(accrued(model.rate, time)) for time in dates]
        self._drifts = [paid - float(accrued(model.payout, t)) for paid, t in zip(self._interest, dates, strict=True)]
        self.middles = middles = [(later + earlier) / 2 for later, earlier in pairwise(dates)]
        self.rates = [forward(model.rate, time) for time in middles]
        self.yields = [forward(model.payout, time) for time in middles]
        self.total_drift, self.total_interest = self._drifts[0], self._interest[0]
        self.escrows = self._escrows() if model.escrowed and any([drop.cash for drop in drops.values()]) else None

    def _escrows(self) -> list[float]:
        """The part of the share that is owed as cash dividends. It grows as the forward does, so is given over that."""
        found, escrow = [], 0.0
        for time, drift in zip(self._dates[:-1], self._drifts, strict=False):
            kept, cash = self._drops.get(time, NO_DROP)
            found.append(escrow := (escrow + cash * math.exp(self.total_drift - drift)) / kept)
        return found

    def growth(self, time: float) -> float:
        """The spot that x = 1 stands for in the moving frame."""
        return math.exp(accrued(self._model.rate, time) - accrued(self._model.payout, time) - self.total_drift)

    def left_out(self, period: int, moving: bool) -> float:
        """What the share has besides x, before growth."""
        return self.escrows[period] if moving and self.escrows else 0.0

    def today(self, spot: float, moving: bool) -> float:
        """The x that stands for this spot now."""
        return spot / self.growth(0.0) - self.left_out(-1, moving) if moving else spot

    def shift(self, date: int, moving: bool) -> Drop:
        """The drop in x on a date."""
        drop = self._drops.get(self._dates[date], NO_DROP)
        if not moving or drop is NO_DROP:
            return drop
        return Drop(drop.kept, 0.0 if self.escrows else drop.cash * math.exp(self.total_drift - self._drifts[date]))

    def scales(self, moving: bool) -> list[tuple[float, float]]:
        """On each date, the spot that x = 1 stands for, and the u that a payment of 1 does."""
        if not moving:
            return [(1.0, 1.0)] * len(self._dates)
        pairs = zip(self._drifts, self._interest, strict=True)
        return [(math.exp(drift - self.total_drift), math.exp(-interest)) for drift, interest in pairs]

    def legs(self, moving: bool) -> list[tuple[float, Drop]]:
        """The growth of x up to each date, and its drop on that date, in time order.

        A drop at expiry is in the payoff.
        """
        legs = []
        for date in range(len(self._dates) - 2, -1, -1):
            drop = self.shift(date, moving) if date else NO_DROP
            if not moving:
                legs.append((math.exp(self._drifts[date] - self._drifts[date + 1]), drop))
            elif drop is not NO_DROP:
                legs.append((1.0, drop))
        return legs
