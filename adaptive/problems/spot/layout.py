"""Laying out a contract on the spot under a model: its dates, its frame and its layers."""

from collections.abc import Sequence

from adaptive.engine.calendar import Calendar
from adaptive.engine.equation import Layer
from adaptive.engine.problem import Settings
from adaptive.inputs.contracts import Barrier, Plain
from adaptive.inputs.models import Model
from adaptive.problems.market.dates import apart_from, dates_between
from adaptive.problems.market.dividends import NO_DROP, drops
from adaptive.problems.market.domain import Interval, drift_dominates, reach
from adaptive.problems.market.dynamics import kind_of
from adaptive.problems.market.frame import ESCROW, LENGTH, Frames, legs_of, may_stop_between
from adaptive.problems.market.jumps import widen
from adaptive.problems.spot.claims import Claim, Terms
from adaptive.problems.spot.events import Date, Event
from estimators import Array

WALL_REACH = 1.6  # a wall within this many reaches becomes the end of the axis; a farther one is never hit
KEPT_REACH = 1.2


class Layout:
    """What the parts of the problem share. Spots are in the contract's units."""

    def __init__(
        self, contract: Plain | Barrier, model: Model, spots: Array, settings: Settings, starts: Sequence[float]
    ) -> None:
        """Steps land on any `starts`."""
        self.model, self.settings = model, settings
        self.terms = terms = Terms(contract)
        self.spots = spots / terms.spot_unit
        self.drops = drops(model, contract.expiry, terms.spot_unit)
        self.dynamics = kind_of(model)(model, contract.expiry, spots, terms.spot_unit)
        self.diffusion_spread = self.dynamics.spread
        self.jumps = model.jumps if model.has_jumps else None
        if self.jumps:
            widen(self.dynamics, self.jumps, contract.expiry, settings.reach)
        self.bends = [*self.dynamics.breaks, *[time for curve in model.curves for time in curve.times]]
        self.calendar = self._calendar(contract.expiry, starts)
        self.frames = Frames(model, self.calendar.dates, self.drops)
        shares = self.frames.still[:-1, LENGTH] * self.dynamics.period_variances(self.frames.middles)
        self.variances = shares * (self.diffusion_spread**2 / (sum(shares.tolist()) or 1.0))  # of ln S, without jumps
        self.drift_dominates = drift_dominates(self.frames.total_drift, self.dynamics.spread)
        constrained = [self._may_stop_early(claim) for claim in terms.claims]
        self.constrained = constrained[0]
        self.moving = self._moves()
        self.frame = self.frames.moving if self.moving else self.frames.still
        self.layers = self._layers(constrained, terms.claims)
        self._events: dict[int, Event] = {}

    def claims_in(self, period: int) -> tuple[Claim, ...]:
        return self.terms.at(self.frames.middles[period])

    def layers_in(self, period: int) -> tuple[Layer, ...]:
        if not self.terms.changes:
            return self.layers
        return self._layers([layer.constrained for layer in self.layers], self.claims_in(period))

    def date(self, index: int) -> Date:
        time = self.calendar.dates[index]
        in_force = tuple([claim.on(time) for claim in self.terms.at(time)])
        return Date(time, self.drops.get(time, NO_DROP), in_force, self.claims_in(index))

    def event(self, date: int) -> Event:
        if date not in self._events:
            self._events[date] = Event.on(self.date(date), self.layers_in(date - 1))
        return self._events[date]

    def spots_at(self, x: Array, period: int, time: float) -> Array:
        """What x stands for, in the price's currency."""
        growth = self.frames.growth(time) if self.moving else 1.0
        return (x + self.frame[period, ESCROW]) * (self.terms.spot_unit * growth)

    @property
    def escrow_on_axis(self) -> bool:
        return self.frames.has_escrow and not self.moving

    @property
    def shuts_inflow(self) -> bool:
        """Whether to drop the drift at an end where it flows in, and move the ends out of its reach instead.

        The linear rule differences downwind there. Under strong drift that breaks the complementarity solve.
        """
        keeps_its_ends = self.moving or self.settings.everywhere or self.settings.transparent
        return self.drift_dominates and self.constrained and not keeps_its_ends

    def _calendar(self, expiry: float, starts: Sequence[float]) -> Calendar:
        events = {*self.drops, *self.terms.changes}
        for claim in self.terms.claims:
            events.update(claim.exercise or (), claim.monitoring)
        dates = dates_between(expiry, (*events, *starts))
        breaks = apart_from(dates, self.bends)
        dates = dates_between(expiry, (*dates, *breaks)) if breaks else dates
        return Calendar.of(dates, set(starts) - events, breaks, self.dynamics.singular_start)

    def _layers(self, constrained: list[bool], claims: tuple[Claim, ...]) -> tuple[Layer, ...]:
        """The frame moves only if every wall is out of reach."""
        pairs = zip(constrained, claims, strict=True)
        return tuple([Layer(stops) if self.moving else Layer(stops, *claim.walls) for stops, claim in pairs])

    def _may_stop_early(self, claim: Claim) -> bool:
        """A vanilla's holder can wait until just before a wall too, unless a jump may pass it without warning."""
        if claim.gain is None or not claim.american:
            return False
        if not claim.vanilla or (self.jumps and claim.walled):
            return True
        return may_stop_between(self.frames.still, claim.gain.lines[0][0])

    def _moves(self) -> bool:
        """Walls and kinks in the obstacle must stay on nodes, as must one that drift holds against it, and a notch."""
        settings, dynamics = self.settings, self.dynamics
        gain = self.terms.claims[0].gain
        if settings.moving is False or self._has_walls_in_reach():
            return False
        if settings.moving:
            return True
        if settings.transparent or dynamics.narrows:
            return False
        if dynamics.spread == 0 and not (gain and gain.breaks):
            return True  # nothing diffuses, so there is no layer to hold still, and the moving frame is exact
        if dynamics.stepped and not (dynamics.steady or self.drift_dominates or self.frames.has_escrow):
            return False  # so that the coefficients stay as they are between dates
        if gain is not None and self.constrained:
            if gain.breaks or (self.drift_dominates and gain.lines[0][0] * self.frames.total_drift < 0):
                return False
            return self.drift_dominates or not settings.everywhere
        return self.drift_dominates or not self.terms.claims[-1].monitoring

    def _has_walls_in_reach(self) -> bool:
        """Only for lognormal paths is the chance of going farther known to be nil."""
        walls = [claim.walls for claim in self.terms.claims if claim.walled]
        if not walls or not self.dynamics.lognormal or self.settings.everywhere:
            return bool(walls)
        # A plan that moves is kept a little longer than it would be chosen, so that a bump does not change frames.
        deviations = self.settings.reach * (KEPT_REACH if self.settings.moving else WALL_REACH)
        legs = legs_of(self.frames.still, True)
        low, high = reach(Interval.around(self.spots)[:], legs, self.dynamics.tails, deviations)
        return any([low <= below or above <= high for below, above in walls])
