"""The market over a contract's life, and the frame in which that contract is solved.

In the moving frame x follows the forward and u is a present value. The equation is then pure diffusion, exact for any
linear payoff and at zero volatility. Any escrowed dividends are left out of x, since they do not diffuse.
In the still frame x is the spot and u the price, in the contract's units.

A frame is a table, so that kernels can make one for each row of a book. It has a row for each date, latest first, which
also describes the period before that date. Today's row repeats the rates of the first period.
"""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.inputs.market import accrued, forward
from adaptive.inputs.models import Model
from adaptive.problems.market.dates import dates_between, middles
from adaptive.problems.market.dividends import NO_DROP, Drop, drops
from adaptive.solvers.steps import Motion
from estimators import Array
from estimators.jit import inner_kernel, kernel

# What the market says: the date; its drop; and the rate and the yield.
TIME, KEPT, CASH, RATE, YIELD = range(5)
# What follows from that: the period's length; the drift of x and the discount rate of u in it; and the cash of the drop
# in x. Just before the date the spot is GROWTH (x + ESCROW), and a payment of 1 adds DISCOUNT to u.
LENGTH, DRIFT, DECAY, OFFSET, GROWTH, ESCROW, DISCOUNT = range(5, 12)


def market_table(model: Model, dates: Sequence[float], paid: dict[float, Drop]) -> Array:
    """A frame with only what the market says."""
    within = middles(dates)
    table = np.zeros((len(dates), DISCOUNT + 1))
    table[:, :LENGTH] = [
        (date, *paid.get(date, NO_DROP), forward(model.rate, time), forward(model.payout, time))
        for date, time in zip(dates, (*within, within[-1]), strict=True)
    ]
    return table


@inner_kernel
def complete(frame: Array, moving: bool, escrowed: bool) -> None:
    """Fill in what follows from the market."""
    interest = drift = escrow = 0.0
    for date in range(len(frame) - 1, -1, -1):
        frame[date, LENGTH] = frame[date, TIME] - frame[min(date + 1, len(frame) - 1), TIME]
        interest += frame[date, RATE] * frame[date, LENGTH]
        frame[date, DISCOUNT] = math.exp(-interest) if moving else 1.0
    for row in frame:
        row[DRIFT] = 0.0 if moving else row[RATE] - row[YIELD]
        row[DECAY] = 0.0 if moving else row[RATE]
        row[GROWTH] = math.exp(-drift)
        row[OFFSET] = row[CASH] / row[GROWTH]
        if moving and escrowed:
            escrow = (escrow + row[OFFSET]) / row[KEPT]
            row[OFFSET] = 0.0
        row[ESCROW] = escrow
        drift += (row[RATE] - row[YIELD] - row[DRIFT]) * row[LENGTH]


@inner_kernel
def has_drop(date: Array) -> bool:
    return date[KEPT] != 1 or date[CASH] != 0


@inner_kernel
def x_of(spot: float, date: Array) -> float:
    return spot / date[GROWTH] - date[ESCROW]


@kernel
def legs_of(frame: Array, through_expiry: bool) -> Array:
    """In time order: the growth of x up to each date, and its drop then. One at expiry is usually in the payoff."""
    legs = np.empty((len(frame) - 1, 3))
    for n in range(len(legs)):
        date = frame[len(legs) - 1 - n]
        counts = through_expiry or n < len(legs) - 1
        legs[n, 0] = math.exp(date[DRIFT] * date[LENGTH])
        legs[n, 1] = date[KEPT] if counts else 1.0
        legs[n, 2] = date[OFFSET] if counts else 0.0
    return legs


@inner_kernel
def earned_and_forgone(date: Array, sign: float) -> tuple[float, float]:
    """The rates that exercising a call (`sign` 1) or a put (-1) starts to earn, and gives up."""
    return (date[YIELD], date[RATE]) if sign > 0 else (date[RATE], date[YIELD])


@inner_kernel
def may_stop_between(frame: Array, sign: float) -> bool:
    """Whether exercising a vanilla between dates can pay. Otherwise waiting until just before the next is better."""
    for date in frame:
        earned, forgone = earned_and_forgone(date, sign)
        if earned > min(forgone, 0.0):
            return True
    return False


@kernel
def gain_motion(date: Array, slope: float, intercept: float) -> Motion:
    """In the moving frame, that of a straight gain through the period before a date. Its shape is x."""
    scale = slope * date[GROWTH] * date[DISCOUNT]
    return scale, date[ESCROW], date[YIELD], intercept * date[DISCOUNT], date[RATE], math.inf


@kernel
def to_quotes(readings: Array, spot: float, date: Array, spot_unit: float, unit: float) -> None:
    """Turn the rows u, u_x, u_xx and u_τ around one spot on a date into price, delta, gamma and theta, in place."""
    money = unit / date[DISCOUNT]
    per_spot = 1 / (spot_unit * date[GROWTH])
    # The frame itself grows and is discounted at these rates.
    speed = (date[RATE] - date[YIELD] - date[DRIFT]) * spot / date[GROWTH]
    rate = date[RATE] - date[DECAY]
    for n in range(readings.shape[1]):
        readings[3, n] = money * (rate * readings[0, n] - speed * readings[1, n] - readings[3, n])
        readings[0, n] *= money
        readings[1, n] *= money * per_spot
        readings[2, n] *= money * per_spot * per_spot


class Frames:
    """Both frames for one contract."""

    def __init__(self, model: Model, dates: Sequence[float], paid: dict[float, Drop]) -> None:
        self._model = model
        self.middles = middles(dates)
        self.still = market_table(model, dates, paid)
        self.moving = self.still.copy()
        complete(self.still, False, model.escrowed)
        complete(self.moving, True, model.escrowed)
        self.total_drift = self._drift(dates[0])
        self.has_escrow = self.moving.item(-1, ESCROW) > 0

    def growth(self, time: float) -> float:
        """The moving frame's GROWTH at any time."""
        return math.exp(self._drift(time) - self.total_drift)

    def _drift(self, time: float) -> float:
        return accrued(self._model.rate, time) - accrued(self._model.payout, time)


def escrow(model: Model, expiry: float) -> float:
    """What an escrowed model sets aside today for its cash dividends."""
    if not (model.escrowed and expiry):
        return 0.0
    paid = drops(model, expiry, 1.0)
    knots = [time for curve in model.curves for time in curve.times]
    today = Frames(model, dates_between(expiry, (*paid, *knots)), paid).moving[-1]
    return float(today[GROWTH] * today[ESCROW])
