"""Contracts on the spot alone, reduced to what the equation needs: payoffs, exercise rights and walls."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adaptive.inputs.checks import LARGEST, snap
from adaptive.inputs.contracts import Barrier, Digital, Plain, Vanilla
from adaptive.problems.piecewise import Piecewise
from estimators import Array, Mask

NOTHING = Piecewise.constant(0.0)


class Claim(NamedTuple):
    """Pays `payoff` at expiry, or `gain` on exercise, unless the spot has left an interval.

    On leaving, the holder gets `beyond` or, if that is None, the claim listed before this one.
    """

    payoff: Piecewise
    gain: Piecewise | None = None
    exercise: tuple[float, ...] | None = None  # None: at any time
    walls: tuple[float, float] = (-math.inf, math.inf)  # watched continuously
    beyond: Piecewise | None = NOTHING
    monitored: tuple[float, float] = (-math.inf, math.inf)  # barriers that are looked at on the dates in `monitoring`
    monitoring: tuple[float, ...] = ()
    beyond_monitored: Piecewise | None = NOTHING

    @property
    def american(self) -> bool:
        return self.gain is not None and self.exercise is None

    @property
    def walled(self) -> bool:
        return self.walls != (-math.inf, math.inf)

    @property
    def vanilla(self) -> bool:
        """Only a vanilla's gain is straight where its payoff is not."""
        return self.gain is not None and bool(self.payoff.breaks) and not self.gain.breaks

    def may_exercise(self, time: float) -> bool:
        return self.gain is not None and (self.exercise is None or time in self.exercise)

    def within(self, low: float, high: float, beyond: Piecewise | None) -> "Claim":
        """The claim with these walls too. Past both them and its own, they are the ones that count."""
        if beyond and self.beyond:
            # A Piecewise takes the upper side of a break, but a spot on the lower wall has left.
            beyond = self.beyond.within(math.nextafter(low, math.inf), high, beyond)
        return self._replace(walls=(max(low, self.walls[0]), min(high, self.walls[1])), beyond=beyond)

    def on(self, time: float) -> "Claim":
        """On a date when it is looked at, a barrier is a wall."""
        return self.within(*self.monitored, self.beyond_monitored) if time in self.monitoring else self

    def has_left(self, spots: Array) -> Mask:
        return (spots <= self.walls[0]) | (spots >= self.walls[1])

    def on_reaching_a_wall(self) -> Piecewise:
        """An American holder exercises an instant before being knocked out, if that pays more."""
        assert self.beyond is not None
        return self.beyond.maximum(self.gain.between(*self.walls)) if self.gain and self.american else self.beyond

    def overshoot(self) -> Piecewise:
        """What landing beyond a wall pays, less what reaching it does. A jump gives no instant in which to exercise."""
        assert self.beyond is not None
        on_walls = self.on_reaching_a_wall()(np.clip(self.walls, 0.0, LARGEST)).tolist()
        below, above = (self.beyond.plus(-value) for value in on_walls)
        return NOTHING.within(self.walls[0], math.inf, below).within(-math.inf, self.walls[1], above)


def _dates(times: Iterable[float], expiry: float) -> tuple[float, ...]:
    return tuple(snap(time, expiry) for time in times)


def changes(contract: Plain | Barrier) -> tuple[float, ...]:
    """The times at which a term of the contract comes into force, or lapses."""
    if isinstance(contract, Barrier):
        return *_dates(contract.window or (), contract.expiry), *changes(contract.contract)
    return _dates([contract.earliest], contract.expiry) if isinstance(contract, Vanilla) and contract.earliest else ()


def _plain(contract: Plain, unit: float, money: float, time: float | None) -> Claim:
    if isinstance(contract, Vanilla | Digital):
        strike = contract.strike / unit
        call = contract.right == "call"
        if isinstance(contract, Vanilla):
            line = (unit / money, -contract.strike / money) if call else (-unit / money, contract.strike / money)
        else:
            line = (unit / money, 0.0) if isinstance(contract.pays, str) else (0.0, contract.pays / money)
        gain = payoff = Piecewise((strike,), ((0.0, 0.0), line) if call else (line, (0.0, 0.0)))
        if isinstance(contract, Vanilla):
            gain = Piecewise((), (line,))  # holding is never worth less than nothing, so the kink is not needed
        elif contract.exercise == "american":
            walls = (-math.inf, strike) if call else (strike, math.inf)
            return Claim(NOTHING, walls=walls, beyond=Piecewise((), (line,)))
    else:
        gain = payoff = Piecewise.through([(spot / unit, value / money) for spot, value in contract.points])
    if time is not None and time < max(changes(contract), default=0.0):
        return Claim(payoff)
    if isinstance(contract.exercise, str):
        return Claim(payoff, gain if contract.exercise == "american" else None)
    return Claim(payoff, gain, _dates(contract.exercise, contract.expiry))


def claims(contract: Plain | Barrier, unit: float, money: float, time: float | None = None) -> tuple[Claim, ...]:
    """The contract, last, after any that it turns into. Spots are in multiples of `unit`, and payments of `money`.

    They have the terms that are in force at `time`, or with None all that ever are.
    """
    if not isinstance(contract, Barrier):
        return (_plain(contract, unit, money, time),)
    inner = _plain(contract.contract, unit, money, time)
    rebate = Piecewise.constant(contract.rebate / money)
    if time is not None and contract.window is not None:
        start, end = _dates(contract.window, contract.expiry)
        if not start <= time <= end:
            return (inner, Claim(rebate)) if contract.knock == "in" else (inner,)
    low = -math.inf if contract.lower is None else contract.lower / unit
    high = math.inf if contract.upper is None else contract.upper / unit
    earlier, watched, beyond = ((inner,), Claim(rebate), None) if contract.knock == "in" else ((), inner, rebate)
    if contract.monitoring is None:
        return *earlier, watched.within(low, high, beyond)
    monitoring = _dates(contract.monitoring, contract.expiry)
    return *earlier, watched._replace(monitored=(low, high), monitoring=monitoring, beyond_monitored=beyond)


class Terms:
    """A contract's claims through its life. Spots are in multiples of `spot_unit`, and payments of `unit`."""

    def __init__(self, contract: Plain | Barrier) -> None:
        self.contract = contract
        self.is_vanilla = isinstance(contract, Vanilla)
        self.spot_unit = spot_unit(contract)
        self.unit = money_unit(contract)
        self.claims = claims(contract, self.spot_unit, self.unit)
        self.changes = changes(contract)

    def at(self, time: float) -> tuple[Claim, ...]:
        return claims(self.contract, self.spot_unit, self.unit, time) if self.changes else self.claims

    def loosest(self) -> tuple[Claim, ...]:
        """The claims outside any window."""
        return self.claims if set(self.changes) <= {0.0, self.contract.expiry} else self.at(math.inf)


def claims_today(contract: Plain | Barrier, unit: float) -> list[Claim]:
    """With any barrier that is looked at today as a wall, and payments in the price's currency."""
    return [claim.on(0.0) for claim in claims(contract, unit, 1.0, 0.0)]


def paid(payment: Piecewise, spots: Array, unit: float, money: float) -> Array:
    """Price, delta, gamma and theta of a payment made now."""
    slope, intercept = payment.lines_at(spots)
    return money * np.array((slope * spots + intercept, slope / unit, 0 * spots, 0 * spots))


def spot_unit(contract: Plain | Barrier) -> float:
    """The strike, or for a piecewise linear payoff its middle kink."""
    if isinstance(contract, Barrier):
        inner = contract.contract
        if isinstance(inner, Vanilla | Digital) or len(inner.points) > 2:
            return spot_unit(inner)
        return contract.lower or contract.upper or 1.0
    if isinstance(contract, Vanilla | Digital):
        return contract.strike
    return contract.points[len(contract.points) // 2][0]


def money_unit(contract: Plain | Barrier) -> float:
    """The size of the contract's payments, to which the default tolerance is relative."""
    if isinstance(contract, Barrier):
        return money_unit(contract.contract)
    if isinstance(contract, Vanilla):
        return contract.strike
    if isinstance(contract, Digital):
        return contract.strike if isinstance(contract.pays, str) else contract.pays
    return float(np.abs(np.array(contract.points)[:, 1]).max()) or 1.0
