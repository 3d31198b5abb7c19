"""What the path-dependent problems share: a model laid out on their dates, and axes for lognormal quantities."""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.engine.calendar import Calendar
from adaptive.engine.problem import Settings
from adaptive.inputs.checks import snap
from adaptive.inputs.contracts import Asian, Lookback
from adaptive.inputs.models import Model
from adaptive.problems.market.dates import apart_from, dates_between
from adaptive.problems.market.dividends import NO_DROP, Drop, drops
from adaptive.problems.market.domain import EVERYWHERE, Interval, Span, centre, reach
from adaptive.problems.market.dynamics import kind_of
from adaptive.problems.market.frame import DISCOUNT, DRIFT, LENGTH, RATE, YIELD, Frames
from adaptive.problems.piecewise import Piecewise
from estimators import Array


class Market:
    """A model over one contract's life. Lists go by date, latest first, or by the period that ends on each date."""

    def __init__(
        self, contract: Asian | Lookback, model: Model, spots: Array, unit: float = 1.0, quiet: Sequence[float] = ()
    ) -> None:
        """Cash dividends are in multiples of `unit`. Steps are to land on the `quiet` times too."""
        expiry = contract.expiry
        self.dynamics = kind_of(model)(model, expiry, spots, unit)
        self.drops = drops(model, expiry, unit)
        self.fixings = tuple(snap(time, expiry) for time in contract.fixings or ())
        listed = () if isinstance(contract.exercise, str) else contract.exercise
        self.exercise = frozenset(snap(time, expiry) for time in listed)
        bends = [snap(time, expiry) for curve in model.curves for time in curve.times]
        dates = dates_between(expiry, (*self.fixings, *self.exercise, *self.drops, *bends))
        breaks = apart_from(dates, self.dynamics.breaks)
        landings = apart_from(dates_between(expiry, (*dates, *breaks)), quiet)
        self.dates = dates = dates_between(expiry, (*dates, *breaks, *landings))
        self.calendar = Calendar.of(dates, landings, breaks, self.dynamics.singular_start)
        self.uniform = not (bends or breaks)

        self.frames = Frames(model, dates, self.drops)
        self.lengths, self.rates, self.yields, self.drifts = self.frames.still[:-1, [LENGTH, RATE, YIELD, DRIFT]].T
        self._moves = np.column_stack(
            (np.log([self.drop(time).kept for time in dates[:-1]]), self.drifts * self.lengths)
        )
        # ln(forward / spot) just after each date, cash dividends apart.
        self.growth = np.append(self._moves.sum(axis=1)[::-1].cumsum()[::-1], 0.0)
        self.discount = self.frames.moving.item(0, DISCOUNT)
        self.prepaid = math.exp(self.growth[0]) * self.discount  # the price, in shares, of a share at expiry

    def drop(self, time: float) -> Drop:
        return self.drops.get(time, NO_DROP)

    def variance(self, period: int) -> float:
        """σ², for a model in which it does not depend on the spot."""
        return float(self.dynamics.variance(np.ones(1), self.frames.middles[period]))

    def swings(self) -> tuple[float, float]:
        """The most that ln(forward) falls, and rises, from any time to a later one."""
        path = np.append(0.0, self._moves.ravel()[::-1].cumsum())
        return float((np.maximum.accumulate(path) - path).max()), float((path - np.minimum.accumulate(path)).max())


def scales_with_spot(model: Model, expiry: float) -> bool:
    """Whether returns up to expiry are the same from any spot, so that a ratio can stand for two axes."""
    return kind_of(model).steady and not any(drop.cash for drop in drops(model, expiry, 1.0).values())


def hinge(kink: float, rising: bool) -> Piecewise:
    """max(x - kink, 0) if rising, else max(kink - x, 0)."""
    return Piecewise((kink,), ((0.0, 0.0), (1.0, -kink)) if rising else ((-1.0, kink), (0.0, 0.0)))


def hull(*intervals: Span) -> Interval:
    return Interval(min(low for low, _ in intervals), max(high for _, high in intervals))


def lognormal_reach(
    start: Interval, swings: tuple[float, float], spread: float, settings: Settings
) -> tuple[Interval, Interval]:
    """The hulls of the paths' centres and of the paths, given the spread in ln x, and how far it drifts down and up."""
    ways = [np.array([(math.exp(drift), *NO_DROP)]) for drift in (-swings[0], swings[1])]
    whole = hull(*(reach(start[:], legs, (spread, spread), settings.reach) for legs in ways))
    return hull(*(centre(start[:], legs, spread) for legs in ways)), widened(whole, start, settings)


def widened(whole: Span, start: Interval, settings: Settings) -> Interval:
    """Far enough for every spot of interest, if the settings ask for that."""
    return (
        hull(whole, Interval(start.low / EVERYWHERE, start.high * EVERYWHERE)) if settings.everywhere else hull(whole)
    )
